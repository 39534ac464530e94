"""The answers of the standing commands' conditions, carried from one update to the next.

A condition that read little is *narrow*: it is solved again when something that it read changes, and costs
nothing until then. So is one that met a choice or brings terms of its own, since a change anywhere may bear on those,
and one of which any answer will do. Any other is *wide*: changes are followed up to it, and it is solved again only for
the values that they give its variables. One that has `#now` is solved again in every update.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from itertools import filterfalse
from typing import NamedTuple

from lups._caches import cached
from lups._errors import KbError
from lups._evaluate.affected import AffectedSet
from lups._evaluate.evaluator import nodes_of
from lups._evaluate.ground import TRUE
from lups._rules.edition import Edition
from lups._rules.lowering import Node
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.slices import hazards_among
from lups._solve.suspects import with_suspects
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.in_force import standing_commands
from lups._state.keys import Repeats, Standing, TableKey, repeats_table
from lups._state.layout import standing_in
from lups._state.read_sets import ReadRecorder, ReadSet, ReadSetIndex, touches
from lups._state.repeats import Repeat, repeats_tables
from lups._state.stored import StandingCommand
from lups._state.table import fits_any
from lups._state.view import View
from lups._syntax.statements import Command
from lups._syntax.terms import NOW, substitute_leniently
from lups._syntax.traversal import map_element
from lups._syntax.tree import Body, variables_of
from lups._thresholds import thresholds
from lups._update.clock import UpdateTime
from lups._update.refusal import caused_by
from lups._update.repeating import blanked, repeats_of
from lups._values.kinds import Pattern, Row
from lups._values.order import sorted_rows


class Agenda(NamedTuple):
    """Immutable except for `filed`, an index of the narrow conditions' reads that all agendas of a base share.

    `due` has the answers of each condition that has any. `stale` has the patterns of the answers that must be
    worked out again, or None for all of them. Reads wait in `unfiled` until `durable` is called after the commit,
    so a state that is never stored leaves no trace in the index.

    Answers that are repeats are in the state, in one of the tables `repeating`, and not in `due`.
    """

    due: Mapping[StandingCommand, Sequence[Row]]
    stale: Mapping[StandingCommand, Sequence[Pattern] | None]
    wide: frozenset[StandingCommand]
    filed: ReadSetIndex[StandingCommand]
    unfiled: Mapping[StandingCommand, ReadSet]
    edition: Edition
    repeating: frozenset[Repeats]

    def followed(self, dependencies: DependencyGraph) -> Set[Node]:
        return followed_nodes(dependencies, self.wide)

    def after(self, effect: Effect, before: View, affected: AffectedSet | None) -> "Agenda":
        """Without `affected`, the effect is known to change only facts that no wide condition depends on."""
        touched = self.filed.touched(effect)
        if self.unfiled:
            touched.difference_update(self.unfiled)
            touched.update([reader for reader, reads in self.unfiled.items() if touches(effect, reads)])
        if affected is None:
            return self._replace(stale={**self.stale, **dict.fromkeys(touched)}) if touched else self
        stale = dict(self.stale)
        for reader, patterns in affected.readers.items():
            if isinstance(reader, StandingCommand) and reader in self.wide:
                stale[reader] = _merged(stale.get(reader, ()), list(patterns))
        touched |= commands_among((table, rows) for table, _, rows in effect.added)
        repeated = {table for table, _ in effect.changes() if isinstance(table, Repeats)}
        for standing, answers in _repeats_changed(effect, before).items() if repeated else ():
            stale[standing] = _merged(stale.get(standing, ()), answers) if standing in self.wide else None
        repeating = self.repeating if repeated <= self.repeating else self.repeating | repeated
        agenda = self._replace(stale=stale | dict.fromkeys(touched), repeating=repeating)
        return agenda.without(commands_among(effect.removed))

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

    def solved(self, reasoner: Reasoner, present: UpdateTime) -> tuple["Agenda", list[Repeat]]:
        """With the repeats whose answers have gone."""
        due, wide, unfiled = dict(self.due), self.wide, dict(self.unfiled)
        view, timed, ended = reasoner.view, [], list[Repeat]()
        for reader, patterns in self.stale.items():
            command = reader.command
            when = command.when
            if is_timed := NOW in variables_of(when):
                timed.append(reader)
            try:
                when = at_present(when, present) if is_timed else when
                patterns = _telling(command, patterns, view)
                rows = None if patterns is None else _within(reasoner, when, patterns)
                if rows is None:
                    patterns = None
                    rows, reads = _whole(reasoner, when, uses_answers(command))
                    if not is_timed:
                        unfiled[reader] = reads or set()
                        wide = wide ^ {reader} if (reads is None) != (reader in wide) else wide
                if view.edition.has_repeats:
                    repeats = repeats_of(view, reader, patterns) if repeats_table(command) in self.repeating else {}
                    answers = set(blanked(command, rows))
                    ended += [repeat for answer, repeat in repeats.items() if answer not in answers]
                    rows = list(answers - repeats.keys())
            except KbError as error:
                raise caused_by(with_suspects(error, view, nodes_of(when)), reader.text) from None
            kept = () if patterns is None else filterfalse(fits_any(patterns), due.get(reader, ()))
            due[reader] = sorted_rows([*kept, *rows])
            if not due[reader]:
                del due[reader]
        # Under the abductive semantics even an empty update changes which rules may be given up.
        stale = dict.fromkeys(self.stale if reasoner.semantics.abductive else timed)
        return self._replace(due=due, stale=stale, wide=wide, unfiled=unfiled), ended


def _telling(command: Command, patterns: Sequence[Pattern] | None, view: View) -> Sequence[Pattern] | None:
    """Without the values that make no difference to what the command fires, since `due` does not have those."""
    if patterns is None or not view.edition.has_repeats:
        return patterns
    return _merged((), blanked(command, patterns, None))


def _within(reasoner: Reasoner, when: Body, patterns: Sequence[Pattern]) -> list[Row] | None:
    """The answers that fit the patterns, unless that has met a choice."""
    alone = reasoner_for(reasoner.view, reasoner.semantics, reasoner.context)
    answers = alone.within(when, patterns)
    return None if alone.searched else [row for row, value in answers.items() if value & TRUE]


def _whole(reasoner: Reasoner, when: Body, each: bool) -> tuple[list[Row], ReadSet | None]:
    """The answers, and what they read unless the condition is wide."""
    recorder, dependencies = ReadRecorder(reasoner.view), reasoner.view.dependencies
    alone = reasoner_for(recorder, reasoner.semantics, reasoner.context)
    rows = true_rows(alone, when, each)
    # A search that only the condition's size called for has met no choice.
    chose = alone.searched and not dependencies.unstratified.isdisjoint(dependencies.down(nodes_of(when)))
    is_wide = each and recorder.rows > thresholds.condition_rows and not (chose or alone.fresh_terms(when))
    return rows, None if is_wide else recorder.all_reads(far=alone.searched)


def _repeats_changed(effect: Effect, before: View) -> dict[StandingCommand, list[Pattern]]:
    """The answers that have begun or ceased to be repeats."""
    stamped = [(table, dict.fromkeys(rows, stamp)) for table, stamp, rows in effect.added if isinstance(table, Repeats)]
    for table, rows in effect.removed:
        if isinstance(table, Repeats):
            stamped.append((table, {row: before.stamped(table, row)[row] for row in rows}))
    changed: dict[StandingCommand, list[Pattern]] = {}
    for repeat in (Repeat.stored(table, row, stamp) for table, own in stamped for row, stamp in own.items()):
        changed.setdefault(repeat.command, []).append(repeat.answer)
    return changed


def _merged(old: Sequence[Pattern] | None, new: Collection[Pattern]) -> Sequence[Pattern] | None:
    if (
        old is None
        or len(old) + len(new) > thresholds.condition_patterns
        or any(each.count(None) == len(each) for each in new)
    ):
        return None
    return [*old, *new]


def followed_nodes(
    dependencies: DependencyGraph, wide: frozenset[StandingCommand], cleared: Set[Node] = frozenset()
) -> Set[Node]:
    """Those whose changes can reach a wide condition, or a hazard that is not `cleared`."""
    if cleared:
        return dependencies.down(
            [*(hazards_among(dependencies.watched, dependencies, overrides=False) - cleared), *_read_by(wide)]
        )
    return _with_conditions(dependencies, wide) if wide else dependencies.watched


@cached(256)
def _with_conditions(dependencies: DependencyGraph, wide: frozenset[StandingCommand]) -> Set[Node]:
    return dependencies.watched | dependencies.down(_read_by(wide))


def _read_by(commands: Iterable[StandingCommand]) -> list[Node]:
    return [node for each in commands for node in nodes_of(each.command.when)]


def commands_among(changes: Iterable[tuple[TableKey, Iterable[Row]]]) -> set[StandingCommand]:
    return {standing_in(row) for table, rows in changes if isinstance(table, Standing) for row in rows}


def from_scratch(view: View) -> Agenda:
    return Agenda(
        {}, dict.fromkeys(standing_commands(view)), frozenset(), ReadSetIndex(), {}, view.edition, repeats_tables(view)
    )


def uses_answers(command: Command) -> bool:
    """False where it only matters whether the condition has an answer."""
    answered = command.answered
    return not answered or not set(answered).isdisjoint(command.fired_variables)


def at_present(when: Body, present: UpdateTime) -> Body:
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
