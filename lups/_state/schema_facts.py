"""What the schema is built from. Each of these is recorded by the first update that makes it true."""

from dataclasses import dataclass
from typing import TypeAlias

from lups._rules.lowering import Node, Owner
from lups._syntax.predicates import Predicate


@dataclass(frozen=True, slots=True)
class Seen:
    """Some fact, rule or standing command has named the predicate."""

    pred: Predicate


@dataclass(frozen=True, slots=True)
class Concluded:
    """It has been the head of a fact or a rule."""

    pred: Predicate


@dataclass(frozen=True, slots=True)
class Denied:
    """It has been a head under `not`."""

    pred: Predicate


@dataclass(frozen=True, slots=True)
class Derived:
    """It has had a rule that is no ground fact."""

    owner: Owner


@dataclass(frozen=True, slots=True)
class Edge:
    """A rule about `node` has read `read`."""

    node: Node
    read: Node
    negated: bool


@dataclass(frozen=True, slots=True)
class Contested:
    """One layer may have held both sides of a conflict about it."""

    node: Predicate


@dataclass(frozen=True, slots=True)
class Holed:
    """A rule about it, with `width` variables, has had instances cut out."""

    owner: Owner
    width: int


@dataclass(frozen=True, slots=True)
class Cancelled:
    """A standing command about it has."""

    owner: Owner


SchemaFact: TypeAlias = Seen | Concluded | Denied | Derived | Edge | Contested | Holed | Cancelled
