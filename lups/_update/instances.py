"""Putting the instances of a rule into a draft, and taking them out of it.

Between them the rules of a state have each ground instance at most once, which is how "a state maps each rule in
force to one layer" holds for rules with variables. Three laws follow, and the tests hold this module to them:

- An assertion takes no instance out of force. An older rule gives way just where the newer one has the instance.
- A retraction takes exactly its own instances, from whichever rules have them.
- No instance is in force twice.

What a rule loses becomes a hole in it, and a rule that loses everything is dropped.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import singledispatch

from lups._errors import KbError, clip
from lups._rules.edition import Edition
from lups._rules.holes import Hole, Piece, Spared, as_rules, fitted, may_fit
from lups._rules.lowering import lower, unsafe_variable
from lups._rules.unify import Unifier, covering, meet
from lups._state import layout
from lups._state.draft import Draft
from lups._state.in_force import (
    Overlap,
    hole_rows,
    holes_of,
    overlaps,
    overlaps_in,
    piece_of,
    rows_meeting,
    stamp_of,
    unknown_terms,
)
from lups._state.keys import Facts, Holes, Standing, Waiting, rule_table
from lups._state.stored import StandingCommand, Stored
from lups._state.versions import Stamp
from lups._syntax.printer import show_rule
from lups._syntax.rule import Fact, Rule
from lups._syntax.statements import Verb
from lups._syntax.stored import read_rule
from lups._syntax.terms import (
    NOW,
    Binding,
    Op,
    Range,
    Term,
    Terms,
    Undefined,
    all_ground,
    contains,
    lookup_pattern,
    substitute,
    subterms,
)
from lups._syntax.traversal import aggregates, head_elements, terms_of, variables_of
from lups._update.rows import drop, put_facts, put_hole, put_rule
from lups._values.kinds import Value


class Taking(Enum):
    """Why instances are taken out."""

    # A command names the instances, and its variables stand for any term.
    NAMED = auto()
    # An event of the `lups` dialect ends. That is a retraction too, but one that cannot be refused.
    EXPIRED = auto()
    # The instances are about to be asserted again, by a rule whose open variables stand only for known terms.
    DISPLACED = auto()


class Instances:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft

    def overlaps(self, piece: Piece, why: Taking) -> Iterator[Overlap]:
        # Where a head has several literals, each way of matching them can need other terms to be known.
        several = len(head_elements(piece.rule.head)) > 1
        return overlaps(self.draft, piece, every_way=several and why is Taking.DISPLACED)

    def take_out(self, piece: Piece, why: Taking) -> list[Overlap]:
        """Take a piece's instances out of the facts and rules in force, and return what was found of them."""
        found = list(self.overlaps(piece, why))
        self._take(piece, found, why)
        return found

    def cancel(self, verb: Verb, rule: Rule, *, displacing: bool = False) -> list[Overlap]:
        """Take a rule's instances out of the standing and waiting commands of one verb.

        A new standing command is `displacing`, and spares `retract other` and the waiting commands. A rule with `#now`
        names only the commands that have `#now` too.
        """
        standing = Standing(verb, rule_table(rule))
        tables: list[Standing | Waiting] = [standing] if displacing else [standing, Waiting(verb, standing.target)]
        shared = [each for table in tables for each in overlaps_in(self.draft, table, Piece(rule))]
        shared += self._written_alike(standing, rule) if aggregates(rule.elements) else ()
        found = []
        for each in shared:
            assert isinstance(each.holder, StandingCommand)
            lacks_now = NOW in rule.variables and NOW not in each.holder.rule.variables
            if lacks_now or (displacing and each.holder.command.other) or not _keeps_ranges_whole(rule, each):
                continue
            found.append(each)
            # When the command fires, what its condition fills in must tell by itself whether the hole applies.
            filled = variables_of(each.holder.command.when)
            pairs = zip(each.holder.rule.variables, each.unifier.ours, strict=True)
            _require_decidable(Hole(tuple([term for var, term in pairs if var in filled])), rule, each)
        self._take(Piece(rule), found, Taking.NAMED)
        return found

    def _written_alike(self, table: Standing, rule: Rule) -> Iterator[Overlap]:
        """Match the commands that share a variable between an aggregate and their condition.

        A `cancel` has no such condition, so there the variable looks local to the aggregate.
        """
        for row, stamp in self.draft.keyed(table, layout.rules_meeting(rule)).items():
            standing = layout.standing_in(row)
            alone = read_rule(show_rule(standing.rule))
            if len(alone.variables) < len(standing.rule.variables) and (values := covering(rule, alone)) is not None:
                yield Overlap(standing, stamp, standing.rule, Unifier(standing.rule.variables, values))

    def lapse(self, rule: Rule, now: int) -> bool:
        """Take out the rule that is stored just so, if its deadline has come."""
        draft, text, found = self.draft, show_rule(rule), False
        for row, stamp in rows_meeting(draft, rule_table(rule), rule).items():
            if stamp.due is not None and stamp.due <= now and show_rule((stored := layout.rule_in(row)).rule) == text:
                drop(draft, stored)
                found = True
        return found

    def uncancelled(self, standing: StandingCommand, binding: Binding, filled: Rule, rule: Rule) -> Piece | None:
        """Return what is left of a fired rule outside its command's holes. `rule` is `filled`, or spread from it."""
        own, without = standing.rule.variables, list[Rule]()
        for hole in holes_of(self.draft, standing, lookup_pattern(own, binding)):
            terms = dict(zip(own, hole.pattern, strict=True))
            values = fitted(tuple([terms[var] for var in binding]), tuple(binding.values()))
            if values is not None:
                with suppress(Undefined):
                    pattern = tuple([substitute(terms.get(var, var), values) for var in rule.variables])
                    without += [each for part in as_rules(rule, [Hole(pattern)]) for each in meet(rule, part)]
        piece = Piece(rule, without)
        return None if piece.leaves_out(rule) else piece

    def put_in(self, piece: Piece, stamp: Stamp) -> None:
        """Put a piece in force. Nothing in force may have any of its instances."""
        if piece.leaves_out(piece.rule):
            return
        if fact := piece.rule.fact:
            put_facts(self.draft, Facts(fact.pred, fact.naf), [fact.row], stamp)
            return
        stored = put_rule(self.draft, piece.rule, stamp)
        for hole in piece.holes():
            self._cut(stored, hole)

    def put_part(self, rule: Rule, part: Hole, holes: Iterable[Hole], stamp: Stamp) -> None:
        """Put in those instances of a rule that are in `part`, and in none of the `holes`."""
        stored = put_rule(self.draft, rule, stamp)
        for hole in holes:
            put_hole(self.draft, stored, layout.hole_row(stored, hole))
        whole = Overlap(stored, stamp, rule, Unifier(rule.variables, rule.variables))
        self._take(Piece(rule, as_rules(rule, [part])), [whole], Taking.NAMED)

    def _take(self, piece: Piece, found: Sequence[Overlap], why: Taking) -> None:
        ways = Counter(each.holder for each in found) if piece.without else {}
        # Rules that are made here get their ids in this order, which must be the same whenever the update is derived.
        if piece.without or (why is not Taking.NAMED and not piece.rule.body):
            found = sorted(found, key=lambda each: show_rule(each.shared))
        for overlap in found:
            holder, stamp = overlap.holder, overlap.stamp._replace(first=self.draft.state)
            known = self._needed_terms(piece.rule, overlap, why)
            if isinstance(holder, Fact):
                self.draft.remove(Facts(holder.pred, holder.naf), holder.row)
                if known:
                    # A row of facts can have no hole, so the fact goes on as a rule.
                    self._cut(put_rule(self.draft, overlap.shared, stamp), Hole((), known))
            elif stamp_of(self.draft, holder):
                old = piece_of(self.draft, holder) if piece.without else Piece(holder.rule)
                spared = Piece(piece.rule, [each for each in piece.without if not old.leaves_out(each)])
                hole = Hole(overlap.unifier.ours, known, _exceptions(spared, overlap))
                _require_decidable(hole, piece.rule, overlap)
                may_split = hole.unless and ways[holder] == 1
                rules = self._as_rules_of_their_own(holder, hole, spared, overlap) if may_split else None
                self._cut(holder, hole if rules is None else hole._replace(unless=()))
                for rule in rules or ():
                    self.put_in(Piece(rule, old.without), stamp)

    def _needed_terms(self, rule: Rule, overlap: Overlap, why: Taking) -> Terms:
        """Return the terms that have to become known before `rule` has the shared instances."""
        if why is Taking.NAMED or (why is Taking.EXPIRED and Hole(overlap.unifier.ours).is_decidable):
            return ()
        # An instance that needs a term in the older rule too is not in force without it.
        holder = overlap.holder
        implied = set() if isinstance(holder, Fact) else self._unknown(holder.rule, overlap.unifier.ours)
        return tuple([term for term in self._unknown(rule, overlap.unifier.theirs) if term not in implied])

    def _unknown(self, rule: Rule, values: Terms) -> dict[Term, None]:
        return unknown_terms(rule, values, self._knows)

    def _knows(self, term: Value) -> bool:
        return term in self.draft.terms or self.draft.base.knows(term)

    def _as_rules_of_their_own(self, holder: Stored, hole: Hole, spared: Piece, overlap: Overlap) -> list[Rule] | None:
        """Return rules that have just the instances which `hole.unless` spares, if there are such rules.

        They are easier to read than a hole with exceptions, and they let the older rule be dropped.
        """
        terms = (*hole.pattern, *(term for each in hole.unless for term in (*each.terms, *each.pattern)))
        if hole.known or contains(terms, Op) or not all(each.is_plain for each in holes_of(self.draft, holder)):
            return None
        rules = [each for left_out in spared.without for each in meet(overlap.shared, left_out)]
        # Arithmetic can keep two rules from meeting where their variables' values do.
        whole = len(rules) == len(hole.unless) and _are_disjoint(rules)
        return rules if whole and all(self._stands_alone(rule, holder) for rule in rules) else None

    def _stands_alone(self, rule: Rule, holder: Stored) -> bool:
        """Whether a part of the holder means the same as a rule of its own, and makes no term known."""
        values = covering(holder.rule, rule)
        if values is None or unsafe_variable(rule) or (rule.fact and not all(map(self._knows, rule.fact.row))):
            return False
        return self._unknown(holder.rule, values).keys() == set(lower(rule).open_variables)

    def _cut(self, stored: Stored, hole: Hole) -> None:
        draft, table = self.draft, Holes(len(hole.pattern))
        if hole.is_everything:
            return drop(draft, stored)
        if hole.is_conditional and draft.has(table, layout.hole_row(stored, hole)):
            return None
        if not all_ground(hole.pattern):
            for row in hole_rows(draft, stored, lookup_pattern(hole.pattern, {})):
                if hole.contains(layout.hole_in(row).pattern):
                    draft.remove(table, row)
        return put_hole(draft, stored, layout.hole_row(stored, hole))


@singledispatch
def instances_under(edition: Edition, draft: Draft) -> Instances:
    """Return the algebra of instances for an edition. An earlier one may register a subclass."""
    return Instances(draft)


def instances_in(draft: Draft) -> Instances:
    return instances_under(draft.edition, draft)


def _exceptions(piece: Piece, overlap: Overlap) -> tuple[Spared, ...]:
    """Return those of the piece's own holes that may bear on an overlap."""
    values = overlap.unifier.theirs
    return tuple([Spared(values, hole.pattern) for hole in piece.holes() if may_fit(hole.pattern, values)])


def _are_disjoint(rules: list[Rule]) -> bool:
    ground = {(frozenset(head_elements(rule.head)), frozenset(rule.body)) for rule in rules if not rule.variables}
    general = [rule for rule in rules if rule.variables]
    distinct = len(ground) + len(general) == len(rules)
    return distinct and not any(meet(rule, other) for rule in general for other in rules if other is not rule)


def _keeps_ranges_whole(cancel: Rule, overlap: Overlap) -> bool:
    """A standing head's range over variables matches only its own text, or a variable that stands nowhere else."""
    written = [part for term in terms_of(cancel.elements) for part in subterms(term)]
    pairs = zip(cancel.variables, overlap.unifier.theirs, strict=True)
    repeated = any(contains((term,), Range) and written.count(var) > 1 for var, term in pairs)
    return not repeated and not contains(overlap.unifier.ours, Range)


def _require_decidable(hole: Hole, rule: Rule, overlap: Overlap) -> None:
    if not hole.is_decidable or not all(Hole(each.pattern).is_decidable for each in hole.unless):
        holder = overlap.holder
        target = show_rule(overlap.shared) if isinstance(holder, Fact) else holder.text
        message = (
            f"kbd cannot tell which instances of `{clip(target)}` the arithmetic of `{clip(show_rule(rule))}` gives; "
            "use only +, - and * by a number on one variable, or let `when` fill the values in"
        )
        raise KbError("unsupported", message, {"rules": [target]})
