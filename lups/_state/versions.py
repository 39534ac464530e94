"""Row versions: rows with the states that they span.

A version that has ended is indexed under the smallest aligned *cell* of states that holds its span. So the rows of one
past state are found in a handful of cells, however long the history.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lups._state.index import Columns, columns_of, key_getter
from lups._values.kinds import Pattern, Row

_CELL_BITS = 3


class Stamp(NamedTuple):
    """What a state knows of a row beside its content.

    `first` is the state in which this version began, and `layer` the one by which it overrides others. They differ for
    a rule that came back to its old layer. `by` is the text of the standing command that fired it. `due` is a rule's
    deadline or a waiting command's time, in microseconds since 1970. A `carried` row is in the layer of whichever state
    is read, and a view fills that in.
    """

    first: int
    layer: int
    event: bool = False
    by: str | None = None
    due: int | None = None
    carried: bool = False

    def read_in(self, state: int) -> "Stamp":
        return self._replace(layer=state) if self.carried else self


# This stamp is for rows whose states do not matter.
NO_STAMP = Stamp(0, 0)


class Version(NamedTuple):
    """`last` is None while the row is live."""

    row: Row
    stamp: Stamp
    last: int | None

    def spans(self, state: int) -> bool:
        return self.stamp.first <= state and (self.last is None or state <= self.last)


def read_in(rows: dict[Row, Stamp], state: int) -> dict[Row, Stamp]:
    """Give the carried rows of a dictionary the layer that they have in a state, in place."""
    for row, stamp in rows.items():
        if stamp.carried:
            rows[row] = stamp.read_in(state)
    return rows


def cell_of(first: int, last: int) -> int:
    """Return the number of the span's cell times 32, plus its level. A cell of level k holds 8**k states."""
    level = max(1, -(-(first ^ last).bit_length() // _CELL_BITS))
    return first >> level * _CELL_BITS << 5 | level


def cells_around(state: int, newest: int) -> list[int]:
    """Return every cell that can hold a span which includes `state` and ends by `newest`."""
    return [state >> level * _CELL_BITS << 5 | level for level in range(1, (cell_of(0, newest) & 31) + 1)]


class Ended:
    """The ended versions of a table that are in memory. `all` has them in the order in which they ended.

    The first `stored` of them have been copied to the archive, where readers do not look for them yet.
    """

    __slots__ = ("_indexes", "all", "stored")

    def __init__(self, versions: list[Version]) -> None:
        self.all, self.stored = versions, 0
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
