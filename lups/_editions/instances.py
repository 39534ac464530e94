"""How the first edition took instances out of rules. Its results must never change: logs are checked against it.

It was wrong in these ways, which `Instances` mends:

- A range in a comparison matched a variable, and in a hole stood for any value.
- So did arithmetic over variables that stood nowhere else in the hole.
- An open variable displaced instances whose terms were not known, and left others in force twice.
- What a cancelled instance spared was split off, even where that changed it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from lups._rules.holes import Hole, Piece, as_rules
from lups._rules.unify import Foreign, Unification, Unifier, printable
from lups._state import layout
from lups._state.in_force import Overlap, hole_rows, stamp_of
from lups._state.keys import Facts, Holes, RuleTable, Standing, rule_table
from lups._state.stored import StandingCommand, Stored
from lups._state.versions import Stamp
from lups._syntax.printer import show_rule
from lups._syntax.rule import Fact, Rule, fill, instance_of
from lups._syntax.statements import Verb
from lups._syntax.terms import (
    Binding,
    Op,
    Range,
    Substitution,
    Term,
    Terms,
    Undefined,
    Var,
    all_ground,
    contains,
    is_ground,
    lookup_pattern,
    substitute_all,
    variables,
)
from lups._update.instances import Instances, Taking
from lups._update.rows import drop, put_facts, put_hole, put_rule


class _FirstUnification(Unification):
    def can_have_values(self, rule: Rule, values: Terms) -> bool:
        return True

    def comparisons_meet(self, ours: Terms, theirs: Terms) -> bool:
        return True

    def half_closed(self, filled: tuple[Term, Term], written: tuple[Term, Term]) -> tuple[Term, Term]:
        return filled

    def printable_instance(self, rule: Rule, values: Terms) -> Rule:
        """A variable of the other rule may keep a name such as `V1`, where later editions give it the next one.

        The names mean nothing, but digests cover them.
        """
        instance = instance_of(rule, values)
        hidden: Substitution = {var: Foreign("^" + var.name) for var in instance.variables if isinstance(var, Foreign)}
        return printable(fill(instance, hidden) if hidden else instance)


_FIRST = _FirstUnification()


class FirstInstances(Instances):
    def overlaps(self, piece: Piece, why: Taking) -> Iterator[Overlap]:
        rule = piece.rule
        if not rule.body and (head := rule.conclusion):
            table = Facts(head.pred, head.naf)
            for row, stamp in self.draft.stamped(table, lookup_pattern(head.args, {})).items():
                fact = Rule(table.literal(row))
                if _FIRST.covers(rule, fact) and not _leaves_out(piece, fact):
                    yield Overlap(Fact(head.pred, row, head.naf), stamp, fact, Unifier((), ()))
        yield from self._overlaps_in(rule_table(rule), piece)

    def _overlaps_in(self, table: RuleTable, piece: Piece) -> Iterator[Overlap]:
        for row, stamp in self.draft.keyed(table, layout.rules_meeting(piece.rule)).items():
            stored = layout.stored_in(row)
            whole = _FIRST.covers(piece.rule, stored.rule)
            for values in [stored.rule.variables] if whole else _values(stored.rule, piece.rule):
                with suppress(Undefined):
                    shared = _FIRST.printable_instance(stored.rule, values)
                    is_cut = any(_contains(hole.pattern, values) for hole in self._holes(stored, values))
                    if not _leaves_out(piece, shared) and not is_cut:
                        yield Overlap(stored, stamp, shared, Unifier(values, ()))

    def _holes(self, stored: Stored, values: Terms, binding: Binding | None = None) -> list[Hole]:
        rows = hole_rows(self.draft, stored, lookup_pattern(values, binding or {}))
        return [Hole(layout.pattern_as_written(row)) for row in rows]

    def cancel(self, verb: Verb, rule: Rule, *, displacing: bool = False) -> list[Overlap]:
        shared = self._overlaps_in(Standing(verb, rule_table(rule)), Piece(rule))
        found = [each for each in shared if not contains(each.unifier.ours, Range)]
        self._take(Piece(rule), found, Taking.NAMED)
        return found

    def uncancelled(self, standing: StandingCommand, binding: Binding, filled: Rule, rule: Rule) -> Piece | None:
        holes = as_rules(standing.rule, self._holes(standing, standing.rule.variables, binding))
        piece = Piece(rule, [each for hole in holes for each in _FIRST.meet(filled, hole)])
        return None if _leaves_out(piece, rule) else piece

    def put_in(self, piece: Piece, stamp: Stamp) -> None:
        if _leaves_out(piece, piece.rule):
            return
        if fact := piece.rule.fact:
            put_facts(self.draft, Facts(fact.pred, fact.naf), [fact.row], stamp)
            return
        stored = put_rule(self.draft, piece.rule, stamp)
        for left_out in piece.without:
            for values in _values(piece.rule, left_out):
                self._cut(stored, Hole(values))

    def _take(self, piece: Piece, found: Sequence[Overlap], why: Taking) -> None:
        if why is Taking.DISPLACED:
            found = [each for each in found if self._displaces(piece.rule, each.shared)]
        for overlap in sorted(found, key=lambda each: show_rule(each.shared)) if piece.without else found:
            holder, hole = overlap.holder, Hole(overlap.unifier.ours)
            if isinstance(holder, Fact):
                self.draft.remove(Facts(holder.pred, holder.naf), holder.row)
            elif stamp_of(self.draft, holder):
                spared = [each for left_out in piece.without for each in _FIRST.meet(overlap.shared, left_out)]
                old_holes = as_rules(holder.rule, self._holes(holder, holder.rule.variables)) if spared else []
                drop(self.draft, holder) if hole.is_everything else self._cut(holder, hole)
                for rule in spared:
                    self.put_in(Piece(rule, old_holes), overlap.stamp._replace(first=self.draft.state))

    def _displaces(self, rule: Rule, shared: Rule) -> bool:
        opened = self.draft.edition.lower(rule).open_variables
        if not opened or not rule.conclusion or not shared.conclusion or _FIRST.covers(shared, rule):
            return True
        for arg, value in zip(rule.conclusion.args, shared.conclusion.args, strict=True):
            if arg in opened:
                known = is_ground(value) and (value in self.draft.terms or self.draft.base.knows(value))
                if not known and not isinstance(value, Var):
                    return False
            elif any(var in opened for var in variables((arg,))):
                return False
        return True

    def _cut(self, stored: Stored, hole: Hole) -> None:
        if not all_ground(hole.pattern):
            pattern = layout.pattern_as_written(layout.short_hole_row(stored, hole.pattern))
            for row in hole_rows(self.draft, stored, lookup_pattern(pattern, {})):
                if _contains(pattern, layout.pattern_as_written(row)):
                    self.draft.remove(Holes(len(pattern)), row)
        put_hole(self.draft, stored, layout.short_hole_row(stored, hole.pattern))


def _values(rule: Rule, other: Rule) -> list[Terms]:
    return list(dict.fromkeys(each.ours for each in _FIRST.unifiers(rule, other)))


def _leaves_out(piece: Piece, instance: Rule) -> bool:
    return any(_FIRST.covers(each, instance) for each in piece.without)


def _contains(pattern: Terms, values: Terms) -> bool:
    binding: Substitution = {}
    try:
        return _subsumes(pattern, values, binding) and (
            not (contains(pattern, Op) or contains(pattern, Range))
            or _subsumes(substitute_all(pattern, binding), values, {})
        )
    except Undefined:
        return False


def _subsumes(general: Term, specific: Term, binding: Substitution) -> bool:
    if isinstance(general, Var):
        return binding.setdefault(general, specific) == specific
    if isinstance(general, tuple):
        return (
            isinstance(specific, tuple)
            and len(general) == len(specific)
            and all(_subsumes(*pair, binding) for pair in zip(general, specific, strict=True))
        )
    return isinstance(general, Op | Range) or general == specific
