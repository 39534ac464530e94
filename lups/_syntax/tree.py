"""The predicates, elements and heads of rules, as they are stored and printed. Every node is an immutable value."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, assert_never

from lups._caches import Interned, cached
from lups._syntax.terms import Op, Range, Term, Terms, contains
from lups._values.aggregators import Aggregator
from lups._values.functions import Builtin
from lups._values.kinds import flip, is_negative
from lups._values.order import Relation


@dataclass(frozen=True, eq=False)
class Predicate(Interned):
    """A name with an arity. A `negative` predicate is strongly negated, as in `-p`."""

    name: str
    arity: int
    negative: bool

    def __str__(self) -> str:
        return f"{self.functor}/{self.arity}"

    @cached_property
    def functor(self) -> str:
        """The name with its sign."""
        return flip(self.name) if self.negative else self.name

    @cached_property
    def complement(self) -> "Predicate":
        return Predicate(self.name, self.arity, not self.negative)

    @cached_property
    def node(self) -> "Predicate":
        """The node in the dependency graph. A predicate and its complement affect each other, so they share one."""
        return self.complement if self.negative else self


@cached(4096)
def predicate(functor: str, arity: int) -> Predicate:
    return Predicate(flip(functor), arity, True) if is_negative(functor) else Predicate(functor, arity, False)


# No user can write these names as a head. KNOWN stands for the known terms, and ANSWER heads a question's rule.
UNDEFINED = predicate("#undefined", 0)
KNOWN = predicate("#known", 1)
ANSWER = predicate("#answer", 0)
# The heads of `:~ B. [W@P,T]`, `#show T : B` and `#show p/1`, which are stored as rules that nothing reads.
COST = predicate("#cost", 3)
SHOWN = predicate("#show", 1)
LISTED = predicate("#list", 1)
DIRECTIVES = frozenset([COST, SHOWN, LISTED])
# The hidden atom that holds when another does not. `not not a` and a choice of `a` are its negation.
UNLESS = predicate("#unless", 0)
# The hidden atom that holds when an aggregate over undecided atoms is within its bounds.
OUTCOME = predicate("#outcome", 1)
HIDDEN = frozenset([ANSWER, UNLESS, OUTCOME])
BUILT_IN = frozenset([UNDEFINED, KNOWN, *HIDDEN, *DIRECTIVES])
# An option of a disjunction may coincide with this many later ones. Each doubles the rules that it implies.
MAX_LIKE_OPTIONS = 6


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
    def has_lead(self) -> bool:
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
    def has_lead(self) -> bool:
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
