"""The syntax tree of rules, as they are stored and printed. Every node is an immutable value."""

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
    """An atom, which `naf` puts under default negation, written `not`."""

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
    """A test function that stands alone in a body, such as `@contains(S,"a")`."""

    function: Builtin
    args: Terms
    naf: bool = False


@dataclass(frozen=True, slots=True)
class DoubleNegation:
    """`not not a` holds where the atom does, but gives it no support."""

    pred: Predicate
    args: Terms


@dataclass(frozen=True, slots=True)
class Truth:
    """`#true` or `#false`."""

    value: bool


ALWAYS, NEVER = Truth(True), Truth(False)
Simple: TypeAlias = Literal | Comparison | Call | DoubleNegation | Truth


class Guard(NamedTuple):
    """A bound on an aggregate, read as `value relation term` on whichever side it was written."""

    relation: Relation
    term: Term


class Selection(NamedTuple):
    """One element of an aggregate, which gives a tuple of terms for each instance of its condition."""

    terms: Terms
    condition: tuple[Simple, ...] = ()


class Aggregate(NamedTuple):
    """An aggregate in a body, or in a head if it `chooses`.

    Without an `aggregator` it has bare braces, as in `{ a : c }`, and counts the first literal of each condition. In a
    head, the first literal of each condition is the one that may be chosen.
    """

    aggregator: Aggregator | None
    selections: tuple[Selection, ...]
    left: Guard | None = None
    right: Guard | None = None
    naf: bool = False
    chooses: bool = False

    @property
    def is_led(self) -> bool:
        """Whether each condition starts with a literal that is counted or chosen, and so cannot be reordered."""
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
    """A head such as `1 { a : c } 2`, which may also have an aggregator."""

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
        """The literal that the rule derives, or None if it is a constraint or a composite rule."""
        match self.head:
            case Literal():
                return self.head
            case Constraint() | Choice() | Disjunction():
                return None
            case _:
                assert_never(self.head)

    @property
    def directive(self) -> Predicate | None:
        """The reserved predicate in the head, if the rule is a weak constraint or a `#show`."""
        return self.head.pred if isinstance(self.head, Literal) and self.head.pred in DIRECTIVES else None

    @property
    def is_composite(self) -> bool:
        """Whether it stands for several plain rules, which `implied_rules` gives."""
        match self.head:
            case Literal() | Constraint():
                return False
            case Choice() | Disjunction():
                return True
            case _:
                assert_never(self.head)

    @property
    def constrains(self) -> bool:
        """Whether the rule is a constraint, or a choice with bounds, which act as a constraint."""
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
    """Return the element that holds exactly where this one does not."""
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


def definedness_tests(terms: Iterable[Term]) -> list[Comparison]:
    """Return comparisons that hold exactly where the arithmetic and the ranges in the terms have values."""
    return [
        Comparison(Relation.EQUAL, term, term) for term in terms if contains((term,), Op) or contains((term,), Range)
    ]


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


def unused_variables(rule: Rule) -> Iterator[Var]:
    taken = {var.name for var in rule.variables} | local_names(rule.elements)
    return (Var(name) for n in count(1) if (name := f"V{n}") not in taken)


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """Return the variables of the elements, in order of first occurrence."""
    return variables(terms_of(elements))


@cached(8192)
def _variables_of_rule(rule: Rule) -> tuple[Var, ...]:
    return variables_of(rule.elements)


def listed_by(rule: Rule) -> list[Predicate]:
    """Return the predicate that `#show p/1` names, or nothing for a bare `#show`."""
    functor, _, arity = unquote(str(terms_of(head_elements(rule.head))[0])).rpartition("/")
    return [predicate(functor, int(arity))] if functor else []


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
