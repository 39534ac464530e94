"""What an answer read, so that it is worked out again only after a change that could alter it."""

from collections.abc import Hashable, Iterable, Iterator, Sequence, Sized
from typing import Any, Generic, TypeAlias, TypeVar

from lups._state.effect import Effect, Rows
from lups._state.layout import SCHEMA, everything
from lups._state.table import Stamp, fitting
from lups._state.view import View
from lups._syntax.terms import Row, Term, flip
from lups._syntax.tree import KNOWN

Reads: TypeAlias = set[tuple[str, Row]]
S = TypeVar("S", bound=Sized)
R = TypeVar("R", bound=Hashable)


class Recorder(View):
    """A view that notes each lookup. The known terms count as a table of one column. `rows` is how much was read."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.state, self.schema, self.epoch = view.state, view.schema, view.epoch
        self._reads: Reads = set()
        self.rows = 0

    def all_reads(self, *, far: bool) -> Reads:
        """An answer that looked `far` beyond its own slice also depends on how predicates are connected."""
        if far or any(table == KNOWN for table, _ in self._reads):
            self._reads.add((SCHEMA, ()))
        return self._reads

    def _note(self, table: str, pattern: Row, found: S) -> S:
        self._reads.add((table, pattern))
        self.rows += 1 + len(found)
        return found

    def select(self, table: str, pattern: Row) -> Sequence[Row]:
        return self._note(table, pattern, self._view.select(table, pattern))

    def stamped(self, table: str, pattern: Row) -> dict[Row, Stamp]:
        return self._note(table, pattern, self._view.stamped(table, pattern))

    def memo(self, table: str) -> dict[object, Any] | None:
        memo = self._view.memo(table)
        return None if memo is None else self._note(table, everything(table), memo)

    def knows(self, term: Term) -> bool:
        known = self._view.knows(term)
        if not known:
            self._reads.add((KNOWN, (term,)))
        return known

    def known(self) -> Iterable[Term]:
        return self._note(KNOWN, (None,), list(self._view.known()))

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
        for table, rows in _changes(effect, KNOWN in self._filed) if self._filed else ():
            # The copies let a dry run look while the writer files.
            for columns, by_values in list(self._filed.get(table, {}).items()):
                for values in list(by_values) if rows is None else [tuple([row[c] for c in columns]) for row in rows]:
                    touched.update(by_values.get(values, ()))
        return touched


def touches(effect: Effect, reads: Reads) -> bool:
    return any(
        table == name and (rows is None or fitting(rows, pattern))
        for table, rows in _changes(effect, True)
        for name, pattern in reads
    )


def _changes(effect: Effect, terms: bool) -> Iterator[tuple[str, Rows | None]]:
    """None stands for every row: the schema decides which other tables are read along with a predicate's own."""
    for table, rows in effect.changes():
        if table != SCHEMA:
            yield table, rows
            continue
        for kind, name, *_ in rows:
            if kind != "seen":
                yield SCHEMA, None
            if kind in ("head", "denied", "derived", "holed"):
                yield from ((prefix + each, None) for prefix in ("", "<", "<!") for each in (name, flip(name)))
    if terms:
        yield KNOWN, [(term,) for term in effect.all_terms()]


def _split(pattern: Row) -> tuple[tuple[int, ...], Row]:
    columns = tuple([column for column, value in enumerate(pattern) if value is not None])
    return columns, tuple([pattern[column] for column in columns])
