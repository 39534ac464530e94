"""Reading the rules and standing commands of a state, their holes, and what they share with another rule.

Holes are rows of their own, so cutting one costs the same however many there are.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from lups._rules.holes import Hole, KnownTerms, Piece, as_rules
from lups._rules.lowering import lower
from lups._rules.unify import Unifier, covering, covers, printable, unifiers
from lups._state import layout
from lups._state.dependencies import Derived
from lups._state.keys import Constraints, Facts, Holes, Rules, RuleTable, Standing, rule_table
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.templates import patterns_meeting
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.rule import Fact, Rule, instance_of
from lups._syntax.terms import Term, Terms, Undefined, all_ground, is_ground, lookup_pattern
from lups._values.kinds import Pattern, Row, Value


def stored_rules(view: View, table: Rules | Constraints, head: Pattern | None = None) -> dict[StoredRule, Stamp]:
    """Return the plain rules or constraints of a table: all of them, or those whose head may fit a pattern."""
    pattern = layout.everything(table) if head is None else layout.rules_headed(head)
    rows = view.keyed(table, pattern)
    return {rule: stamp for row, stamp in rows.items() for rule in layout.evaluated_in(table, row, head)}


def standing_commands(view: View) -> list[StandingCommand]:
    tables = (table for table in view.tables() if isinstance(table, Standing))
    return [layout.standing_in(row) for table in tables for row in view.select(table, layout.everything(table))]


def stamp_of(view: View, stored: Stored) -> Stamp | None:
    """Return None unless the rule or command is in the state."""
    stored = stored.whole if isinstance(stored, StoredRule) else stored
    row = layout.row_of(stored, stored.rule)
    return view.stamped(layout.table_of(stored), row).get(row)


def hole_rows(view: View, stored: Stored, values: Pattern | None = None) -> dict[Row, Stamp]:
    """Return all the holes of a rule, or those that may hold an instance with these values for its variables."""
    values = (None,) * len(stored.rule.variables) if values is None else values
    values = stored.of_whole(values) if isinstance(stored, StoredRule) else values
    return view.keyed(Holes(len(values)), layout.holes_meeting(stored, values))


def holes_of(view: View, stored: Stored, values: Pattern | None = None) -> list[Hole]:
    holes = list(map(layout.hole_in, hole_rows(view, stored, values)))
    if isinstance(stored, StoredRule) and stored.part is not None:
        return [hole._replace(pattern=stored.of_part(hole.pattern)) for hole in holes]
    return holes


def piece_of(view: View, stored: Stored) -> Piece:
    """Return a stored rule without the instances in its unconditional holes."""
    return Piece(stored.rule, as_rules(stored.rule, [h for h in holes_of(view, stored) if not h.is_conditional]))


def is_cut(view: View, stored: StoredRule, values: Row, terms: KnownTerms) -> bool:
    """Whether a ground instance is in one of its rule's holes."""
    return any(layout.hole_in(row).has(stored.of_whole(values), terms) for row in hole_rows(view, stored, values))


class Overlap(NamedTuple):
    """The instances that a piece shares with `holder`. `unifier.ours` has a term for each variable of the holder."""

    holder: Fact | Stored
    stamp: Stamp
    shared: Rule
    unifier: Unifier


def overlaps(view: View, piece: Piece, every_way: bool = False) -> Iterator[Overlap]:
    """Yield the overlaps of a piece with the facts and rules in force."""
    rule = piece.rule
    if not rule.body and (head := rule.conclusion):
        table, holes = Facts(head.pred, head.naf), piece.holes()
        exact = {hole.pattern for hole in holes if all_ground(hole.pattern)}
        holes = [hole for hole in holes if hole.pattern not in exact]
        free = [column for column, arg in enumerate(head.args) if not is_ground(arg)]
        # Where each open argument is a variable of its own, the lookup has done all the matching.
        is_matched = tuple([head.args[column] for column in free]) == rule.variables
        for row, stamp in view.stamped(table, lookup_pattern(head.args, {})).items():
            fact = Rule(table.literal(row))
            values = tuple([row[column] for column in free]) if is_matched else covering(rule, fact)
            if values is not None and values not in exact and not any(hole.contains(values) for hole in holes):
                yield Overlap(Fact(head.pred, row, head.naf), stamp, fact, Unifier((), values))
    yield from overlaps_in(view, rule_table(rule), piece, every_way)


def rows_meeting(view: View, table: RuleTable, rule: Rule) -> dict[Row, Stamp]:
    """Return some rows of a table, which include every rule that shares an instance with this one."""
    pattern = layout.rules_meeting(rule)
    if (templates := view.crowded_templates(table, pattern)) is None:
        return view.keyed(table, pattern)
    found = (view.members(table, template, each) for template in templates for each in patterns_meeting(template, rule))
    return {row: stamp for rows in found for row, stamp in rows.items() if layout.keys_fit(row, pattern)}


def overlaps_in(view: View, table: RuleTable, piece: Piece, every_way: bool = False) -> Iterator[Overlap]:
    """Yield the overlaps with one table. A rule that the piece covers whole comes once, unless `every_way`."""
    rule, holes = piece.rule, piece.holes()
    for row, stamp in rows_meeting(view, table, rule).items():
        stored = layout.stored_in(row)
        for unifier in _ways(stored.rule, rule, every_way):
            with suppress(Undefined):
                shared = printable(instance_of(stored.rule, unifier.ours))
                cut = holes_of(view, stored, lookup_pattern(unifier.ours, {}))
                left_out = piece.leaves_out(shared) or any(hole.contains(unifier.theirs) for hole in holes)
                if not left_out and not any(hole.contains(unifier.ours) for hole in cut):
                    yield Overlap(stored, stamp, shared, unifier)


def _ways(stored: Rule, rule: Rule, every_way: bool) -> list[Unifier]:
    whole = covering(rule, stored)
    found = [] if whole is None else [Unifier(stored.variables, whole)]
    return found if found and (rule == stored or not every_way) else found + unifiers(stored, rule)


def unknown_terms(rule: Rule, values: Terms, knows: Callable[[Value], bool]) -> dict[Term, None]:
    """Return the terms that these values give to a rule's open variables, and that are not known."""
    opened = lower(rule).open_variables
    needed = (term for var, term in zip(rule.variables, values, strict=True) if var in opened)
    return dict.fromkeys(term for term in needed if not (is_ground(term) and knows(term)))


def homes(view: View, rule: Rule, terms: KnownTerms) -> Iterator[Overlap]:
    """Yield the facts and rules in force that have every instance of a rule, if their holes are ignored."""
    for each in overlaps(view, Piece(rule)):
        if isinstance(each.holder, Fact):
            if covers(each.shared, rule):
                yield each
        elif (values := covering(each.holder.rule, rule)) is not None:
            needed = unknown_terms(each.holder.rule, values, terms.knows)
            if needed.keys() <= set(lower(rule).open_variables):
                yield each


def has_general_facts(view: View, table: Facts) -> bool:
    """Whether a rule without a body, such as `admin(X)`, may have instances that belong in a table of facts."""
    return view.has_learnt(Derived(table.pred)) and bool(view.select(table.rules, layout.bodiless_rules(table)))
