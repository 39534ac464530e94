"""What an answer read, so that it is worked out again only after a change that could alter it."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

from lups._state.effect import Effect
from lups._state.layout import SCHEMA
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.terms import Row, Term
from lups._syntax.tree import KNOWN

Reads: TypeAlias = set[tuple[str, Row]]
R = TypeVar("R", bound=Hashable)


class Recorder(View):
    """A view that notes each lookup. The known terms count as a table of one column."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.state, self.schema, self.epoch = view.state, view.schema, view.epoch
        self.reads: Reads = set()

    def select(self, table: str, pattern: Row) -> Sequence[Row]:
        self.reads.add((table, pattern))
        return self._view.select(table, pattern)

    def stamped(self, table: str, pattern: Row) -> dict[Row, Stamp]:
        self.reads.add((table, pattern))
        return self._view.stamped(table, pattern)

    def knows(self, term: Term) -> bool:
        known = self._view.knows(term)
        if not known:
            self.reads.add((KNOWN, (term,)))
        return known

    def known(self) -> Iterable[Term]:
        self.reads.add((KNOWN, (None,)))
        return self._view.known()

    def size(self, table: str, column: int | None = None, value: Term | None = None) -> float:
        return self._view.size(table, column, value)


class Readers(Generic[R]):
    """Readers filed by what they read. Finding those that an effect touches costs nothing for the others."""

    def __init__(self) -> None:
        self._reads: dict[R, Reads] = {}
        self._filed: dict[str, dict[tuple[int, ...], dict[Row, set[R]]]] = {}

    def add(self, reader: R, reads: Reads) -> None:
        self._reads[reader] = reads
        for table, pattern in reads:
            columns, values = _split(pattern)
            self._filed.setdefault(table, {}).setdefault(columns, {}).setdefault(values, set()).add(reader)

    def discard(self, reader: R) -> None:
        for table, pattern in self._reads.pop(reader, ()):
            columns, values = _split(pattern)
            by_columns = self._filed[table]
            by_columns[columns][values].discard(reader)
            if not by_columns[columns][values]:
                del by_columns[columns][values]
            if not by_columns[columns]:
                del by_columns[columns]
            if not by_columns:
                del self._filed[table]

    def touched(self, effect: Effect) -> set[R]:
        touched: set[R] = set()
        changes = list(effect.changes())
        if KNOWN in self._filed:
            changes.append((KNOWN, [(term,) for term in effect.all_terms()]))
        for table, rows in changes:
            # The schema decides which tables are read at all.
            if table == SCHEMA and any(row[0] != "seen" for row in rows):
                return set(self._reads)
            for columns, by_values in self._filed.get(table, {}).items():
                for row in rows:
                    touched.update(by_values.get(tuple([row[column] for column in columns]), ()))
        return touched


def _split(pattern: Row) -> tuple[tuple[int, ...], Row]:
    columns = tuple([column for column, value in enumerate(pattern) if value is not None])
    return columns, tuple([pattern[column] for column in columns])
