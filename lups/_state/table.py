"""One table of rows, each stamped with the states that it spans.

The live rows answer for the newest state. They stand in the order in which they began, in `live` and in every index,
so those of an early state come first, and those that are new since some state come last.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain, takewhile
from typing import Any, Protocol, TypeVar

from lups._state.index import Columns, Index, SortedIndex, ValueRange, columns_of, values_in_range
from lups._state.versions import Ended, Stamp, Version
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value, mask_of

# After so many new rows at once, it is cheaper to derive things from a table anew than to keep them up.
_BULK = 2_000


class Follower(Protocol):
    """Something that is derived from a table's live rows, and told of each change after it is made."""

    def add(self, rows: Sequence[Row]) -> None: ...

    def remove(self, row: Row) -> None: ...


F = TypeVar("F", bound=Follower)


def fitting(rows: Iterable[Row], pattern: Pattern) -> list[Row]:
    """The rows that agree with `pattern` wherever it is not None."""
    for column, value in enumerate(pattern):
        if value is not None:
            rows = [row for row in rows if row[column] == value]
    return rows if isinstance(rows, list) else list(rows)


def fits_any(patterns: Iterable[Pattern]) -> Callable[[Row], bool]:
    """A test of whether a row fits one of the patterns. Its cost follows only their number of distinct shapes."""
    wanted = set(patterns)
    masks = {mask_of(pattern) for pattern in wanted}
    return lambda row: any(
        tuple([value if kept else None for value, kept in zip(row, mask, strict=True)]) in wanted for mask in masks
    )


class Table:
    """`changed` is the last state that touched it. Rows that ended before state `archived` are on disk."""

    __slots__ = (
        "_followers",
        "_newest",
        "_strays",
        "archived",
        "carries",
        "changed",
        "ended",
        "indexes",
        "live",
        "memo",
        "planned",
    )

    def __init__(self) -> None:
        self.live: dict[Row, Stamp] = {}
        self.ended = Ended([])
        self.changed = 0
        self.archived = 0
        self.planned = 0
        self.carries = False
        self.memo: dict[object, Any] | None = None
        # By one column, or by several.
        self.indexes: dict[int | Columns, Index] = {}
        self._followers: dict[Hashable, Any] = {}
        # Rows that are out of order, because they came back when the state that ended them could not be stored.
        self._strays: dict[Row, None] = {}
        self._newest = 0

    def add(self, rows: Sequence[Row], stamp: Stamp) -> None:
        """The rows must be distinct, and none of them live."""
        self.memo = None
        self.live.update(dict.fromkeys(rows, stamp))
        if stamp.carried:
            self.carries = True
        if stamp.first < self._newest:
            self._strays.update(dict.fromkeys(rows))
        else:
            self._newest = stamp.first
        for index in self.indexes.values():
            index.add(rows)
        if self._followers:
            if len(rows) > _BULK:
                self._followers.clear()
            for follower in self._followers.values():
                follower.add(rows)

    def remove(self, row: Row) -> Stamp:
        self.memo = None
        for index in self.indexes.values():
            index.remove(row)
        stamp = self.live.pop(row)
        if self._strays:
            self._strays.pop(row, None)
        for follower in self._followers.values():
            follower.remove(row)
        return stamp

    def end(self, row: Row, last: int) -> None:
        self.ended.append(Version(row, self.remove(row), last))

    def take_back(self, rows: Sequence[Row], state: int) -> list[Stamp]:
        """Remove the rows that began in the newest state, as though they had never been."""
        self._newest = min(self._newest, state - 1)
        return list(map(self.remove, rows))

    def index(self, columns: int | Columns) -> Index:
        index = self.indexes.get(columns)
        if index is None:
            index = self.indexes[columns] = Index((columns,) if isinstance(columns, int) else columns, self.live)
        return index

    def follower(self, key: Hashable, make: Callable[[], F]) -> F:
        found: F | None = self._followers.get(key)
        if found is None:
            found = self._followers[key] = make()
        return found

    def bucket(self, pattern: Pattern) -> Sequence[Row] | dict[Row, Any]:
        """The live rows that fit. A dictionary is the table's own, and changes with it."""
        free = pattern.count(None)
        if not free:
            row: Any = pattern
            return (row,) if row in self.live else ()
        if free == len(pattern):
            return self.live
        smallest: Any = None
        for column, value in enumerate(pattern):
            if value is not None:
                bucket = (self.indexes.get(column) or self.index(column)).get(value)
                if bucket is None:
                    return ()
                if isinstance(bucket, tuple):
                    smallest = (bucket,)
                    break
                if smallest is None or len(bucket) < len(smallest):
                    smallest = bucket
        if free + 1 != len(pattern):
            if len(smallest) <= thresholds.unindexed_rows:
                return fitting(smallest, pattern)
            index = self.index(columns_of(pattern))
            bucket = index.get(index.key(pattern))
            smallest = () if bucket is None else (bucket,) if isinstance(bucket, tuple) else bucket
        found: Sequence[Row] | dict[Row, Any] = smallest
        return found

    def select(self, pattern: Pattern) -> Sequence[Row]:
        """`bucket` as a copy, which is safe to walk while the table changes."""
        bucket = self.bucket(pattern)
        return list(bucket) if isinstance(bucket, dict) else bucket

    def count(self, column: int, value: Value) -> int:
        bucket = self.index(column).get(value, ())
        return len(bucket) if isinstance(bucket, dict) else int(bool(bucket))

    def begun_by(self, pattern: Pattern, state: int) -> Iterator[Row]:
        """The live rows that fit and that a state had already."""
        live = self.live
        return self._sifted(self.bucket(pattern), lambda row: live[row].first <= state, iter)

    def begun_after(self, pattern: Pattern, state: int) -> Iterator[Row]:
        live = self.live
        return self._sifted(self.bucket(pattern), lambda row: live[row].first > state, reversed)

    def _sifted(
        self, bucket: Collection[Row], passes: Callable[[Row], bool], walk: Callable[[Any], Iterator[Row]]
    ) -> Iterator[Row]:
        if not (strays := self._strays):
            return takewhile(passes, walk(bucket))
        shorter, longer = sorted((strays, bucket), key=len)
        in_order = takewhile(passes, (row for row in walk(bucket) if row not in strays))
        return chain(in_order, (row for row in shorter if row in longer and passes(row)))

    def values(self, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        """Among the live rows that fit."""
        bucket, column = self.bucket(pattern), value_range.column
        if len(bucket) <= thresholds.unindexed_rows:
            return values_in_range([row[column] for row in bucket], value_range)
        columns = columns_of(pattern)
        rankings = self.follower((columns, column), lambda: self._rankings(columns, column))
        return (rankings.groups.get(rankings.key(pattern)) or rankings.rank(bucket)).read(value_range)

    def _rankings(self, columns: Columns, column: int) -> SortedIndex:
        rankings = SortedIndex(columns, column, self.bucket)
        for bucket in self.index(columns[0] if len(columns) == 1 else columns).values() if columns else ():
            if isinstance(bucket, dict) and len(bucket) > thresholds.unindexed_rows:
                rankings.rank(bucket)
        return rankings
