"""Turns the elements of a rule into items. Each operation and range is taken out of its term, and gets a variable."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import assert_never

from lups._errors import KbError
from lups._rules.binding import with_solving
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
    Selected,
    Temporary,
    Test,
)
from lups._rules.passes import ELEMENT_PASSES, ElementPass, bounds_as_constraint, without_choice
from lups._syntax.rule import Rule
from lups._syntax.terms import (
    Local,
    Op,
    Range,
    Term,
    Undefined,
    Var,
    all_ground,
    computed,
    map_parts,
    parts,
    replacing,
    variables,
)
from lups._syntax.traversal import map_head, map_literal, map_selection, selected_terms
from lups._syntax.tree import (
    KNOWN,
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
    Truth,
)
from lups._values.functions import TRUTH_NAMES
from lups._values.kinds import ATOMIC
from lups._values.order import Relation


def flattened(rule: Rule, passes: Sequence[ElementPass] = ELEMENT_PASSES) -> tuple[Head, list[Item]]:
    """Return the head and the items of a rule. A composite rule gives the constraint that its bounds are."""
    flattener = _Flattener(passes, count())
    match rule.head:
        case Literal():
            # The assumption shares the head's temporary variables, so it is not flattened with the rest of the body.
            head, plain = map_literal(rule.head, flattener.lift), without_choice(rule)
            items = flattener.items(plain.body)
            return head, items if plain is rule else [*items, Assumed(head.pred, head.args)]
        case Constraint():
            return map_head(rule.head, flattener.lift), flattener.items(rule.body)
        case Choice() | Disjunction():
            return flattened(bounds_as_constraint(rule), passes)
        case _:
            assert_never(rule.head)


class _Flattener:
    """Flattens one body. A rule and its aggregates share `serial`, so no two share a temporary variable."""

    def __init__(self, passes: Sequence[ElementPass], serial: "count[int]") -> None:
        self._passes, self._serial = passes, serial
        self._operations: list[Item] = []

    def _fresh(self) -> Var:
        return Temporary(str(next(self._serial)))

    def lift(self, term: Term) -> Term:
        """Replace each operation and range in a term with a temporary variable, and note the item that computes it."""
        if type(term) in ATOMIC or type(term) is Var:
            return term
        term = map_parts(term, self.lift)
        if not isinstance(term, Op | Range):
            return term
        if isinstance(term, Op) and all_ground(term.operands):
            # Constants are folded so that `X*(1+1)` is linear. The evaluator deals with undefined or huge results.
            with suppress(Undefined, KbError):
                return computed(term)
        result = self._fresh()
        self._operations.append(
            Compute(result, term.function, term.operands) if isinstance(term, Op) else Member(result, *parts(term))
        )
        return result

    def items(self, body: Body) -> list[Item]:
        items = list(map(self._item, body))
        ranges = [each for each in items if isinstance(each, Member)]
        return [*(each for each in items if not isinstance(each, Member)), *self._operations, *ranges]

    def _item(self, written: Element) -> Item:
        # The passes run on each element as it is reached, so temporary variables are numbered from left to right.
        element, lift = written, self.lift
        if type(written) is not Literal:
            for rewrite in self._passes:
                element = rewrite(element, self._fresh)
        match element:
            case Literal():
                args = tuple(map(lift, element.args))
                if element.pred is KNOWN:
                    return Known(*args)
                return (Negative if element.naf else Positive)(element.pred, args)
            case DoubleNegation():
                return Assumed(element.pred, tuple(map(lift, element.args)))
            # `X = A..B` stays whole, so that where X is bound it is a test and not a loop.
            case Comparison(_, member, Range(low, high)) | Comparison(_, Range(low, high), member):
                return Member(lift(member), lift(low), lift(high))
            case Comparison():
                relation, left, right = element.relation, lift(element.left), lift(element.right)
                return Equation(left, right) if relation is Relation.EQUAL else Test(relation, left, right)
            case Call(function, args, naf):
                return Compute(TRUTH_NAMES[not naf], function, tuple(map(lift, args)))
            case Aggregate():
                assert isinstance(written, Aggregate | Conditional)
                return self._aggregation(element, written)
            case Truth() | Conditional():
                raise AssertionError(f"no pass has removed {element}")
            case _:
                assert_never(element)

    def _aggregation(self, aggregate: Aggregate, written: Aggregate | Conditional) -> Aggregation:
        assert aggregate.aggregator is not None
        guards = tuple([Guard(relation, self.lift(term)) for relation, term in aggregate.guards])
        inputs = variables(selected_terms(aggregate.selections))
        selected = tuple([self._selected(each, inputs) for each in aggregate.selections])
        return Aggregation(written, aggregate.aggregator, inputs, selected, guards, aggregate.naf)

    def _selected(self, selection: Selection, inputs: tuple[Var, ...]) -> Selected:
        own: dict[Local, Var] = {}
        named = replacing(Local, lambda local: own.get(local) or own.setdefault(local, self._fresh()))
        inner, (written, condition) = _Flattener(self._passes, self._serial), map_selection(selection, named)
        terms = tuple(map(inner.lift, written))
        return Selected(terms, tuple(with_solving(inner.items(condition), inputs)), tuple(own.items()))
