"""Rebuilding elements, heads and rules with their terms changed.

`map_children` and `map_head_children` know how each kind of node is put together, and every rewrite goes through them.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias, assert_never

from lups._syntax.terms import (
    Op,
    Term,
    TermMap,
    Terms,
    Var,
    computed,
    substitute,
    substitute_leniently,
)
from lups._syntax.tree import (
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
    Guard,
    Head,
    Literal,
    Rule,
    Selection,
    Simple,
    Truth,
)

SelectionMap: TypeAlias = Callable[[Selection], Selection]


def map_literal(literal: Literal, change: TermMap) -> Literal:
    return Literal(literal.pred, tuple(map(change, literal.args)), literal.naf)


def map_simple(element: Simple, change: TermMap) -> Simple:
    match element:
        case Literal():
            return map_literal(element, change)
        case Comparison():
            return Comparison(element.relation, change(element.left), change(element.right))
        case Call():
            return Call(element.function, tuple(map(change, element.args)), element.naf)
        case DoubleNegation():
            return DoubleNegation(element.pred, tuple(map(change, element.args)))
        case Truth():
            return element
        case _:
            assert_never(element)


def map_selection(selection: Selection, change: TermMap) -> Selection:
    terms = tuple(map(change, selection.terms))
    return Selection(terms, tuple([map_simple(each, change) for each in selection.condition]))


def map_children(element: Element, on_term: TermMap, on_selection: SelectionMap) -> Element:
    """Rebuild an element from its own terms and its inner scopes, each changed by one of the two functions."""
    match element:
        case Literal():
            return map_literal(element, on_term)
        case Comparison() | Call() | DoubleNegation() | Truth():
            return map_simple(element, on_term)
        case Aggregate():
            return _map_aggregate(element, on_term, on_selection)
        case Conditional():
            claim, *condition = on_selection(element.selections[0]).condition
            return Conditional(claim, tuple(condition))
        case _:
            assert_never(element)


def _map_aggregate(aggregate: Aggregate, on_term: TermMap, on_selection: SelectionMap) -> Aggregate:
    left, right = (each and Guard(each.relation, on_term(each.term)) for each in (aggregate.left, aggregate.right))
    selections = tuple(map(on_selection, aggregate.selections))
    return Aggregate(aggregate.aggregator, selections, left, right, aggregate.naf, aggregate.chooses)


def map_head_children(head: Head, on_term: TermMap, on_selection: SelectionMap) -> Head:
    """Rebuild a head, as `map_children` rebuilds an element."""
    match head:
        case Literal():
            return map_literal(head, on_term)
        case Constraint() | Disjunction():
            return type(head)(tuple([map_literal(option, on_term) for option in head.options]))
        case Choice():
            return Choice(_map_aggregate(head.aggregate, on_term, on_selection))
        case _:
            assert_never(head)


def map_element(element: Element, change: TermMap) -> Element:
    return map_children(element, change, lambda selection: map_selection(selection, change))


def map_head(head: Head, change: TermMap) -> Head:
    return map_head_children(head, change, lambda selection: map_selection(selection, change))


def map_terms(rule: Rule, change: TermMap, inside: TermMap | None = None) -> Rule:
    """Change every term of a rule. If `inside` is given, it changes the terms of the inner scopes instead."""

    def on_selection(selection: Selection) -> Selection:
        return map_selection(selection, inside or change)

    head = map_head_children(rule.head, change, on_selection)
    return Rule(head, tuple([map_children(each, change, on_selection) for each in rule.body]))


def fill(rule: Rule, binding: Mapping[Var, Term]) -> Rule:
    """Return the instance of a rule under a binding.

    Raises `Undefined` for arithmetic without a value, except inside an aggregate, where that only drops one element.
    """
    filled = map_terms(rule, lambda term: substitute(term, binding), lambda term: substitute_leniently(term, binding))
    for each in filled.body:
        if isinstance(each, Call):
            computed(Op(each.function, each.args))
    return filled


def fill_body(body: Body, binding: Mapping[Var, Term]) -> Body:
    return fill(Rule(Constraint(), body), binding).body


def instance_of(rule: Rule, values: Terms) -> Rule:
    """Return the instance of a rule that has these terms for its variables, in order. Raises `Undefined`."""
    return fill(rule, dict(zip(rule.variables, values, strict=True)))
