"""The order in which a rule's body is joined, given which arguments of its head the goal supplies.

A variable is *settled* once data has bound it or vouched for it. Nothing is computed from a variable that only
the goal has bound, since goals could then grow without end where the answers are finite.
"""

from collections.abc import Iterator, Set
from typing import NamedTuple

from lups._state.schema import node_of
from lups._state.view import View
from lups._syntax.flatten import range_of
from lups._syntax.terms import Op, Term, Var, is_ground, variables
from lups._syntax.tree import KNOWN, Body, Comparison, Element, Literal, arity_of, literals, variables_of

# Rough numbers of rows that a step yields. Those below 1 only fix the order of tests.
_TEST, _ABSENT, _SAME_GOAL, _CHECK, _COMPUTE, _DERIVED, _LOOP, _OPEN_GOAL, _ALL_TERMS, _LAST = (
    -2.0, -1.0, 0.5, 1.0, 1.5, 4.0, 50.0, 1e7, 1e8, 1e9,
)  # fmt: skip


class Step(NamedTuple):
    """For a literal, `given` tells which arguments go into the lookup. An equation has its target first."""

    element: Element
    given: tuple[bool, ...] = ()


class Planner:
    def __init__(self, view: View, head: Literal, mask: tuple[bool, ...], derived: Set[str], costly: Set[str]) -> None:
        self._view, self._head, self._mask, self._derived, self._costly = view, head, mask, derived, costly
        self._bound = {var for arg, given in zip(head.args, mask, strict=True) if given for var in variables(arg)}
        self._settled: set[Var] = set()
        self._facts: list[Literal] = []

    def steps(self, body: Body) -> Iterator[Step]:
        self._facts = [each for each in literals(body) if not each.naf and each.pred not in self._derived]
        waiting = {each: frozenset(variables_of((each,))) for each in body}
        costs = {each: self._cost(each) for each in waiting}
        while waiting:
            element = min(waiting, key=lambda each: costs[each][0])
            step = costs[element][1]
            assert step is not None, "safety lets every body be ordered"
            yield step
            own = waiting.pop(element)
            tested = isinstance(element, Comparison) and element.op != "="
            if not tested and not (isinstance(element, Literal) and element.naf):
                self._bound |= own
                self._settled |= own
                costs.update({each: self._cost(each) for each, used in waiting.items() if not own.isdisjoint(used)})

    def _cost(self, element: Element) -> tuple[float, Step | None]:
        if isinstance(element, Comparison):
            return self._comparison_cost(element)
        given = tuple([self._can_give(element.pred, arg) for arg in element.args])
        step = Step(element, given)
        if element.naf:
            if not self._bound.issuperset(variables_of((element,))):
                return _LAST * 10, None
            return (_LAST if element.pred in self._derived else _ABSENT), step
        if element.pred == KNOWN:
            return (_CHECK if all(given) else _ALL_TERMS), step
        if all(given):
            return (_CHECK if element.pred in self._derived else 0.0), step
        sizes = [
            self._view.size(element.pred, column, arg if is_ground(arg) else None)
            for column, arg in enumerate(element.args)
            if given[column]
        ]
        rows = min(sizes, default=self._view.size(element.pred))
        if element.pred in self._costly:
            return _ALL_TERMS, step
        if element.pred not in self._derived:
            return rows, step
        if not sizes:
            return (_SAME_GOAL if element.pred == self._head.pred and not any(self._mask) else _OPEN_GOAL), step
        if node_of(element.pred) in self._view.schema.cyclic and (fan_out := self._fan_out(element)):
            return fan_out, step
        joined = any(given[column] and not is_ground(arg) for column, arg in enumerate(element.args))
        return max(rows, _DERIVED if joined else _LOOP), step

    def _fan_out(self, recursive: Literal) -> float:
        """Solved first, a recursive literal walks the facts that extend it. Otherwise they are walked the other way.

        A fan-out compounds at every level, so the way with the smaller one must win, however small both are.
        """
        free = set(variables_of((recursive,))) - self._bound
        links = [(each.pred, column) for each in self._facts for column, arg in enumerate(each.args) if arg in free]
        return 0.99 * min((self._view.size(*link) for link in links if arity_of(link[0]) > 1), default=0)

    def _can_give(self, pred: str, arg: Term) -> bool:
        growing = isinstance(arg, tuple) and pred.lstrip("-") in self._view.schema.cyclic
        return (self._settled if growing else self._bound).issuperset(variables(arg))

    def _comparison_cost(self, element: Comparison) -> tuple[float, Step | None]:
        left, right = element.args
        if element.op != "=":
            return (_TEST, Step(element)) if self._bound.issuperset(variables_of((element,))) else (_LAST * 10, None)
        for target, source in ((left, right), (right, left)):
            if not isinstance(target, Op) and self._settled.issuperset(variables(source)):
                looping = range_of(element) and not self._bound.issuperset(variables(target))
                cost = _LOOP if looping else _COMPUTE if isinstance(source, Op) else _TEST
                return cost, Step(Comparison("=", (target, source)))
        return _LAST * 10, None
