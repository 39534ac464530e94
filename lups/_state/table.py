"""A table of rows, each stamped with the states that it spans, and its indexes.

The live rows answer for the newest state. They stand in the order in which they began, in `live` and in every hash
index, so those of an early state come first, and those that are new since some state come last. An index is built when
a question first needs it, and is maintained from then on.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from sortedcontainers import SortedKeyList

from lups._state.versions import Stamp, Version, cell_of, cells_around
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value, mask_of
from lups._values.order import Span, order

Columns: TypeAlias = tuple[int, ...]
F = TypeVar("F", bound="SecondaryIndex")
# After so many new rows at once, it is cheaper to rebuild a table's secondary indexes than to maintain them.
_BULK = 2_000


def columns_of(pattern: Pattern) -> Columns:
    """Return the columns in which a pattern has a value."""
    return tuple([column for column, value in enumerate(pattern) if value is not None])


def with_value(pattern: Pattern, column: int, value: Value | None) -> Pattern:
    return (*pattern[:column], value, *pattern[column + 1 :])


def key_getter(columns: Columns) -> Callable[[Pattern], Any]:
    """Without columns, all rows of a table get the same key."""
    return itemgetter(*columns) if columns else len


class Index(dict[Any, Row | dict[Row, None]]):
    """A hash index, which lists the rows of each key in the order in which they came.

    A bucket of one row is that row itself, which halves the memory of a column whose values are unique.
    """

    __slots__ = ("key",)

    def __init__(self, columns: Columns, rows: Collection[Row]) -> None:
        self.key = key_getter(columns)
        self.add(rows)

    def add(self, rows: Collection[Row]) -> None:
        claim, key = self.setdefault, self.key
        for row in rows:
            bucket = claim(key(row), row)
            if bucket is not row:
                if isinstance(bucket, dict):
                    bucket[row] = None
                else:
                    self[key(row)] = {bucket: None, row: None}

    def remove(self, row: Row) -> None:
        bucket = self[key := self.key(row)]
        if isinstance(bucket, dict) and len(bucket) > 1:
            del bucket[row]
        else:
            del self[key]


class ValueRange(NamedTuple):
    """A range scan: it asks for the first `most` distinct values of a column that lie in a span, from one end."""

    column: int
    span: Span
    descending: bool
    most: int


class SortedValues:
    """A set of values, sorted in the language's order."""

    __slots__ = ("values",)

    def __init__(self, values: Iterable[Value]) -> None:
        self.values: SortedKeyList[Value, Any] = SortedKeyList(set(values), key=order)

    def __len__(self) -> int:
        return len(self.values)

    def read(self, value_range: ValueRange) -> list[Value]:
        low, high = (None if end is None else order(end) for end in value_range.span)
        return list(islice(self.values.irange_key(low, high, reverse=value_range.descending), value_range.most))


def values_in_range(values: Iterable[Value], value_range: ValueRange) -> list[Value]:
    """Do a range scan over values that are too few to be worth an index."""
    _, span, descending, most = value_range
    return sorted(filter(span.has, set(values)), key=order, reverse=descending)[:most]


class SortedIndex:
    """The sorted values of one column, for each large group of rows that agree in some other columns.

    `has_rows` tells whether the table still has a row that fits a pattern.
    """

    def __init__(self, columns: Columns, column: int, has_rows: Callable[[Pattern], object]) -> None:
        self.key, self.groups = key_getter(columns), dict[Any, SortedValues]()
        self._compared, self._column, self._has_rows = {*columns, column}, column, has_rows

    def add_group(self, rows: Collection[Row]) -> SortedValues:
        """Begin to index the group that has just these rows."""
        group = self.groups[self.key(next(iter(rows)))] = SortedValues(map(itemgetter(self._column), rows))
        return group

    def add(self, rows: Sequence[Row]) -> None:
        for row in rows:
            group = self.groups.get(self.key(row))
            if group and row[self._column] not in group.values:
                group.values.add(row[self._column])

    def remove(self, row: Row) -> None:
        group = self.groups.get(key := self.key(row))
        if group and not self._has_rows(tuple([v if n in self._compared else None for n, v in enumerate(row)])):
            group.values.remove(row[self._column])
            if not group:
                del self.groups[key]


class SecondaryIndex(Protocol):
    """An index that is derived from a table's live rows, and is told of each change after it is made."""

    def add(self, rows: Sequence[Row]) -> None: ...

    def remove(self, row: Row) -> None: ...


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
        tuple([value if bound else None for value, bound in zip(row, mask, strict=True)]) in wanted for mask in masks
    )


class Ended:
    """The ended versions of a table that are in memory. `all` has them in the order in which they ended.

    The first `stored` of them have been copied to the archive, where readers do not look for them yet.
    """

    __slots__ = ("_indexes", "all", "identity", "stored")

    def __init__(self, versions: list[Version]) -> None:
        self.all, self.stored = versions, 0
        # `all` only grows, so this and its length name its contents. A cache can hold it without holding the versions.
        self.identity = object()
        self._indexes: dict[Columns, dict[Any, dict[int, list[Version]]]] = {}

    def append(self, version: Version) -> None:
        self.all.append(version)
        for columns, index in self._indexes.items():
            _index(index, columns, (version,))

    def since(self, state: int, most: int) -> list[Version]:
        """Return up to `most` versions that lasted until `state` or longer."""
        start = bisect_left(self.all, state, key=lambda version: version.last or 0)
        return self.all[start : start + most]

    def fitting(self, pattern: Pattern) -> list[Version]:
        return [version for versions in self._cells(pattern).values() for version in versions]

    def at(self, pattern: Pattern, state: int) -> Iterator[Version]:
        """Yield the versions that fit and span a state."""
        cells = self._cells(pattern)
        for cell in cells if len(cells) < 8 else cells_around(state, self.all[-1].last or 0):
            for version in cells.get(cell, ()):
                if version.stamp.first <= state <= (version.last or 0):
                    yield version

    def _cells(self, pattern: Pattern) -> dict[int, list[Version]]:
        if not self.all:
            return {}
        columns = columns_of(pattern)
        index = self._indexes.get(columns)
        if index is None:
            index = self._indexes[columns] = {}
            _index(index, columns, self.all)
        return index.get(key_getter(columns)(pattern), {})


def _index(index: dict[Any, dict[int, list[Version]]], columns: Columns, versions: Iterable[Version]) -> None:
    key = key_getter(columns)
    for version in versions:
        cells = index.setdefault(key(version.row), {})
        cells.setdefault(cell_of(version.stamp.first, version.last or 0), []).append(version)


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
        self, bucket: Collection[Row], passes: Callable[[Row], bool], scan: Callable[[Any], Iterator[Row]]
    ) -> Iterator[Row]:
        if not (unordered := self._unordered):
            return takewhile(passes, scan(bucket))
        shorter, longer = sorted((unordered, bucket), key=len)
        in_order = takewhile(passes, (row for row in scan(bucket) if row not in unordered))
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
