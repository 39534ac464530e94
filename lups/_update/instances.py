"""Putting rules into a draft and taking instances out of it.

Between them the rules of a state cover each ground rule at most once, which is how "a state maps each rule in
force to one layer" holds for rules with variables. What a rule has lost is recorded as its holes.
"""

from collections.abc import Sequence

from lups._edition import Edition
from lups._rules.holes import Hole, Piece
from lups._rules.lowering import lower, owner_of
from lups._rules.unify import covers, meet, unifiers
from lups._state import layout
from lups._state.draft import Draft
from lups._state.in_force import Overlap, hole_rows, overlaps, piece_of, stamp_of
from lups._state.keys import Facts, Holes, Standing, rule_table
from lups._state.schema_facts import Cancelled, Concluded, Denied, Derived, Edge, Holed, Seen
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.table import Stamp
from lups._syntax.predicates import Predicate
from lups._syntax.printer import show_command, show_rule
from lups._syntax.terms import Terms, Var, all_ground, is_ground, lookup_pattern, variables
from lups._syntax.tree import Command, Fact, Rule, literals
from lups._values.kinds import Row


def take_out(draft: Draft, piece: Piece, found: Sequence[Overlap]) -> None:
    # The rules that are spared get their ids in this order, which must be the same whenever the update is derived.
    for overlap in sorted(found, key=lambda each: show_rule(each.shared)) if piece.without else found:
        holder = overlap.holder
        if isinstance(holder, Fact):
            draft.remove(Facts(holder.pred, holder.naf), holder.row)
            continue
        if not stamp_of(draft, holder):
            continue
        # What the piece's own holes spare stays in force, as rules of its own in the old layer.
        spared = [each for hole in piece.without for each in meet(overlap.shared, hole)]
        old_holes = piece_of(draft, holder).without if spared else []
        if all(isinstance(value, Var) for value in overlap.values) and len(set(overlap.values)) == len(overlap.values):
            _drop(draft, holder)
        else:
            _cut(draft, holder, overlap.values)
        for rule in spared:
            put_in(draft, Piece(rule, old_holes), overlap.stamp._replace(first=draft.state))


def displace(draft: Draft, piece: Piece) -> None:
    """Take out the older copies of what is about to be asserted."""
    take_out(draft, piece, [each for each in overlaps(draft, piece) if _reaches(draft, piece.rule, each.shared)])


def _reaches(draft: Draft, rule: Rule, shared: Rule) -> bool:
    """Whether a rule with open variables surely stands for `shared`. If not, the older copy has to stay."""
    opened = lower(rule, draft.edition).open_variables
    if not opened or not rule.conclusion or not shared.conclusion or covers(shared, rule):
        return True
    for arg, value in zip(rule.conclusion.args, shared.conclusion.args, strict=True):
        if arg in opened:
            known = is_ground(value) and (value in draft.terms or draft.base.knows(value))
            if not known and not isinstance(value, Var):
                return False
        elif any(var in opened for var in variables((arg,))):
            return False
    return True


def put_in(draft: Draft, piece: Piece, stamp: Stamp) -> None:
    rule = piece.rule
    if piece.leaves_out(rule):
        return
    if fact := rule.fact:
        put_facts(draft, Facts(fact.pred, fact.naf), [fact.row], stamp)
        return
    stored = layout.new_rule(show_rule(rule), draft.state, draft.next_serial())
    _add(draft, stored, stamp)
    draft.learn(Derived(owner := owner_of(rule)))
    if head := rule.conclusion:
        _learn_head(draft, head.pred, head.naf)
    for literal, _ in stored.lowered(draft.edition).reads:
        draft.learn(Edge(owner.node, literal.pred.node, literal.naf))
    for hole in piece.without:
        for values in unifiers(rule, hole):
            _cut(draft, stored, values)


def put_facts(draft: Draft, table: Facts, rows: Sequence[Row], stamp: Stamp) -> None:
    draft.put(table, rows, stamp)
    _learn_head(draft, table.pred, table.naf)


def put_standing(draft: Draft, command: Command) -> StandingCommand:
    text = show_command(command)
    for row in draft.select(Standing(command.verb, rule_table(command.rule)), layout.rules_keyed_like(command.rule)):
        if (older := layout.standing_in(row)).text == text:
            _drop(draft, older)
    standing = layout.new_standing(text, draft.state, draft.next_serial())
    _add(draft, standing, Stamp(draft.state, draft.state))
    return standing


def _learn_head(draft: Draft, pred: Predicate, naf: bool) -> None:
    draft.learn(Denied(pred) if naf else Concluded(pred))
    draft.learn(Seen(pred))


def _add(draft: Draft, stored: Stored, stamp: Stamp) -> None:
    draft.put(layout.table_of(stored), [layout.row_of(stored)], stamp)
    for table, row in layout.use_rows(stored, draft.edition):
        draft.put(table, [row], stamp)
    for each in (*literals(stored.rule.elements), *(read.literal for read in stored.lowered(draft.edition).reads)):
        draft.learn(Seen(each.pred))


def _drop(draft: Draft, stored: Stored) -> None:
    draft.remove(layout.table_of(stored), layout.row_of(stored))
    # The first edition left more variables open, so its rows include those of any other.
    for table, row in layout.use_rows(stored, Edition.FIRST):
        draft.remove(table, row)
    for row in hole_rows(draft, stored):
        draft.remove(Holes(len(stored.rule.variables)), row)


def _cut(draft: Draft, stored: Stored, values: Terms) -> None:
    table, row = Holes(len(values)), layout.hole_row(stored, Hole(values))
    if not all_ground(values):
        for narrower in hole_rows(draft, stored, lookup_pattern(values, {})):
            if layout.hole_in(row).contains(layout.hole_in(narrower).pattern):
                draft.remove(table, narrower)
    draft.put(table, [row], Stamp(draft.state, draft.state))
    owner = owner_of(stored.rule)
    draft.learn(Holed(owner, len(values)) if isinstance(stored, StoredRule) else Cancelled(owner))
