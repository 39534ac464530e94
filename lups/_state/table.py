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

# After so many new rows at once, it is cheaper to rebuild a table's secondary indexes than to maintain them.
_BULK = 2_000


class SecondaryIndex(Protocol):
    """An index that is derived from a table's live rows, and is told of each change after it is made."""

    def add(self, rows: Sequence[Row]) -> None: ...

    def remove(self, row: Row) -> None: ...


F = TypeVar("F", bound=SecondaryIndex)


def fitting(rows: Iterable[Row], pattern: Pattern) -> list[Row]:
    """Return the rows that agree with `pattern` wherever it is not None."""
    for column, value in enumerate(pattern):
        if value is not None:
            rows = [row for row in rows if row[column] == value]
    return rows if isinstance(rows, list) else list(rows)


def fits_any(patterns: Iterable[Pattern]) -> Callable[[Row], bool]:
    """Return a test of whether a row fits one of the patterns. It costs one lookup for each set of bound columns."""
    wanted = set(patterns)
    masks = {mask_of(pattern) for pattern in wanted}
    return lambda row: any(
        tuple([value if kept else None for value, kept in zip(row, mask, strict=True)]) in wanted for mask in masks
    )


class Table:
    """`changed` is the last state that changed a row. Versions that ended before state `archived` are on disk."""

    __slots__ = (
        "_newest",
        "_secondary",
        "_unordered",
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
        # An index is keyed by one column, or by a tuple of several.
        self.indexes: dict[int | Columns, Index] = {}
        self._secondary: dict[Hashable, Any] = {}
        # These rows are out of order, because they came back when the state that ended them could not be stored.
        self._unordered: dict[Row, None] = {}
        self._newest = 0

    def add(self, rows: Sequence[Row], stamp: Stamp) -> None:
        """The rows must be distinct, and none of them live."""
        self.memo = None
        self.live.update(dict.fromkeys(rows, stamp))
        if stamp.carried:
            self.carries = True
        if stamp.first < self._newest:
            self._unordered.update(dict.fromkeys(rows))
        else:
            self._newest = stamp.first
        for index in self.indexes.values():
            index.add(rows)
        if self._secondary:
            if len(rows) > _BULK:
                self._secondary.clear()
            for secondary in self._secondary.values():
                secondary.add(rows)

    def remove(self, row: Row) -> Stamp:
        self.memo = None
        for index in self.indexes.values():
            index.remove(row)
        stamp = self.live.pop(row)
        if self._unordered:
            self._unordered.pop(row, None)
        for secondary in self._secondary.values():
            secondary.remove(row)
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

    def secondary(self, key: Hashable, make: Callable[[], F]) -> F:
        found: F | None = self._secondary.get(key)
        if found is None:
            found = self._secondary[key] = make()
        return found

    def bucket(self, pattern: Pattern) -> Sequence[Row] | dict[Row, Any]:
        """Return the live rows that fit. A dictionary is the table's own, and changes with it."""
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
        """Return a copy of `bucket`, which is safe to read while the table changes."""
        bucket = self.bucket(pattern)
        return list(bucket) if isinstance(bucket, dict) else bucket

    def count(self, column: int, value: Value) -> int:
        bucket = self.index(column).get(value, ())
        return len(bucket) if isinstance(bucket, dict) else int(bool(bucket))

    def begun_by(self, pattern: Pattern, state: int) -> Iterator[Row]:
        """Yield the live rows that fit and that a state had already."""
        live = self.live
        return self._filtered(self.bucket(pattern), lambda row: live[row].first <= state, iter)

    def begun_after(self, pattern: Pattern, state: int) -> Iterator[Row]:
        live = self.live
        return self._filtered(self.bucket(pattern), lambda row: live[row].first > state, reversed)

    def _filtered(
        self, bucket: Collection[Row], passes: Callable[[Row], bool], walk: Callable[[Any], Iterator[Row]]
    ) -> Iterator[Row]:
        if not (unordered := self._unordered):
            return takewhile(passes, walk(bucket))
        shorter, longer = sorted((unordered, bucket), key=len)
        in_order = takewhile(passes, (row for row in walk(bucket) if row not in unordered))
        return chain(in_order, (row for row in shorter if row in longer and passes(row)))

    def values(self, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        """Do a range scan over the live rows that fit."""
        bucket, column = self.bucket(pattern), value_range.column
        if len(bucket) <= thresholds.unindexed_rows:
            return values_in_range([row[column] for row in bucket], value_range)
        columns = columns_of(pattern)
        sorted_index = self.secondary((columns, column), lambda: self._sorted_index(columns, column))
        return (sorted_index.groups.get(sorted_index.key(pattern)) or sorted_index.add_group(bucket)).read(value_range)

    def _sorted_index(self, columns: Columns, column: int) -> SortedIndex:
        sorted_index = SortedIndex(columns, column, self.bucket)
        for bucket in self.index(columns[0] if len(columns) == 1 else columns).values() if columns else ():
            if isinstance(bucket, dict) and len(bucket) > thresholds.unindexed_rows:
                sorted_index.add_group(bucket)
        return sorted_index


def outgrown(planned: int, size: int) -> bool:
    """Whether a table has changed size so much that the joins over it should be planned again."""
    return size > 2 * planned + 8 or planned > 4 * size + 32


def estimate(table: Table | None, column: int | None, value: Value | None) -> float:
    if table is None or not table.live:
        return 0
    if column is None:
        return len(table.live)
    return len(table.live) / len(table.index(column)) if value is None else table.count(column, value)


def stamps(table: Table, pattern: Pattern) -> dict[Row, Stamp]:
    if pattern.count(None) == len(pattern):
        return table.live.copy()
    return {row: table.live[row] for row in table.select(pattern)}
