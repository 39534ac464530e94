"""A shortcut of `step` for the commonest update: one fact, asserted or retracted, that can affect no check.

It needs no draft. It returns just what the general route would, or else None.
"""

from lups._context import Context, OverBudget
from lups._evaluate.affected import uses_in
from lups._evaluate.codegen import DeltaRule
from lups._evaluate.delta_rules import JoinScope, Place, delta_plan
from lups._evaluate.lookups import Lookups
from lups._state.effect import Effect
from lups._state.keys import facts_of, uses_of
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_atoms
from lups._syntax.statements import Command, Update, Verb
from lups._syntax.tree import KNOWN, Predicate
from lups._update.agenda import Agenda
from lups._update.report import Action, Fired
from lups._values.kinds import Row


def single_fact(view: View, agenda: Agenda, update: Update, context: Context) -> tuple[Effect, list[Fired]] | None:
    found = _only_fact(update)
    dependencies, previous = view.dependencies, view.effect()
    idle = agenda.edition is view.edition and not (agenda.due or agenda.stale)
    if found is None or not idle or previous.undo or previous.expiring:
        return None
    pred, row = found
    if pred in dependencies.derived or pred not in dependencies.concluded or not view.consistent:
        return None
    if agenda.repeating and agenda.repeating.about((pred.node,)):
        return None
    if not _affects_nothing(view, agenda, pred, row, context):
        return None
    state, table, texts = view.state + 1, facts_of(pred), show_atoms(pred, (row,))
    here = [(table, [row])] if view.has(table, row) else []
    if not update.commands:
        return Effect(state, here, [(table, Stamp(state, state), [row])]), [Fired(Action.ASSERT, None, texts)]
    fired = [Fired(Action.RETRACT, None, texts), Fired(Action.REMOVED, None, texts)]
    return (Effect(state, here, (), list(dict.fromkeys(row))), fired) if here else None


def _only_fact(update: Update) -> tuple[Predicate, Row] | None:
    if len(update.facts) + len(update.commands) != 1 or update.required or update.defined:
        return None
    for pred, rows in update.facts.items():
        return (pred, rows[0]) if len(rows) == 1 else None
    (command,) = update.commands
    fact = command.rule.fact
    return (fact.pred, fact.row) if fact and not fact.naf and command == Command(Verb.RETRACT, command.rule) else None


def _affects_nothing(view: View, agenda: Agenda, pred: Predicate, row: Row, context: Context) -> bool:
    """Whether propagating a change of this fact would end at its first step."""
    followed = agenda.followed(view.dependencies)
    if KNOWN in followed and not all(map(view.knows, row)):
        return False
    if pred.node not in followed:
        return True
    if agenda.wide and agenda.wide.reading(pred):
        return False
    delta_rules = _delta_rules(view, agenda, pred, row)
    if delta_rules is None:
        return False
    lookups = Lookups(view, context.meter(), context.limits)
    try:
        for delta_rule in delta_rules:
            for _ in delta_rule(lookups, row):
                return False
    except OverBudget:
        return False
    return True


def _delta_rules(view: View, agenda: Agenda, pred: Predicate, row: Row) -> list[DeltaRule] | None:
    """Return the delta rules of the rules that read a fact, or None if they cannot tell what it affects."""
    memo, valid_for = view.memo(uses_of(pred)), (view.dependencies, view.epoch, view.edition, agenda.wide)
    known: tuple[object, list[DeltaRule] | None] | None = None if memo is None else memo.get(_delta_rules)
    if known is None or known[0] != valid_for:
        # A delta rule tests the fact itself, so those of a short table can serve every fact.
        uses = uses_in(view, uses_of(pred), row if memo is None else (None,) * len(row))
        followed = agenda.followed(view.dependencies)
        rules = {use: rule for use in uses if (rule := view.lowered(use.reader)).owner.node in followed}
        # The view lacks a fact that is being asserted, so a rule that could read it twice cannot be judged here.
        twice = any(pred in rule.read_twice for rule in rules.values())
        routes = (delta_plan(view, Place(*use), (True,) * len(row), JoinScope.FACTS) for use in rules)
        known = valid_for, None if twice else [route.run for route in routes]
        if memo is not None:
            memo[_delta_rules] = known
    return known[1]
