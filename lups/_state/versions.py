"""Rows with the states that they span.

A row that has ended is filed under the smallest aligned cell of states that holds its span, so the rows of one past
state are found in a handful of cells, however long the history.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lups._state.index import Columns, columns_of, key_getter
from lups._values.kinds import Pattern, Row

_CELL_BITS = 3


class Stamp(NamedTuple):
    """`first` and `layer` differ for a rule that came back to its old layer. `by` is the standing command.

    `due` is when the clock acts on the row, in microseconds since 1970: a rule's deadline, or a waiting command's time.
    A row that is `carried` is in the layer of whichever state is read, and a view gives it that one.
    """

    first: int
    layer: int
    event: bool = False
    by: str | None = None
    due: int | None = None
    carried: bool = False

    def read_in(self, state: int) -> "Stamp":
        return self._replace(layer=state) if self.carried else self


class Version(NamedTuple):
    """`last` is None while the row is live."""

    row: Row
    stamp: Stamp
    last: int | None

    def spans(self, state: int) -> bool:
        return self.stamp.first <= state and (self.last is None or state <= self.last)


def read_in(rows: dict[Row, Stamp], state: int) -> dict[Row, Stamp]:
    """The same dictionary, with the layers that its carried rows have in a state."""
    for row, stamp in rows.items():
        if stamp.carried:
            rows[row] = stamp.read_in(state)
    return rows


def cell_of(first: int, last: int) -> int:
    """The cell's number times 32, plus its level. A cell of level k holds 8**k states."""
    level = max(1, -(-(first ^ last).bit_length() // _CELL_BITS))
    return first >> level * _CELL_BITS << 5 | level


def cells_around(state: int, newest: int) -> list[int]:
    """Every cell that can hold a span which includes `state` and ends by `newest`."""
    return [state >> level * _CELL_BITS << 5 | level for level in range(1, (cell_of(0, newest) & 31) + 1)]


class Ended:
    """The ended versions of a table that are in memory. `all` has them in the order in which they ended.

    The first `stored` of them are in the archive too, where they do not count yet.
    """

    __slots__ = ("_filed", "all", "stored")

    def __init__(self, versions: list[Version]) -> None:
        self.all, self.stored = versions, 0
        self._filed: dict[Columns, dict[Any, dict[int, list[Version]]]] = {}

    def append(self, version: Version) -> None:
        self.all.append(version)
        for columns, index in self._filed.items():
            _file(index, columns, (version,))

    def since(self, state: int, most: int) -> list[Version]:
        """Up to `most` of those that lasted until `state` or longer."""
        start = bisect_left(self.all, state, key=lambda version: version.last or 0)
        return self.all[start : start + most]

    def fitting(self, pattern: Pattern) -> list[Version]:
        return [version for versions in self._cells(pattern).values() for version in versions]

    def at(self, pattern: Pattern, state: int) -> Iterator[Version]:
        """Those that fit and span a state."""
        cells = self._cells(pattern)
        for cell in cells if len(cells) < 8 else cells_around(state, self.all[-1].last or 0):
            for version in cells.get(cell, ()):
                if version.stamp.first <= state <= (version.last or 0):
                    yield version

    def _cells(self, pattern: Pattern) -> dict[int, list[Version]]:
        if not self.all:
            return {}
        columns = columns_of(pattern)
        index = self._filed.get(columns)
        if index is None:
            index = self._filed[columns] = {}
            _file(index, columns, self.all)
        return index.get(key_getter(columns)(pattern), {})


def _file(index: dict[Any, dict[int, list[Version]]], columns: Columns, versions: Iterable[Version]) -> None:
    key = key_getter(columns)
    for version in versions:
        cells = index.setdefault(key(version.row), {})
        cells.setdefault(cell_of(version.stamp.first, version.last or 0), []).append(version)
