"""Putting rules into a draft and taking instances out of it.

Between them the entries of a state cover each ground rule at most once, which is how "a state maps each rule in
force to one layer" holds for rules with variables. What an entry has lost is recorded as its holes.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from lups._state import layout
from lups._state.draft import Draft
from lups._state.holes import all_holes, as_rules, contains, hole_row, hole_rows, hole_table, is_cut, pattern_of
from lups._state.layout import CONDITION, Entry, fact_rule
from lups._state.schema import node_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.printer import show_command, show_rule
from lups._syntax.safety import open_variables
from lups._syntax.terms import Row, Undefined, Var, is_ground, lookup_pattern, variables
from lups._syntax.tree import Command, Literal, Rule, fill, literals, variables_of
from lups._syntax.unify import covers, kind_of, meet, printable, unifiers


class Piece(NamedTuple):
    """The instances of `rule`, less those of `holes`."""

    rule: Rule
    holes: Sequence[Rule] = ()

    def leaves_out(self, instance: Rule) -> bool:
        return instance in self.holes or any(covers(hole, instance) for hole in self.holes)


class Overlap(NamedTuple):
    """What a piece shares with a stored fact or entry. `values` are those of the entry's variables."""

    table: str
    row: Row
    stamp: Stamp
    shared: Rule
    values: Row = ()


def overlaps(view: View, piece: Piece, table: str | None = None) -> Iterator[Overlap]:
    """The overlaps with the rules in force, or with the standing commands of `table`."""
    rule = piece.rule
    if table is None and not rule.body and not rule.constraint:
        facts = kind_of(rule.heads[0])
        for row, stamp in view.stamped(facts, lookup_pattern(rule.heads[0].args, {})).items():
            fact = fact_rule(facts, row)
            if covers(rule, fact) and not piece.leaves_out(fact):
                yield Overlap(facts, row, stamp, fact)
    table = table or layout.rule_table(rule)
    for row, stamp in view.keyed(table, (*layout.as_pattern(layout.entry_keys(rule)), None)).items():
        entry = Entry(table, row)
        own = variables_of(entry.rule.elements)
        for binding in [dict(zip(own, own, strict=True))] if covers(rule, entry.rule) else unifiers(entry.rule, rule):
            values = tuple(binding.values())
            with suppress(Undefined):
                shared = printable(fill(entry.rule, binding))
                if not piece.leaves_out(shared) and not is_cut(view, entry.id, values):
                    yield Overlap(table, row, stamp, shared, values)


def take_out(draft: Draft, piece: Piece, found: Sequence[Overlap]) -> None:
    # The rules that are spared get their ids in this order, which must be the same whenever the update is derived.
    for overlap in sorted(found, key=lambda each: show_rule(each.shared)) if piece.holes else found:
        if layout.holds_facts(overlap.table):
            draft.remove(overlap.table, overlap.row)
            continue
        entry = Entry(overlap.table, overlap.row)
        if not draft.select(entry.table, entry.row):
            continue
        # What the piece's own holes spare stays in force, as rules of its own in the old layer.
        spared = [each for hole in piece.holes for each in meet(overlap.shared, hole)]
        old_holes = as_rules(entry.rule, all_holes(draft, entry.id, entry.rule)) if spared else []
        if all(isinstance(value, Var) for value in overlap.values) and len(set(overlap.values)) == len(overlap.values):
            drop_entry(draft, entry)
        else:
            _cut(draft, entry, overlap.values)
        for rule in spared:
            put_in(draft, Piece(rule, old_holes), overlap.stamp._replace(first=draft.state))


def displace(draft: Draft, piece: Piece) -> None:
    """Take out the older copies of what is about to be asserted."""
    opened = open_variables(piece.rule)
    take_out(
        draft, piece, [each for each in overlaps(draft, piece) if _reaches(draft, piece.rule, opened, each.shared)]
    )


def _reaches(draft: Draft, rule: Rule, opened: list[Var], shared: Rule) -> bool:
    """Whether a rule with open variables surely stands for `shared`. If not, the older copy has to stay."""
    if not opened or rule.constraint or covers(shared, rule):
        return True
    for arg, value in zip(rule.heads[0].args, shared.heads[0].args, strict=True):
        if arg in opened:
            known = is_ground(value) and (value in draft.terms or draft.base.knows(value))
            if not known and not isinstance(value, Var):
                return False
        elif any(var in opened for var in variables(arg)):
            return False
    return True


def put_in(draft: Draft, piece: Piece, stamp: Stamp) -> None:
    rule = piece.rule
    if piece.leaves_out(rule):
        return
    if rule.is_fact:
        put_facts(draft, kind_of(rule.heads[0]), [rule.heads[0].args], stamp)
        return
    owner = layout.owner_of(rule)
    entry = _add_entry(draft, layout.rule_table(rule), rule, show_rule(rule), "r", stamp)
    draft.learn("derived", owner)
    if not rule.constraint:
        _learn_head(draft, kind_of(rule.heads[0]))
    for each in layout.literals_read(rule):
        draft.learn("edge", node_of(owner), node_of(each.pred), each.naf)
    for hole in piece.holes:
        for binding in unifiers(rule, hole):
            _cut(draft, entry, tuple(binding.values()))


def put_facts(draft: Draft, table: str, rows: Sequence[Row], stamp: Stamp) -> None:
    draft.put(table, rows, stamp)
    _learn_head(draft, table)


def put_standing(draft: Draft, command: Command) -> Entry:
    table, text = layout.standing_table(command.verb, command.rule), show_command(command)
    for row in draft.select(table, (*layout.entry_keys(command.rule), None)):
        if row[-1][0] == text:
            drop_entry(draft, Entry(table, row))
    return _add_entry(draft, table, command.rule, text, "s", Stamp(draft.state, draft.state))


def _learn_head(draft: Draft, kind: str) -> None:
    draft.learn("denied" if kind[0] == "!" else "head", kind.lstrip("!"))
    draft.learn("seen", kind.lstrip("!"))


def _add_entry(draft: Draft, table: str, rule: Rule, text: str, prefix: str, stamp: Stamp) -> Entry:
    entry = Entry(table, (*layout.entry_keys(rule), (text, draft.new_id(prefix))))
    draft.put(table, [entry.row], stamp)
    read = layout.literals_read(rule) if prefix == "r" else layout.read_by(entry.text, entry.id)
    for name, row in _uses(entry, rule, read):
        draft.put(name, [row], stamp)
    for each in (*literals(rule.elements), *read):
        draft.learn("seen", each.pred)
    return entry


def _uses(entry: Entry, rule: Rule, read: Sequence[Literal]) -> Iterator[tuple[str, Row]]:
    kind, owner = CONDITION if entry.id[0] == "s" else ">", layout.owner_of(rule)
    for position, each in enumerate(read):
        yield kind + each.pred, (*layout.keys(each.args), (entry.text, entry.id, position, owner))


def drop_entry(draft: Draft, entry: Entry) -> None:
    draft.remove(entry.table, entry.row)
    for name, row in _uses(entry, entry.rule, layout.read_by(entry.text, entry.id)):
        draft.remove(name, row)
    for row in all_holes(draft, entry.id, entry.rule):
        draft.remove(hole_table(len(row) - 2), row)


def _cut(draft: Draft, entry: Entry, values: Row) -> None:
    table, row = hole_table(len(values)), hole_row(values, entry.id, entry.text)
    if not all(map(is_ground, values)):
        for narrower in hole_rows(draft, entry.id, values):
            if contains(pattern_of(row), pattern_of(narrower)):
                draft.remove(table, narrower)
    draft.put(table, [row], Stamp(draft.state, draft.state))
    if entry.id[0] == "r":
        draft.learn("holed", layout.owner_of(entry.rule), len(values))
    else:
        draft.learn("cancelled", layout.owner_of(entry.rule))
