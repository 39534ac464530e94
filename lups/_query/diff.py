"""What differs between two states: their rules, and the atoms that hold.

Rules are compared by their ground instances, and not by how they happen to be stored. For that an open variable stands
for any term, known or not: `q(X)` had `q(1)` before anyone wrote 1.
"""

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from heapq import nsmallest
from typing import Any

from lups._context import UNBOUNDED, Context
from lups._evaluate.affected import AffectedSet
from lups._evaluate.ground import TRUE
from lups._query.history import delta_fields, query_delta
from lups._query.holds import Page, QueryState, query_state
from lups._rules.holes import Hole, Piece, as_rules
from lups._rules.unify import covers, meet, unifiers
from lups._settings import Settings
from lups._solve.maintenance import affected_between
from lups._solve.reasoner import Reasoner
from lups._state import layout
from lups._state.effect import Effect, Rows
from lups._state.in_force import Overlap, holes_of, overlaps, overlaps_in, piece_of
from lups._state.keys import KNOWN_TERMS, Facts, Holes, TableKey, holds_rules, rule_table
from lups._state.stored import Stored, StoredRule
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_atoms, show_rule
from lups._syntax.rule import Fact, Rule, instance_of
from lups._syntax.statements import Query
from lups._syntax.terms import Var, lookup_pattern
from lups._syntax.tree import BUILT_IN, Literal
from lups._values.kinds import Row


def changed_rules(effect: Effect, before: View, after: View, interrupt: Callable[[], None]) -> dict[str, set[str]]:
    """`effect` holds the rows that only one of the states has, or that they have in different layers."""
    removed, added = list(effect.removed), [(table, rows) for table, _, rows in effect.added]
    asserted, moved = _only_in(after, before, added, removed, interrupt)
    retracted, left = _only_in(before, after, removed, added, interrupt)
    # A rule that moved as part of a wider one is not listed again.
    narrow = {text for text, home in left.items() if home not in moved}
    return {"asserted": asserted, "retracted": retracted, "moved": moved.keys() | narrow}


def _only_in(
    view: View,
    other: View,
    ours: Iterable[tuple[TableKey, Rows]],
    theirs: Iterable[tuple[TableKey, Rows]],
    interrupt: Callable[[], None],
) -> tuple[set[str], dict[str, str]]:
    """Return the rules of `view` that `other` lacks, and those that it has in another layer, with their text there."""
    lacking, moved = set[str](), dict[str, str]()
    for table, rows in ours:
        if isinstance(table, Holes):
            continue
        only_facts = isinstance(table, Facts) and table.pred not in view.dependencies.derived
        for row in (each for each in rows if not layout.is_reference(table, each)):
            interrupt()
            piece = Piece(Rule(table.literal(row))) if isinstance(table, Facts) else piece_of(view, layout.rule_in(row))
            text = show_rule(piece.rule)
            if not only_facts:
                lacking.update(map(show_rule, _missing(other, piece)))
                home = _holder_of(other, piece.rule)
                if home and home.stamp.layer != view.stamped(table, row)[row].layer:
                    moved[text] = text if isinstance(home.holder, Fact) else home.holder.text
            elif other.select(table, row):
                moved[text] = text
            else:
                lacking.add(text)
    for row in (row for table, rows in theirs if isinstance(table, Holes) for row in rows):
        interrupt()
        lacking.update(show_rule(rule) for piece in _uncut(view, row) for rule in _missing(other, piece))
    return lacking, moved


def _uncut(view: View, hole_row: Row) -> Iterator[Piece]:
    """Yield the instances that `view` still has, out of a hole that the other state has cut in a rule."""
    stored, cut = layout.holed_in(hole_row), layout.hole_in(hole_row)
    # A standing `retract event` cuts the same hole again in every state.
    if isinstance(stored, StoredRule) and cut not in holes_of(view, stored, lookup_pattern(cut.pattern, {})):
        for instance in as_rules(stored.rule, [cut]):
            for each in overlaps_in(view, rule_table(stored.rule), Piece(instance)):
                if each.holder == stored:
                    sure = [hole for hole in _holes_in(view, each) if not hole.is_conditional]
                    yield Piece(each.shared, as_rules(stored.rule, sure))


def _holes_in(view: View, overlap: Overlap) -> list[Hole]:
    holder = overlap.holder
    return [] if isinstance(holder, Fact) else holes_of(view, holder, lookup_pattern(overlap.unifier.ours, {}))


def _holder_of(view: View, rule: Rule, tried: Container[object] = ()) -> Overlap | None:
    """Find a fact or rule that covers all of `rule`, if its holes are ignored."""
    untried = (each for each in overlaps(view, Piece(rule)) if each.holder not in tried)
    return next((each for each in untried if covers(each.shared, rule)), None)


def _missing(view: View, piece: Piece) -> Iterator[Rule]:
    """Yield rules that cover the instances of a piece that `view` lacks."""
    # The stack has each part of the piece, with the rules tried for it and the hole in each that it fell into.
    stack: list[tuple[Rule, dict[Stored, Hole]]] = [(piece.rule, {})]
    while stack:
        rule, tried = stack.pop()
        if piece.leaves_out(rule) or any(_is_spared(rule, *each) for each in tried.items()):
            continue
        if (home := _holder_of(view, rule, tried)) is None:
            yield rule
        elif not isinstance(holder := home.holder, Fact):
            for hole in _holes_in(view, home):
                parts = (part for cut in as_rules(holder.rule, [hole]) for part in meet(rule, cut))
                stack += [(part, {**tried, holder: hole}) for part in parts]


def _is_spared(rule: Rule, holder: Stored, hole: Hole) -> bool:
    found = unifiers(holder.rule, rule) if hole.unless else ()
    return any(hole.spares(each.ours) for each in found if covers(instance_of(holder.rule, each.ours), rule))


def diff(before: View, after: View, settings: Settings, query: Query, page: Page, context: Context) -> dict[str, Any]:
    old, new = (query_state(view, settings, query.under, context) for view in (before, after))
    if query.body:
        fields = delta_fields(query_delta(old, new, query), query, page)
    else:
        effect = _effect(before, after)
        rules = changed_rules(_with_refired(effect, before, after), before, after, context.interrupt)
        fields = _cut(rules | _atoms(old, new, effect), page.limit)
    warnings = [f"state {each.reasoner.view.state} has no model" for each in (old, new) if not each.has_model]
    return {"from": before.state, **fields, "warnings": warnings}


def impact(before: View, after: View, settings: Settings, limit: int, context: Context) -> dict[str, Any]:
    """List the atoms that an update gains and loses. `after` may be a draft."""
    old, new = (query_state(view, settings, None, context) for view in (before, after))
    return _cut(_atoms(old, new, _effect(before, after)), limit)


def _cut(lists: Mapping[str, Collection[str]], limit: int) -> dict[str, Any]:
    fields: dict[str, Any] = {name: nsmallest(limit, texts) for name, texts in lists.items()}
    if any(len(texts) > limit for texts in lists.values()):
        fields |= {"more": True, "totals": {name: len(texts) for name, texts in lists.items()}}
    return fields


def _effect(before: View, after: View) -> Effect:
    tables: list[TableKey] = list(filter(holds_rules, after.tables()))
    if after.dependencies.has_open_rules:
        tables.append(KNOWN_TERMS)
    found = after.since(before.state, tables, UNBOUNDED)
    assert found is not None
    return found[1]


def _with_refired(effect: Effect, before: View, after: View) -> Effect:
    """Add the rows that standing commands fire again. They have moved to a new layer, though no effect lists them."""
    listed = {(table, row) for table, rows in effect.changes() for row in rows}
    refired = () if before.state == after.state else max(before, after, key=lambda view: view.state).refired()
    moved: dict[TableKey, list[Row]] = {}
    for table, row in dict.fromkeys(each for each in refired if each not in listed):
        moved.setdefault(table, []).append(row)
    return effect._replace(added=[*effect.added, *((table, Stamp(0, 0), rows) for table, rows in moved.items())])


def _atoms(old: QueryState, new: QueryState, effect: Effect) -> dict[str, set[str]]:
    nodes = new.reasoner.dependencies.all_nodes()
    if old.has_model and new.has_model:
        affected = affected_between(old.reasoner, new.reasoner, effect, nodes)
    else:
        affected = new.reasoner.all_affected(nodes)
    was, now = (_holding(each.reasoner, affected) if each.has_model else set() for each in (old, new))
    return {"gained": now - was, "lost": was - now}


def _holding(reasoner: Reasoner, affected: AffectedSet) -> set[str]:
    atoms: set[str] = set()
    for pred, patterns in affected.atoms.items():
        if pred not in BUILT_IN and pred in reasoner.dependencies.concluded:
            body = (Literal(pred, tuple([Var(f"A{n}") for n in range(pred.arity)])),)
            answers = reasoner.within(body, list(patterns), every_possible=False)
            atoms.update(show_atoms(pred, [row for row, value in answers.items() if value & TRUE]))
    return atoms
