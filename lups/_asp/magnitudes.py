"""Which rules cannot leave clingo's 32-bit integers, whatever their instances. Those need no guards.

Each predicate gets a bound on the integers inside its atoms, and one on their number. A variable is bounded by the
least of what binds it, so `at(P,T+1) <- at(P,T), time(T)` stays within `time`. A bound that keeps growing is infinite.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from math import inf, log2
from typing import NamedTuple, assert_never

from lups._graph import components
from lups._rules.binding import can_run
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
)
from lups._rules.lowering import Lowered
from lups._syntax.terms import Anything, Local, Op, Range, Term, Terms, Var, variables
from lups._syntax.tree import KNOWN, Literal, Predicate
from lups._values.aggregators import Aggregator
from lups._values.functions import Builtin, Function
from lups._values.kinds import Row, Value
from lups._values.operators import Operator

# Twice this bound still fits in clingo's integers, which the length of a range needs.
_SAFE = 2**30
_ROUNDS = 4


class Extent(NamedTuple):
    """The largest magnitude among some atoms' integers, and how many the atoms can be."""

    largest: float = 0
    rows: float = 0


class Magnitudes:
    def __init__(
        self, facts: Iterable[tuple[Predicate, Iterable[Row]]], rules: Sequence[Lowered], longest: int
    ) -> None:
        """`longest` is the limit on a range."""
        self._facts, self._longest = {pred: list(rows) for pred, rows in facts}, longest
        self._rules: dict[Predicate, list[Lowered]] = {}
        for rule in rules:
            if isinstance(rule.head, Literal) and not rule.head.naf:
                self._rules.setdefault(rule.head.pred, []).append(rule)
        self._extents: dict[Predicate, Extent] = {}

    def largest(self, rule: Lowered) -> float:
        """Return a bound on all the integers that a rule reads and computes, or infinity unless that is safe."""
        for cycle in components([read.literal.pred for read in rule.reads], self._unsettled_below):
            self._settle([pred for pred in cycle if pred not in self._extents])
        body = _Body(self._extents, rule.body)
        return body.largest if body.largest < _SAFE and body.longest < self._longest else inf

    def _unsettled_below(self, pred: Predicate) -> list[Predicate]:
        rules = () if pred in self._extents else self._rules.get(pred, ())
        return list({read.literal.pred: None for rule in rules for read in rule.reads})

    def _settle(self, cycle: list[Predicate]) -> None:
        is_recursive = len(cycle) > 1 or any(pred in self._unsettled_below(pred) for pred in cycle)
        for pred in cycle:
            rows = self._facts.get(pred, ())
            largest = max(map(_magnitude, {value for row in rows for value in row}), default=0)
            self._extents[pred] = Extent(largest, inf if is_recursive else len(rows))
        rounds, growing = 0, cycle
        while growing:
            rounds, growing = rounds + 1, []
            for pred in cycle:
                old = largest, rows_so_far = self._extents[pred]
                for rule in self._rules.get(pred, ()):
                    body = _Body(self._extents, rule.body)
                    largest, rows_so_far = max([largest, *map(body.of, rule.conclusion.args)]), rows_so_far + body.rows
                if is_recursive and largest > old[0]:
                    growing.append(pred)
                    largest = largest if rounds < _ROUNDS + len(cycle) else inf
                self._extents[pred] = Extent(largest, rows_so_far)


def _magnitude(value: Value) -> float:
    return abs(value) if type(value) is int else max(map(_magnitude, value)) if type(value) is tuple else 0


class _Body:
    """The bounds of one body: `rows` on its instances, `largest` on what it computes, and `longest` on its ranges."""

    def __init__(
        self, extents: dict[Predicate, Extent], items: Sequence[Item], given: dict[Var, float] | None = None
    ) -> None:
        self._extents, self._bounds = extents, dict(given or {})
        self.rows, self.largest, self.longest = 1.0, 0.0, 0.0
        waiting = sorted(items, key=lambda item: not isinstance(item, Positive))
        while ready := next((item for item in waiting if can_run(item, self._bounds.keys())), None):
            waiting.remove(ready)
            self._take(ready)
        self.largest = inf if waiting else self.largest

    def of(self, term: Term) -> float:
        match term:
            case Var():
                return self._bounds.get(term, inf)
            case int():
                return abs(term)
            case tuple():
                return max(map(self.of, term))
            case str() | float() | Anything():
                return 0
            case Decimal() | datetime() | Op() | Range() | Local():
                return inf
            case _:
                assert_never(term)

    def _bind(self, terms: Terms, largest: float, rows: float = 1) -> None:
        own = variables(terms)
        if any(var not in self._bounds for var in own):
            self.rows = self.rows * rows if self.rows and rows else 0
        for var in own:
            self._bounds[var] = min(self.of(var), largest)

    def _take(self, item: Item) -> None:
        match item:
            case Positive() | Known():
                self._bind(item_terms(item), *self._extents[item.pred if isinstance(item, Positive) else KNOWN])
            case Negative() | Assumed():
                pass
            case Test():
                self.largest = max(self.largest, self.of(item.left), self.of(item.right))
            case Equation():
                self._bind((item.left, item.right), min(self.of(item.left), self.of(item.right)))
            case Compute():
                self._compute(item)
            case Solve():
                if can_run(item.inverse, self._bounds.keys()):
                    self._compute(item.inverse)
                self._compute(item.operation)
            case Member():
                largest = max(self.of(item.low), self.of(item.high))
                length = self.of(item.high) + (0 if type(item.low) is int and item.low >= 0 else self.of(item.low)) + 1
                self.largest, self.longest = max(self.largest, largest), max(self.longest, length)
                self._bind((item.member,), largest, length)
            case Aggregation():
                self._aggregate(item)
            case _:
                assert_never(item)

    def _compute(self, item: Compute) -> None:
        operands = list(map(self.of, item.operands))
        is_remainder = item.function is Operator.REMAINDER
        result = inf if max(operands) > _SAFE and not is_remainder else _result(item.function, *operands)
        self.largest = max(self.largest, result, *operands)
        self._bind((item.result,), result)

    def _aggregate(self, item: Aggregation) -> None:
        value, tuples = 0.0, 0.0
        for terms, items, _ in item.selections:
            body = _Body(self._extents, items, self._bounds)
            self.largest, self.longest = max(self.largest, body.largest), max(self.longest, body.longest)
            tuples += body.rows
            weight = 1 if item.aggregator is Aggregator.COUNT else max(map(body.of, terms[:1]), default=0)
            value = (
                value + (weight and weight * body.rows if body.rows else 0)
                if item.aggregator.adds
                else max(value, weight)
            )
        # A minimum or a maximum may be any tuple's weight, which need not be a number.
        values = 2 * value + 1 if item.aggregator.adds else tuples + 1
        guards = tuple([guard.term for guard in item.guards])
        bound = [term for term in guards if self._bounds.keys() >= set(variables((term,)))]
        self._bind(tuple([term for term in guards if term not in bound]), value, values)
        # No count that fits in memory is too large.
        counted = 0 if item.aggregator is Aggregator.COUNT else value
        self.largest = max(self.largest, counted, *map(self.of, bound))


def _result(function: Function, left: float, right: float = 0) -> float:
    match function:
        case Operator.ADD | Operator.SUBTRACT:
            return left + right
        case Operator.MULTIPLY:
            return left * right
        case Operator.DIVIDE | Operator.NEGATE | Operator.ABSOLUTE:
            return left
        case Operator.REMAINDER:
            return min(left, right)
        case Operator.AND | Operator.OR | Operator.XOR:
            return 2 * max(left, right)
        case Operator.POWER:
            return inf if left > 1 and right * log2(left) > log2(_SAFE) else max(left, 1) ** min(right, 32)
        case Builtin():
            return inf
        case _:
            assert_never(function)
