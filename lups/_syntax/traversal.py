"""The one place that knows what each kind of element and head contains, and how to rebuild it.

`head_elements`, `selections_of` and `terms_of` give the children of a node, and `map_head_children` and `map_children`
rebuild it from changed children. Every other walk is built on these. `terms.py` does the same inside a term.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias, assert_never

from lups._syntax.terms import Term, TermMap, Terms, Var, is_ground, locals_in, variables
from lups._syntax.tree import (
    DIRECTIVES,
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
    Selection,
    Simple,
    Truth,
)
from lups._values.kinds import Value, arguments_of

SelectionMap: TypeAlias = Callable[[Selection], Selection]


def head_elements(head: Head) -> Body:
    match head:
        case Literal():
            return (head,)
        case Constraint() | Disjunction():
            return head.options
        case Choice():
            return (head.aggregate,)
        case _:
            assert_never(head)


def head_literals(head: Head) -> list[Literal]:
    return outer_literals(head_elements(head))


def selections_of(element: Element) -> tuple[Selection, ...]:
    """Return the inner scopes of an element, which hold all the elements that are nested in it."""
    match element:
        case Comparison() | Literal() | Call() | DoubleNegation() | Truth():
            return ()
        case Aggregate() | Conditional():
            return element.selections
        case _:
            assert_never(element)


def unfolded(elements: Iterable[Element]) -> list[Element]:
    """Return the elements, each followed by those that are nested in it."""
    found: list[Element] = []
    for element in elements:
        found.append(element)
        if type(element) is not Literal:
            for selection in selections_of(element):
                found += selection.condition
    return found


def literals(elements: Iterable[Element]) -> list[Literal]:
    """Return every literal that the elements read, nested ones included. `not not a` counts as `not a`."""
    found = []
    for element in elements:
        if type(element) is Literal:
            found.append(element)
        elif type(element) is DoubleNegation:
            found.append(Literal(element.pred, element.args, True))
        else:
            for selection in selections_of(element):
                found += literals(selection.condition)
    return found


def outer_literals(elements: Iterable[Element]) -> list[Literal]:
    """Return the elements that are literals, without looking into aggregates."""
    return [each for each in elements if isinstance(each, Literal)]


def aggregates(elements: Iterable[Element]) -> list[Aggregate | Conditional]:
    return [each for each in elements if isinstance(each, Aggregate | Conditional)]


def terms_of(elements: Iterable[Element]) -> Terms:
    """Return the terms of the elements from left to right, including those of their inner scopes."""
    found: list[Term] = []
    for element in elements:
        match element:
            case Literal() | Call() | DoubleNegation():
                found += element.args
            case Truth():
                pass
            case Comparison():
                found += element.left, element.right
            case Aggregate(_, selections, left, right):
                found += [left.term] if left else []
                found += selected_terms(selections)
                found += [right.term] if right else []
            case Conditional():
                found += selected_terms(element.selections)
            case _:
                assert_never(element)
    return tuple(found)


def selected_terms(selections: Iterable[Selection]) -> Terms:
    return tuple([term for each in selections for term in (*each.terms, *terms_of(each.condition))])


def local_names(elements: Iterable[Element]) -> set[str]:
    return {local.name for local in locals_in(terms_of(aggregates(elements)))}


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """Return the variables of the elements, in order of first occurrence."""
    return variables(terms_of(elements))


def written_terms(elements: Iterable[Element]) -> list[Value]:
    """Return the terms that become known terms when these elements are written."""
    return [arg for each in literals(elements) if each.pred not in DIRECTIVES for arg in each.args if is_ground(arg)]


def ground_subterms(body: Body) -> set[Value]:
    """Return the ground arguments of a question's literals, and the ground terms inside its arguments."""
    found: set[Value] = set()
    waiting: list[Term] = [arg for each in literals(body) for arg in each.args]
    for term in waiting:
        if is_ground(term):
            found.add(term)
        if isinstance(term, tuple):
            waiting += arguments_of(term)
    return found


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


def simple_elements(elements: Iterable[Element]) -> list[Element]:
    """Return the elements that are no aggregates, with those inside the aggregates."""
    return [each for each in unfolded(elements) if not isinstance(each, Aggregate | Conditional)]
