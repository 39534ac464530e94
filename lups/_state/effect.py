"""An effect is what an update did, as data: enough to reach its state again without judging any condition."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

from lups._rules.holes import Piece
from lups._state.keys import Constraints, Facts, Holes, MetaTable, Rules, TableKey, holds_rules, table_name, table_named
from lups._state.layout import layers_in, renamed_row, renamed_stamp
from lups._state.versions import Stamp
from lups._syntax.printer import show_rule
from lups._syntax.renaming import Renaming
from lups._syntax.rule import Rule
from lups._syntax.stored import read_rule
from lups._values.kinds import Row, Value

Rows: TypeAlias = Sequence[Row]


class Effect(NamedTuple):
    """`undo` lists, in order, the stamps that rows had before this state's events. A stamp of None removes the row.

    `expiring` holds the events that the `lups` dialect retracts in the next update. `terms` are the terms that became
    known, except those of added facts.
    """

    state: int
    removed: Sequence[tuple[TableKey, Rows]] = ()
    added: Sequence[tuple[TableKey, Stamp, Rows]] = ()
    terms: Sequence[Value] = ()
    undo: Sequence[tuple[TableKey, Row, Stamp | None]] = ()
    expiring: Sequence[Piece] = ()

    def to_plain(self) -> tuple[object, ...]:
        """Return the effect as nested tuples, which is how a database holds it."""
        return (
            self.state,
            self.removed and [(table_name(table), rows) for table, rows in self.removed],
            [(table_name(table), stamp, rows) for table, stamp, rows in self.added],
            self.terms,
            self.undo and [(table_name(table), row, stamp) for table, row, stamp in self.undo],
            self.expiring and [(show_rule(rule), list(map(show_rule, without))) for rule, without in self.expiring],
        )

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> Self:
        state, removed, added, terms, undo, expiring = plain
        return cls(
            state,
            removed and [(table_named(name), rows) for name, rows in removed],
            [(table_named(name), Stamp(*stamp), rows) for name, stamp, rows in added],
            terms,
            undo and [(table_named(name), row, stamp and Stamp(*stamp)) for name, row, stamp in undo],
            expiring and [Piece(read_rule(text), list(map(read_rule, without))) for text, without in expiring],
        )

    def contents(self) -> object:
        """Return a value that is equal for two effects which differ only in the order of their parts."""
        return (
            self.state,
            {(table, row) for table, rows in self.removed for row in rows},
            {(table, stamp, row) for table, stamp, rows in self.added for row in rows},
            set(self.terms),
            Counter(self.undo),
            {(piece.rule, *piece.without) for piece in self.expiring},
        )

    def without_verdict(self) -> "Effect":
        """Return the effect without the row that says whether its state is consistent."""
        removed = [each for each in self.removed if each[0] is not MetaTable.INCONSISTENT]
        added = [each for each in self.added if each[0] is not MetaTable.INCONSISTENT]
        return self._replace(removed=removed, added=added)

    @property
    def changes_verdict(self) -> bool:
        return any(table is MetaTable.INCONSISTENT for table, _ in self.changes())

    @property
    def has_only_facts(self) -> bool:
        """Whether the effect changes only facts, of predicates that have had facts before."""
        return all(isinstance(table, Facts) for table, _ in self.changes())

    def renamed(self, renaming: Renaming) -> "Effect":
        row_of, stamp_of = partial(renamed_row, renaming=renaming), partial(renamed_stamp, renaming=renaming)

        def rule(old: Rule) -> Rule:
            return read_rule(renaming.stored(show_rule(old)))

        return Effect(
            self.state,
            [(table, [row_of(table, row) for row in rows]) for table, rows in self.removed],
            [(table, stamp_of(stamp), [row_of(table, row) for row in rows]) for table, stamp, rows in self.added],
            renaming.row(tuple(self.terms)),
            [(table, row_of(table, row), stamp and stamp_of(stamp)) for table, row, stamp in self.undo],
            [Piece(rule(each.rule), list(map(rule, each.without))) for each in self.expiring],
        )

    def layers(self) -> set[int]:
        """Return the layers of the rows that the effect puts in, now or when its events end."""
        rows = [(table, row, stamp) for table, stamp, rows in self.added for row in rows]
        return {layer for table, row, stamp in (*rows, *self.undo) if stamp for layer in layers_in(table, row, stamp)}

    def changes(self) -> Iterator[tuple[TableKey, Rows]]:
        yield from self.removed
        for table, _, rows in self.added:
            yield table, rows

    def rule_changes(self) -> Iterator[tuple[Facts | Rules | Constraints | Holes, Rows]]:
        """Yield the changes to the tables that say which facts and rules are in force."""
        return ((table, rows) for table, rows in self.changes() if holds_rules(table))

    def all_terms(self) -> list[Value]:
        facts = [term for table, _, rows in self.added if isinstance(table, Facts) for row in rows for term in row]
        return [*facts, *self.terms]
