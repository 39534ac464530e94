"""The syntax tree: rules as they were written. Every node is an immutable value."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from itertools import count
from typing import NamedTuple, TypeAlias, assert_never

from lups._caches import remembered
from lups._syntax.predicates import Predicate
from lups._syntax.source import NO_SOURCE, Source
from lups._syntax.terms import (
    NOW,
    Op,
    Term,
    Terms,
    Var,
    as_row,
    computed,
    is_ground,
    locals_in,
    substitute,
    substitute_leniently,
    variables,
)
from lups._values.aggregators import Aggregator
from lups._values.functions import Builtin
from lups._values.kinds import ATOMIC, Row, Value
from lups._values.order import Relation


class Literal(NamedTuple):
    """`naf` is default negation, written `not`."""

    pred: Predicate
    args: Terms
    naf: bool = False

    @property
    def opposite(self) -> "Literal":
        return Literal(self.pred, self.args, not self.naf)


class Comparison(NamedTuple):
    relation: Relation
    left: Term
    right: Term


class Call(NamedTuple):
    """A function that tests something, standing alone in a body."""

    function: Builtin
    args: Terms
    naf: bool = False


Simple: TypeAlias = Literal | Comparison | Call


class Guard(NamedTuple):
    """An aggregate's value must stand in `relation` to `term`, whichever side that was written on."""

    relation: Relation
    term: Term


class Selection(NamedTuple):
    """One element of an aggregate: a tuple of terms for each instance of its condition."""

    terms: Terms
    condition: tuple[Simple, ...] = ()


class Aggregate(NamedTuple):
    """Without an `aggregator` it is `{ a : c }`, which counts the first literals of the conditions."""

    aggregator: Aggregator | None
    selections: tuple[Selection, ...]
    left: Guard | None = None
    right: Guard | None = None
    naf: bool = False

    @property
    def guards(self) -> tuple[Guard, ...]:
        return tuple(filter(None, (self.left, self.right)))


class Conditional(NamedTuple):
    """`claim : condition`, which holds when every instance of the condition has the claim."""

    claim: Simple
    condition: tuple[Simple, ...]

    @property
    def selections(self) -> tuple[Selection, ...]:
        return (Selection((), (self.claim, *self.condition)),)


class Constraint(NamedTuple):
    """The head of a constraint. Wherever the body holds, one of the options must."""

    options: tuple[Literal, ...] = ()


Element: TypeAlias = Simple | Aggregate | Conditional
Body: TypeAlias = tuple[Element, ...]
Head: TypeAlias = Literal | Constraint


class Fact(NamedTuple):
    """A rule with a ground head and no body."""

    pred: Predicate
    row: Row
    naf: bool


class Rule(NamedTuple):
    head: Head
    body: Body = ()

    @property
    def elements(self) -> Body:
        return head_literals(self.head) + self.body

    @property
    def variables(self) -> tuple[Var, ...]:
        return _variables_of_rule(self)

    @property
    def conclusion(self) -> Literal | None:
        """The literal that the rule derives, if it derives one."""
        match self.head:
            case Literal():
                return self.head
            case Constraint():
                return None
            case _:
                assert_never(self.head)

    @property
    def is_flat(self) -> bool:
        """Whether it is only literals over simple values. Programs write such rules by the thousand."""
        return all(type(each) is Literal and ATOMIC.issuperset(map(type, each.args)) for each in self.elements)

    @property
    def fact(self) -> Fact | None:
        head = None if self.body else self.conclusion
        return Fact(head.pred, args, head.naf) if head and (args := as_row(head.args)) is not None else None


class Verb(StrEnum):
    ASSERT = "assert"
    RETRACT = "retract"

    @property
    def opposite(self) -> "Verb":
        return Verb.RETRACT if self is Verb.ASSERT else Verb.ASSERT


class Timing(NamedTuple):
    """The terms after `from`, `until` and `for`."""

    start: Term | None = None
    until: Term | None = None
    seconds: Term | None = None

    @property
    def terms(self) -> Terms:
        return tuple([term for term in self if term is not None])

    def filled(self, binding: Mapping[Var, Term]) -> "Timing":
        """Raises `Undefined`."""
        return Timing(*(None if term is None else substitute(term, binding) for term in self))


class Command(NamedTuple):
    """With `cancel`, the verb is that of the standing commands to remove.

    A retraction with `other` spares the instances that its update asserts.
    """

    verb: Verb
    rule: Rule
    when: Body = ()
    always: bool = False
    event: bool = False
    cancel: bool = False
    other: bool = False
    timing: Timing | None = None

    @property
    def answered(self) -> tuple[Var, ...]:
        """The variables to which its condition gives values."""
        return _answered(self.when) if self.when else ()

    @property
    def fired_variables(self) -> tuple[Var, ...]:
        """Those whose values make a difference to what it fires."""
        own = self.rule.variables
        return variables((*own, *self.timing.terms)) if self.timing else own


class Occasion(NamedTuple):
    """When an update is made, in microseconds since 1970. In a `quiet` one, nothing standing fires."""

    time: int = 0
    by_clock: bool = False
    quiet: bool = False


class Way(StrEnum):
    UNDO = "undo"
    RESTORE = "restore"


class Reversal(NamedTuple):
    way: Way
    state: int

    @property
    def oldest(self) -> int:
        """The oldest state that it reads."""
        return self.state - (self.way is Way.UNDO)


class Update(NamedTuple):
    """Plain assertions of ground atoms are kept apart, by predicate, since they come in millions.

    One with a `reversal` has nothing else.
    """

    facts: dict[Predicate, list[Row]]
    commands: tuple[Command, ...] = ()
    required: tuple[Body, ...] = ()
    defined: tuple[Predicate, ...] = ()
    source: Source = NO_SOURCE
    occasion: Occasion = Occasion()
    reversal: Reversal | None = None


# A state's number, or an ISO 8601 time.
StateRef: TypeAlias = int | str


class QueryKind(StrEnum):
    HOLDS = "holds"
    POSSIBLY = "possibly"
    MODELS = "models"
    REVISE = "revise"
    WHY = "why"
    HISTORY = "history"
    DIFF = "diff"


class Ordering(NamedTuple):
    var: Var
    descending: bool = False


class Query(NamedTuple):
    """`history` and `diff` run from `start` to `at`. `order` and `limit` are for `holds` and `possibly`."""

    kind: QueryKind
    body: Body = ()
    at: StateRef | None = None
    under: str | None = None
    start: StateRef | None = None
    source: Source = NO_SOURCE
    order: tuple[Ordering, ...] = ()
    limit: int | None = None

    @property
    def spans_states(self) -> bool:
        return self.kind in ("history", "diff")


def head_literals(head: Head) -> tuple[Literal, ...]:
    match head:
        case Literal():
            return (head,)
        case Constraint():
            return head.options
        case _:
            assert_never(head)


def literals(elements: Iterable[Element]) -> list[Literal]:
    """Every literal that the elements read, those inside aggregates included."""
    found = []
    for element in elements:
        match element:
            case Literal():
                found.append(element)
            case Comparison() | Call():
                pass
            case Aggregate() | Conditional():
                found += literals(part for each in element.selections for part in each.condition)
            case _:
                assert_never(element)
    return found


def unfolded(elements: Iterable[Element]) -> list[Element]:
    """The elements, each aggregate followed by the parts of its conditions."""
    found: list[Element] = []
    for element in elements:
        found.append(element)
        if isinstance(element, Aggregate | Conditional):
            found += (part for each in element.selections for part in each.condition)
    return found


def outer_literals(elements: Iterable[Element]) -> list[Literal]:
    """Those of the elements that are literals themselves."""
    return [each for each in elements if isinstance(each, Literal)]


def aggregates(elements: Iterable[Element]) -> list[Aggregate | Conditional]:
    return [each for each in elements if isinstance(each, Aggregate | Conditional)]


def terms_of(elements: Iterable[Element]) -> Terms:
    found: list[Term] = []
    for element in elements:
        match element:
            case Literal() | Call():
                found += element.args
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


def unused_variables(rule: Rule) -> Iterator[Var]:
    taken = {var.name for var in rule.variables} | local_names(rule.body)
    return (Var(name) for n in count(1) if (name := f"V{n}") not in taken)


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """In order of first occurrence."""
    return variables(terms_of(elements))


@remembered(8192)
def _variables_of_rule(rule: Rule) -> tuple[Var, ...]:
    return variables_of(rule.elements)


@remembered(8192)
def _answered(when: Body) -> tuple[Var, ...]:
    return tuple([var for var in variables_of(when) if var is not NOW])


def written_terms(elements: Iterable[Element]) -> list[Value]:
    """The terms that writing these elements makes known."""
    return [arg for each in literals(elements) for arg in each.args if is_ground(arg)]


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
        case Literal() | Comparison() | Call():
            return map_simple(element, change)
        case Aggregate():
            left, right = (each and Guard(each.relation, change(each.term)) for each in (element.left, element.right))
            selections = tuple([map_selection(each, inside or change) for each in element.selections])
            return Aggregate(element.aggregator, selections, left, right, element.naf)
        case Conditional():
            claim, *condition = map_selection(element.selections[0], inside or change).condition
            return Conditional(claim, tuple(condition))
        case _:
            assert_never(element)


def map_head(head: Head, change: Callable[[Term], Term]) -> Head:
    match head:
        case Literal():
            return map_literal(head, change)
        case Constraint():
            return Constraint(tuple([map_literal(option, change) for option in head.options]))
        case _:
            assert_never(head)


def map_terms(rule: Rule, change: Callable[[Term], Term], inside: Callable[[Term], Term] | None = None) -> Rule:
    return Rule(map_head(rule.head, change), tuple([map_element(each, change, inside) for each in rule.body]))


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
