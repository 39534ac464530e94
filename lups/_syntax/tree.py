"""The syntax tree. Every node is an immutable value."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from lups._syntax.terms import Row, Term, Var, is_ground, substitute, variables

UNDEFINED = "#undefined/0"
KNOWN = "#known/1"


class Literal(NamedTuple):
    """`pred` is `name/arity`, with a leading `-` under strong negation. `naf` is default negation."""

    pred: str
    args: Row
    naf: bool = False


class Comparison(NamedTuple):
    op: str
    args: Row


Element: TypeAlias = Literal | Comparison
Body: TypeAlias = tuple[Element, ...]


class Rule(NamedTuple):
    """A rule has one head. A constraint has any number, of which one must hold."""

    heads: tuple[Literal, ...]
    body: Body = ()
    constraint: bool = False

    @property
    def elements(self) -> Body:
        return self.heads + self.body

    @property
    def is_fact(self) -> bool:
        return not self.body and not self.constraint and all(map(is_ground, self.heads[0].args))


class Command(NamedTuple):
    """`verb` is assert or retract; with `cancel` it names the kind of standing command to remove."""

    verb: str
    rule: Rule
    when: Body = ()
    always: bool = False
    event: bool = False
    cancel: bool = False


class Update(NamedTuple):
    """Plain assertions of ground atoms are kept apart, by predicate, since they come in millions."""

    facts: dict[str, list[Row]]
    commands: tuple[Command, ...] = ()


# A state's number, or an ISO 8601 time.
StateRef: TypeAlias = int | str


class Query(NamedTuple):
    """`history` and `diff` run from `start` to `at`."""

    kind: str
    body: Body = ()
    at: StateRef | None = None
    under: str | None = None
    start: StateRef | None = None


def name_of(pred: str) -> str:
    return pred.rpartition("/")[0]


def arity_of(pred: str) -> int:
    return int(pred.rpartition("/")[2])


def literals(elements: Iterable[Element]) -> list[Literal]:
    return [each for each in elements if isinstance(each, Literal)]


def variables_of(elements: Iterable[Element]) -> tuple[Var, ...]:
    """In order of first occurrence."""
    found: dict[Var, None] = {}
    for each in elements:
        for arg in each.args:
            if isinstance(arg, Var):
                found[arg] = None
            elif not isinstance(arg, str):
                found.update(dict.fromkeys(variables(arg)))
    return tuple(found)


def written_terms(elements: Iterable[Element]) -> list[Term]:
    """The terms that writing these elements makes known."""
    return [arg for each in elements if isinstance(each, Literal) for arg in each.args if is_ground(arg)]


def map_terms(rule: Rule, change: Callable[[Term], Term]) -> Rule:
    heads = tuple([Literal(head.pred, tuple(map(change, head.args)), head.naf) for head in rule.heads])
    body = tuple([each._replace(args=tuple(map(change, each.args))) for each in rule.body])
    return Rule(heads, body, rule.constraint)


def fill(rule: Rule, binding: Mapping[Var, Term]) -> Rule:
    """The instance of a rule under a binding. Raises `Undefined`."""
    return map_terms(rule, lambda term: substitute(term, binding))
