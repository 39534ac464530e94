"""Moves ranges out of terms and into equations, for the pass `name_ranges`, and back again for printing."""

from collections.abc import Callable
from typing import TypeAlias

from lups._syntax.rule import Rule
from lups._syntax.terms import Anonymous, Range, Term, Var, map_parts, replacing
from lups._syntax.traversal import map_children, map_element, map_head_children, map_simple, variables_of
from lups._syntax.tree import ALWAYS, DIRECTIVES, Body, Comparison, Element, Head, Literal, Selection, Simple
from lups._values.order import Relation

# Makes the new variable that stands for the members of a range.
Namer: TypeAlias = Callable[[Range], Var]


def with_ranges_named(rule: Rule, name: Namer, name_inside: Namer) -> Rule:
    """Move the ranges of a rule into equations. `name_inside` names those in the inner scope of an aggregate."""
    scope = _Scope(name, name_inside)
    head = scope.head(rule.head)
    body = list(map(scope.element, rule.body))
    if scope.equations:
        body = [each for each in body if each != ALWAYS]
    return Rule(head, (*body, *scope.equations))


def with_ranges_in_place(body: Body) -> Body:
    """Undo `with_ranges_named` for a question, whose range variables are anonymous and so cannot be printed."""
    equations = [each for each in body if isinstance(each, Comparison) and isinstance(each.right, Range)]
    for each in reversed(equations):
        rest = tuple([other for other in body if other is not each])
        if isinstance(each.left, Anonymous) and each.left in variables_of(rest):
            return with_ranges_in_place(_inlined(rest, each.left, each.right))
    return body


def _inlined(body: Body, member: Var, whole: Term) -> Body:
    inline = replacing(Var, lambda var: whole if var is member else var)
    return tuple([map_element(each, inline) for each in body])


class _Scope:
    """Collects the equations for the ranges of one scope, which is a rule or one element of an aggregate."""

    def __init__(self, name: Namer, name_inside: Namer) -> None:
        self._name, self._name_inside = name, name_inside
        self.equations: list[Comparison] = []

    def head(self, head: Head) -> Head:
        keeps_ranges = isinstance(head, Literal) and head.pred not in DIRECTIVES
        return map_head_children(head, self._within_ranges if keeps_ranges else self._term, self._selection)

    def element(self, element: Element) -> Element:
        if isinstance(element, Comparison):
            return self._simple(element)
        return map_children(element, self._term, self._selection)

    def _simple(self, element: Simple) -> Simple:
        match element:
            case Comparison(Relation.EQUAL, left, Range() as right):
                return Comparison(Relation.EQUAL, self._term(left), self._within_ranges(right))
            case Comparison(Relation.EQUAL, Range() as left, right):
                return Comparison(Relation.EQUAL, self._within_ranges(left), self._term(right))
            case _:
                return map_simple(element, self._term)

    def _selection(self, selection: Selection) -> Selection:
        inner = _Scope(self._name_inside, self._name_inside)
        terms, condition = tuple(map(inner._term, selection.terms)), list(map(inner._simple, selection.condition))
        return Selection(terms, (*condition, *inner.equations))

    def _term(self, term: Term) -> Term:
        """Replace every range with a variable, from the inside out."""
        term = map_parts(term, self._term)
        if not isinstance(term, Range):
            return term
        self.equations.append(Comparison(Relation.EQUAL, member := self._name(term), term))
        return member

    def _within_ranges(self, term: Term) -> Term:
        """Leave the outermost ranges in place, and replace those in their ends."""
        return map_parts(term, self._term if isinstance(term, Range) else self._within_ranges)
