"""Which elements of two rules can be unified as partners, and how their terms line up.

Aggregates are the same up to the order of their elements and conditions and the names of their local variables, so two
of them can line up in several ways.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, assert_never

from lups._errors import KbError, clip
from lups._syntax.printer import show_element
from lups._syntax.terms import Local, Range, Term, Terms, Var, contains, is_ground, outermost_node, parts, replacing
from lups._syntax.traversal import map_selection, selected_terms, selections_of, terms_of
from lups._syntax.tree import (
    Aggregate,
    Call,
    Comparison,
    Conditional,
    DoubleNegation,
    Element,
    Literal,
    Predicate,
    Selection,
    Simple,
    Truth,
)
from lups._values.order import Relation

_MAX_STEPS = 50_000

T = TypeVar("T")
# For each local variable of the other rule, the one of ours that it stands for.
_Names: TypeAlias = dict[Local, Local]


@dataclass(frozen=True)
class Form:
    """The signature of a test or an aggregate, which is its text without its terms."""

    text: str


# Only elements with the same signature can be partners. A literal's is its predicate and its `naf`.
Signature: TypeAlias = tuple[Predicate, bool] | Relation | Form


def signature(element: Element) -> Signature:
    match element:
        case Literal():
            return element.pred, element.naf
        case Comparison():
            return element.relation
        case Call():
            return Form(f"{'!' * element.naf}{element.function.name}/{len(element.args)}")
        case DoubleNegation():
            return Form(f"!!{element.pred}")
        case Truth():
            return Form(show_element(element))
        case Aggregate(aggregator, selections):
            signs = sorted(guard.relation.sign for guard in element.guards)
            inside = sorted(_selection_form(each, element.has_lead) for each in selections)
            name = aggregator.value if aggregator else "#"
            return Form(f"{'!' * element.naf}{name}{{{';'.join(inside)}}}{','.join(signs)}")
        case Conditional():
            return Form(f"#all{{{_selection_form(element.selections[0], True)}}}")
        case _:
            assert_never(element)


def signature_name(of: Signature) -> str:
    """Return a signature as text. Stored rows hold this text, so it must not change."""
    match of:
        case Relation():
            return of.sign
        case Form():
            return of.text
        case tuple():
            return "!" * of[1] + str(of[0])
        case _:
            assert_never(of)


def _simple_form(part: Simple) -> str:
    ranges = "".join(str(int(isinstance(term, Range))) for term in terms_of((part,)))
    return signature_name(signature(part)) + (ranges if "1" in ranges else "")


def _selection_form(selection: Selection, has_lead: bool) -> str:
    """Return the form of one element of an aggregate. If it `has_lead`, the first literal is not sorted."""
    forms = list(map(_simple_form, selection.condition))
    return f"{len(selection.terms)}:{','.join([*forms[:has_lead], *sorted(forms[has_lead:])])}"


def outer_terms(element: Element) -> Terms:
    """Return the terms that have the same position in every element of this signature."""
    if isinstance(element, Aggregate | Conditional):
        guards = element.guards if isinstance(element, Aggregate) else ()
        return tuple([guard.term for guard in sorted(guards, key=lambda guard: guard.relation.sign)])
    return terms_of((element,))


def by_signature(elements: Iterable[Element]) -> dict[Signature, list[Element]]:
    groups: dict[Signature, list[Element]] = {}
    for element in elements:
        groups.setdefault(signature(element), []).append(element)
    return groups


def matched_terms(element: Element) -> Terms:
    """Return the terms of an element, in the order with which `alignments` aligns those of a partner."""
    inside = selections_of(element)
    return (*outer_terms(element), *selected_terms(inside)) if inside else outer_terms(element)


def alignments(ours: Element, theirs: Element) -> list[Terms]:
    """Return the terms of an element of the same signature, in each order in which they may unify with ours."""
    if not (isinstance(ours, Aggregate | Conditional) and isinstance(theirs, Aggregate | Conditional)):
        return [terms_of((theirs,))]
    ways = _Aligner(ours).selections(ours.selections, theirs.selections)
    return list(dict.fromkeys((*outer_terms(theirs), *selected_terms(each)) for each in ways))


class _Aligner:
    """Searches, within a bound on steps, for the orders in which another aggregate may unify with ours."""

    def __init__(self, ours: Aggregate | Conditional) -> None:
        self._ours, self._steps = ours, 0
        self._has_lead = ours.has_lead

    def selections(self, ours: Sequence[Selection], theirs: Sequence[Selection]) -> Iterator[list[Selection]]:
        def partners(a: Selection, b: Selection, _: _Names) -> Iterator[tuple[Selection, _Names]]:
            return ((each, {}) for each in self._selection(a, b))

        return (found for found, _ in self._orders(ours, theirs, {}, partners))

    def _selection(self, ours: Selection, theirs: Selection) -> Iterator[Selection]:
        """Yield their selection, with its condition in our order and with our names for its local variables."""
        if _selection_form(ours, self._has_lead) != _selection_form(theirs, self._has_lead):
            return
        led, names = int(self._has_lead), _Names()
        left, right = ((*each.terms, *terms_of(each.condition[:led])) for each in (ours, theirs))
        if all(_may_pair(*pair, names) for pair in zip(left, right, strict=True)):
            for rest, renaming in self._orders(ours.condition[led:], theirs.condition[led:], names, _simple_partner):
                reordered = Selection(theirs.terms, (*theirs.condition[:led], *rest))
                yield map_selection(reordered, replacing(Local, renaming.__getitem__))

    def _orders(
        self,
        ours: Sequence[T],
        theirs: Sequence[T],
        names: _Names,
        partners: Callable[[T, T, _Names], Iterable[tuple[T, _Names]]],
    ) -> Iterator[tuple[list[T], _Names]]:
        stack: list[tuple[list[T], list[T], _Names]] = [([], list(theirs), names)]
        while stack:
            placed, left, names = stack.pop()
            if not left:
                yield placed, names
            self._steps += len(left)
            if self._steps > _MAX_STEPS:
                message = f"`{clip(show_element(self._ours))}` overlaps another in too many ways; repeat less in it"
                raise KbError("limit", message)
            for candidate in dict.fromkeys(left):
                for partner, more in partners(ours[len(placed)], candidate, names):
                    rest = left.copy()
                    rest.remove(candidate)
                    stack.append(([*placed, partner], rest, more))


def _simple_partner(ours: Simple, theirs: Simple, names: _Names) -> Iterator[tuple[Simple, _Names]]:
    pairs, names = zip(terms_of((ours,)), terms_of((theirs,)), strict=False), dict(names)
    if _simple_form(ours) == _simple_form(theirs) and all(_may_pair(*pair, names) for pair in pairs):
        yield theirs, names


def _may_pair(ours: Term, theirs: Term, names: _Names) -> bool:
    """Extend the one-to-one map `names`, and return False only if the terms cannot unify."""
    if isinstance(ours, Local) and isinstance(theirs, Local):
        return (theirs in names or ours not in names.values()) and names.setdefault(theirs, ours) == ours
    if not contains((ours, theirs), Local):
        return ours == theirs or not (is_ground(ours) and is_ground(theirs))
    if isinstance(ours, Var | Local) or outermost_node(ours) != outermost_node(theirs):
        return False
    return all(_may_pair(*pair, names) for pair in zip(parts(ours), parts(theirs), strict=True))
