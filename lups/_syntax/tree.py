"""The syntax tree: rules as they were written. Every node is an immutable value."""

from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from typing import NamedTuple, TypeAlias, assert_never

from lups._caches import remembered
from lups._syntax.predicates import Predicate
from lups._syntax.source import NO_SOURCE, Source
from lups._syntax.terms import Term, Terms, Var, as_row, is_ground, substitute, variables
from lups._values.kinds import Row, Value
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


class Constraint(NamedTuple):
    """The head of a constraint. Wherever the body holds, one of the options must."""

    options: tuple[Literal, ...] = ()


Element: TypeAlias = Literal | Comparison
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
    def fact(self) -> Fact | None:
        head = None if self.body else self.conclusion
        return Fact(head.pred, args, head.naf) if head and (args := as_row(head.args)) is not None else None


class Verb(StrEnum):
    ASSERT = "assert"
    RETRACT = "retract"

    @property
    def opposite(self) -> "Verb":
        return Verb.RETRACT if self is Verb.ASSERT else Verb.ASSERT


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


class Update(NamedTuple):
    """Plain assertions of ground atoms are kept apart, by predicate, since they come in millions."""

    facts: dict[Predicate, list[Row]]
    commands: tuple[Command, ...] = ()
    required: tuple[Body, ...] = ()
    defined: tuple[Predicate, ...] = ()
    source: Source = NO_SOURCE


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


class Query(NamedTuple):
    """`history` and `diff` run from `start` to `at`."""

    kind: QueryKind
    body: Body = ()
    at: StateRef | None = None
    under: str | None = None
    start: StateRef | None = None
    source: Source = NO_SOURCE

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
    """Every literal that the elements read."""
    found = []
    for element in elements:
        match element:
            case Literal():
                found.append(element)
            case Comparison():
                pass
            case _:
                assert_never(element)
    return found


def terms_of(elements: Iterable[Element]) -> Terms:
    found: list[Term] = []
    for element in elements:
        match element:
            case Literal():
                found += element.args
            case Comparison():
                found += element.left, element.right
            case _:
                assert_never(element)
    return tuple(found)


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """In order of first occurrence."""
    return variables(terms_of(elements))


@remembered(8192)
def _variables_of_rule(rule: Rule) -> tuple[Var, ...]:
    return variables_of(rule.elements)


def written_terms(elements: Iterable[Element]) -> list[Value]:
    """The terms that writing these elements makes known."""
    return [arg for each in literals(elements) for arg in each.args if is_ground(arg)]


def map_literal(literal: Literal, change: Callable[[Term], Term]) -> Literal:
    return Literal(literal.pred, tuple(map(change, literal.args)), literal.naf)


def map_element(element: Element, change: Callable[[Term], Term]) -> Element:
    match element:
        case Literal():
            return map_literal(element, change)
        case Comparison():
            return Comparison(element.relation, change(element.left), change(element.right))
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


def map_terms(rule: Rule, change: Callable[[Term], Term]) -> Rule:
    return Rule(map_head(rule.head, change), tuple([map_element(each, change) for each in rule.body]))


def fill(rule: Rule, binding: Mapping[Var, Term]) -> Rule:
    """The instance of a rule under a binding. Raises `Undefined`."""
    return map_terms(rule, lambda term: substitute(term, binding))


def fill_body(body: Body, binding: Mapping[Var, Term]) -> Body:
    return fill(Rule(Constraint(), body), binding).body


def instance_of(rule: Rule, values: Terms) -> Rule:
    """`fill` with a term for each of the rule's variables, in order."""
    return fill(rule, dict(zip(rule.variables, values, strict=True)))
