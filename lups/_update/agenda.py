"""The answers of the standing commands' conditions, carried from one update to the next.

A condition is solved again only under the bindings that a change has reached. One that needed search can be
swayed from afar, so it is solved again whenever a table that it read changes.
"""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from lups._engine.grounder import TRUE
from lups._engine.reach import Reach, Reader
from lups._engine.reasoner import Reasoner
from lups._engine.semantics import Stable
from lups._settings import reasoner_for
from lups._state.effect import Effect
from lups._state.layout import SCHEMA
from lups._state.reads import Recorder
from lups._state.view import View
from lups._syntax.parser import read_command
from lups._syntax.terms import Binding, Row, order
from lups._syntax.tree import KNOWN, Body, variables_of

T = TypeVar("T")
_ALL: Sequence[Binding] = ({},)
_MAX_BINDINGS = 1_000


class Agenda(NamedTuple):
    """Immutable. A command that is in none of the three is idle, and costs nothing."""

    due: Mapping[Reader, Sequence[Row]] = MappingProxyType({})
    stale: Mapping[Reader, Sequence[Binding]] = MappingProxyType({})
    searched: Mapping[Reader, frozenset[str]] = MappingProxyType({})

    def after(self, effect: Effect, reach: Reach) -> "Agenda":
        gone = {row[-1] for table, rows in effect.removed if table[0] == "@" for row in rows}
        stale = dict(self.stale)
        for reader, bindings in reach.readers.items():
            if reader[1][0] == "s":
                merged = [*stale.get(reader, ()), *bindings]
                stale[reader] = merged if all(merged) and len(merged) <= _MAX_BINDINGS else _ALL
        if self.searched:
            tables = {table for table, _ in effect.changes()} | {KNOWN}
            stale |= {reader: _ALL for reader, read in self.searched.items() if not tables.isdisjoint(read)}
        stale |= {row[-1]: _ALL for table, _, rows in effect.added if table[0] == "@" for row in rows}
        agenda = Agenda(self.due, stale, self.searched)
        return agenda.without(gone) if gone else agenda

    def without(self, gone: set[Reader]) -> "Agenda":
        def kept(part: Mapping[Reader, T]) -> dict[Reader, T]:
            return {reader: value for reader, value in part.items() if reader not in gone}

        return Agenda(kept(self.due), kept(self.stale), kept(self.searched))

    def solved(self, reasoner: Reasoner) -> "Agenda":
        if not self.stale:
            return self
        due, searched = dict(self.due), dict(self.searched)
        for reader, bindings in self.stale.items():
            when = read_command(reader[0]).when
            rows = (
                None
                if not all(bindings) or reader in searched
                else _patched(reasoner, when, bindings, due.get(reader, ()))
            )
            if rows is None:
                recorder = Recorder(reasoner.view)
                alone = reasoner_for(recorder, reasoner.semantics, reasoner.context)
                rows = true_rows(alone, when)
                searched.pop(reader, None)
                if alone.searched:
                    searched[reader] = frozenset([SCHEMA, *(table for table, _ in recorder.reads)])
            due[reader] = rows
            if not rows:
                del due[reader]
        # Under the abductive semantics a mere tick changes which rules may be given up.
        restless = isinstance(reasoner.semantics, Stable) and reasoner.semantics.abductive
        return Agenda(due, dict.fromkeys(self.stale, _ALL) if restless else {}, searched)


def standing_commands(view: View) -> Iterator[Reader]:
    for table in view.tables():
        if table[0] == "@":
            yield from (entry.row[-1] for entry in view.entries(table))


def from_scratch(view: View) -> Agenda:
    return Agenda(stale=dict.fromkeys(standing_commands(view), _ALL))


def true_rows(reasoner: Reasoner, when: Body) -> list[Row]:
    """The answers of a condition, in an order that depends on nothing else."""
    return _sorted([row for row, value in reasoner.answers(when).items() if value & TRUE]) if when else [()]


def _patched(reasoner: Reasoner, when: Body, bindings: Sequence[Binding], old: Sequence[Row]) -> list[Row] | None:
    answers = reasoner.direct_answers(when, bindings)
    if answers is None:
        return None
    own = variables_of(when)
    redone: dict[tuple[int, ...], set[Row]] = {}
    for binding in bindings if old else ():
        columns = tuple([column for column, var in enumerate(own) if var in binding])
        redone.setdefault(columns, set()).add(tuple([binding[own[column]] for column in columns]))
    kept = [row for row in old if not any(tuple([row[c] for c in columns]) in rows for columns, rows in redone.items())]
    return _sorted(kept + [row for row, value in answers.items() if value & TRUE])


def _sorted(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: tuple(map(order, row))) if len(rows) > 1 else rows
