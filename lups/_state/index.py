"""The indexes of a table. Each is built when a question first needs it, and is maintained from then on."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from sortedcontainers import SortedKeyList

from lups._values.kinds import Pattern, Row, Value
from lups._values.order import Span, order

Columns: TypeAlias = tuple[int, ...]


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
    return sorted(filter(value_range.span.has, set(values)), key=order, reverse=value_range.descending)[
        : value_range.most
    ]


class SortedIndex:
    """The sorted values of one column, for each large group of rows that agree in some other columns.

    `has_rows` tells whether the table still has a row that fits a pattern.
    """

    def __init__(self, columns: Columns, column: int, has_rows: Callable[[Pattern], object]) -> None:
        self.key, self.groups = key_getter(columns), dict[Any, SortedValues]()
        self._kept, self._column, self._has_rows = {*columns, column}, column, has_rows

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
        if group and not self._has_rows(tuple([v if n in self._kept else None for n, v in enumerate(row)])):
            group.values.remove(row[self._column])
            if not group:
                del self.groups[key]
