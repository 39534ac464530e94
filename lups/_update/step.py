"""`step` computes the next state from a state and an update.

It changes nothing, so dry runs, `assume`, `verify` and replay all share it.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from lups._budget import afresh, distinct
from lups._context import Context
from lups._errors import KbError, in_command, is_limit
from lups._evaluate.affected import AffectedSet, PropagationScope, QueryIndex, affected_by
from lups._evaluate.violations import Violation
from lups._rules.lowering import nodes_about
from lups._settings import Settings
from lups._solve.reasoners import reasoner_for
from lups._solve.suspects import with_suspects
from lups._state.dependencies import DependencyGraph
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import standing_commands
from lups._state.keys import Constraints, Holes, MetaTable
from lups._state.stored import StandingCommand
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import excerpt, show_rule
from lups._syntax.statements import Command, Update, Verb
from lups._syntax.stored import read_rule
from lups._update import refusal
from lups._update.agenda import Agenda, followed_nodes
from lups._update.changes import RuleChanges
from lups._update.commands import Commands
from lups._update.cycles import refuse_aggregate_cycles, refuse_head_cycles
from lups._update.firing import Batches
from lups._update.refusal import StandingRefusal, with_full_remedy
from lups._update.repeating import RepeatIndex
from lups._update.report import Action, Fired, covered_facts
from lups._update.reversal import Reverser
from lups._update.single_fact import single_fact
from lups._values.kinds import show_value
from lups._values.times import time_at

_MAX_SUSPECTS = 4
_MAX_GENERAL = 10


class Transition(NamedTuple):
    """The result of an update. `agenda` belongs to the new state, and None means that it must be solved anew.

    `after` is a view of that state, unless the update was a single fact. `notices` are warnings about older commands.
    Unless the transition `is_timed`, it would have been the same at any time.
    """

    dependencies: DependencyGraph
    effect: Effect
    agenda: Agenda | None
    fired: list[Fired]
    warnings: list[str]
    violation: Violation | None
    after: View | None = None
    notices: Sequence[str] = ()
    is_timed: bool = False

    def view_over(self, before: View) -> View:
        return self.after or Draft.with_effect(before, self.effect)


def step(view: View, agenda: Agenda | None, update: Update, settings: Settings, context: Context) -> Transition:
    """Raises `clash`, and `inconsistent` unless the base keeps such states."""
    if update.occasion.by_clock or update.reversal:
        return _step(view, agenda, update, settings, context)
    if agenda is not None and settings.dialect == "lups*" and (early := single_fact(view, agenda, update, context)):
        effect, fired = early
        fired += agenda.repeating.reported(view) if agenda.repeating else ()
        return Transition(view.dependencies, effect, agenda.after(effect, view, None), fired, [], None)

    def judge(remedy: Update) -> Transition:
        return _step(view, agenda, remedy._replace(occasion=update.occasion), settings, context)

    def active() -> list[StandingCommand]:
        return [*agenda.stale, *agenda.due] if agenda else standing_commands(view)

    try:
        return _step(view, agenda, update, settings, context)
    except StandingRefusal as refused:
        raise with_full_remedy(refused, active, judge, context) from None


def _step(view: View, agenda: Agenda | None, update: Update, settings: Settings, context: Context) -> Transition:
    after, transition = attempt(view, agenda, update, settings, context)
    if (violation := transition.violation) is None:
        return transition
    reasoner = reasoner_for(after, settings.meaning, context)
    if settings.on_inconsistency == "keep":
        transition.warnings.append(f"state {view.state + 1} is inconsistent: {refusal.summary(violation)}")
        return transition
    if update.reversal:
        raise refusal.inconsistent(violation, reasoner)

    def frees(cancels: list[Command]) -> bool:
        try:
            amended = update._replace(commands=(*update.commands, *cancels))
            with afresh():
                return attempt(view, agenda, amended, settings, context)[1].violation is None
        except KbError:
            return False

    beneath = after.dependencies.down(violation.nodes)
    fired = transition.fired + RepeatIndex.of(after).about(beneath).as_fired(after)
    suspects = list(dict.fromkeys(refusal.standing_suspects(violation.nodes, (e.by for e in fired), after)))
    groups = [[text] for text in suspects[:_MAX_SUSPECTS]] + ([suspects] if len(suspects) > 1 else [])
    # The rules that a command has asserted before may have to go with it.
    for retracting in (False, True):
        for group in groups:
            if frees(remedy := refusal.remedy_for(group, fired if retracting else (), view)):
                raise refusal.inconsistent(violation, reasoner, group, remedy)
    raise refusal.inconsistent(violation, reasoner)


def attempt(
    view: View, agenda: Agenda | None, update: Update, settings: Settings, context: Context
) -> tuple[Draft, Transition]:
    """Compute the next state as `step` does, but accept an inconsistent one. Return a view of it too."""
    agenda = agenda if agenda and agenda.edition is view.edition else None
    if update.reversal:
        reverser = Reverser(view, settings, context.interrupt)
        reverser.run(update.reversal)
        return reverser.draft, _checked(reverser.draft, agenda, settings, context)._replace(
            fired=reverser.fired(),
            warnings=reverser.warnings(update.reversal, update.occasion.time),
            is_timed=reverser.is_timed,
        )
    draft = Draft(view)
    commands = Commands(draft, reasoner_for(view, settings.meaning, context), settings, update.occasion)
    agenda = commands.run(update, agenda)
    try:
        return draft, _transition(draft, commands, agenda, settings, context)
    except KbError as error:
        if isinstance(error, StandingRefusal) or not is_limit(error):
            raise
        raise _placed(error, draft, commands, update) from None


def _placed(error: KbError, draft: Draft, commands: Commands, update: Update) -> KbError:
    """Name the rules and commands at fault in a limit that was reached in making or checking the new state."""
    batches = commands.batches
    changed = {node for batch in batches.values() for piece in batch.rules for node in nodes_about(piece.rule)}
    changed.update(table.pred.node for batch in batches.values() for table in batch.facts)
    error = with_suspects(error, draft, draft.dependencies.up(changed) & draft.dependencies.watched)
    unclipped = (text for text in error.details.get("rules", ()) if not text.endswith("..."))
    named = [node for text in unclipped for node in nodes_about(read_rule(text))]
    kinds = sorted(batches, key=lambda kind: len(batches[kind]), reverse=True)
    suspects = refusal.standing_suspects(named or changed, (k.by for k in kinds if k.by not in commands.joined), draft)
    if kinds and (first := next(batches[largest := kinds[0]].pieces(), None)) and "rules" not in error.details:
        error = in_command(error, largest.by or excerpt(Command(largest.verb, first.rule, event=largest.event)))
    culprits, is_sure = suspects[:1], not (update.facts or update.commands)
    return StandingRefusal(error, culprits, refusal.remedy_for(culprits), is_sure) if culprits else error


def _transition(
    draft: Draft, commands: Commands, agenda: Agenda | None, settings: Settings, context: Context
) -> Transition:
    view = draft.base
    changes = RuleChanges(draft, commands.batches, settings, context.interrupt)
    changes.build(view.effect(), commands.occasion.time, commands.repeating)
    is_own = any(kind.by is None and kind.verb is Verb.ASSERT for kind in commands.batches)
    checked = _checked(draft, agenda, settings, context if is_own else context._replace(lints=None), commands.batches)
    fired = _fired(commands.batches)
    others = {Action.REMOVED: changes.removed, Action.JOINED: commands.joined, Action.CANCELLED: commands.cancelled}
    fired += [Fired(action, None, sorted(set(texts))) for action, texts in others.items() if texts]
    covered = (fact for each in changes.general_facts[:_MAX_GENERAL] for fact in covered_facts(each, view, draft))
    remarks = {Action.COVERED: [*map(show_rule, covered)], Action.SKIPPED: commands.skipped}
    if view.edition.has_remarks:
        fired += [Fired(action, None, distinct(texts)) for action, texts in remarks.items() if texts]
    fired += commands.repeating.index.reported(draft) if commands.repeating else ()
    warnings = commands.warnings + refusal.unmatched(changes.unmatched, view)
    return checked._replace(fired=fired, warnings=warnings, notices=commands.notices, is_timed=commands.present.is_read)


def _checked(
    draft: Draft, agenda: Agenda | None, settings: Settings, context: Context, batches: Batches | None = None
) -> Transition:
    """Seal a draft, and record in it whether it is consistent. `batches` are all that went into it, if any did."""
    view = draft.base
    draft.seal()
    refuse_aggregate_cycles(draft)
    refuse_head_cycles(draft, context.interrupt)
    effect = draft.effect()
    reasoner = reasoner_for(draft, settings.meaning, context)
    wide, was_consistent = agenda.wide if agenda else QueryIndex[StandingCommand](), view.consistent
    followed = followed_nodes(draft.dependencies, wide, reasoner.cleared(effect) if was_consistent else set())
    evaluators = reasoner.evaluator(), reasoner.evaluator()._replace(view=view)
    scope = PropagationScope(followed, draft.dependencies.hazards, wide)
    affected = affected_by(effect, evaluators, scope, reasoner.meter(followed))
    if settings.meaning.abductive and batches is not None and _only_agreeing_facts(batches, draft):
        violation = None
    elif not was_consistent and not settings.meaning.abductive and not _touches_hazards(effect, affected, draft):
        violation = Violation(frozenset())
    else:
        violation = reasoner.violation(affected if was_consistent else None)
    if was_consistent != (violation is None):
        draft.journal, journal = None, draft.journal
        if violation is None:
            draft.remove(MetaTable.INCONSISTENT, ())
        else:
            draft.put(MetaTable.INCONSISTENT, [()], Stamp(draft.state, draft.state))
        draft.journal = journal
        effect = draft.effect()
    agenda = agenda and agenda.after(effect, view, affected)
    return Transition(draft.dependencies, effect, agenda, [], [], violation, draft)


def impose(view: View, agenda: Agenda | None, effect: Effect, settings: Settings, context: Context) -> Transition:
    """Apply an update by its stored effect, because its text was erased. Consistency is judged anew."""
    agenda = agenda if agenda and agenda.edition is view.edition else None
    draft = Draft.with_effect(view, effect.without_verdict())
    transition = _checked(draft, agenda, settings, context)
    if transition.violation and settings.on_inconsistency == "refuse":
        raise refusal.inconsistent(transition.violation, reasoner_for(draft, settings.meaning, context))
    return transition


def has_model(view: View, settings: Settings, context: Context) -> bool:
    """Check the whole state, whatever it has recorded about its consistency."""
    return reasoner_for(view, settings.meaning, context).violation(None) is None


def _fired(batches: Batches) -> list[Fired]:
    texts: dict[tuple[Action, str | None], list[str]] = {}
    deadlines: dict[str, float] = {}
    has_deadlines = any(kind.deadline is not None for kind in batches)
    for kind, batch in batches.items():
        texts.setdefault((Action.of(kind.verb, kind.event, kind.other), kind.by), []).extend(own := batch.texts())
        for text in own if has_deadlines and kind.verb is Verb.ASSERT and not kind.event else ():
            deadlines[text] = max(deadlines.get(text, -inf), kind.lasts_until)
    shown = {time: show_value(time_at(int(time))) for time in set(deadlines.values()) - {inf}}
    if shown:
        texts[Action.DEADLINE, None] = [f"{text} until {shown[due]}" for text, due in deadlines.items() if due in shown]
    return [Fired(action, by, distinct(each) if len(batches) > 1 else each) for (action, by), each in texts.items()]


def follow(
    before: View, after: View, effect: Effect, agenda: Agenda | None, settings: Settings, context: Context
) -> Agenda | None:
    """Return the agenda of a state that another daemon has made."""
    if agenda is None or agenda.edition is not after.edition or not before.consistent:
        return None
    scope = PropagationScope(agenda.followed(after.dependencies) if agenda.wide else (), (), agenda.wide)
    evaluators = [reasoner_for(view, settings.meaning, context).evaluator() for view in (after, before)]
    return agenda.after(effect, before, affected_by(effect, evaluators, scope, context.meter()))


def _touches_hazards(effect: Effect, affected: AffectedSet, draft: Draft) -> bool:
    on_constraints = any(isinstance(table, Constraints | Holes) for table, _ in effect.changes())
    return on_constraints or not draft.dependencies.watched.isdisjoint(affected.nodes)


def _only_agreeing_facts(batches: Batches, draft: Draft) -> bool:
    """Under the abductive semantics a layer of facts that agree is a model, once everything older is given up."""
    asserted = [batch for kind, batch in batches.items() if kind.verb is Verb.ASSERT]
    nodes = {table.pred.node for batch in asserted for table in batch.facts}
    return not any(batch.rules for batch in asserted) and nodes.isdisjoint(draft.dependencies.contested)
