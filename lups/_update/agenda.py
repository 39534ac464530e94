"""The answers of the standing commands' conditions, carried from one update to the next.

A condition that read little is *narrow*: it is solved again when something that it read changes, and costs
nothing until then. So is one that met a choice or brings terms of its own, since a change anywhere may
bear on those. Any other is *wide*: changes are followed up to it, and it is solved again only for the
values that they give its variables. One that has `#now` is solved again in every update.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from itertools import filterfalse
from typing import NamedTuple

from lups._caches import remembered
from lups._edition import Edition
from lups._errors import KbError
from lups._evaluate.ground import TRUE
from lups._evaluate.questions import nodes_of
from lups._evaluate.reach import Reach
from lups._rules.lowering import Node
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.suspects import with_suspects
from lups._state.effect import Effect
from lups._state.in_force import standing_commands
from lups._state.keys import Standing, TableKey
from lups._state.layout import standing_in
from lups._state.reads import Readers, Reads, Recorder, touches
from lups._state.schema import Schema
from lups._state.stored import StandingCommand
from lups._state.table import fits_any
from lups._state.view import View
from lups._syntax.terms import NOW, substitute_leniently
from lups._syntax.tree import Body, Command, map_element, variables_of
from lups._update.refusal import caused_by
from lups._update.timing import Present
from lups._values.kinds import Pattern, Row
from lups._values.order import sorted_rows

_MAX_PATTERNS = 1_000
_NARROW_ROWS = 100


class Agenda(NamedTuple):
    """Immutable except for `filed`, an index of the narrow conditions' reads that all agendas of a base share.

    `due` has the answers of each condition that has any. `stale` has the patterns of the answers that must be
    worked out again, or None for all of them. Reads wait in `unfiled` until `durable` is called after the commit,
    so a state that is never stored leaves no trace in the index.
    """

    due: Mapping[StandingCommand, Sequence[Row]]
    stale: Mapping[StandingCommand, Sequence[Pattern] | None]
    wide: frozenset[StandingCommand]
    filed: Readers[StandingCommand]
    unfiled: Mapping[StandingCommand, Reads]
    edition: Edition

    def followed(self, schema: Schema) -> Set[Node]:
        """The nodes whose changes can reach a hazard or a wide condition."""
        return _followed(schema, self.wide) if self.wide else schema.watched

    def after(self, effect: Effect, reach: Reach | None) -> "Agenda":
        """Without `reach`, the effect is known to change only facts that no wide condition depends on."""
        touched = self.filed.touched(effect)
        if self.unfiled:
            touched.difference_update(self.unfiled)
            touched.update([reader for reader, reads in self.unfiled.items() if touches(effect, reads)])
        if reach is None:
            return self._replace(stale={**self.stale, **dict.fromkeys(touched)}) if touched else self
        stale = dict(self.stale)
        for reader, patterns in reach.readers.items():
            if isinstance(reader, StandingCommand) and reader in self.wide:
                stale[reader] = _merged(stale.get(reader, ()), list(patterns))
        touched |= commands_among((table, rows) for table, _, rows in effect.added)
        return self._replace(stale=stale | dict.fromkeys(touched)).without(commands_among(effect.removed))

    def without(self, gone: set[StandingCommand]) -> "Agenda":
        if not gone:
            return self
        due = {reader: rows for reader, rows in self.due.items() if reader not in gone}
        stale = {reader: patterns for reader, patterns in self.stale.items() if reader not in gone}
        unfiled = {**self.unfiled, **{each: set() for each in gone}}
        return self._replace(due=due, stale=stale, wide=self.wide - gone, unfiled=unfiled)

    def durable(self) -> "Agenda":
        """Call once this agenda's state is there to stay. Earlier agendas are then good for dry runs only."""
        if not self.unfiled:
            return self
        for reader, reads in self.unfiled.items():
            self.filed.discard(reader)
            if reads:
                self.filed.add(reader, reads)
        return self._replace(unfiled={})

    def solved(self, reasoner: Reasoner, present: Present) -> "Agenda":
        if not self.stale:
            return self
        due, wide, unfiled = dict(self.due), self.wide, dict(self.unfiled)
        schema, timed = reasoner.view.schema, []
        for reader, patterns in self.stale.items():
            when = reader.command.when
            if is_timed := NOW in variables_of(when):
                timed.append(reader)
            try:
                when = at_present(when, present) if is_timed else when
                rows = (
                    None
                    if patterns is None
                    else _patched(
                        reasoner_for(reasoner.view, reasoner.semantics, reasoner.context),
                        when,
                        patterns,
                        due.get(reader, ()),
                    )
                )
                if is_whole := rows is None:
                    recorder = Recorder(reasoner.view)
                    alone = reasoner_for(recorder, reasoner.semantics, reasoner.context)
                    rows = true_rows(alone, when, uses_answers(reader.command))
            except KbError as error:
                raise caused_by(with_suspects(error, reasoner.view, nodes_of(when)), reader.text) from None
            assert rows is not None
            if is_whole and not is_timed:
                # A search that only the condition's size called for has met no choice.
                chose = alone.searched and not schema.unstratified.isdisjoint(schema.down(nodes_of(when)))
                stopped_early = rows == [()] and variables_of(when)
                is_wide = recorder.rows > _NARROW_ROWS and not (chose or stopped_early or alone.fresh_terms(when))
                unfiled[reader] = set() if is_wide else recorder.all_reads(far=alone.searched)
                if is_wide != (reader in wide):
                    wide ^= {reader}
            due[reader] = rows
            if not rows:
                del due[reader]
        # Under the abductive semantics even an empty update changes which rules may be given up.
        stale = dict.fromkeys(self.stale if reasoner.semantics.abductive else timed)
        return self._replace(due=due, stale=stale, wide=wide, unfiled=unfiled)


def _merged(old: Sequence[Pattern] | None, new: Collection[Pattern]) -> Sequence[Pattern] | None:
    if old is None or len(old) + len(new) > _MAX_PATTERNS or any(each.count(None) == len(each) for each in new):
        return None
    return [*old, *new]


@remembered(256)
def _followed(schema: Schema, wide: frozenset[StandingCommand]) -> Set[Node]:
    return schema.watched | schema.down(node for each in wide for node in nodes_of(each.command.when))


def commands_among(changes: Iterable[tuple[TableKey, Iterable[Row]]]) -> set[StandingCommand]:
    return {standing_in(row) for table, rows in changes if isinstance(table, Standing) for row in rows}


def from_scratch(view: View) -> Agenda:
    return Agenda({}, dict.fromkeys(standing_commands(view)), frozenset(), Readers(), {}, view.edition)


def uses_answers(command: Command) -> bool:
    """False where it only matters whether the condition has an answer."""
    answered = command.answered
    return not answered or not set(answered).isdisjoint(command.fired_variables)


def at_present(when: Body, present: Present) -> Body:
    """With `#now` filled in. Arithmetic that has no value stays, and gives no answer."""
    if NOW not in variables_of(when):
        return when
    now = present.binding()
    return tuple([map_element(each, lambda term: substitute_leniently(term, now)) for each in when])


def true_rows(reasoner: Reasoner, when: Body, each: bool) -> list[Row]:
    """The answers of a condition, in order. Without `each`, one empty row may stand for them all."""
    if not when:
        return [()]
    if not each and (holds := reasoner.has_proof(when)) is not None:
        return [()] * holds
    return sorted_rows([row for row, value in reasoner.answers(when).items() if value & TRUE])


def _patched(reasoner: Reasoner, when: Body, patterns: Sequence[Pattern], old: Sequence[Row]) -> list[Row] | None:
    """The old answers, with those that fit the patterns worked out again. None if that has met a choice."""
    answers = reasoner.within(when, patterns)
    if reasoner.searched:
        return None
    redone = fits_any(patterns)
    return sorted_rows([*filterfalse(redone, old), *(row for row, value in answers.items() if value & TRUE)])
