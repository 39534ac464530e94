"""The items of a lowered body. Their terms hold no arithmetic and no range: each of those is an item of its own."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, assert_never

from lups._syntax.terms import Local, Op, Range, Term, TermMap, Terms, Var, variables
from lups._syntax.traversal import map_element
from lups._syntax.tree import (
    KNOWN,
    Aggregate,
    Call,
    Comparison,
    Conditional,
    DoubleNegation,
    Element,
    Guard,
    Literal,
    Predicate,
)
from lups._values.aggregators import Aggregator
from lups._values.functions import TRUTH_NAMES, Builtin, Function
from lups._values.order import Relation


class Temporary(Var):
    """A variable that lowering introduces, for the result of an operation or in place of a local variable."""

    anonymous = True


@dataclass(frozen=True, slots=True)
class Positive:
    pred: Predicate
    args: Terms


@dataclass(frozen=True, slots=True)
class Negative:
    """An atom under `not`. Its arguments may hold `ANY`."""

    pred: Predicate
    args: Terms


@dataclass(frozen=True, slots=True)
class Assumed:
    """An atom under `not not`. Its arguments may hold `ANY`."""

    pred: Predicate
    args: Terms


@dataclass(frozen=True, slots=True)
class Known:
    """The term is one of the state's known terms."""

    term: Term


@dataclass(frozen=True, slots=True)
class Test:
    """Any comparison but `=`."""

    relation: Relation
    left: Term
    right: Term


@dataclass(frozen=True, slots=True)
class Equation:
    """The comparison `=`, in which either side can bind the other."""

    left: Term
    right: Term


@dataclass(frozen=True, slots=True)
class Compute:
    result: Term
    function: Function
    operands: Terms


@dataclass(frozen=True, slots=True)
class Solve:
    """Linear arithmetic whose operand nothing else binds. `inverse` gives that operand from the result."""

    operation: Compute
    inverse: Compute


@dataclass(frozen=True, slots=True)
class Member:
    """`member = low..high`."""

    member: Term
    low: Term
    high: Term


class Selected(NamedTuple):
    """One element of an aggregate. `locals` pairs each local variable with the temporary that replaces it."""

    terms: Terms
    body: tuple["Item", ...]
    locals: tuple[tuple[Local, Var], ...]


@dataclass(frozen=True, slots=True)
class Aggregation:
    """An aggregate, or a conditional literal that a pass has made one. `inputs` are its global variables."""

    source: Aggregate | Conditional
    aggregator: Aggregator
    inputs: Terms
    selections: tuple[Selected, ...]
    guards: tuple[Guard, ...]
    naf: bool

    def can_bind(self, guard: Guard) -> bool:
        return guard.relation is Relation.EQUAL and not self.naf


Item: TypeAlias = Positive | Negative | Assumed | Known | Test | Equation | Compute | Solve | Member | Aggregation


def item_terms(item: Item) -> Terms:
    match item:
        case Positive() | Negative() | Assumed():
            return item.args
        case Known():
            return (item.term,)
        case Test() | Equation():
            return item.left, item.right
        case Compute():
            return item.result, *item.operands
        case Solve():
            return item_terms(item.operation)
        case Member():
            return item.member, item.low, item.high
        case Aggregation():
            return *item.inputs, *(guard.term for guard in item.guards)
        case _:
            assert_never(item)


def item_variables(item: Item) -> tuple[Var, ...]:
    return variables(item_terms(item))


def inner_items(item: Item) -> list[Item]:
    """Return the items in the conditions of an aggregate, or nothing for another item."""
    return [part for each in item.selections for part in each.body] if isinstance(item, Aggregation) else []


def every_term(item: Item) -> Terms:
    """Return the terms of an item, including those inside an aggregate."""
    selected = [term for each in item.selections for term in each.terms] if isinstance(item, Aggregation) else []
    return *item_terms(item), *selected, *(term for part in inner_items(item) for term in item_terms(part))


def as_element(item: Item) -> Element:
    """Return the item as it would be written."""
    match item:
        case Positive() | Negative():
            return Literal(item.pred, item.args, isinstance(item, Negative))
        case Assumed():
            return DoubleNegation(item.pred, item.args)
        case Known(term):
            return Literal(KNOWN, (term,))
        case Test(relation, left, right):
            return Comparison(relation, left, right)
        case Equation(left, right):
            return Comparison(Relation.EQUAL, left, right)
        case Compute(str(result), Builtin(is_test=True) as function, operands):
            return Call(function, operands, result == TRUTH_NAMES[False])
        case Compute(result, function, operands):
            return Comparison(Relation.EQUAL, result, Op(function, operands))
        case Solve(operation):
            return as_element(operation)
        case Member(member, low, high):
            return Comparison(Relation.EQUAL, member, Range(low, high))
        case Aggregation():
            return item.source
        case _:
            assert_never(item)


def map_item(item: Item, change: TermMap) -> Item:
    match item:
        case Positive() | Negative() | Assumed():
            return type(item)(item.pred, tuple(map(change, item.args)))
        case Known(term):
            return Known(change(term))
        case Test(relation, left, right):
            return Test(relation, change(left), change(right))
        case Equation(left, right):
            return Equation(change(left), change(right))
        case Compute():
            return _map_compute(item, change)
        case Solve(operation, inverse):
            return Solve(_map_compute(operation, change), _map_compute(inverse, change))
        case Member(member, low, high):
            return Member(change(member), change(low), change(high))
        case Aggregation():
            return _map_aggregation(item, change)
        case _:
            assert_never(item)


def _map_compute(item: Compute, change: TermMap) -> Compute:
    return Compute(change(item.result), item.function, tuple(map(change, item.operands)))


def _map_aggregation(item: Aggregation, change: TermMap) -> Aggregation:
    source = map_element(item.source, change)
    assert isinstance(source, Aggregate | Conditional)
    selections = [
        Selected(tuple(map(change, terms)), tuple([map_item(each, change) for each in body]), own)
        for terms, body, own in item.selections
    ]
    guards = tuple([Guard(relation, change(term)) for relation, term in item.guards])
    return Aggregation(source, item.aggregator, tuple(map(change, item.inputs)), tuple(selections), guards, item.naf)
