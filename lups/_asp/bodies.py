"""Lowered bodies as clingo text, with the side rules that they need.

    p(X+1) <- q(X), not r(X,_)      has the body  q(V0); not _some1((V0,)); V1 = V0+1

and brings `_some1((V0,)) :- r(V0,W0).` and `_overflow(7) :- q(V0); ...`, since clingo's integers wrap. An instance that
wraps is also left out, so that grounding ends and the guard can speak. A rule that cannot wrap needs none of that, and
is written much as its author wrote it.
"""

from collections.abc import Container, Iterable, Sequence
from itertools import count
from math import inf
from typing import assert_never

from lups._asp.text import NARROW_MAX, TooWide, as_tuple, inequality, statement, with_variables
from lups._caches import cached
from lups._context import Limits
from lups._graph import reachable
from lups._rules.binding import bound_by, can_run
from lups._rules.holes import Hole
from lups._rules.items import (
    Aggregation,
    Assumed,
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
from lups._rules.lowering import Lowered, lower_question
from lups._syntax.printer import show_atom, show_term
from lups._syntax.terms import Anything, Op, Term, Var, all_ground, contains, is_ground, map_parts, replacing, variables
from lups._syntax.tree import Body, Comparison
from lups._values.aggregators import Aggregator
from lups._values.functions import Builtin
from lups._values.operators import Operator
from lups._values.order import Relation

_SHORT_RANGE = 10_000


class BodyWriter:
    """Helper predicates start with `prefix`. `guarded` adds the rules that detect overflow and long ranges."""

    def __init__(self, prefix: str, limits: Limits, *, guarded: bool) -> None:
        self._prefix, self._limits, self._may_guard = prefix, limits, guarded
        self._serial = count(1)
        self.side_rules: list[str] = []
        self.known_read: set[str] = set()
        self.guards = 0
        self.begin(0, inf)

    def begin(self, number: int, largest: float) -> None:
        """Start on the rule of this number, which its guards will name. `largest` bounds all of its integers."""
        self.number, self._guarded = number, self._may_guard and largest == inf
        self._hides_bounds = self._may_guard and largest > _SHORT_RANGE

    def write(self, body: Sequence[Item], known: str) -> list[str]:
        """`known` names the helper predicate that has the known terms."""
        tests = _testing_ranges(body)
        texts = self._texts(body, tests, known)
        if self._guarded:
            self._guard(texts, texts, tests)
            for item in texts:
                if isinstance(item, Aggregation):
                    self._guard_inside(item, {each: text for each, text in texts.items() if each != item}, tests, known)
        return list(texts.values())

    def _texts(self, body: Sequence[Item], tests: set[Item], known: str) -> dict[Item, str]:
        items = body if self._guarded else _inlined(body)
        return {item: self._item(item, item in tests, known) for item in items}

    def _guard(self, items: Iterable[Item], texts: dict[Item, str], tests: set[Item]) -> None:
        """Add the guards for some items. `texts` has every item that can bind their variables."""
        for item in items:
            others = [each for each in texts if each != item]
            risky = _direction(item, others, tests) if isinstance(item, Solve) else item
            if isinstance(risky, Compute | Member) and item not in tests:
                context = [texts[each] for each in _context(risky, others, tests)]
                for flag, test in self._faults(risky):
                    self._add_guard(f"{flag}({self.number})", context + test)

    def _guard_inside(self, item: Aggregation, outer: dict[Item, str], outer_tests: set[Item], known: str) -> None:
        """Add the guards for an aggregate.

        `Search` adds up the weights of each sum. clingo also misjudges its largest integer as a bound, and in `#min`
        and `#max`.
        """

        def where(texts: dict[Item, str], tests: set[Item], term: Term, flag: str, *more: str) -> None:
            bound = bound_by(each for each in texts if each not in tests)
            if bound.issuperset(variables((term,))):
                self._add_guard(
                    flag, [*(t for each, t in texts.items() if bound.issuperset(item_variables(each))), *more]
                )

        def if_largest(texts: dict[Item, str], tests: set[Item], term: Term) -> None:
            if isinstance(term, Var) or term == NARROW_MAX:
                where(texts, tests, term, f"overflow({self.number})", inequality(show_term(term), "=", NARROW_MAX))

        for guard in item.guards:
            if_largest(outer, outer_tests, guard.term)
        group = as_tuple((next(self._serial), *item.inputs))
        for terms, body, _ in item.selections:
            tests = _testing_ranges(body, variables(item.inputs))
            texts, tests = outer | self._texts(body, tests, known), outer_tests | tests
            self._guard(body, texts, tests)
            if terms and not item.aggregator.adds:
                if_largest(texts, tests, terms[0])
            elif terms and item.aggregator.sums:
                where(texts, tests, terms[0], f"weight({group},|{show_term(terms[0])}|,{as_tuple(terms)})")

    def _add_guard(self, flag: str, conditions: list[str]) -> None:
        self.guards += 1
        self.side_rules.append(statement(self._prefix + flag, conditions))

    def _item(self, item: Item, is_test: bool, known: str) -> str:
        match item:
            case Positive(pred, args):
                return show_atom(pred, args)
            case Negative() | Assumed():
                negation = "not " if isinstance(item, Negative) else "not not "
                if not contains(item.args, Anything):
                    return negation + show_atom(item.pred, item.args)
                some = f"{self._prefix}some{next(self._serial)}({as_tuple(variables(item.args))})"
                self.side_rules.append(statement(some, [show_atom(item.pred, with_variables(item.args))]))
                return negation + some
            case Known(term):
                self.known_read.add(known)
                return f"{self._prefix}{known}({show_term(term)})"
            case Test(relation, left, right):
                if relation.is_ordering and self._hides_bounds:
                    return inequality(show_term(left), relation.sign, show_term(right))
                return f"{show_term(left)} {relation.sign} {show_term(right)}"
            case Equation(left, right):
                return f"{show_term(left)} = {show_term(right)}"
            case Compute():
                return self._computation(item)
            case Solve(operation, inverse):
                return f"{self._computation(inverse)}, {self._computation(operation)}"
            case Member():
                return self._member(item, is_test)
            case Aggregation():
                return self._aggregation(item, known)
            case _:
                assert_never(item)

    def _computation(self, item: Compute) -> str:
        unwrapped = [inequality(left, "=", right) for left, right in (_while_unwrapped(item) if self._guarded else ())]
        return ", ".join([*unwrapped, f"{show_term(item.result)} = {show_term(Op(item.function, item.operands))}"])

    def _aggregation(self, item: Aggregation, known: str) -> str:
        elements = []
        for terms, body, _ in item.selections:
            condition = self._texts(body, _testing_ranges(body, variables(item.inputs)), known)
            elements.append(f"{','.join(map(show_term, terms))} : {', '.join(condition.values())}")
        words = [f"{item.aggregator.value}{{ {'; '.join(elements)} }}"]
        for number, (relation, term) in enumerate(item.guards):
            is_left = number == 0 and len(item.guards) == 2
            words = (
                [show_term(term), relation.mirrored.sign, *words]
                if is_left
                else [*words, relation.sign, show_term(term)]
            )
        return "not " * item.naf + " ".join(words)

    def _member(self, item: Member, is_test: bool) -> str:
        member, low, high = show_term(item.member), show_term(item.low), show_term(item.high)
        if is_test:
            return f"{inequality(f'{low}+0', '<=', member)}, {inequality(member, '<=', f'{high}+0')}"
        if not self._guarded:
            return f"{member}=({low})..({high})"
        # A range past the limit is cut short, so that grounding ends and the guard can speak.
        short = [inequality(low, "<=", high), *(inequality(size, "<", most) for size, most in self._lengths(low, high))]
        # Count from zero, because clingo never finishes a range that ends at the largest integer.
        offset = f"K{next(self._serial)}"
        return ", ".join([*short, f"{offset}=0..({high})-({low})", f"{member}=({low})+{offset}"])

    def _lengths(self, low: str, high: str) -> list[tuple[str, int]]:
        """Return two measures of a range with their bounds. The first cannot wrap, and the second is exact below it."""
        return [(f"({high})/2-({low})/2", 2**29), (f"({high})-({low})", self._limits.range)]

    def _faults(self, item: Compute | Member) -> list[tuple[str, list[str]]]:
        """Return the flags that `Search` looks for, each with the conditions that raise it."""
        if isinstance(item, Compute):
            return [("overflow", [inequality(left, "!=", right)]) for left, right in _while_unwrapped(item)]
        low, high = show_term(item.low), show_term(item.high)
        too_long = (inequality(size, ">=", most) for size, most in self._lengths(low, high))
        return [("range", [inequality(low, "<", high), test]) for test in too_long]

    def uncut(self, holes: Iterable[Hole], own: tuple[Var, ...], body: Sequence[Item], known: str) -> list[str]:
        """Return the conditions under which an instance is in none of a rule's holes.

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


@cached(8192)
def fixed_body(lowered: Lowered) -> tuple[str, ...] | None:
    """Return the text of a body that only tests and counts ground atoms. It needs no guard, so it can be cached."""
    if not all(map(_is_fixed, lowered.body)):
        return None
    return tuple(BodyWriter("", Limits(), guarded=False).write(lowered.body, ""))


def _is_fixed(item: Item) -> bool:
    if isinstance(item, Aggregation):
        return (
            item.aggregator is Aggregator.COUNT
            and all(type(term) is int and abs(term) < NARROW_MAX // 2 for _, term in item.guards)
            and all(all_ground(terms) and all(map(_is_fixed, body)) for terms, body, _ in item.selections)
        )
    return isinstance(item, Positive | Negative | Assumed) and all_ground(item.args)


def _inlined(body: Sequence[Item]) -> Sequence[Item]:
    """Write the operands of comparisons back in their places, since clingo grounds that faster."""
    operations = {item.result: item for item in body if isinstance(item, Compute)}
    if not operations:
        return body
    gone: set[Item] = set()

    def inline(term: Term) -> Term:
        if isinstance(term, Var) and (operation := operations.get(term)):
            gone.add(operation)
            return Op(operation.function, tuple(map(inline, operation.operands)))
        return map_parts(term, inline)

    items = [map_item(item, inline) if isinstance(item, Test) or _compares(item, operations) else item for item in body]
    return [item for item in items if item not in gone]


def _compares(item: Item, computed: Container[Term]) -> bool:
    return isinstance(item, Equation) and (item.left in computed or item.right in computed)


def _matching(own: tuple[Var, ...], conditions: Body) -> list[Item]:
    """Lower a hole's conditions, with the instance's variables in place of the literal that stands for them."""
    instance, *rest = (map_item(item, _renamed) for item in lower_question(conditions).body)
    return [Equation(("", *own), ("", *item_terms(instance))), *rest]


def _renamed(term: Term) -> Term:
    """Give a hole's variables names that clingo accepts, and that differ from those of any rule."""
    return replacing(Var, lambda var: Var(f"H{'T' * var.anonymous}{var.name}"))(term)


def _while_unwrapped(item: Compute) -> list[tuple[str, str]]:
    """Return pairs of terms that are equal unless clingo's result has wrapped, or is the smallest integer."""
    a, b, *_ = (*(f"({show_term(each)})" for each in item.operands), "")
    smallest = f"(-{NARROW_MAX}-1)"
    match function := item.function:
        case Operator.ADD:
            result = f"({a}+{b})"
            test = f"({a}^{result})&({b}^{result})&{smallest}", "0"
        case Operator.SUBTRACT:
            result = f"({a}-{b})"
            test = f"({a}^{b})&({a}^{result})&{smallest}", "0"
        case Operator.MULTIPLY:
            # 0**|a| is 1 where a is 0, and 0 otherwise.
            result = f"({a}*{b})"
            test = f"{result}/({a}+0**|{a}|)", f"{b}*(1-0**|{a}|)"
        case Operator.NEGATE | Operator.ABSOLUTE | Operator.DIVIDE | Operator.REMAINDER:
            return []
        case Operator.AND | Operator.OR | Operator.XOR:
            return [(f"|{a}{function.sign}{b}|&{smallest}", "0")]
        case Operator.POWER:
            raise TooWide("a power can leave its 32-bit integers")
        case Builtin():
            raise AssertionError("a rule with a function is pregrounded")
        case _:
            assert_never(function)
    # Only the smallest integer has a negative absolute value.
    return [test, (f"|{result}|&{smallest}", "0")]


def _testing_ranges(body: Sequence[Item], given: Iterable[Var] = ()) -> set[Item]:
    """Return the ranges that only test a variable which the body binds. Of two on one variable, only one is a test."""
    tests: set[Item] = set()
    for item in body:
        if isinstance(item, Member):
            others = (each for each in body if each != item and each not in tests)
            if bound_by(others, given).issuperset(variables((item.member,))):
                tests.add(item)
    return tests


def _direction(item: Solve, rest: list[Item], tests: set[Item]) -> Compute:
    """Return the half of an equation that clingo runs first. A hole's pattern can bind the unknown before it."""
    return (
        item.inverse if can_run(item.inverse, bound_by(each for each in rest if each not in tests)) else item.operation
    )


def _context(item: Compute | Member, rest: list[Item], tests: set[Item]) -> list[Item]:
    """Return the items that bind or restrict an operation's operands, if possible without using its result."""
    result, inputs = (item.result, item.operands) if isinstance(item, Compute) else (item.member, (item.low, item.high))
    operands, results = set(variables(inputs)), set(variables((result,)))
    apart = [each for each in rest if results.isdisjoint(item_variables(each))]
    rest = apart if bound_by(each for each in apart if each not in tests) >= operands else rest
    bound = bound_by(each for each in rest if each not in tests)
    usable = {each: own for each in rest if bound.issuperset(own := set(item_variables(each)))}
    linked = reachable(operands, lambda var: (other for own in usable.values() if var in own for other in own))
    return [each for each, own in usable.items() if own <= linked]
