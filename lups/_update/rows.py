"""Putting the rows of a fact, a rule, a standing command or a hole into a draft, and taking them out."""

from collections.abc import Hashable, Iterable, Sequence

from lups._rules.lowering import Lowered, lower, lower_question, owner_of
from lups._rules.passes import conclusions, implied_rules
from lups._state import layout
from lups._state.dependencies import (
    AggregateEdge,
    Cancelled,
    Chosen,
    Concluded,
    Denied,
    Derived,
    Disjoined,
    Edge,
    Holed,
    Seen,
)
from lups._state.draft import Draft
from lups._state.in_force import hole_rows, rows_meeting
from lups._state.keys import ConditionUses, Facts, Holes, TableKey, command_table
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.templates import TemplateLayout
from lups._state.versions import Stamp
from lups._syntax.printer import show_command, show_rule
from lups._syntax.rule import Rule
from lups._syntax.statements import Command
from lups._syntax.templates import TemplateRule
from lups._syntax.traversal import literals
from lups._syntax.tree import Disjunction, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Row


def put_facts(draft: Draft, table: Facts, rows: Sequence[Row], stamp: Stamp) -> None:
    draft.put(table, rows, stamp)
    _learn_head(draft, table.pred, table.naf)


def put_rule(draft: Draft, rule: Rule, stamp: Stamp) -> StoredRule:
    stored = layout.new_rule(show_rule(rule), draft.state, draft.next_serial())
    lowered = draft.edition.lower(rule)
    _add(draft, stored, rule, lowered, stamp)
    _learn_rules(draft, lowered)
    return stored


def put_members(draft: Draft, members: Iterable[TemplateRule], stamp: Stamp) -> None:
    """Put in many rules, as `put_rule` would. Only one sample of each variant of a template is lowered and laid out."""
    layouts: dict[Hashable, TemplateLayout] = {}
    rows: dict[TableKey, list[Row]] = {}
    for member in members:
        template, constants = member.template, member.constants
        if (known := layouts.get(variant := template.variant(constants))) is None:
            # If this raises a limit, its message should name a real rule and not the sample.
            implied_rules(member)
            sample = template.sample(constants)
            layouts[variant] = known = TemplateLayout(sample, lowered := draft.edition.lower(sample), len(constants))
            _learn_seen(draft, sample, lowered)
            _learn_rules(draft, lowered)
        for table, row in known.rows(layout.new_rule(show_rule(member), draft.state, draft.next_serial()), constants):
            rows.setdefault(table, []).append(row)
    for table, own in rows.items():
        draft.put(table, own, stamp)


def _learn_rules(draft: Draft, lowered: Lowered) -> None:
    """Record the dependencies of a rule, or of the rules that it implies."""
    rule = lowered.source
    if rule.constrains or not rule.is_composite:
        _learn_rule(draft, lowered)
    for implied in map(lower, implied_rules(rule)):
        _learn_rule(draft, implied)
        if isinstance(rule.head, Disjunction):
            draft.learn(Disjoined(implied.conclusion.pred.node))


def _learn_rule(draft: Draft, lowered: Lowered) -> None:
    draft.learn(Derived(lowered.owner))
    if head := lowered.source.conclusion:
        _learn_head(draft, head.pred, head.naf)
        if lowered.choice:
            draft.learn(Chosen(head.pred.node))
    for literal, _, beside in lowered.reads:
        draft.learn(Edge(lowered.owner.node, literal.pred.node, literal.naf or bool(beside)))
        if beside:
            draft.learn(AggregateEdge(lowered.owner.node, literal.pred.node))


def put_standing(draft: Draft, command: Command, start: int | None = None) -> StandingCommand:
    """Put in a standing command, or one that waits until `start`. It replaces a command with the same text."""
    text = show_command(command)
    if older := find_standing(draft, command, text):
        drop(draft, older)
    standing = layout.new_standing(text, draft.state, draft.next_serial())
    _add(draft, standing, command.rule, draft.lower_question(command.when), Stamp(draft.state, draft.state, due=start))
    return standing


def put_back(draft: Draft, stored: Stored, stamp: Stamp) -> None:
    """Put in a rule or command that an earlier state had, without its holes."""
    _add(draft, stored, stored.rule, draft.lowered(stored), stamp)


def find_standing(draft: Draft, command: Command, text: str) -> StandingCommand | None:
    """Look a command up by its rule or by a literal of its condition, whichever fewer commands share."""
    table, alike = command_table(command), layout.rules_keyed_like(command.rule)
    reads = lower_question(command.when).reads if draft.count(table, alike) > thresholds.short_table else ()
    places = [(ConditionUses(literal.pred), layout.uses_keyed_like(literal.args)) for literal, *_ in reads]
    uses = min(places, key=lambda place: draft.count(*place), default=None)
    found: Iterable[Stored]
    if uses and draft.count(*uses) < draft.count(table, alike):
        found = (layout.reader_in(row) for row in draft.select(*uses))
    else:
        found = map(layout.standing_in, rows_meeting(draft, table, command.rule))
    return next((each for each in found if isinstance(each, StandingCommand) and each.text == text), None)


def put_hole(draft: Draft, stored: Stored, row: Row) -> None:
    width, owner = len(stored.rule.variables), owner_of(stored.rule)
    draft.put(Holes(width), [row], Stamp(draft.state, draft.state))
    if isinstance(stored, StoredRule):
        for each in (owner, *(head.pred for head in conclusions(stored.rule))):
            draft.learn(Holed(each, width))
    else:
        draft.learn(Cancelled(owner))


def drop(draft: Draft, stored: Stored) -> None:
    lowered = stored.lowered()
    uses = [*layout.use_rows(stored, owner_of(stored.rule), lowered), *layout.surplus_use_rows(stored, lowered)]
    for table, row in (*layout.rows_of(stored, stored.rule), *uses):
        draft.remove(table, row)
    for row in hole_rows(draft, stored):
        draft.remove(Holes(len(stored.rule.variables)), row)


def _learn_head(draft: Draft, pred: Predicate, naf: bool) -> None:
    draft.learn(Denied(pred) if naf else Concluded(pred))
    draft.learn(Seen(pred))


def _add(draft: Draft, stored: Stored, rule: Rule, evaluated: Lowered, stamp: Stamp) -> None:
    """`evaluated` is the rule, or a standing command's condition."""
    for table, row in layout.rows_of(stored, rule):
        draft.put(table, [row], stamp)
    for uses, row in layout.use_rows(stored, owner_of(rule), evaluated):
        draft.put(uses, [row], stamp)
    _learn_seen(draft, rule, evaluated)


def _learn_seen(draft: Draft, rule: Rule, evaluated: Lowered) -> None:
    for each in (*literals(rule.elements), *(read.literal for read in evaluated.reads)):
        draft.learn(Seen(each.pred))
