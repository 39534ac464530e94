"""How the predicates depend on each other, over the whole history of a base.

The schema only grows, so one schema serves every state: it may suspect too much, and never too little.
A *node* is a predicate together with its strong complement, or a constraint. A node is a *hazard* when it can
remove a model: a constraint, a conflict within one layer, or a cycle through negation or rejection.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Generic, TypeVar

from lups._graph import components, reachable
from lups._syntax.terms import Row, flip
from lups._syntax.tree import KNOWN, UNDEFINED

T = TypeVar("T")


def node_of(pred: str) -> str:
    return pred.lstrip("-")


class Growing(Generic[T]):
    """An immutable set whose successors share most of it, so that adding to it costs about the root of its size."""

    __slots__ = ("_new", "_old")

    def __init__(self, old: frozenset[T] = frozenset(), new: frozenset[T] = frozenset()) -> None:
        self._old, self._new = old, new

    def __contains__(self, item: object) -> bool:
        return item in self._old or item in self._new

    def __iter__(self) -> Iterator[T]:
        return chain(self._new, self._old)

    def plus(self, items: Iterable[T]) -> "Growing[T]":
        new = self._new.union(items)
        return Growing(self._old | new) if len(new) ** 2 > 4 * len(self._old) else Growing(self._old, new)


class Schema:
    """Immutable once built, but for `plans`, a cache of what follows from it.

    Its facts are `("seen", pred)`, `("head", pred)`, `("denied", pred)` for a `not` head, `("derived", pred)` for
    a head that is no ground fact, `("edge", node, node read, negated)`, `("contested", node)` for both sides of a
    conflict in one layer, `("holed", pred, width)`, and `("cancelled", pred)` for a hole in a standing command.
    """

    def __init__(self) -> None:
        self.facts = Growing[Row]()
        self.seen = Growing[str]()
        self.denied: set[str] = set()
        self.opposed: set[str] = set()
        # Predicates whose truth cannot be read off their table of facts.
        self.derived: set[str] = {UNDEFINED}
        self.below: dict[str, tuple[str, ...]] = {}
        self.above: dict[str, tuple[str, ...]] = {}
        self.constraints: set[str] = set()
        # For each predicate or constraint with a rule that has had instances cut out: how many variables it has.
        self.holed: dict[str, frozenset[int]] = {}
        self.contested: set[str] = set()
        self.cyclic: set[str] = set()
        self.unstratified: set[str] = set()
        # Nodes that can reach a hazard. Changes elsewhere need no check.
        self.watched: set[str] = set()
        self.plans: dict[Any, Any] = {}

    @property
    def has_open_rules(self) -> bool:
        return KNOWN in self.above

    def down(self, nodes: Iterable[str]) -> set[str]:
        return reachable(nodes, lambda node: self.below.get(node, ()))

    def up(self, nodes: Iterable[str]) -> set[str]:
        return reachable(nodes, lambda node: self.above.get(node, ()))

    def without_plans(self) -> "Schema":
        schema = copy.copy(self)
        schema.plans = {}
        return schema

    def extended(self, facts: Sequence[Row]) -> "Schema":
        schema = copy.copy(self)
        schema.facts = self.facts.plus(facts)
        schema.seen = self.seen.plus(fact[1] for fact in facts if fact[0] == "seen")
        # A predicate that only has facts, and no complement, connects nothing.
        facts = [f for f in facts if f[0] != "seen" and (f[0] != "head" or ("head", flip(f[1])) in schema.facts)]
        if not facts:
            return schema
        for name, value in vars(self).items():
            if name not in ("facts", "seen", "plans"):
                setattr(schema, name, value.copy())
        schema._learn(facts)
        if (len(schema.derived), len(schema.cyclic)) != (len(self.derived), len(self.cyclic)):
            schema.plans = {}
        return schema

    def _learn(self, facts: Sequence[Row]) -> None:
        edges: dict[tuple[str, str], None] = {}
        suspects, watch = [], []
        for kind, name, *rest in facts:
            node = node_of(name)
            if kind == "derived":
                self.derived.add(name)
                if name[0] == ":":
                    self.constraints.add(name)
                    watch.append(name)
            elif kind == "holed":
                self.holed[name] = self.holed.get(name, frozenset()) | {rest[0]}
            elif kind == "edge":
                edges[name, rest[0]] = None
            elif kind == "contested":
                self.contested.add(node)
                watch.append(node)
            elif kind in ("denied", "head"):
                if kind == "denied":
                    self.denied.add(name)
                self.opposed.update((node, "-" + node))
                self.derived.update((node, "-" + node))
                suspects.append(node)
        _link(self.below, edges)
        _link(self.above, ((read, node) for node, read in edges))
        suspects += [node for node, read in edges if node in self.above and read in self.below]
        watch += [read for node, read in edges if node in self.watched]
        for component in components(suspects, lambda node: self.below.get(node, ())):
            watch += self._judge_cycle(set(component))
        self.watched |= reachable(watch, lambda node: set(self.below.get(node, ())) - self.watched)

    def _judge_cycle(self, component: set[str]) -> set[str]:
        inner = [(node, read) for node in component for read in self.below.get(node, ()) if read in component]
        if inner:
            self.cyclic |= component
        if any(node in self.opposed or ("edge", node, read, True) in self.facts for node, read in inner):
            self.unstratified |= component
            return component
        return set()


def _link(graph: dict[str, tuple[str, ...]], edges: Iterable[tuple[str, str]]) -> None:
    grouped: dict[str, list[str]] = {}
    for source, target in edges:
        grouped.setdefault(source, []).append(target)
    for source, targets in grouped.items():
        graph[source] = (*graph.get(source, ()), *targets)
