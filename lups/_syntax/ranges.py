"""Ranges may be written anywhere, and are moved to where the rest of kbd expects them.

    q <- p(1..3)        becomes     q <- p(V1), V1 = 1..3
    { p(1..3) }         becomes     { p(V1) : V1 = 1..3 }

So a range stands only as one side of `=`, or in a plain head, where it gives a rule for each member.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias, assert_never

from lups._syntax.predicates import DIRECTIVES
from lups._syntax.terms import Anonymous, Range, Term, Terms, Var, map_parts
from lups._syntax.traversal import map_element, map_head, map_literal, map_simple
from lups._syntax.tree import (
    ALWAYS,
    Aggregate,
    Body,
    Call,
    Choice,
    Comparison,
    Conditional,
    Constraint,
    Disjunction,
    DoubleNegation,
    Element,
    Head,
    Literal,
    Rule,
    Selection,
    Simple,
    Truth,
    variables_of,
)
from lups._values.order import Relation

# Gives a new variable for the members of a range.
Namer: TypeAlias = Callable[[Range], Var]


def with_ranges_named(rule: Rule, name: Namer, name_inside: Namer) -> Rule:
    """`name_inside` is for those in an element of an aggregate."""
    mover = _Mover(name, name_inside)
    head = mover.head(rule.head)
    body = list(map(mover.element, rule.body))
    return Rule(head, (*(each for each in body if each != ALWAYS or not mover.moved), *mover.moved))


def with_ranges_in_place(body: Body) -> Body:
    """A question as it was written, since the variables for its ranges have no names."""
    moved = [each for each in body if isinstance(each, Comparison) and isinstance(each.right, Range)]
    for each in reversed(moved):
        rest = tuple([other for other in body if other is not each])
        if isinstance(each.left, Anonymous) and each.left in variables_of(rest):
            body = tuple([map_element(other, partial(_put, each.left, each.right)) for other in rest])
            return with_ranges_in_place(body)
    return body


def _put(var: Var, whole: Term, term: Term) -> Term:
    return whole if term is var else map_parts(term, partial(_put, var, whole))


class _Mover:
    """For one scope: a rule, or an element of an aggregate."""

    def __init__(self, name: Namer, name_inside: Namer) -> None:
        self._name, self._name_inside = name, name_inside
        self.moved: list[Comparison] = []

    def _term(self, term: Term) -> Term:
        term = map_parts(term, self._term)
        if not isinstance(term, Range):
            return term
        self.moved.append(Comparison(Relation.EQUAL, member := self._name(term), term))
        return member

    def _within_ranges(self, term: Term) -> Term:
        return map_parts(term, self._term if isinstance(term, Range) else self._within_ranges)

    def head(self, head: Head) -> Head:
        match head:
            case Literal():
                return map_literal(head, self._term if head.pred in DIRECTIVES else self._within_ranges)
            case Constraint() | Disjunction():
                return map_head(head, self._term)
            case Choice():
                return Choice(self._aggregate(head.aggregate))
            case _:
                assert_never(head)

    def element(self, element: Element) -> Element:
        match element:
            case Literal() | Comparison() | Call() | DoubleNegation() | Truth():
                return self._simple(element)
            case Aggregate():
                return self._aggregate(element)
            case Conditional():
                return Conditional(element.claim, self._selection((), element.condition).condition)
            case _:
                assert_never(element)

    def _simple(self, element: Simple) -> Simple:
        match element:
            case Comparison(Relation.EQUAL, left, Range() as right):
                return Comparison(Relation.EQUAL, self._term(left), self._within_ranges(right))
            case Comparison(Relation.EQUAL, Range() as left, right):
                return Comparison(Relation.EQUAL, self._within_ranges(left), self._term(right))
            case _:
                return map_simple(element, self._term)

    def _aggregate(self, aggregate: Aggregate) -> Aggregate:
        left, right = (each and each._replace(term=self._term(each.term)) for each in (aggregate.left, aggregate.right))
        selections = tuple([self._selection(*each) for each in aggregate.selections])
        return aggregate._replace(selections=selections, left=left, right=right)

    def _selection(self, terms: Terms, condition: Iterable[Simple]) -> Selection:
        inner = _Mover(self._name_inside, self._name_inside)
        terms, parts = tuple(map(inner._term, terms)), list(map(inner._simple, condition))
        return Selection(terms, (*parts, *inner.moved))
