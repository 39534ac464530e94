"""Rules with their terms changed, and with values filled in."""

from collections.abc import Callable, Mapping
from typing import assert_never

from lups._syntax.terms import (
    Op,
    Term,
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


def map_literal(literal: Literal, change: Callable[[Term], Term]) -> Literal:
    return Literal(literal.pred, tuple(map(change, literal.args)), literal.naf)


def map_simple(element: Simple, change: Callable[[Term], Term]) -> Simple:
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


def map_selection(selection: Selection, change: Callable[[Term], Term]) -> Selection:
    terms = tuple(map(change, selection.terms))
    return Selection(terms, tuple([map_simple(each, change) for each in selection.condition]))


def map_element(
    element: Element, change: Callable[[Term], Term], inside: Callable[[Term], Term] | None = None
) -> Element:
    """`inside` is for the terms within an aggregate's braces, if they are to be changed otherwise."""
    match element:
        case Literal() | Comparison() | Call() | DoubleNegation() | Truth():
            return map_simple(element, change)
        case Aggregate():
            return _map_aggregate(element, change, inside)
        case Conditional():
            claim, *condition = map_selection(element.selections[0], inside or change).condition
            return Conditional(claim, tuple(condition))
        case _:
            assert_never(element)


def _map_aggregate(
    aggregate: Aggregate, change: Callable[[Term], Term], inside: Callable[[Term], Term] | None
) -> Aggregate:
    left, right = (each and Guard(each.relation, change(each.term)) for each in (aggregate.left, aggregate.right))
    selections = tuple([map_selection(each, inside or change) for each in aggregate.selections])
    return Aggregate(aggregate.aggregator, selections, left, right, aggregate.naf, aggregate.chooses)


def map_head(head: Head, change: Callable[[Term], Term], inside: Callable[[Term], Term] | None = None) -> Head:
    match head:
        case Literal():
            return map_literal(head, change)
        case Constraint() | Disjunction():
            return type(head)(tuple([map_literal(option, change) for option in head.options]))
        case Choice():
            return Choice(_map_aggregate(head.aggregate, change, inside))
        case _:
            assert_never(head)


def map_terms(rule: Rule, change: Callable[[Term], Term], inside: Callable[[Term], Term] | None = None) -> Rule:
    return Rule(map_head(rule.head, change, inside), tuple([map_element(each, change, inside) for each in rule.body]))


def fill(rule: Rule, binding: Mapping[Var, Term]) -> Rule:
    """The instance of a rule under a binding. Raises `Undefined`, but not for what only one element lacks."""
    filled = map_terms(rule, lambda term: substitute(term, binding), lambda term: substitute_leniently(term, binding))
    for each in filled.body:
        if isinstance(each, Call):
            computed(Op(each.function, each.args))
    return filled


def fill_body(body: Body, binding: Mapping[Var, Term]) -> Body:
    return fill(Rule(Constraint(), body), binding).body


def instance_of(rule: Rule, values: Terms) -> Rule:
    """`fill` with a term for each of the rule's variables, in order."""
    return fill(rule, dict(zip(rule.variables, values, strict=True)))
