"""What the schema is built from. Each of these is recorded by the first update that makes it true.

They are tuples, which hash fast. `tag` only keeps two of different kinds from being equal.

How the predicates depend on each other, over the whole history of a base.

The schema only grows, so one schema serves every state: it may suspect too much, and never too little.
A *node* is a predicate together with its strong complement, or a group of constraints. A node is a *hazard* when
it can remove a model: constraints, a conflict within one layer, or a cycle through negation or rejection.

The rows of the table `#dependencies`: a kind, and then names.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar, assert_never

from lups._caches import cached
from lups._graph import components, reachable
from lups._rules.lowering import ConstraintGroup, Node, Owner
from lups._state.keys import owner_name, owner_named, predicate_named
from lups._syntax.predicates import KNOWN, UNDEFINED, Predicate
from lups._values.kinds import Row


class Seen(NamedTuple):
    """Some fact, rule or standing command has named the predicate."""

    pred: Predicate
    tag: str = "seen"


class Concluded(NamedTuple):
    """It has been the head of a fact or a rule."""

    pred: Predicate
    tag: str = "concluded"


class Declared(NamedTuple):
    """`#defined` has named it."""

    pred: Predicate
    tag: str = "declared"


class Denied(NamedTuple):
    """It has been a head under `not`."""

    pred: Predicate
    tag: str = "denied"


class Derived(NamedTuple):
    """It has had a rule that is no ground fact."""

    owner: Owner
    tag: str = "derived"


class Chosen(NamedTuple):
    """A choice has allowed it."""

    node: Predicate
    tag: str = "chosen"


class Disjoined(NamedTuple):
    """It has stood in a disjunctive head."""

    node: Predicate
    tag: str = "disjoined"


class Edge(NamedTuple):
    """A rule about `node` has read `read`."""

    node: Node
    read: Node
    negated: bool
    tag: str = "edge"


class AggregateEdge(NamedTuple):
    """It has done so inside an aggregate or a conditional literal."""

    node: Node
    read: Node
    tag: str = "gathers"


class Contested(NamedTuple):
    """One layer may have held both sides of a conflict about it."""

    node: Predicate
    tag: str = "contested"


class Holed(NamedTuple):
    """A rule about it, with `width` variables, has had instances cut out."""

    owner: Owner
    width: int
    tag: str = "holed"


class Cancelled(NamedTuple):
    """A standing command about it has."""

    owner: Owner
    tag: str = "cancelled"


DependencyFact: TypeAlias = (
    Seen
    | Concluded
    | Declared
    | Denied
    | Derived
    | Chosen
    | Disjoined
    | Edge
    | AggregateEdge
    | Contested
    | Holed
    | Cancelled
)


T = TypeVar("T")


class GrowingSet(Generic[T]):
    """An immutable set. Larger sets made from it share most of it, so adding costs about the root of its size."""

    __slots__ = ("_new", "_old")

    def __init__(self, old: frozenset[T] = frozenset(), new: frozenset[T] = frozenset()) -> None:
        self._old, self._new = old, new

    def __contains__(self, item: object) -> bool:
        return item in self._old or item in self._new

    def __iter__(self) -> Iterator[T]:
        return chain(self._new, self._old)

    def plus(self, items: Iterable[T]) -> "GrowingSet[T]":
        new = self._new.union(items)
        return GrowingSet(self._old | new) if len(new) ** 2 > 4 * len(self._old) else GrowingSet(self._old, new)


class DependencyGraph:
    """Immutable once built, except for `plans`, a cache of what the evaluator has compiled for it."""

    def __init__(self) -> None:
        self.facts = GrowingSet[DependencyFact]()
        self.seen = GrowingSet[Predicate]()
        self.concluded = GrowingSet[Predicate]()
        self.denied: set[Predicate] = set()
        # Predicates that are denied, or concluded with both signs. Each is here with its complement.
        self.opposed: set[Predicate] = set()
        # Predicates whose truth cannot be read off their table of facts.
        self.derived: set[Predicate] = {UNDEFINED}
        self.constraints: set[ConstraintGroup] = set()
        self.below: dict[Node, tuple[Node, ...]] = {}
        self.above: dict[Node, tuple[Node, ...]] = {}
        # For each owner with a rule that has had instances cut out: how many variables such rules have.
        self.holed: dict[Owner, frozenset[int]] = {}
        self.contested: set[Node] = set()
        self.cyclic: set[Node] = set()
        # Nodes whose atoms can differ between models: by a cycle through negation or rejection, or by a choice.
        self.unstratified: set[Node] = set()
        self.chosen: set[Node] = set()
        self.disjoined: set[Node] = set()
        # Nodes on a cycle through an aggregate, which the rules of no one state may have.
        self.aggregate_cycles: set[Node] = set()
        # Those that are contested or on such a cycle. A choice alone removes no model.
        self.hazards: set[Node] = set()
        # Nodes that can reach a hazard. Changes elsewhere need no check.
        self.watched: set[Node] = set()
        self.plans: dict[Any, Any] = {}

    @property
    def has_open_rules(self) -> bool:
        return KNOWN in self.above

    def all_nodes(self) -> set[Node]:
        return {*(pred.node for pred in self.seen), *self.constraints}

    def down(self, nodes: Iterable[Node]) -> set[Node]:
        return reachable(nodes, lambda node: self.below.get(node, ()))

    def up(self, nodes: Iterable[Node]) -> set[Node]:
        return reachable(nodes, lambda node: self.above.get(node, ()))

    def signs_of(self, node: Predicate) -> tuple[Predicate, ...]:
        """The predicates that a node stands for."""
        return (node, node.complement) if node.complement in self.seen else (node,)

    def without_plans(self) -> "DependencyGraph":
        dependencies = copy.copy(self)
        dependencies.plans = {}
        return dependencies

    def extended(self, facts: Sequence[DependencyFact]) -> "DependencyGraph":
        dependencies = copy.copy(self)
        dependencies.facts = self.facts.plus(facts)
        dependencies.seen = self.seen.plus(fact.pred for fact in facts if isinstance(fact, Seen))
        dependencies.concluded = self.concluded.plus(fact.pred for fact in facts if isinstance(fact, Concluded))
        # The rest is copied only if it changes, so a predicate that just has facts costs next to nothing.
        if connecting := list(filter(dependencies._connects, facts)):
            for name, value in vars(self).items():
                if isinstance(value, set | dict) and value is not self.plans:
                    setattr(dependencies, name, value.copy())
            dependencies._learn(connecting)
            if (len(dependencies.derived), len(dependencies.cyclic)) != (len(self.derived), len(self.cyclic)):
                dependencies.plans = {}
        return dependencies

    def _connects(self, fact: DependencyFact) -> bool:
        return (
            fact.pred.complement in self.concluded
            if isinstance(fact, Concluded)
            else not isinstance(fact, Seen | Declared)
        )

    def _learn(self, facts: Sequence[DependencyFact]) -> None:
        edges: dict[tuple[Node, Node], None] = {}
        suspects: list[Node] = []
        watch: list[Node] = []
        for fact in facts:
            match fact:
                case Derived(owner):
                    if isinstance(owner, ConstraintGroup):
                        self.constraints.add(owner)
                        watch.append(owner)
                    else:
                        self.derived.add(owner)
                case Holed(owner, width):
                    self.holed[owner] = self.holed.get(owner, frozenset()) | {width}
                case Edge(source, target) | AggregateEdge(source, target):
                    edges[source, target] = None
                case Chosen(pred):
                    self.chosen.add(pred)
                    self.unstratified.add(pred)
                case Disjoined(pred):
                    self.disjoined.add(pred)
                case Contested(pred):
                    self.contested.add(pred)
                    self.hazards.add(pred)
                    watch.append(pred)
                case Denied(pred) | Concluded(pred):
                    if isinstance(fact, Denied):
                        self.denied.add(pred)
                    self.opposed.update((pred, pred.complement))
                    self.derived.update((pred, pred.complement))
                    suspects.append(pred.node)
                case Seen() | Declared() | Cancelled():
                    pass
                case _:
                    assert_never(fact)
        _link(self.below, edges)
        _link(self.above, ((read, node) for node, read in edges))
        suspects += [node for node, read in edges if node in self.above and read in self.below]
        watch += [read for node, read in edges if node in self.watched]
        for component in components(suspects, lambda node: self.below.get(node, ())):
            watch += self._judge_cycle(set(component))
        self.watched |= reachable(watch, lambda node: set(self.below.get(node, ())) - self.watched)

    def _judge_cycle(self, component: set[Node]) -> set[Node]:
        """Returns the component if it is a hazard."""
        inner = [(node, read) for node in component for read in self.below.get(node, ()) if read in component]
        if inner:
            self.cyclic |= component
        if any(AggregateEdge(node, read) in self.facts for node, read in inner):
            self.aggregate_cycles |= component
        if any(node in self.opposed or Edge(node, read, True) in self.facts for node, read in inner):
            self.unstratified |= component
            self.hazards |= component
            return component
        return set()


def _link(graph: dict[Node, tuple[Node, ...]], edges: Iterable[tuple[Node, Node]]) -> None:
    grouped: dict[Node, list[Node]] = {}
    for source, target in edges:
        grouped.setdefault(source, []).append(target)
    for source, targets in grouped.items():
        graph[source] = (*graph.get(source, ()), *targets)


@cached(4096)
def dependency_row(fact: DependencyFact) -> Row:
    match fact:
        case Seen(pred):
            return "seen", str(pred)
        case Concluded(pred):
            return "head", str(pred)
        case Declared(pred):
            return "declared", str(pred)
        case Denied(pred):
            return "denied", str(pred)
        case Derived(owner):
            return "derived", owner_name(owner)
        case Edge(node, read, negated):
            return "edge", owner_name(node), owner_name(read), negated
        case AggregateEdge(node, read):
            return "gathers", owner_name(node), owner_name(read)
        case Chosen(node):
            return "chosen", str(node)
        case Disjoined(node):
            return "disjoined", str(node)
        case Contested(node):
            return "contested", str(node)
        case Holed(owner, width):
            return "holed", owner_name(owner), width
        case Cancelled(owner):
            return "cancelled", owner_name(owner)
        case _:
            assert_never(fact)


def dependency_fact_in(row: Any) -> DependencyFact:
    match row:
        case "seen", name:
            return Seen(predicate_named(name))
        case "head", name:
            return Concluded(predicate_named(name))
        case "declared", name:
            return Declared(predicate_named(name))
        case "denied", name:
            return Denied(predicate_named(name))
        case "derived", name:
            return Derived(owner_named(name))
        case "edge", name, read, negated:
            return Edge(owner_named(name), predicate_named(read), negated)
        case "gathers", name, read:
            return AggregateEdge(owner_named(name), predicate_named(read))
        case "chosen", name:
            return Chosen(predicate_named(name))
        case "disjoined", name:
            return Disjoined(predicate_named(name))
        case "contested", name:
            return Contested(predicate_named(name))
        case "holed", name, width:
            return Holed(owner_named(name), width)
        case "cancelled", name:
            return Cancelled(owner_named(name))
        case _:
            raise ValueError(f"no fact of the schema is stored as {row!r}")
