"""The kinds of table that a state is made of, and their stored names. `layout.py` describes their rows."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import ClassVar, TypeAlias, TypeGuard, assert_never

from lups._caches import Interned, cached
from lups._rules.lowering import ConstraintGroup, Node, Owner, owner_of
from lups._rules.signatures import signature_name
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Verb
from lups._syntax.terms import Terms
from lups._syntax.tree import KNOWN, Literal, Predicate, predicate


@dataclass(frozen=True, eq=False)
class Facts(Interned):
    """The ground facts of a predicate, or with `naf` those that deny it."""

    pred: Predicate
    naf: bool

    @cached_property
    def rules(self) -> "Rules":
        return Rules(self.pred, self.naf)

    def literal(self, args: Terms) -> Literal:
        return Literal(self.pred, args, self.naf)


@dataclass(frozen=True, eq=False)
class Rules(Interned):
    """The rules with such a head that are not ground facts."""

    pred: Predicate
    naf: bool


@dataclass(frozen=True, eq=False)
class Constraints(Interned):
    group: ConstraintGroup


@dataclass(frozen=True, eq=False)
class _OfCommands(Interned):
    """A table about the commands of one verb, whose rules would go into the table `target`."""

    verb: Verb
    target: Rules | Constraints
    # The first character of the stored name.
    mark: ClassVar[str]


class Standing(_OfCommands):
    mark = "@"


class Waiting(_OfCommands):
    """The commands that wait for a time."""

    mark = "+"


class Repeats(_OfCommands):
    """What the commands of a `Standing` table fire in a state just as they did in the one before."""

    mark = "="

    @property
    def node(self) -> Node:
        return node_of(self.target)


@dataclass(frozen=True, eq=False)
class RuleUses(Interned):
    """The places where a rule or a constraint reads a predicate."""

    pred: Predicate


@dataclass(frozen=True, eq=False)
class ConditionUses(Interned):
    """The places where a standing command's condition reads a predicate."""

    pred: Predicate


@dataclass(frozen=True, eq=False)
class Holes(Interned):
    """The holes of the rules and standing commands that have this many variables."""

    width: int


class MetaTable(Enum):
    """Tables about the base as a whole."""

    DEPENDENCIES = "#schema"
    # This table has one row in a state that is inconsistent, and none otherwise.
    INCONSISTENT = "#inconsistent"

    # An enumeration's own hash is a Python function, and these are looked up for every request.
    __hash__ = object.__hash__


RuleTable: TypeAlias = Rules | Constraints | Standing | Waiting
TableKey: TypeAlias = Facts | RuleTable | Repeats | RuleUses | ConditionUses | Holes | MetaTable
# This table is never stored. It stands for the known terms in read sets and effects.
KNOWN_TERMS = Facts(KNOWN, False)


def rule_table(rule: Rule) -> Rules | Constraints:
    match owner := owner_of(rule):
        case Predicate():
            return Rules(owner, rule.conclusion is not None and rule.conclusion.naf)
        case ConstraintGroup():
            return Constraints(owner)
        case _:
            assert_never(owner)


def node_of(table: Facts | RuleTable) -> Node:
    match table:
        case Facts() | Rules():
            return table.pred.node
        case Constraints():
            return table.group
        case Standing() | Waiting():
            return node_of(table.target)
        case _:
            assert_never(table)


def command_table(command: Command) -> Standing | Waiting:
    return (Standing if command.always else Waiting)(command.verb, rule_table(command.rule))


def repeats_table(command: Command) -> Repeats:
    return Repeats(command.verb, rule_table(command.rule))


# These two functions run in every request, and the cache is faster than making the key.


@cached(4096)
def facts_of(pred: Predicate) -> Facts:
    return Facts(pred, False)


@cached(4096)
def uses_of(pred: Predicate) -> RuleUses:
    return RuleUses(pred)


def holds_rules(table: TableKey) -> TypeGuard[Facts | Rules | Constraints | Holes]:
    """Whether a table's rows say which rules are in force."""
    match table:
        case Facts() | Rules() | Constraints() | Holes():
            return True
        case Standing() | Waiting() | Repeats() | RuleUses() | ConditionUses() | MetaTable():
            return False
        case _:
            assert_never(table)


@cached(4096)
def table_name(table: TableKey) -> str:
    match table:
        case Facts():
            return signature_name((table.pred, table.naf))
        case Rules():
            return "<" + signature_name((table.pred, table.naf))
        case Constraints():
            return "<" + owner_name(table.group)
        case Standing() | Waiting() | Repeats():
            return f"{table.mark}{table.verb}{table_name(table.target)}"
        case RuleUses():
            return f">{table.pred}"
        case ConditionUses():
            return f">@{table.pred}"
        case Holes():
            return f"~{table.width}"
        case MetaTable():
            return table.value
        case _:
            assert_never(table)


@cached(4096)
def table_named(name: str) -> TableKey:
    """The first character of a stored name says which kind of table it is."""
    mark, rest = name[0], name[1:]
    if mark == "<":
        return _rules_named(rest)
    for kind in (Standing, Waiting, Repeats):
        if mark == kind.mark:
            verb, _, target = rest.partition("<")
            return kind(Verb(verb), _rules_named(target))
    if mark == ">":
        return ConditionUses(predicate_named(rest[1:])) if rest[0] == "@" else RuleUses(predicate_named(rest))
    if mark == "~":
        return Holes(int(rest))
    if mark == "#":
        return MetaTable(name)
    return Facts(predicate_named(name.removeprefix("!")), mark == "!")


def _rules_named(name: str) -> Rules | Constraints:
    owner = owner_named(name.removeprefix("!"))
    return Constraints(owner) if isinstance(owner, ConstraintGroup) else Rules(owner, name[0] == "!")


@cached(4096)
def owner_name(owner: Owner) -> str:
    return ":" + " ".join(map(str, owner.predicates)) if isinstance(owner, ConstraintGroup) else str(owner)


def owner_named(name: str) -> Owner:
    return ConstraintGroup(tuple(map(predicate_named, name[1:].split()))) if name[0] == ":" else predicate_named(name)


def predicate_named(name: str) -> Predicate:
    functor, _, arity = name.rpartition("/")
    return predicate(functor, int(arity))
