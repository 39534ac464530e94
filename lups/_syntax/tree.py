"""The syntax tree: rules as they were written. Every node is an immutable value."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, TypeAlias, assert_never

from lups._caches import cached
from lups._syntax.predicates import DIRECTIVES, Predicate, predicate
from lups._syntax.terms import (
    Op,
    Range,
    Term,
    Terms,
    Var,
    as_row,
    contains,
    is_ground,
    locals_in,
    variables,
)
from lups._values.aggregators import Aggregator
from lups._values.functions import Builtin
from lups._values.kinds import Row, Value, arguments_of, unquote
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


@dataclass(frozen=True, slots=True)
class DoubleNegation:
    """`not not` an atom. It holds where the atom does, and gives it no support."""

    pred: Predicate
    args: Terms


@dataclass(frozen=True, slots=True)
class Truth:
    """`#true` or `#false`."""

    value: bool


ALWAYS, NEVER = Truth(True), Truth(False)
Simple: TypeAlias = Literal | Comparison | Call | DoubleNegation | Truth


class Guard(NamedTuple):
    """An aggregate's value must stand in `relation` to `term`, whichever side that was written on."""

    relation: Relation
    term: Term


class Selection(NamedTuple):
    """One element of an aggregate: a tuple of terms for each instance of its condition."""

    terms: Terms
    condition: tuple[Simple, ...] = ()


class Aggregate(NamedTuple):
    """Without an `aggregator` it is `{ a : c }`, which counts the first literals of the conditions.

    One that `chooses` is a head, in which the first literal of each condition may be chosen.
    """

    aggregator: Aggregator | None
    selections: tuple[Selection, ...]
    left: Guard | None = None
    right: Guard | None = None
    naf: bool = False
    chooses: bool = False

    @property
    def is_led(self) -> bool:
        """Whether the first literal of each condition has a place of its own."""
        return self.chooses or self.aggregator is None

    @property
    def guards(self) -> tuple[Guard, ...]:
        return tuple(filter(None, (self.left, self.right)))


class Conditional(NamedTuple):
    """`claim : condition`, which holds when every instance of the condition has the claim."""

    claim: Simple
    condition: tuple[Simple, ...]

    @property
    def is_led(self) -> bool:
        return True

    @property
    def selections(self) -> tuple[Selection, ...]:
        return (Selection((), (self.claim, *self.condition)),)


class Constraint(NamedTuple):
    """The head of a constraint. Wherever the body holds, one of the options must."""

    options: tuple[Literal, ...] = ()


@dataclass(frozen=True, slots=True)
class Choice:
    """`1 { a : c } 2`, or the same with an aggregator."""

    aggregate: Aggregate


@dataclass(frozen=True, slots=True)
class Disjunction:
    options: tuple[Literal, ...]


Element: TypeAlias = Simple | Aggregate | Conditional
Body: TypeAlias = tuple[Element, ...]
Head: TypeAlias = Literal | Constraint | Choice | Disjunction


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
        return head_elements(self.head) + self.body

    @property
    def variables(self) -> tuple[Var, ...]:
        return _variables_of_rule(self)

    @property
    def conclusion(self) -> Literal | None:
        """The literal that the rule derives, if it derives one."""
        match self.head:
            case Literal():
                return self.head
            case Constraint() | Choice() | Disjunction():
                return None
            case _:
                assert_never(self.head)

    @property
    def directive(self) -> Predicate | None:
        """Which one it is, if it is a weak constraint or a `#show`."""
        return self.head.pred if isinstance(self.head, Literal) and self.head.pred in DIRECTIVES else None

    @property
    def is_composite(self) -> bool:
        """Whether it stands for several plain rules, which `implied_rules` gives."""
        return isinstance(self.head, Choice | Disjunction)

    @property
    def constrains(self) -> bool:
        """Whether it is a constraint, or a choice whose bounds are one."""
        head = self.head
        return bool(head.aggregate.guards) if isinstance(head, Choice) else isinstance(head, Constraint)

    @property
    def fact(self) -> Fact | None:
        head = None if self.body else self.conclusion
        return Fact(head.pred, args, head.naf) if head and (args := as_row(head.args)) is not None else None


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


def denial(element: Simple) -> Simple:
    """What holds just where the element does not."""
    match element:
        case Literal():
            return element.opposite
        case DoubleNegation():
            return Literal(element.pred, element.args, True)
        case Comparison():
            return element._replace(relation=element.relation.opposite)
        case Call():
            return element._replace(naf=not element.naf)
        case Truth():
            return Truth(not element.value)
        case _:
            assert_never(element)


def has_value(terms: Iterable[Term]) -> list[Comparison]:
    """Comparisons that hold just where the terms have values."""
    return [
        Comparison(Relation.EQUAL, term, term) for term in terms if contains((term,), Op) or contains((term,), Range)
    ]


def literals(elements: Iterable[Element]) -> list[Literal]:
    """Every literal that the elements read, those inside aggregates included."""
    found = []
    for element in elements:
        match element:
            case Literal():
                found.append(element)
            case DoubleNegation():
                found.append(Literal(element.pred, element.args, True))
            case Comparison() | Call() | Truth():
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


def unused_variables(rule: Rule) -> Iterator[Var]:
    taken = {var.name for var in rule.variables} | local_names(rule.elements)
    return (Var(name) for n in count(1) if (name := f"V{n}") not in taken)


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """In order of first occurrence."""
    return variables(terms_of(elements))


@cached(8192)
def _variables_of_rule(rule: Rule) -> tuple[Var, ...]:
    return variables_of(rule.elements)


def listed_by(rule: Rule) -> list[Predicate]:
    """The predicate that `#show p/1` names. A bare `#show` has none."""
    functor, _, arity = unquote(str(terms_of(head_elements(rule.head))[0])).rpartition("/")
    return [predicate(functor, int(arity))] if functor else []


def written_terms(elements: Iterable[Element]) -> list[Value]:
    """The terms that writing these elements makes known."""
    return [arg for each in literals(elements) if each.pred not in DIRECTIVES for arg in each.args if is_ground(arg)]


def brought_terms(body: Body) -> set[Value]:
    """The ground arguments of a question's literals, and the ground terms inside its arguments."""
    found: set[Value] = set()
    waiting: list[Term] = [arg for each in literals(body) for arg in each.args]
    for term in waiting:
        if is_ground(term):
            found.add(term)
        if isinstance(term, tuple):
            waiting += arguments_of(term)
    return found
