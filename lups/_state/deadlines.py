"""An index of the deadlines and waiting commands by time. It is derived from the stamps, and is never stored."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from sortedcontainers import SortedDict

from lups._state.keys import Constraints, Facts, Rules, TableKey, Waiting
from lups._state.layout import is_reference
from lups._state.versions import Stamp
from lups._values.kinds import Row

Timed: TypeAlias = Facts | Rules | Constraints | Waiting
Place: TypeAlias = tuple[Timed, Row]


class DeadlineIndex:
    """Only the writer of a `Memory` may use this, since it takes no lock."""

    def __init__(self) -> None:
        self._rows = SortedDict[int, dict[Place, Stamp]]()
        # The rows that the newest state's events have changed, with the stamps that the next update will restore.
        self.returning: dict[Place, Stamp | None] = {}
        self.size = 0

    def add(self, table: TableKey, rows: Sequence[Row], stamp: Stamp) -> None:
        if stamp.due is not None and isinstance(table, Timed) and (rows := _own(table, rows)):
            self._rows.setdefault(stamp.due, {}).update({(table, row): stamp for row in rows})
            self.size += len(rows)

    def remove(self, table: TableKey, row: Row, stamp: Stamp) -> None:
        if stamp.due is not None and isinstance(table, Timed) and not is_reference(table, row):
            rows = self._rows[stamp.due]
            del rows[table, row]
            self.size -= 1
            if not rows:
                del self._rows[stamp.due]

    def expect(self, undo: Iterable[tuple[TableKey, Row, Stamp | None]]) -> None:
        """Note the rows that come back when this state's events end, since a hidden rule keeps its deadline."""
        returning = {
            (table, row): stamp
            for table, row, stamp in undo
            if isinstance(table, Timed) and not is_reference(table, row)
        }
        self.returning = returning if self.size or any(s and s.due is not None for s in returning.values()) else {}

    def next_after(self, time: int | None) -> int | None:
        """Return the first instant after `time`, or with None the first of all."""
        if not (self.size or self.returning):
            return None
        hidden = (s.due for s in self.returning.values() if s and s.due is not None and (time is None or s.due > time))
        live = (each for each in self._rows.irange(time, inclusive=(False, True)) if any(self._live(each)))
        return min((*hidden, *islice(live, 1)), default=None)

    def at(self, instant: int) -> list[tuple[Place, Stamp]]:
        hidden = [(place, stamp) for place, stamp in self.returning.items() if stamp and stamp.due == instant]
        return [*self._live(instant), *hidden]

    def _live(self, instant: int) -> Iterator[tuple[Place, Stamp]]:
        return (each for each in self._rows.get(instant, {}).items() if each[0] not in self.returning)


def _own(table: Timed, rows: Sequence[Row]) -> Sequence[Row]:
    return [row for row in rows if not is_reference(table, row)] if isinstance(table, Rules) else rows
