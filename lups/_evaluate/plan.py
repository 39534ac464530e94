"""The order in which a body is joined, given which variables the caller supplies.

A variable is *settled* once stored data has bound it, and not only the caller. Nothing is computed from a variable
before that, since goals could then grow without end where the answers are finite.

Where many rules share a template, a *selector* finds those that can apply to a goal from the data, without trying each.
For `ok(ann)` and the template `ok(U) <- role(U,$0), not off(U)`, the selector is the question `role(ann,$0)`.
"""

from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any, NamedTuple, TypeVar, assert_never

from lups import _caches
from lups._evaluate.sources import SourceFinder, bounds_on
from lups._rules.binding import bound_by, can_run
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
    item_variables,
)
from lups._rules.lowering import Lowered, lower
from lups._state.keys import facts_of
from lups._state.view import View
from lups._syntax.templates import Template
from lups._syntax.terms import Term, Terms, Var, is_ground, lookup_pattern, variables
from lups._syntax.tree import ANSWER, Literal, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Mask
from lups._values.order import Span

# The cost of a step is roughly the number of rows that it yields. Costs below 1 only fix the order of tests.
_TEST, _ABSENT, _SAME_GOAL, _CHECK, _COMPUTE, _DERIVED, _LOOP, _OPEN_GOAL, _ALL_TERMS, _LAST = (
    -2.0, -1.0, 0.5, 1.0, 1.5, 4.0, 50.0, 1e7, 1e8, 1e9,
)  # fmt: skip
_NOT_YET = float("inf")
_MAX_PLANS, _MAX_MEASURED = 20_000, 2_000
T = TypeVar("T")


class Bounds(NamedTuple):
    """The terms between which later comparisons require a column of a literal to lie. None is no bound."""

    column: int
    low: Term | None
    high: Term | None


class Step(NamedTuple):
    """For a positive literal, `given` tells which arguments go into the lookup, and `rows` how many it may yield."""

    item: Item
    given: Mask = ()
    bounds: Bounds | None = None
    rows: float = 1


class Plan(NamedTuple):
    """The caller's values are matched against those terms of `entry` that `mask` picks, and then the steps run."""

    entry: Terms
    mask: Mask
    steps: Sequence[Step]


class Planner:
    """`derived` predicates are solved as goals, and `costly` ones are joined last. `goal` is the head's predicate.

    With `narrows`, a plan uses range scans to skip the rows that a comparison would reject.
    """

    def __init__(
        self,
        view: View,
        derived: Set[Predicate],
        costly: Set[Predicate] = frozenset(),
        goal: Predicate | None = None,
        *,
        narrows: bool = False,
    ) -> None:
        self._view, self._derived, self._costly, self._goal, self._narrows = view, derived, costly, goal, narrows

    def plan(self, entry: Terms, mask: Mask, body: Iterable[Item], settled: Iterable[Var] = ()) -> Plan:
        self._mask = mask
        self._bound = set(variables(tuple([term for term, given in zip(entry, mask, strict=True) if given])))
        self._settled = set(settled)
        waiting = {item: frozenset(item_variables(item)) for item in body}
        self._stored = [item for item in waiting if isinstance(item, Positive) and item.pred not in self._derived]
        self._tests = [e for e in waiting if isinstance(e, Test) and e.relation.is_ordering] if self._narrows else []
        # Items are numbered, since hashing one is slow.
        items, used = list(waiting), list(waiting.values())
        costs = dict(enumerate(map(self._cost, items)))
        steps = []
        while costs:
            number = min(costs, key=costs.__getitem__)
            if self._tests and costs[number] > thresholds.scanned_rows:
                number = self._narrowest(number, items, costs)
            item, own, cost = items[number], used[number], costs.pop(number)
            assert cost < _NOT_YET, "every safe body can be ordered"
            steps.append(self._lookup(item, cost) if isinstance(item, Positive) else Step(item))
            if not isinstance(item, Test | Negative | Assumed):
                self._bound |= own
                self._settled |= own
                costs.update({other: self._cost(items[other]) for other in costs if not own.isdisjoint(used[other])})
        return Plan(entry, mask, steps)

    def _lookup(self, item: Positive, cost: float) -> Step:
        # A small table needs no range scan. If it grows, the body is planned again.
        is_large = item.pred in self._derived or self._view.size(facts_of(item.pred)) > thresholds.scanned_rows // 4
        return Step(item, self._given(item), self._bounds(item) if self._tests and is_large else None, cost)

    def _bounds(self, item: Positive) -> Bounds | None:
        found = []
        for column, arg in enumerate(item.args):
            if isinstance(arg, Var) and arg not in self._bound:
                known = {low: e for low, e in bounds_on(arg, self._tests) if self._bound.issuperset(variables((e,)))}
                found += [Bounds(column, known.get(True), known.get(False))] if known else []
        return min(found, key=lambda bounds: bounds.count(None), default=None)

    def _narrowest(self, best: int, items: list[Item], costs: dict[int, float]) -> int:
        """Prefer another literal to `best` if its index shows that constant bounds leave it fewer rows."""
        for number in [each for each in costs if each != best]:
            item = items[number]
            if not isinstance(item, Positive) or not (bounds := self._bounds(item)):
                continue
            span = Span(*(end if is_ground(end) else None for end in (bounds.low, bounds.high)))
            sources = SourceFinder(self._view).of_atom(item.pred, lookup_pattern(item.args, {}), bounds.column, Span())
            if sources and span != Span():
                values = sources.within(self._view, span, int(min(costs[best] / 2, _MAX_MEASURED)))
                each = sum(self._view.size(source.table, source.column) for source in sources.stored) if values else 0
                if values is not None and len(values) * each < costs[best]:
                    best, costs[number] = number, len(values) * each
        return best

    def _cost(self, item: Item) -> float:
        bound, settled = self._bound, self._settled
        match item:
            case Positive():
                return self._lookup_cost(item)
            case Negative() | Assumed():
                return _NOT_YET if not can_run(item, bound) else _LAST if item.pred in self._derived else _ABSENT
            case Known():
                return _CHECK if bound.issuperset(item_variables(item)) else _ALL_TERMS
            case Test():
                return _TEST if can_run(item, bound) else _NOT_YET
            case Equation():
                return _TEST if can_run(item, settled) else _NOT_YET
            case Compute():
                return _COMPUTE if can_run(item, settled) else _NOT_YET
            case Solve():
                # Outside a cycle, goals cannot grow without end, and the caller's value saves a scan.
                acyclic = self._goal is not None and self._goal.node not in self._view.dependencies.cyclic
                return _COMPUTE if can_run(item, settled) or (acyclic and can_run(item.operation, bound)) else _NOT_YET
            case Member():
                is_test = bound.issuperset(variables((item.member,)))
                return _NOT_YET if not can_run(item, settled) else _COMPUTE if is_test else _LOOP
            case Aggregation():
                binds = not settled.issuperset(item_variables(item))
                return _NOT_YET if not can_run(item, settled) else _DERIVED if binds else _LAST
            case _:
                assert_never(item)

    def _given(self, item: Positive) -> Mask:
        def can_give(arg: Term) -> bool:
            growing = isinstance(arg, tuple) and item.pred.node in self._view.dependencies.cyclic
            return (self._settled if growing else self._bound).issuperset(variables((arg,)))

        return tuple(map(can_give, item.args))

    def _lookup_cost(self, item: Positive) -> float:
        pred, given = item.pred, self._given(item)
        if all(given):
            return _CHECK if pred in self._derived else 0.0
        if pred in self._costly:
            return _ALL_TERMS
        table = facts_of(pred)
        keys = [(column, arg) for column, arg in enumerate(item.args) if given[column]]
        sizes = [self._view.size(table, column, arg if is_ground(arg) else None) for column, arg in keys]
        rows = min(sizes, default=self._view.size(table))
        if pred not in self._derived:
            return rows
        if not keys:
            return _SAME_GOAL if pred is self._goal and not any(self._mask) else _OPEN_GOAL
        if pred.node in self._view.dependencies.cyclic and (fan_out := self._fan_out(item)):
            return fan_out
        return max(rows, _LOOP if all(is_ground(arg) for _, arg in keys) else _DERIVED)

    def _fan_out(self, recursive: Positive) -> float:
        """The cost of solving a recursive literal first: how many stored facts extend each of its answers.

        The other order follows the same facts from their other end, and costs the size of that lookup. Either figure
        is multiplied at every level of the recursion, so the smaller must win even when both are small.
        """
        free = set(item_variables(recursive)) - self._bound
        sizes = [
            self._view.size(facts_of(each.pred), column)
            for each in self._stored
            for column, arg in enumerate(each.args)
            if arg in free and each.pred.arity > 1
        ]
        return 0.99 * min(sizes, default=0)


def cached_plan(plans: dict[Any, Any], view: View, key: object, make: Callable[[], T]) -> T:
    """Return what `make` gives, cached in `plans` until the tables have changed size enough to plan again."""
    found: tuple[object, T] | None = plans.get(key)
    if found is None or found[0] != view.epoch:
        if len(plans) > _MAX_PLANS or plans.get(_caches) != _caches.generation:
            plans.clear()
            plans[_caches] = _caches.generation
        found = plans[key] = (view.epoch, make())
    return found[1]


class Selector(NamedTuple):
    """An answer of `question` has the goal's values, and then those of `parameters`."""

    question: Lowered
    parameters: tuple[Var, ...]


def selector_of(template: Template, mask: Mask, members: int, planner: Planner) -> Selector | None:
    """Choose the prefix of the template's plan that binds most parameters, and has fewer rows than `members`."""
    head, body = lower(template.rule).conclusion, lower(template.rule).body
    given = tuple([arg for arg, known in zip(head.args, mask, strict=True) if known])
    literals = [item for item in body if isinstance(item, Positive)]
    bound = bound_by(literals)
    equations = [item for item in body if isinstance(item, Equation) and can_run(item, bound)]
    unknown = set(template.parameters).difference(variables(given))
    best, rows, items, fixed = None, 1.0, list[Item](), dict[Var, None]()
    for step in planner.plan(head.args, mask, [*literals, *equations]).steps:
        rows *= max(step.rows, 1)
        if rows >= members:
            break
        items.append(step.item)
        if more := [var for var in item_variables(step.item) if var in unknown and var not in fixed]:
            fixed.update(dict.fromkeys(more))
            question = Lowered(template.rule, Literal(ANSWER, (*given, *fixed)), tuple(items), (), ())
            best = Selector(question, tuple(fixed))
    return best
