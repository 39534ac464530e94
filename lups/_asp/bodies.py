"""Lowered bodies as clingo text, with the side rules that they need.

    p(X+1) <- q(X), not r(X,_)      has the body  q(V0); not _some1((V0,)); V1 = V0+1

and brings `_some1((V0,)) :- r(V0,W0).` and `_overflow(7) :- q(V0); ...`, since clingo's integers wrap.
"""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import assert_never

from lups._asp.text import as_tuple, inequality, statement, with_variables
from lups._graph import reachable
from lups._limits import Limits
from lups._rules.binding import bound_by
from lups._rules.holes import Hole
from lups._rules.items import (
    Compute,
    Equation,
    Item,
    Known,
    Member,
    Negative,
    Positive,
    Solve,
    Test,
    item_terms,
    item_variables,
    map_item,
)
from lups._rules.lowering import lower_question
from lups._syntax.printer import show_atom, show_term
from lups._syntax.terms import Anything, Op, Term, Var, contains, is_ground, map_parts, variables
from lups._syntax.tree import Body, Comparison
from lups._values.functions import Function
from lups._values.kinds import INT_MIN
from lups._values.order import Relation


class BodyWriter:
    """Helper predicates start with `prefix`. `guarded` adds the rules that detect overflow and long ranges."""

    def __init__(self, prefix: str, limits: Limits, *, guarded: bool) -> None:
        self._prefix, self._limits, self._guarded = prefix, limits, guarded
        self._serial = count(1)
        self.side_rules: list[str] = []
        self.known_read: set[str] = set()
        # The number of the rule that is being written, which its guards name.
        self.number = 0

    def write(self, body: Sequence[Item], known: str) -> list[str]:
        """`known` names the helper predicate that has the known terms."""
        tests = _testing_ranges(body)
        texts = {item: self._item(item, item in tests, known) for item in body}
        for item in texts if self._guarded else ():
            risky = item.inverse if isinstance(item, Solve) else item
            if isinstance(risky, Compute | Member) and item not in tests:
                context = [texts[each] for each in _context(risky, [each for each in texts if each != item], tests)]
                self.side_rules += [
                    statement(f"{self._prefix}{flag}({self.number})", context + test)
                    for flag, test in self._faults(risky)
                ]
        return list(texts.values())

    def _item(self, item: Item, is_test: bool, known: str) -> str:
        match item:
            case Positive(pred, args):
                return show_atom(pred, args)
            case Negative(pred, args):
                if not contains(args, Anything):
                    return "not " + show_atom(pred, args)
                some = f"{self._prefix}some{next(self._serial)}({as_tuple(variables(args))})"
                self.side_rules.append(statement(some, [show_atom(pred, with_variables(args))]))
                return "not " + some
            case Known(term):
                self.known_read.add(known)
                return f"{self._prefix}{known}({show_term(term)})"
            case Test(relation, left, right):
                if relation.is_ordering and self._guarded:
                    return inequality(show_term(left), relation.sign, show_term(right))
                return f"{show_term(left)} {relation.sign} {show_term(right)}"
            case Equation(left, right):
                return f"{show_term(left)} = {show_term(right)}"
            case Compute():
                return _computation(item)
            case Solve(operation, inverse):
                return f"{_computation(inverse)}; {_computation(operation)}"
            case Member():
                return self._member(item, is_test)
            case _:
                assert_never(item)

    def _member(self, item: Member, is_test: bool) -> str:
        member, low, high = show_term(item.member), show_term(item.low), show_term(item.high)
        if is_test:
            return f"{inequality(f'{low}+0', '<=', member)}; {inequality(member, '<=', f'{high}+0')}"
        if not self._guarded:
            return f"{member}=({low})..({high})"
        # A range past the limit is cut short, so that grounding ends and the guard can speak.
        short = [inequality(low, "<=", high), *(inequality(size, "<", most) for size, most in self._lengths(low, high))]
        # Count from zero, because clingo never finishes a range that ends at the largest integer.
        offset = f"K{next(self._serial)}"
        return "; ".join([*short, f"{offset}=0..({high})-({low})", f"{member}=({low})+{offset}"])

    def _lengths(self, low: str, high: str) -> list[tuple[str, int]]:
        """Two measures of a range, with their bounds. The halves cannot wrap, and the other is exact if they pass."""
        return [(f"({high})/2-({low})/2", 2**29), (f"({high})-({low})", self._limits.range)]

    def _faults(self, item: Compute | Member) -> list[tuple[str, list[str]]]:
        """The flags that `Search` looks for, each with the conditions that raise it."""
        if isinstance(item, Compute):
            test = _overflow_test(item.function)
            return [("overflow", [test.format(*map(show_term, item.operands))])] if test else []
        low, high = show_term(item.low), show_term(item.high)
        too_long = (inequality(size, ">=", most) for size, most in self._lengths(low, high))
        return [("range", [inequality(low, "<", high), test]) for test in too_long]

    def uncut(self, holes: Iterable[Hole], own: tuple[Var, ...], body: Sequence[Item], known: str) -> list[str]:
        """The conditions under which an instance is in none of a rule's holes.

        Holes that only fix some variables become facts. Any other is matched against the rule's instances.
        """
        cuts: dict[tuple[Var, ...] | None, str] = {}
        for hole in holes:
            free = tuple([term for term in hole.pattern if not is_ground(term)])
            simple = not hole.is_conditional and free == variables(free)
            fixed = tuple(v for v, term in zip(own, hole.pattern, strict=True) if is_ground(term)) if simple else None
            cut = cuts.get(fixed) or cuts.setdefault(fixed, f"{self._prefix}cut{next(self._serial)}")
            if simple:
                self.side_rules.append(f"{cut}({as_tuple(filter(is_ground, hole.pattern))}).")
                continue
            conditions = self.write([*body, *_matching(own, hole.conditions)], known)
            for terms, pattern in hole.unless:
                spared = (
                    f"{self._prefix}spared{next(self._serial)}({as_tuple((*own, *map(_renamed, variables(terms))))})"
                )
                fits = Comparison(Relation.EQUAL, ("", *terms), ("", *pattern))
                self.side_rules.append(
                    statement(spared, self.write([*body, *_matching(own, (*hole.conditions, fits))], known))
                )
                conditions.append("not " + spared)
            self.side_rules.append(statement(f"{cut}({as_tuple(own)})", conditions))
        return [f"not {cut}({as_tuple(own if fixed is None else fixed)})" for fixed, cut in cuts.items()]


def _matching(own: tuple[Var, ...], conditions: Body) -> list[Item]:
    """A hole's conditions, lowered, with the instance's variables in place of the literal that stands for them."""
    instance, *rest = (map_item(item, _renamed) for item in lower_question(conditions).body)
    return [Equation(("", *own), ("", *item_terms(instance))), *rest]


def _renamed(term: Term) -> Term:
    """With names that clingo takes for variables, and that no rule's own have."""
    if isinstance(term, Var):
        return Var(f"H{'T' * term.anonymous}{term.name}")
    return map_parts(term, _renamed)


def _computation(item: Compute) -> str:
    result = show_term(item.result)
    if item.function is Function.REMAINDER:
        # The divisor's sign never matters, and clingo dies of the smallest integer modulo -1.
        return "{} = {}\\|{}|".format(result, *map(show_term, item.operands))
    return f"{result} = {show_term(Op(item.function, item.operands))}"


def _overflow_test(function: Function) -> str | None:
    """A condition over the operands that holds when clingo's result has wrapped."""
    match function:
        case Function.ADD:
            return "(({0})^(({0})+({1})))&(({1})^(({0})+({1})))<0"
        case Function.SUBTRACT:
            return "(({0})^({1}))&(({0})^(({0})-({1})))<0"
        case Function.MULTIPLY:
            return "{0}!=0; (({0})*({1}))/({0})!={1}"
        case Function.NEGATE:
            return f"{{0}}={INT_MIN}"
        case Function.DIVIDE | Function.REMAINDER:
            # Only the smallest integer divided by -1 overflows, and that stops clingo's process.
            return None
        case _:
            assert_never(function)


def _testing_ranges(body: Sequence[Item]) -> set[Item]:
    """The ranges whose member the rest of the body binds. Of two on one variable, only one can be such a test."""
    tests: set[Item] = set()
    for item in body:
        if isinstance(item, Member):
            others = (each for each in body if each != item and each not in tests)
            if bound_by(others).issuperset(variables((item.member,))):
                tests.add(item)
    return tests


def _context(item: Compute | Member, rest: list[Item], tests: set[Item]) -> list[Item]:
    """The items that bind or restrict an operation's operands, without its result where that can be done."""
    result, inputs = (item.result, item.operands) if isinstance(item, Compute) else (item.member, (item.low, item.high))
    operands, results = set(variables(inputs)), set(variables((result,)))
    apart = [each for each in rest if results.isdisjoint(item_variables(each))]
    rest = apart if bound_by(each for each in apart if each not in tests) >= operands else rest
    bound = bound_by(each for each in rest if each not in tests)
    usable = {each: own for each in rest if bound.issuperset(own := set(item_variables(each)))}
    linked = reachable(operands, lambda var: (other for own in usable.values() if var in own for other in own))
    return [each for each, own in usable.items() if own <= linked]
