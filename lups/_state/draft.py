"""A draft is the next state while it is being made: a set of changes over a view, which stays as it is."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from lups._budget import distinct, in_steps
from lups._rules.holes import Piece
from lups._state.dependencies import DependencyFact, dependency_fact_in, dependency_row
from lups._state.effect import Effect
from lups._state.keys import KNOWN_TERMS, Facts, MetaTable, TableKey
from lups._state.table import Table, ValueRange, estimate, fitting, outgrown, stamps, values_in_range
from lups._state.templates import live_members, template_index
from lups._state.versions import Stamp, Version, read_in
from lups._state.view import View
from lups._syntax.templates import Template
from lups._values.kinds import Pattern, Row, Value


class Draft(View):
    """`serial` is the last number that has been used in the id of a rule made here."""

    def __init__(self, base: View) -> None:
        self.base = base
        self.state = base.state + 1
        self.dependencies = base.dependencies
        self.epoch = base.epoch
        self.edition = base.edition
        self.materialised = base.materialised
        self.added: dict[TableKey, Table] = {}
        self.removed: dict[TableKey, dict[Row, Stamp]] = {}
        self.terms: dict[Value, None] = {}
        self.expiring: list[Piece] = []
        # Once events begin, each change is noted here so that the next update can take it back.
        self.journal: list[tuple[TableKey, Row, Stamp | None]] | None = None
        self._dependency_facts: dict[DependencyFact, None] = {}
        self.serial = 0
        self._all_terms: dict[Value, None] | None = None

    @classmethod
    def with_effect(cls, base: View, effect: Effect) -> "Draft":
        """Return a draft that has a stored effect. It is not sealed, which matters only if more than facts changed."""
        draft = cls(base)
        for table, rows in effect.removed:
            for row in rows:
                draft.remove(table, row)
        for table, stamp, rows in effect.added:
            if table is MetaTable.DEPENDENCIES:
                draft._dependency_facts.update(dict.fromkeys(map(dependency_fact_in, rows)))
            else:
                draft.put(table, rows, stamp)
        draft.terms, draft.expiring = dict.fromkeys(effect.terms), list(effect.expiring)
        draft.journal = list(reversed(effect.undo))
        return draft

    def end_events(self, previous: Effect) -> None:
        """Take back what the events of the previous update changed."""
        for table, row, stamp in previous.undo:
            if stamp is None:
                self.remove(table, row)
            else:
                self.put(table, [row], stamp._replace(first=self.state))

    def put(self, table: TableKey, rows: Collection[Row], stamp: Stamp) -> None:
        """Add rows. A row that is there already gets the new stamp."""
        new = list(rows) if len(rows) == 1 else distinct(rows)
        for row in self._present(table, new):
            self.remove(table, row)
        added = self.added.get(table) or self.added.setdefault(table, Table())
        for step in in_steps(new):
            added.add(step, stamp)
        if self.journal is not None:
            self.journal += [(table, row, None) for row in new]

    def _present(self, table: TableKey, rows: list[Row]) -> list[Row]:
        """Return those of the rows that may be in the table. For many rows, one scan is cheaper than a lookup each."""
        if len(rows) < 16 or self.size(table) > 8 * len(rows):
            return rows
        there = set(self.select(table, (None,) * len(rows[0])))
        return [row for row in rows if row in there]

    def remove(self, table: TableKey, row: Row) -> bool:
        added = self.added.get(table)
        if added is not None and row in added.live:
            stamp = added.remove(row)
        elif row in self.removed.get(table, ()) or not (found := self.base.stamped(table, row)):
            return False
        else:
            stamp = self.removed.setdefault(table, {})[row] = found[row]
        if self.journal is not None:
            self.journal.append((table, row, stamp))
        return True

    def remove_found(self, table: TableKey, rows: Sequence[Row], stamps: dict[Row, Stamp]) -> None:
        """Remove rows that `stamped` has just returned, without looking them up again."""
        if table in self.added or self.journal is not None:
            for row in rows:
                self.remove(table, row)
        else:
            self.removed.setdefault(table, {}).update({row: stamps[row] for row in rows})

    def next_serial(self) -> int:
        self.serial += 1
        return self.serial

    def learn(self, fact: DependencyFact) -> None:
        if fact not in self.dependencies.facts:
            self._dependency_facts[fact] = None

    def has_learnt(self, fact: DependencyFact) -> bool:
        return fact in self.dependencies.facts or fact in self._dependency_facts

    def seal(self) -> None:
        """Bring the dependency graph up to date. No rule may change after this."""
        if self._dependency_facts:
            self.dependencies = self.dependencies.extended(list(self._dependency_facts))
            rows = list(map(dependency_row, self._dependency_facts))
            self.added.setdefault(MetaTable.DEPENDENCIES, Table()).add(rows, Stamp(self.state, self.state))
        for name, table in self.added.items():
            if len(table.live) > 8 and outgrown(int(self.base.size(name)), int(self.size(name))):
                self.epoch = object()

    def effect(self) -> Effect:
        added: list[tuple[TableKey, Stamp, Sequence[Row]]] = []
        for name, table in self.added.items():
            previous = None
            for row, stamp in table.live.items():
                if stamp is not previous and stamp != previous:
                    rows: list[Row] = []
                    added.append((name, previous := stamp, rows))
                rows.append(row)
        removed = [(name, list(rows)) for name, rows in self.removed.items()]
        return Effect(self.state, removed, added, list(self.terms), (self.journal or [])[::-1], self.expiring)

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        return self._changed(table, pattern, self.base.select(table, pattern))

    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        added = self.added.get(table)
        rows = None if added and len(added.bucket(pattern)) > most else self.base.few(table, pattern, most)
        return None if rows is None else self._changed(table, pattern, rows)

    def _changed(self, table: TableKey, pattern: Pattern, rows: Sequence[Row]) -> Sequence[Row]:
        if gone := self.removed.get(table):
            rows = [row for row in rows if row not in gone]
        added = self.added.get(table)
        return rows if added is None else [*rows, *added.select(pattern)]

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        found = read_in(self.base.stamped(table, pattern), self.state)
        if gone := self.removed.get(table):
            found = {row: stamp for row, stamp in found.items() if row not in gone}
        added = self.added.get(table)
        return found if added is None else found | stamps(added, pattern)

    def count(self, table: TableKey, pattern: Pattern) -> int:
        added = self.added.get(table)
        return self.base.count(table, pattern) + (len(added.bucket(pattern)) if added else 0)

    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        found, added = self.base.values(table, pattern, value_range), self.added.get(table)
        return found if added is None else values_in_range([*found, *added.values(pattern, value_range)], value_range)

    def templates(self, table: TableKey) -> dict[Template, int]:
        sizes, added = self.base.templates(table), self.added.get(table)
        own = template_index(added).sizes() if added else {}
        return sizes | {template: size + sizes.get(template, 0) for template, size in own.items()}

    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]:
        found = read_in(self.base.members(table, template, constants), self.state)
        gone, added = self.removed.get(table, ()), self.added.get(table)
        found = {row: stamp for row, stamp in found.items() if row not in gone}
        return found if added is None else found | live_members(added, template, constants)

    @property
    def latest(self) -> int:
        return self.base.latest

    @property
    def stored_state(self) -> int:
        return self.base.stored_state

    def since(self, state: int, tables: Collection[TableKey], most: int) -> tuple[View, Effect] | None:
        """Call this only once the draft is sealed. A row that has changed twice is listed twice."""
        removed = [(table, self.removed[table].keys()) for table in tables if table in self.removed]
        added = [(table, self.added[table].live.keys()) for table in tables if table in self.added]
        most -= sum(len(rows) for _, rows in (*removed, *added))
        if most < 0 or (found := self.base.since(state, tables, most)) is None:
            return None
        view, effect = found
        stamp = Stamp(self.state, self.state)
        return view, Effect(
            self.state,
            [*effect.removed, *((table, list(rows)) for table, rows in removed)],
            [*effect.added, *((table, stamp, list(rows)) for table, rows in added)],
            [*effect.terms, *(self.written_terms() if KNOWN_TERMS in tables else ())],
        )

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        return None if table in self.added or table in self.removed else self.base.memo(table)

    def written_terms(self) -> dict[Value, None]:
        """Return the terms that this update makes known. Call this only once the draft is sealed."""
        if self._all_terms is None:
            tables = [table.live for name, table in self.added.items() if isinstance(name, Facts)]
            self._all_terms = self.terms | {term: None for rows in tables for row in rows for term in row}
        return self._all_terms

    def knows(self, term: Value) -> bool:
        return term in self.written_terms() or self.base.knows(term)

    def learnt_in(self, fact: DependencyFact) -> int | None:
        return self.state if fact in self._dependency_facts else self.base.learnt_in(fact)

    def known(self) -> Iterable[Value]:
        return dict.fromkeys(self.base.known()) | self.written_terms()

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        size, added = self.base.size(table, column, value), self.added.get(table)
        if added is None:
            return size
        extra = estimate(added, column, value)
        return max(size, extra) if column is not None and value is None else size + extra

    def tables(self) -> Iterable[TableKey]:
        return dict.fromkeys([*self.base.tables(), *self.added])

    def ended(self, table: TableKey, pattern: Pattern) -> list[Version]:
        gone = self.removed.get(table, {})
        return self.base.ended(table, pattern) + [Version(r, gone[r], self.base.state) for r in fitting(gone, pattern)]
