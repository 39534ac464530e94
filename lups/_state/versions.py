"""Row versions: rows with the states that they span.

A version that has ended is indexed under the smallest aligned *cell* of states that holds its span. So the rows of one
past state are found in a handful of cells, however long the history.
"""

from typing import NamedTuple

from lups._values.kinds import Row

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
