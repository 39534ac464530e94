"""The answers of the standing commands' conditions, carried from one update to the next.

A narrow condition is solved again when an update touches its read set, and costs nothing until then. A wide one is a
maintained query: each change is propagated up to it, and it is solved again only within the patterns that this gives.
`_solve/maintenance.py` chooses between the two by how much the condition has read. But a condition stays narrow if it
has met a choice, since a change anywhere may bear on that, or if any one answer will do.

A condition that has `#now` is solved again in every update, and so is every condition under an abductive semantics.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from itertools import filterfalse
from typing import NamedTuple

from lups._caches import cached
from lups._errors import KbError
from lups._evaluate.affected import AffectedSet, QueryIndex
from lups._evaluate.evaluator import nodes_of
from lups._evaluate.ground import TRUE
from lups._rules.edition import Edition
from lups._rules.lowering import Node
from lups._solve.maintenance import read_set_if_narrow
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.slices import hazards_among
from lups._solve.suspects import with_suspects
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.in_force import standing_commands
from lups._state.keys import Standing, TableKey
from lups._state.layout import Repeat, standing_in
from lups._state.read_sets import ReadRecorder, ReadSet, ReadSetIndex, touches
from lups._state.stored import StandingCommand
from lups._state.table import fits_any
from lups._state.view import View
from lups._syntax.statements import Command
from lups._syntax.terms import NOW, substitute_leniently
from lups._syntax.traversal import map_element, variables_of
from lups._syntax.tree import Body
from lups._thresholds import thresholds
from lups._update.clock import UpdateTime
from lups._update.refusal import caused_by
from lups._update.repeating import RepeatIndex, significant
from lups._values.kinds import Pattern, Row
from lups._values.order import sorted_rows


class Agenda(NamedTuple):
    """The standing commands that must fire in the next update, and what has to be computed again first.

    `due` has the answers for which each command must fire. `stale` has the patterns of the answers that must be
    computed again, or None for all of them. `repeating` finds the answers that are stored in the state instead of in
    `due`.

    An agenda is immutable except for `read_index`, an index of the narrow conditions' read sets, which all agendas of a
    base share. Read sets wait in `unindexed` until `durable` is called after the commit, so a state that is never
    stored leaves no trace in the index.
    """

    due: Mapping[StandingCommand, Sequence[Row]]
    stale: Mapping[StandingCommand, Sequence[Pattern] | None]
    wide: QueryIndex[StandingCommand]
    read_index: ReadSetIndex[StandingCommand]
    unindexed: Mapping[StandingCommand, ReadSet]
    edition: Edition
    repeating: RepeatIndex

    def followed(self, dependencies: DependencyGraph) -> Set[Node]:
        return followed_nodes(dependencies, self.wide)

    def after(self, effect: Effect, before: View, affected: AffectedSet | None) -> "Agenda":
        """Mark what an effect makes stale. `affected` is None if it changes only facts that reach no wide condition."""
        touched = self.read_index.touched(effect)
        if self.unindexed:
            touched.difference_update(self.unindexed)
            touched.update([reader for reader, reads in self.unindexed.items() if touches(effect, reads)])
        if affected is None:
            return self._replace(stale={**self.stale, **dict.fromkeys(touched)}) if touched else self
        stale = dict(self.stale)
        for reader, patterns in affected.readers.items():
            if isinstance(reader, StandingCommand) and reader in self.wide:
                stale[reader] = _merged(stale.get(reader, ()), list(patterns))
        touched |= commands_among((table, rows) for table, _, rows in effect.added)
        repeating, changed = self.repeating.after(effect, before)
        for standing, answers in changed.items():
            stale[standing] = _merged(stale.get(standing, ()), answers) if standing in self.wide else None
        agenda = self._replace(stale=stale | dict.fromkeys(touched), repeating=repeating)
        return agenda.without(commands_among(effect.removed))

    def without(self, gone: set[StandingCommand]) -> "Agenda":
        if not gone:
            return self
        due = {reader: rows for reader, rows in self.due.items() if reader not in gone}
        stale = {reader: patterns for reader, patterns in self.stale.items() if reader not in gone}
        unindexed = {**self.unindexed, **{each: set() for each in gone}}
        wide = self.wide if self.wide.isdisjoint(gone) else QueryIndex(self.wide - gone)
        return self._replace(due=due, stale=stale, wide=wide, unindexed=unindexed)

    def durable(self) -> "Agenda":
        """Index the new read sets, once the state is committed. Earlier agendas are then good for dry runs only."""
        if not self.unindexed:
            return self
        for reader, reads in self.unindexed.items():
            self.read_index.discard(reader)
            if reads:
                self.read_index.add(reader, reads)
        return self._replace(unindexed={})

    def solved(self, reasoner: Reasoner, present: UpdateTime) -> tuple["Agenda", list[Repeat]]:
        """Compute the stale answers again. Return the new agenda, and the repeats whose answers have gone."""
        due, wide, unindexed = dict(self.due), self.wide, dict(self.unindexed)
        view, volatile, ended = reasoner.view, [], list[Repeat]()
        for reader, patterns in self.stale.items():
            command = reader.command
            when = command.when
            # Under an abductive semantics even an empty update changes which rules may be given up.
            if is_volatile := reasoner.semantics.abductive or NOW in variables_of(when):
                volatile.append(reader)
            try:
                when = at_present(when, present) if is_volatile else when
                patterns = None if patterns is None else _merged((), significant(view, command, patterns))
                rows = None if patterns is None else _within(reasoner, when, patterns)
                if rows is None:
                    patterns = None
                    rows, reads = _whole(reasoner, when, uses_answers(command))
                    if not is_volatile:
                        unindexed[reader] = reads or set()
                        if (reads is None) != (reader in wide):
                            wide = QueryIndex(wide ^ {reader})
                rows, gone = self.repeating.split(view, reader, patterns, rows)
            except KbError as error:
                raise caused_by(with_suspects(error, view, nodes_of(when)), reader.text) from None
            ended += gone
            unaffected = () if patterns is None else filterfalse(fits_any(patterns), due.get(reader, ()))
            due[reader] = sorted_rows([*unaffected, *rows])
            if not due[reader]:
                del due[reader]
        return self._replace(due=due, stale=dict.fromkeys(volatile), wide=wide, unindexed=unindexed), ended


def _within(reasoner: Reasoner, when: Body, patterns: Sequence[Pattern]) -> list[Row] | None:
    """Return the answers that fit the patterns, or None if finding them needed a search."""
    alone = reasoner_for(reasoner.view, reasoner.semantics, reasoner.context)
    answers = alone.within(when, patterns)
    return None if alone.searched else [row for row, value in answers.items() if value & TRUE]


def _whole(reasoner: Reasoner, when: Body, each: bool) -> tuple[list[Row], ReadSet | None]:
    """Return all the answers, and the read set if the condition is narrow."""
    recorder, dependencies = ReadRecorder(reasoner.view), reasoner.dependencies
    alone = reasoner_for(recorder, reasoner.semantics, reasoner.context)
    rows = true_rows(alone, when, each)
    # clingo may have been called only because the condition is large, and then no choice was met.
    chose = alone.searched and not dependencies.unstratified.isdisjoint(dependencies.down(nodes_of(when)))
    return rows, read_set_if_narrow(recorder, alone, when, thresholds.condition_rows if each and not chose else None)


def _merged(old: Sequence[Pattern] | None, new: Collection[Pattern]) -> Sequence[Pattern] | None:
    """Join two lists of stale patterns. None stands for all answers, and is also the result if there are too many."""
    if old is None or len(old) + len(new) > thresholds.condition_patterns:
        return None
    return None if any(each.count(None) == len(each) for each in new) else [*old, *new]


def followed_nodes(
    dependencies: DependencyGraph, wide: QueryIndex[StandingCommand], cleared: Set[Node] = frozenset()
) -> Set[Node]:
    """Return the nodes whose changes can reach a wide condition, or a hazard that is not `cleared`."""
    if cleared:
        hazards = hazards_among(dependencies.watched, dependencies, overrides=False)
        return dependencies.down((hazards - cleared) | wide.nodes)
    return _with_conditions(dependencies, wide.nodes) if wide else dependencies.watched


@cached(256)
def _with_conditions(dependencies: DependencyGraph, read: frozenset[Node]) -> Set[Node]:
    return dependencies.watched | dependencies.down(read)


def commands_among(changes: Iterable[tuple[TableKey, Iterable[Row]]]) -> set[StandingCommand]:
    return {standing_in(row) for table, rows in changes if isinstance(table, Standing) for row in rows}


def from_scratch(view: View) -> Agenda:
    stale = dict.fromkeys(standing_commands(view))
    return Agenda({}, stale, QueryIndex(), ReadSetIndex(), {}, view.edition, RepeatIndex.of(view))


def uses_answers(command: Command) -> bool:
    """Whether the answers affect what a command fires. If not, it only matters whether there is one."""
    answered = command.answered
    return not answered or not set(answered).isdisjoint(command.fired_variables)


def at_present(when: Body, present: UpdateTime) -> Body:
    """Fill in `#now`. Arithmetic that has no value is left as it is, and gives no answer."""
    if NOW not in variables_of(when):
        return when
    now = present.binding()
    return tuple([map_element(each, lambda term: substitute_leniently(term, now)) for each in when])


def true_rows(reasoner: Reasoner, when: Body, each: bool) -> list[Row]:
    """Return the answers of a condition, in order. Without `each`, one empty row may stand for them all."""
    if not when:
        return [()]
    if not each and (holds := reasoner.has_proof(when)) is not None:
        return [()] if holds else []
    return sorted_rows([row for row, value in reasoner.answers(when).items() if value & TRUE])
