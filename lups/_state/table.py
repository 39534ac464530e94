"""One table of rows, each stamped with the states that it spans.

Live rows answer for the newest state. A row that has ended is filed under the smallest aligned cell of states
that holds its span, so the rows of one past state are found in a handful of cells, however long the history.
Indexes are built when first needed, and kept up from then on.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from lups._values.kinds import Pattern, Row, Value, mask_of


class Stamp(NamedTuple):
    """`first` and `layer` differ for a rule that came back to its old layer. `by` is the standing command.

    `due` is when the clock acts on the row, in microseconds since 1970: a rule's deadline, or a waiting command's time.
    """

    first: int
    layer: int
    event: bool = False
    by: str | None = None
    due: int | None = None


class Version(NamedTuple):
    """`last` is None while the row is live."""

    row: Row
    stamp: Stamp
    last: int | None


# A column and the value in it. Column -1 holds None in every row, and so stands for the whole table.
Key: TypeAlias = tuple[int, Value | None]
WHOLE: Key = (-1, None)
_CELL_BITS = 3


def cell_of(first: int, last: int) -> int:
    """The cell's number times 32, plus its level. A cell of level k holds 8**k states."""
    level = max(1, -(-(first ^ last).bit_length() // _CELL_BITS))
    return first >> level * _CELL_BITS << 5 | level


def cells_around(state: int, newest: int) -> list[int]:
    """Every cell that can hold a span which includes `state` and ends by `newest`."""
    return [state >> level * _CELL_BITS << 5 | level for level in range(1, (cell_of(0, newest) & 31) + 1)]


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


def key_of(pattern: Pattern) -> Key:
    for column, value in enumerate(pattern):
        if value is not None:
            return column, value
    return WHOLE


class Table:
    """`changed` is the last state that touched it. Rows that ended before state `archived` are on disk."""

    __slots__ = ("_ended_index", "archived", "changed", "ended", "indexes", "live", "memo", "planned")

    def __init__(self) -> None:
        self.live: dict[Row, Stamp] = {}
        self.ended: list[Version] = []
        self.changed = 0
        self.archived = 0
        self.planned = 0
        self.memo: dict[object, Any] | None = None
        # A bucket of one row is that row, which halves the memory of a column whose values are unique.
        self.indexes: dict[int, dict[Any, Row | dict[Row, None]]] = {}
        self._ended_index: dict[int, dict[Any, dict[int, list[Version]]]] = {}

    def add(self, rows: Sequence[Row], stamp: Stamp) -> None:
        """The rows must be distinct, and none of them live."""
        self.memo = None
        self.live.update(dict.fromkeys(rows, stamp))
        for column, index in self.indexes.items():
            _file_rows(index, column, rows)

    def remove(self, row: Row) -> Stamp:
        self.memo = None
        for column, index in self.indexes.items():
            bucket = index[row[column]]
            if isinstance(bucket, dict) and len(bucket) > 1:
                del bucket[row]
            else:
                del index[row[column]]
        return self.live.pop(row)

    def end(self, row: Row, last: int) -> None:
        version = Version(row, self.remove(row), last)
        self.ended.append(version)
        for column, index in self._ended_index.items():
            _file_versions(index, column, (version,))

    def keep_ended(self, versions: list[Version]) -> None:
        self.ended = versions
        self._ended_index = {}

    def index(self, column: int) -> dict[Any, Row | dict[Row, None]]:
        index = self.indexes.get(column)
        if index is None:
            index = {}
            _file_rows(index, column, self.live)
            self.indexes[column] = index
        return index

    def select(self, pattern: Pattern) -> Sequence[Row]:
        """The live rows that fit. The result is a copy, safe to walk while the table changes."""
        free = pattern.count(None)
        if not free:
            row: Any = pattern
            return (row,) if row in self.live else ()
        if free == len(pattern):
            return list(self.live)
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
        return list(smallest) if free + 1 == len(pattern) else fitting(smallest, pattern)

    def count(self, column: int, value: Value) -> int:
        bucket = self.index(column).get(value, ())
        return len(bucket) if isinstance(bucket, dict) else int(bool(bucket))

    def ended_with(self, pattern: Pattern, state: int | None) -> list[Version]:
        """The ended versions in memory that share the pattern's key and span `state`, or any state."""
        column, value = key_of(pattern)
        index = self._ended_index.get(column)
        if index is None:
            index = self._ended_index[column] = {}
            _file_versions(index, column, self.ended)
        cells = index.get(value)
        if not cells:
            return []
        if state is None:
            return [version for versions in cells.values() for version in versions]
        return [
            version
            for cell in (cells if len(cells) < 8 else cells_around(state, self.changed))
            for version in cells.get(cell, ())
            if version.stamp.first <= state <= (version.last or 0)
        ]


def _file_rows(index: dict[Any, Row | dict[Row, None]], column: int, rows: Iterable[Row]) -> None:
    claim = index.setdefault
    for row in rows:
        bucket = claim(row[column], row)
        if bucket is not row:
            if isinstance(bucket, dict):
                bucket[row] = None
            else:
                index[row[column]] = {bucket: None, row: None}


def _file_versions(index: dict[Any, dict[int, list[Version]]], column: int, versions: Iterable[Version]) -> None:
    for version in versions:
        cells = index.setdefault(version.row[column] if column >= 0 else None, {})
        cells.setdefault(cell_of(version.stamp.first, version.last or 0), []).append(version)
