"""The dependency graph: how predicates depend on each other, over the whole history of a base.

The graph only grows, so one graph serves every state: it may suspect too much, and never too little. A *node* is a
predicate together with its strong complement, or a group of constraints. A node is a *hazard* when it can remove a
model, by a constraint, a conflict within one layer, or a cycle through negation or rejection.

The graph is built from *dependency facts*. The first update that makes one true stores it as a row of the table
`#schema`. They are tuples because those hash fast, and `tag` is the stored name of the kind.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar, assert_never, get_args

from lups._caches import cached
from lups._graph import components, reachable
from lups._rules.lowering import ConstraintGroup, Node, Owner
from lups._state.keys import owner_name, owner_named
from lups._syntax.tree import KNOWN, UNDEFINED, Predicate
from lups._values.kinds import Row

T = TypeVar("T")


class Seen(NamedTuple):
    """Some fact, rule or standing command has named the predicate."""

    pred: Predicate
    tag: str = "seen"


class Concluded(NamedTuple):
    """The predicate has been the head of a fact or a rule."""

    pred: Predicate
    tag: str = "head"


class Declared(NamedTuple):
    """`#defined` has named the predicate."""

    pred: Predicate
    tag: str = "declared"


class Denied(NamedTuple):
    """The predicate has been a head under `not`."""

    pred: Predicate
    tag: str = "denied"


class Derived(NamedTuple):
    """The owner has had a rule that is no ground fact."""

    owner: Owner
    tag: str = "derived"


class Chosen(NamedTuple):
    """A choice rule has had the predicate in its head."""

    node: Predicate
    tag: str = "chosen"


class Disjoined(NamedTuple):
    """The predicate has stood in a disjunctive head."""

    node: Predicate
    tag: str = "disjoined"


class Edge(NamedTuple):
    """A rule about `node` has read `read`."""

    node: Node
    read: Node
    negated: bool
    tag: str = "edge"


class AggregateEdge(NamedTuple):
    """A rule about `node` has read `read` inside an aggregate or a conditional literal."""

    node: Node
    read: Node
    tag: str = "gathers"


class Contested(NamedTuple):
    """One layer may have held rules both for and against an atom of the node."""

    node: Predicate
    tag: str = "contested"


class Holed(NamedTuple):
    """A rule about the owner, with `width` variables, has had instances cut out."""

    owner: Owner
    width: int
    tag: str = "holed"


class Cancelled(NamedTuple):
    """A standing command about the owner has had instances cancelled."""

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
_KINDS: dict[str, Any] = {each._field_defaults["tag"]: each for each in get_args(DependencyFact)}


class GrowingSet(Generic[T]):
    """An immutable set that shares most of its memory with larger copies, so adding to n items costs about sqrt(n)."""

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
    """A graph is immutable once built, except for `plans`, which caches what the evaluator has compiled for it."""

    def __init__(self) -> None:
        self.facts = GrowingSet[DependencyFact]()
        self.seen = GrowingSet[Predicate]()
        self.concluded = GrowingSet[Predicate]()
        self.denied: set[Predicate] = set()
        # These predicates are denied, or concluded with both signs. Each is here with its complement.
        self.opposed: set[Predicate] = set()
        # The truth of these predicates cannot be read off their tables of facts.
        self.derived: set[Predicate] = {UNDEFINED}
        self.constraints: set[ConstraintGroup] = set()
        self.below: dict[Node, tuple[Node, ...]] = {}
        self.above: dict[Node, tuple[Node, ...]] = {}
        # For each owner whose rules have holes, this has the numbers of variables of those rules.
        self.holed: dict[Owner, frozenset[int]] = {}
        self.contested: set[Node] = set()
        self.cyclic: set[Node] = set()
        # The atoms of these nodes can differ between models, by a choice or a cycle through negation or rejection.
        self.unstratified: set[Node] = set()
        self.chosen: set[Node] = set()
        self.disjoined: set[Node] = set()
        # These nodes are on a cycle through an aggregate. The rules of any one state may not close such a cycle.
        self.aggregate_cycles: set[Node] = set()
        # These nodes are contested, or on a cycle through negation or rejection. A choice alone removes no model.
        self.hazards: set[Node] = set()
        # A change to these nodes can affect a hazard. Changes elsewhere need no consistency check.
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
        """Return the predicates that a node stands for."""
        return (node, node.complement) if node.complement in self.seen else (node,)

    def without_plans(self) -> "DependencyGraph":
        dependencies = copy.copy(self)
        dependencies.plans = {}
        return dependencies

    def extended(self, facts: Sequence[DependencyFact]) -> "DependencyGraph":
        dependencies = copy.copy(self)
        dependencies.facts = self.facts.plus(facts)
        dependencies.seen = self.seen.plus(fact.pred for fact in facts if type(fact) is Seen)
        dependencies.concluded = self.concluded.plus(fact.pred for fact in facts if type(fact) is Concluded)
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
        if type(fact) is Concluded:
            return fact.pred.complement in self.concluded
        return type(fact) not in (Seen, Declared)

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
        """Record what kind of cycle a strongly connected component is. Return the component if it is a hazard."""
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
    """Return the stored form of a fact: its tag, and then its fields, with the name of each owner."""
    fields: Any = fact[:-1]
    return fact.tag, *[each if type(each) in (bool, int) else owner_name(each) for each in fields]


def dependency_fact_in(row: Any) -> DependencyFact:
    tag, *fields = row
    if tag not in _KINDS:
        raise ValueError(f"no dependency fact is stored as {row!r}")
    kind: Callable[..., DependencyFact] = _KINDS[tag]
    return kind(*(owner_named(each) if isinstance(each, str) else each for each in fields))
