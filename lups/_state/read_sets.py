"""Read sets: the lookups behind an answer, so that it is computed again only after a change that could alter it."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence, Sized
from typing import Any, Generic, TypeAlias, TypeVar, assert_never

from lups._rules.lowering import ConstraintGroup, Owner
from lups._state.dependencies import (
    AggregateEdge,
    Cancelled,
    Chosen,
    Concluded,
    Contested,
    Declared,
    Denied,
    Derived,
    Disjoined,
    Edge,
    Holed,
    Seen,
    dependency_fact_in,
)
from lups._state.effect import Effect, Rows
from lups._state.keys import KNOWN_TERMS, Constraints, Facts, MetaTable, Rules, TableKey
from lups._state.layout import everything
from lups._state.table import ValueRange, columns_of, fitting
from lups._state.versions import Stamp
from lups._state.view import StoredView, View
from lups._syntax.templates import Template
from lups._values.kinds import Pattern, Row, Value

ReadSet: TypeAlias = set[tuple[TableKey, Pattern]]
S = TypeVar("S", bound=Sized)
R = TypeVar("R", bound=Hashable)


class ReadRecorder(View):
    """A view that records each lookup. The known terms count as a table of one column. `rows` is how much was read."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.state, self.epoch, self.edition = view.state, view.epoch, view.edition
        self.dependencies, self.materialised = view.dependencies, view.materialised
        self._reads: ReadSet = set()
        self.rows = 0

    def all_reads(self, *, beyond_slice: bool) -> ReadSet:
        """An answer that looked `beyond_slice` also depends on how the predicates are connected."""
        if beyond_slice or any(table == KNOWN_TERMS for table, _ in self._reads):
            self._reads.add((MetaTable.DEPENDENCIES, ()))
        return self._reads

    def _note(self, table: TableKey, pattern: Pattern, found: S) -> S:
        self._reads.add((table, pattern))
        self.rows += 1 + len(found)
        return found

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        return self._note(table, pattern, self._view.select(table, pattern))

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        return self._note(table, pattern, self._view.stamped(table, pattern))

    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        rows = self._view.few(table, pattern, most)
        return None if rows is None else self._note(table, pattern, rows)

    def count(self, table: TableKey, pattern: Pattern) -> int:
        return self._view.count(table, pattern)

    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        return self._note(table, pattern, self._view.values(table, pattern, value_range))

    def templates(self, table: TableKey) -> dict[Template, int]:
        return self._note(table, everything(table), self._view.templates(table))

    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]:
        return self._note(table, everything(table), self._view.members(table, template, constants))

    @property
    def latest(self) -> int:
        return self._view.latest

    @property
    def stored_state(self) -> int:
        return self._view.stored_state

    def since(self, state: int, tables: Collection[TableKey], most: int) -> tuple[View, Effect] | None:
        """A materialised view that is refreshed from another state depends on every row of these tables."""
        self._reads.update((table, everything(table)) for table in tables)
        return self._view.since(state, tables, most)

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        memo = self._view.memo(table)
        return None if memo is None else self._note(table, everything(table), memo)

    def knows(self, term: Value) -> bool:
        known = self._view.knows(term)
        if not known:
            self._reads.add((KNOWN_TERMS, (term,)))
        return known

    def known(self) -> Iterable[Value]:
        return self._note(KNOWN_TERMS, (None,), list(self._view.known()))

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        return self._view.size(table, column, value)

    def tables(self) -> Iterable[TableKey]:
        return self._view.tables()

    def effect(self) -> Effect:
        return self._view.effect()

    @property
    def stored(self) -> StoredView:
        return self._view.stored


class ReadSetIndex(Generic[R]):
    """Readers indexed by their read sets. Finding those that an effect touches costs nothing for the others."""

    def __init__(self) -> None:
        self._reads: dict[R, ReadSet] = {}
        self._by_table: dict[TableKey, dict[tuple[int, ...], dict[Pattern, set[R]]]] = {}

    def add(self, reader: R, reads: ReadSet) -> None:
        self._reads[reader] = reads
        for table, pattern in reads:
            columns, values = _split(pattern)
            self._by_table.setdefault(table, {}).setdefault(columns, {}).setdefault(values, set()).add(reader)

    def discard(self, reader: R) -> None:
        for table, pattern in self._reads.pop(reader, ()):
            columns, values = _split(pattern)
            by_columns = self._by_table[table]
            by_columns[columns][values].discard(reader)
            if not by_columns[columns][values]:
                del by_columns[columns][values]
            if not by_columns[columns]:
                del by_columns[columns]
            if not by_columns:
                del self._by_table[table]

    def touched(self, effect: Effect) -> set[R]:
        touched: set[R] = set()
        if not self._by_table:
            return touched
        for table, rows in _changes(effect, KNOWN_TERMS in self._by_table):
            # A dry run may be here while the writer adds readers, so these loops run over copies.
            for columns, by_values in list(self._by_table.get(table, {}).items()):
                for values in list(by_values) if rows is None else [tuple([row[c] for c in columns]) for row in rows]:
                    touched.update(by_values.get(values, ()))
        return touched


def touches(effect: Effect, reads: ReadSet) -> bool:
    return any(
        table == name and (rows is None or fitting(rows, pattern))
        for table, rows in _changes(effect, True)
        for name, pattern in reads
    )


def _changes(effect: Effect, terms: bool) -> Iterator[tuple[TableKey, Rows | None]]:
    """Yield the rows that an effect changes in each table. None stands for every row."""
    for table, rows in effect.changes():
        if table is not MetaTable.DEPENDENCIES:
            yield table, rows
            continue
        for fact in map(dependency_fact_in, rows):
            match fact:
                case Seen() | Declared():
                    continue
                # These facts change which other tables are read together with an owner's own.
                case Concluded(owner) | Denied(owner) | Derived(owner) | Holed(owner):
                    yield from ((each, None) for each in _first_read(owner))
                case Edge() | AggregateEdge() | Chosen() | Disjoined() | Contested() | Cancelled():
                    pass
                case _:
                    assert_never(fact)
            yield table, None
    if terms:
        yield KNOWN_TERMS, [(term,) for term in effect.all_terms()]


def _first_read(owner: Owner) -> list[TableKey]:
    """Return tables of which any reader of an owner has read at least one."""
    if isinstance(owner, ConstraintGroup):
        return [Constraints(owner)]
    signs = (owner, owner.complement)
    return [table for pred in signs for table in (Facts(pred, False), Rules(pred, False), Rules(pred, True))]


def _split(pattern: Pattern) -> tuple[tuple[int, ...], Pattern]:
    columns = columns_of(pattern)
    return columns, tuple([pattern[column] for column in columns])
