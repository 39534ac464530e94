"""The answers of the standing commands' conditions, carried from one update to the next.

A condition that read little is *narrow*: it is solved again when something that it read changes, and costs
nothing until then. So is one that met a choice, which can be swayed from afar. Any other is *wide*: changes are
followed up to it, and it is solved again only under the bindings that they give.
"""

from collections.abc import Iterator, Mapping, Sequence, Set
from functools import lru_cache
from typing import NamedTuple

from lups._engine.grounder import TRUE
from lups._engine.reach import Reach, Reader
from lups._engine.reasoner import Reasoner, nodes_of
from lups._settings import reasoner_for
from lups._state.effect import Effect
from lups._state.reads import Readers, Reads, Recorder, touches
from lups._state.schema import Schema
from lups._state.view import View
from lups._syntax.parser import read_command
from lups._syntax.terms import Binding, Row, order
from lups._syntax.tree import Body, Command, variables_of

_ALL: Sequence[Binding] = ({},)
_MAX_BINDINGS = 1_000
_NARROW_ROWS = 100


class Agenda(NamedTuple):
    """A value, but for `filed`, which the agendas of a base share and only `durable` changes.

    `unfiled` has the reads that are newer than those in `filed`, so a state that is never stored leaves no trace.
    """

    due: Mapping[Reader, Sequence[Row]]
    stale: Mapping[Reader, Sequence[Binding]]
    wide: frozenset[Reader]
    filed: Readers[Reader]
    unfiled: Mapping[Reader, Reads]

    def followed(self, schema: Schema) -> Set[str]:
        """The nodes whose changes can reach a hazard or a wide condition."""
        return _followed(schema, self.wide) if self.wide else schema.watched

    def after(self, effect: Effect, reach: Reach | None) -> "Agenda":
        touched = self.filed.touched(effect)
        if self.unfiled:
            touched.difference_update(self.unfiled)
            touched.update([reader for reader, reads in self.unfiled.items() if touches(effect, reads)])
        if reach is None:
            return self._replace(stale={**self.stale, **dict.fromkeys(touched, _ALL)}) if touched else self
        stale = dict(self.stale)
        for reader, bindings in reach.readers.items():
            if reader in self.wide:
                merged = [*stale.get(reader, ()), *bindings]
                stale[reader] = merged if all(merged) and len(merged) <= _MAX_BINDINGS else _ALL
        touched.update([row[-1] for table, _, rows in effect.added if table[0] == "@" for row in rows])
        agenda = Agenda(self.due, stale | dict.fromkeys(touched, _ALL), self.wide, self.filed, self.unfiled)
        return agenda.without({row[-1] for table, rows in effect.removed if table[0] == "@" for row in rows})

    def without(self, gone: set[Reader]) -> "Agenda":
        if not gone:
            return self
        due = {reader: rows for reader, rows in self.due.items() if reader not in gone}
        stale = {reader: bindings for reader, bindings in self.stale.items() if reader not in gone}
        return Agenda(due, stale, self.wide - gone, self.filed, {**self.unfiled, **{each: set() for each in gone}})

    def durable(self) -> "Agenda":
        """Call once this agenda's state is there to stay. Earlier agendas are then good for dry runs only."""
        if not self.unfiled:
            return self
        for reader, reads in self.unfiled.items():
            self.filed.discard(reader)
            if reads:
                self.filed.add(reader, reads)
        return Agenda(self.due, self.stale, self.wide, self.filed, {})

    def solved(self, reasoner: Reasoner) -> "Agenda":
        if not self.stale:
            return self
        due, wide, unfiled = dict(self.due), self.wide, dict(self.unfiled)
        schema = reasoner.view.schema
        for reader, bindings in self.stale.items():
            command = read_command(reader[0])
            when = command.when
            rows = _patched(reasoner, when, bindings, due.get(reader, ())) if all(bindings) else None
            if rows is None:
                recorder = Recorder(reasoner.view)
                alone = reasoner_for(recorder, reasoner.semantics, reasoner.context)
                rows = true_rows(alone, when, uses_answers(command))
                # A search that only the condition's size called for has met no choice.
                chose = alone.searched and not schema.unstratified.isdisjoint(schema.down(nodes_of(when)))
                is_wide = recorder.rows > _NARROW_ROWS and not chose and not (rows == [()] and variables_of(when))
                unfiled[reader] = set() if is_wide else recorder.all_reads(far=alone.searched)
                if is_wide != (reader in wide):
                    wide ^= {reader}
            due[reader] = rows
            if not rows:
                del due[reader]
        # Under the abductive semantics a mere tick changes which rules may be given up.
        restless = reasoner.semantics.abductive
        return Agenda(due, dict.fromkeys(self.stale, _ALL) if restless else {}, wide, self.filed, unfiled)


@lru_cache(maxsize=256)
def _followed(schema: Schema, wide: frozenset[Reader]) -> Set[str]:
    return schema.watched | schema.down(node for text, _ in wide for node in nodes_of(read_command(text).when))


def standing_commands(view: View) -> Iterator[Reader]:
    for table in view.tables():
        if table[0] == "@":
            yield from (entry.row[-1] for entry in view.entries(table))


def from_scratch(view: View) -> Agenda:
    return Agenda({}, dict.fromkeys(standing_commands(view), _ALL), frozenset(), Readers(), {})


def uses_answers(command: Command) -> bool:
    answered = variables_of(command.when)
    return not answered or not set(answered).isdisjoint(variables_of(command.rule.elements))


def true_rows(reasoner: Reasoner, when: Body, each: bool) -> list[Row]:
    """The answers of a condition, in an order that depends on nothing else. Without `each`, `()` may stand for all."""
    if not each and reasoner.has_proof(when):
        return [()]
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
