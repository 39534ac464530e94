"""From a rule's elements to items: each operation and range is taken out of its term, and gets a variable."""

from contextlib import suppress
from itertools import count
from typing import assert_never

from lups._errors import KbError
from lups._rules.binding import with_solving
from lups._rules.implied import without_choice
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
from lups._syntax.predicates import KNOWN
from lups._syntax.terms import (
    ANY,
    Local,
    Op,
    Range,
    Term,
    Terms,
    Undefined,
    Var,
    all_ground,
    computed,
    contains,
    locals_in,
    map_parts,
    parts,
    variables,
)
from lups._syntax.traversal import map_head, map_literal, map_selection
from lups._syntax.tree import (
    NEVER,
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
    denial,
    head_elements,
    selected_terms,
    terms_of,
)
from lups._values.aggregators import Aggregator
from lups._values.functions import TRUTH_NAMES
from lups._values.kinds import ATOMIC
from lups._values.order import Relation


def flattened(rule: Rule, kind: "type[Flattener] | None" = None) -> tuple[Head, list[Item]]:
    """Of a composite rule, the constraint that it is."""
    flattener = (kind or Flattener)(count())
    match rule.head:
        case Literal():
            head, plain = map_literal(rule.head, flattener.lift), without_choice(rule)
            items = flattener.items(plain.body)
            return head, items if plain is rule else [*items, Assumed(head.pred, head.args)]
        case Constraint():
            return map_head(rule.head, flattener.lift), flattener.items(rule.body)
        case Choice() | Disjunction():
            broken = [each._replace(naf=True) for each in head_elements(rule.head) if isinstance(each, Aggregate)]
            return Constraint(), flattener.items((*rule.body, *(broken if rule.constrains else [NEVER])))
        case _:
            assert_never(rule.head)


class Flattener:
    """For one body. Those of a rule and of its aggregates share `serial`, so that no two have a variable in common."""

    def __init__(self, serial: "count[int]") -> None:
        self._serial = serial
        self._operations: list[Item] = []

    def may_lack_value(self, claim: Simple) -> bool:
        return contains(terms_of((claim,)), Op)

    def _fresh(self) -> Var:
        return Temporary(str(next(self._serial)))

    def lift(self, term: Term) -> Term:
        if type(term) in ATOMIC:
            return term
        term = map_parts(term, self.lift)
        if not isinstance(term, Op | Range):
            return term
        if isinstance(term, Op) and all_ground(term.operands):
            # So that `X*(1+1)` is linear. What has no value, or too large a one, is left for the evaluator to find.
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

    def _item(self, element: Element) -> Item:
        lift = self.lift
        match element:
            case Literal(pred, (term,)) if pred is KNOWN:
                return Known(lift(term))
            case Literal(pred, args, naf):
                return (Negative if naf else Positive)(pred, tuple(map(lift, args)))
            case DoubleNegation():
                return Assumed(element.pred, tuple(map(lift, element.args)))
            case Truth():
                return Test(Relation.UNEQUAL, 0, int(element.value))
            # `X = A..B` stays whole, so that where X is bound it is a test and not a loop.
            case Comparison(_, member, Range(low, high)) | Comparison(_, Range(low, high), member):
                return Member(lift(member), lift(low), lift(high))
            case Comparison():
                left, right = lift(element.left), lift(element.right)
                return (
                    Equation(left, right) if element.relation is Relation.EQUAL else Test(element.relation, left, right)
                )
            case Call(function, args, naf):
                return Compute(TRUTH_NAMES[not naf], function, tuple(map(lift, args)))
            case Aggregate(aggregator, selections):
                guards = tuple([Guard(relation, lift(term)) for relation, term in element.guards])
                selections = selections if aggregator else tuple(map(_counted, selections, count()))
                return self._aggregation(element, aggregator or Aggregator.COUNT, selections, guards, element.naf)
            case Conditional(claim, condition) if self.may_lack_value(claim):
                # A claim that has no value fails, and so does its denial. So the cases that have it are taken off.
                own = tuple(dict.fromkeys(locals_in(terms_of(condition))))
                cases = Selection((1, *own), condition), Selection((-1, *own), (*condition, claim))
                return self._aggregation(element, Aggregator.SUM, cases, (Guard(Relation.EQUAL, 0),), False)
            case Conditional(claim, condition):
                exceptions = Selection((0,), (*condition, self._denial(claim)))
                return self._aggregation(element, Aggregator.COUNT, (exceptions,), (Guard(Relation.EQUAL, 0),), False)
            case _:
                assert_never(element)

    def _aggregation(
        self,
        source: Aggregate | Conditional,
        aggregator: Aggregator,
        selections: tuple[Selection, ...],
        guards: tuple[Guard, ...],
        naf: bool,
    ) -> Aggregation:
        inputs = variables(selected_terms(selections))
        selected = tuple([self._selected(each, inputs) for each in selections])
        return Aggregation(source, aggregator, inputs, selected, guards, naf)

    def _selected(self, selection: Selection, inputs: tuple[Var, ...]) -> Selected:
        own: dict[Local, Var] = {}

        def named(term: Term) -> Term:
            if isinstance(term, Local):
                return own.get(term) or own.setdefault(term, self._fresh())
            return term if type(term) in ATOMIC else map_parts(term, named)

        inner, (written, condition) = type(self)(self._serial), map_selection(selection, named)
        terms = tuple(map(inner.lift, written))
        return Selected(terms, tuple(with_solving(inner.items(condition), inputs)), tuple(own.items()))

    def _denial(self, claim: Simple) -> Simple:
        """A `_` in a claim means that there is some, and under `not` that there is none."""

        def swapped(term: Term) -> Term:
            if term == ANY:
                return Local(self._fresh().name + "_", anonymous=True)
            if isinstance(term, Local) and term.anonymous:
                return ANY
            return map_parts(term, swapped) if isinstance(term, tuple) else term

        return denial(map_literal(claim, swapped) if isinstance(claim, Literal) else claim)


def _counted(selection: Selection, place: int) -> Selection:
    """The tuple that stands for what is counted between bare braces. As in clingo, each comparison counts by itself."""
    terms: Terms
    match lead := selection.condition[0]:
        case Literal() | DoubleNegation():
            negations = int(lead.naf) if isinstance(lead, Literal) else 2
            terms = ((lead.pred.functor, *lead.args) if lead.args else lead.pred.functor, negations)
        case Comparison() | Truth():
            written = terms_of((lead,))
            terms = (place, *variables(written), *locals_in(written))
        case Call():
            raise AssertionError("the grammar counts no test")
        case _:
            assert_never(lead)
    return Selection(terms, selection.condition)
