"""Reading the rules and standing commands of a state, their holes, and what they share with another rule.

Holes are rows of their own, so cutting one costs the same however many there are.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from lups._rules.holes import Hole, Piece, as_rules
from lups._rules.unify import covers, printable, unifiers
from lups._state import layout
from lups._state.keys import Constraints, Facts, Holes, Rules, RuleTable, Standing, rule_table
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.terms import Terms, Undefined, lookup_pattern
from lups._syntax.tree import Fact, Rule, instance_of
from lups._values.kinds import Pattern, Row


def stored_rules(view: View, table: Rules | Constraints, head: Pattern | None = None) -> dict[StoredRule, Stamp]:
    """All of a table, or the rules whose head may fit a pattern."""
    pattern = layout.everything(table) if head is None else layout.rules_headed(head)
    return {layout.rule_in(row): stamp for row, stamp in view.keyed(table, pattern).items()}


def standing_commands(view: View) -> list[StandingCommand]:
    tables = (table for table in view.tables() if isinstance(table, Standing))
    return [layout.standing_in(row) for table in tables for row in view.select(table, layout.everything(table))]


def stamp_of(view: View, stored: Stored) -> Stamp | None:
    """None unless it is in the state."""
    row = layout.row_of(stored)
    return view.stamped(layout.table_of(stored), row).get(row)


def hole_rows(view: View, stored: Stored, values: Pattern | None = None) -> dict[Row, Stamp]:
    """All the holes of a rule, or those that may hold an instance with these values for its variables."""
    values = (None,) * len(stored.rule.variables) if values is None else values
    return view.keyed(Holes(len(values)), layout.holes_meeting(stored, values)) if values else {}


def holes_of(view: View, stored: Stored, values: Pattern | None = None) -> list[Hole]:
    return list(map(layout.hole_in, hole_rows(view, stored, values)))


def piece_of(view: View, stored: Stored) -> Piece:
    return Piece(stored.rule, as_rules(stored.rule, holes_of(view, stored)))


def is_cut(view: View, stored: Stored, values: Terms) -> bool:
    return any(hole.contains(values) for hole in holes_of(view, stored, lookup_pattern(values, {})))


class Overlap(NamedTuple):
    """What a piece shares with a stored fact, rule or standing command. `values` are of the holder's variables."""

    holder: Fact | Stored
    stamp: Stamp
    shared: Rule
    values: Terms = ()


def overlaps(view: View, piece: Piece) -> Iterator[Overlap]:
    """The overlaps with the facts and rules in force."""
    rule = piece.rule
    if not rule.body and (head := rule.conclusion):
        table = Facts(head.pred, head.naf)
        for row, stamp in view.stamped(table, lookup_pattern(head.args, {})).items():
            fact = Rule(table.literal(row))
            if covers(rule, fact) and not piece.leaves_out(fact):
                yield Overlap(Fact(head.pred, row, head.naf), stamp, fact)
    yield from overlaps_in(view, rule_table(rule), piece)


def overlaps_in(view: View, table: RuleTable, piece: Piece) -> Iterator[Overlap]:
    rule = piece.rule
    for row, stamp in view.keyed(table, layout.rules_meeting(rule)).items():
        stored = layout.stored_in(row)
        for values in [stored.rule.variables] if covers(rule, stored.rule) else unifiers(stored.rule, rule):
            with suppress(Undefined):
                shared = printable(instance_of(stored.rule, values))
                if not piece.leaves_out(shared) and not is_cut(view, stored, values):
                    yield Overlap(stored, stamp, shared, values)
