"""The ground instances that two rules share.

A body is a set, so two rules can meet in several ways: each literal needs a partner, and partners may be shared.
Arithmetic that is still open meets only a variable, or arithmetic written the same way. A range in a comparison
is no value, so it meets only another range.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from lups._caches import cached
from lups._errors import KbError, clip
from lups._rules.signatures import Signature, alignments, by_signature, matched_terms, outer_terms, signature
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule, fill, instance_of, map_terms, unused_variables
from lups._syntax.terms import (
    ANY,
    Local,
    Op,
    Range,
    Substitution,
    Term,
    Terms,
    Undefined,
    Var,
    contains,
    lookup_pattern,
    occurrences,
    outermost_node,
    parts,
    replacing,
    substitute,
    substitute_all,
    subterms,
)
from lups._syntax.traversal import head_elements, literals, local_names, terms_of, variables_of
from lups._syntax.tree import Call, Comparison
from lups._values.functions import is_infix
from lups._values.kinds import Pattern

_MAX_STEPS = 50_000
# A substitution, and the equations that hold arithmetic, which wait until the variables have their values.
_Unifier: TypeAlias = tuple[Substitution, tuple[tuple[Term, Term], ...]]
# The terms of an element, and those of each partner that it could have.
_Need: TypeAlias = tuple[Terms, list[Terms]]


class Foreign(Var):
    """A variable of the other rule, kept apart from one of the same name in this rule."""


class Unifier(NamedTuple):
    """Terms for the variables of each of two rules, which make them the same rule."""

    ours: Terms
    theirs: Terms


class Unification:
    """Unifies rules. It is a class so that an earlier edition can override some of its decisions."""

    def unifiers(self, rule: Rule, other: Rule) -> list[Unifier]:
        found = dict.fromkeys(self._unifiers(rule, other, frozenset()))
        return [each for each in found if self.can_have_values(rule, each.ours)]

    def can_have_values(self, rule: Rule, values: Terms) -> bool:
        """Return False if the values put a name, a string or a compound into arithmetic, which has no value."""
        if not contains((*values, *terms_of(rule.elements)), Op) and Call not in map(type, rule.body):
            return True
        try:
            terms = [term for each in instance_of(rule, values).elements for term in outer_terms(each)]
        except Undefined:
            return False
        sums = [each for each in occurrences(terms, Op) if is_infix(each.function)]
        return not any(isinstance(operand, str | tuple) for each in sums for operand in each.operands)

    def covering(self, general: Rule, specific: Rule) -> Terms | None:
        """Return terms for the variables of `general` that turn it into `specific`, if it subsumes that rule."""
        if general == specific:
            return general.variables
        if specific.variables and not general.variables:
            return None
        found = next(self._unifiers(specific, general, frozenset(specific.variables)), None)
        return found and found.theirs

    def covers(self, general: Rule, specific: Rule) -> bool:
        return self.covering(general, specific) is not None

    def meet(self, rule: Rule, other: Rule) -> list[Rule]:
        """Return rules whose instances, together, are those that the two rules share."""
        shared = []
        for unifier in self.unifiers(rule, other):
            with suppress(Undefined):
                shared.append(self.printable_instance(rule, unifier.ours))
        return list(dict.fromkeys(shared))

    def printable_instance(self, rule: Rule, values: Terms) -> Rule:
        return printable(instance_of(rule, values))

    def _unifiers(self, rule: Rule, other: Rule, rigid: frozenset[Var]) -> Iterator[Unifier]:
        if _cannot_unify(rule, other):
            return
        other = _renamed_apart(other)
        for binding in self._solutions(rule, other, rigid):
            with suppress(Undefined):
                yield Unifier(substitute_all(rule.variables, binding), substitute_all(other.variables, binding))

    def _needs(self, rule: Rule, other: Rule) -> list[_Need]:
        """Pair each element with its possible partners in the other rule. Those with no choice come first."""
        needs: list[_Need] = []
        for ours, theirs in ((head_elements(rule.head), head_elements(other.head)), (rule.body, other.body)):
            for these, those in ((theirs, ours), (ours, theirs)):
                partners = by_signature(those)
                for each in these:
                    terms = matched_terms(each)
                    alike = [way for partner in partners.get(signature(each), ()) for way in alignments(each, partner)]
                    if isinstance(each, Comparison):
                        alike = [partner for partner in alike if self.comparisons_meet(partner, terms)]
                    needs.append((terms, alike))
        return sorted(needs, key=lambda need: min(len(need[1]), 2))

    def _solutions(self, rule: Rule, other: Rule, rigid: frozenset[Var]) -> Iterator[Substitution]:
        """Yield each substitution that gives every element a partner. The `rigid` variables are never bound."""
        if type(rule.head) is not type(other.head):
            return
        needs = self._needs(rule, other)
        stack: list[tuple[int, _Unifier]] = [(0, ({}, ()))]
        steps = 0
        while stack:
            done, unifier = stack.pop()
            if done == len(needs):
                if (binding := self._settle(unifier, rigid)) is not None:
                    yield binding
                continue
            terms, partners = needs[done]
            steps += len(partners)
            if steps > _MAX_STEPS + 4 * len(needs) ** 2:
                shown = clip(show_rule(rule))
                raise KbError(
                    "limit", f"`{shown}` overlaps another rule in too many ways; repeat fewer predicates in it"
                )
            options = [found for partner in partners if (found := _unify(terms, partner, unifier, rigid)) is not None]
            # A literal that has its partner already gains nothing from a second one.
            options = [unifier] if unifier in options else options
            stack += [(done + 1, option) for option in reversed(options)]

    def _settle(self, unifier: _Unifier, rigid: frozenset[Var]) -> Substitution | None:
        """Solve the waiting equations, starting with those that may make the arithmetic of others ground."""
        binding, waiting = dict(unifier[0]), list(unifier[1])

        def urgency(pair: tuple[Term, Term]) -> int:
            sides = substitute_all(pair, binding)
            ops = sum(map(_is_open, sides))
            return 0 if ops == 0 else 1 if ops == 2 else 2 if any(isinstance(side, Var) for side in sides) else 3

        while waiting:
            try:
                waiting.sort(key=urgency)
                written = waiting.pop(0)
                left, right = substitute_all(written, binding)
            except Undefined:
                return None
            var, term = (right, left) if _is_open(left) else (left, right)
            if _is_open(term) and isinstance(var, Var):
                if var in rigid or not _bind(var, term, binding):
                    return None
                continue
            if _is_open(term):
                sides = (left, right) if _is_open(var) else self.half_closed((left, right), written)
                if not _is_open(sides[0]) or outermost_node(sides[0]) != outermost_node(sides[1]):
                    return None
                left, right = map(parts, sides)
            if (step := _unify(left, right, (binding, ()), rigid)) is None:
                return None
            binding = step[0]
            waiting += step[1]
        return binding

    def comparisons_meet(self, ours: Terms, theirs: Terms) -> bool:
        """Whether two comparisons have ranges on the same sides. A range is no value, so only a range fits it."""
        return [isinstance(side, Range) for side in ours] == [isinstance(side, Range) for side in theirs]

    def half_closed(self, filled: tuple[Term, Term], written: tuple[Term, Term]) -> tuple[Term, Term]:
        """Compare the written sides: `X+1` is still written like `Y+1` when X has a value and Y has none yet."""
        return written


_USUAL = Unification()
unifiers, covering, covers, meet = _USUAL.unifiers, _USUAL.covering, _USUAL.covers, _USUAL.meet


def _cannot_unify(rule: Rule, other: Rule) -> bool:
    """Whether some element has no partner that agrees with its ground terms. Most pairs of rules end here."""
    theirs = _ground_terms(other)
    return not all(
        any(
            all(a is None or b is None or a == b for a, b in zip(pattern, partner, strict=True))
            for partner in theirs.get(key, ())
        )
        for key, patterns in _ground_terms(rule).items()
        for pattern in patterns
    )


@cached(8192)
def _ground_terms(rule: Rule) -> dict[Signature, list[Pattern]]:
    return {
        key: [lookup_pattern(outer_terms(each), {}) for each in alike]
        for key, alike in by_signature(rule.elements).items()
    }


def printable(rule: Rule) -> Rule:
    """Name the variables so that the rule's text reads back as the same rule."""
    every = Counter(occurrences(terms_of(rule.elements), Var))
    negated = variables_of(each for each in literals(rule.body) if each.naf)
    names, taken = unused_variables(rule), local_names(rule.elements)
    renaming = {
        var: next(names)
        for var, times in every.items()
        if isinstance(var, Foreign) or (times > 1 or var in negated if var.anonymous else var.name in taken)
    }
    return fill(rule, renaming) if renaming else rule


@cached(256)
def _renamed_apart(rule: Rule) -> Rule:
    return map_terms(rule, replacing(Var, lambda var: Foreign(var.name)))


def _unify(left: Term, right: Term, unifier: _Unifier, rigid: frozenset[Var]) -> _Unifier | None:
    binding, waiting = dict(unifier[0]), unifier[1]
    pairs = [(left, right)]
    while pairs:
        left, right = pairs.pop()
        left = binding.get(left, left) if isinstance(left, Var) else left
        right = binding.get(right, right) if isinstance(right, Var) else right
        if left == right:
            continue
        if isinstance(right, Var) and right not in rigid:
            left, right = right, left
        if _is_open(left) or _is_open(right):
            if (left, right) not in waiting and (right, left) not in waiting:
                waiting += ((left, right),)
        elif isinstance(left, Var) and left not in rigid:
            if not _bind(left, right, binding):
                return None
        elif isinstance(left, tuple) and isinstance(right, tuple) and len(left) == len(right):
            pairs += zip(left, right, strict=True)
        else:
            return None
    return binding, waiting


def _is_open(term: Term) -> bool:
    return isinstance(term, Op | Range)


def _bind(var: Var, term: Term, binding: Substitution) -> bool:
    """Bind a variable if that is possible. No value in `binding` holds a bound variable, before or after."""
    try:
        term = substitute(term, binding)
        if any(part in (var, ANY) or isinstance(part, Local) for part in subterms(term)):
            return False
        for other, value in binding.items():
            binding[other] = substitute(value, {var: term})
    except Undefined:
        return False
    binding[var] = term
    return True
