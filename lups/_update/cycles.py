"""Refusing the two kinds of cycle that kbd does not support. The dependency graph suspects them, and the rules decide.

No predicate may depend on itself through an aggregate. And two atoms of a disjunction may not lie on one positive
cycle, because `a | b` would then not mean `a <- not b. b <- not a.` For that test rules are linked by the constants of
their literals, so `p(1) <- p(2)` is no cycle, while a cycle that a rule with variables could close counts.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

from lups._errors import KbError, clip
from lups._evaluate.patterns import narrowed
from lups._graph import components
from lups._rules.lowering import Node
from lups._state.dependencies import Edge
from lups._state.draft import Draft
from lups._state.in_force import stored_rules
from lups._state.keys import Rules
from lups._state.stored import StoredRule
from lups._state.versions import Stamp
from lups._state.view_copy import tables_of
from lups._syntax.printer import show_element
from lups._syntax.terms import lookup_pattern
from lups._syntax.traversal import outer_literals
from lups._syntax.tree import Disjunction, Literal, Predicate
from lups._update.refusal import MAX_RULES, caused_by
from lups._values.kinds import Pattern

# This maps each node to the nodes that it reads, each with one rule that does.
_Graph = dict[Node, dict[Node, tuple[StoredRule, Stamp]]]


def refuse_aggregate_cycles(draft: Draft) -> None:
    """Call this once the draft is sealed."""
    suspects = draft.dependencies.aggregate_cycles
    if not suspects or not any(isinstance(table, Rules) and table.pred.node in suspects for table in draft.added):
        return
    graph: _Graph = {node: {} for node in sorted(suspects, key=str)}
    aggregated: list[tuple[Node, Node, tuple[StoredRule, Stamp]]] = []
    for table in (each for each in tables_of(graph, draft.dependencies) if isinstance(each, Rules)):
        for rule, stamp in stored_rules(draft, table).items():
            for literal, _, beside in draft.lowered(rule).reads:
                if literal.pred.node in graph:
                    graph[table.pred.node].setdefault(literal.pred.node, (rule, stamp))
                    if beside:
                        aggregated.append((table.pred.node, literal.pred.node, (rule, stamp)))
    number = {node: n for n, component in enumerate(components(graph, graph.__getitem__)) for node in component}
    for node, read, first in aggregated:
        if number[node] == number[read]:
            path = _path(graph, read, node)
            links = [first, *(graph[a][b] for a, b in pairwise(path))]
            message = (
                f"{node} would depend on itself through an aggregate or a conditional literal: "
                f"{clip(' -> '.join(map(str, [node, *path])), 500)}. Give the result a predicate of its own"
            )
            raise _unsupported(message, [rule.text for rule, _ in links], [stamp for _, stamp in links])


def _path(graph: _Graph, start: Node, end: Node) -> list[Node]:
    came_from, queue = {start: start}, [start]
    for node in queue:
        queue += (new := [read for read in graph[node] if read not in came_from])
        came_from.update(dict.fromkeys(new, node))
    path = [end]
    while path[-1] != start:
        path.append(came_from[path[-1]])
    return path[::-1]


def _unsupported(message: str, rules: Iterable[str], stamps: Iterable[Stamp]) -> KbError:
    """If a standing command fired the newest rule of the cycle, the refusal names it as a cause."""
    texts = list(dict.fromkeys(rules))[:MAX_RULES]
    lines = [f"{message}. The rules involved:", *(f"  {clip(text)}" for text in texts)]
    error = KbError("unsupported", "\n".join(lines), {"rules": texts})
    newest = max(stamps, key=lambda stamp: stamp.layer)
    return caused_by(error, newest.by) if newest.by else error


class _Atoms(NamedTuple):
    """The atoms that a head can conclude, or that a body literal asks for."""

    pred: Predicate
    pattern: Pattern
    is_head: bool


def refuse_head_cycles(draft: Draft, interrupt: Callable[[], None]) -> None:
    """Call this once the draft is sealed."""
    dependencies = draft.dependencies
    if not dependencies.disjoined:
        return

    def supports(node: Node) -> list[Node]:
        return [read for read in dependencies.below.get(node, ()) if Edge(node, read, False) in dependencies.facts]

    changed: set[Node] = {table.pred.node for table in draft.added if isinstance(table, Rules)}
    changed &= dependencies.cyclic
    for nodes in components(sorted(changed, key=str), supports):
        is_cycle = len(nodes) > 1 or nodes[0] in supports(nodes[0])
        if is_cycle and not changed.isdisjoint(nodes) and not dependencies.disjoined.isdisjoint(nodes):
            tables = [t for t in tables_of(sorted(nodes, key=str), dependencies) if isinstance(t, Rules) and not t.naf]
            rules = {rule: stamp for table in tables for rule, stamp in stored_rules(draft, table).items()}
            _AtomGraph(rules, interrupt).check()


class _AtomGraph:
    def __init__(self, rules: dict[StoredRule, Stamp], interrupt: Callable[[], None]) -> None:
        self._stamps, self._interrupt = rules, interrupt
        self._rules: dict[Predicate, dict[Pattern, list[StoredRule]]] = {}
        for stored in rules:
            pred, pattern, _ = _atoms(stored.lowered().conclusion, is_head=True)
            self._rules.setdefault(pred, {}).setdefault(pattern, []).append(stored)
        self._general = {pred: [each for each in heads if None in each] for pred, heads in self._rules.items()}

    def _next(self, atoms: _Atoms) -> list[_Atoms]:
        pred, pattern, is_head = atoms
        heads = self._rules.get(pred, {})
        self._interrupt()
        if is_head:
            bodies = (outer_literals(stored.rule.body) for stored in heads[pattern])
            return [_atoms(each) for body in bodies for each in body if not each.naf]
        near = heads if None in pattern else [pattern, *self._general.get(pred, ())]
        return [_Atoms(pred, each, True) for each in near if each in heads and narrowed([each], pattern)]

    def check(self) -> None:
        heads = [_Atoms(pred, pattern, True) for pred, patterns in self._rules.items() for pattern in patterns]
        cycles = [each for each in components(heads, self._next) if len(each) > 1]
        number = {atoms: n for n, cycle in enumerate(cycles) for atoms in cycle}
        for whole in dict.fromkeys(each.whole for each in self._stamps if cycles and each.part is not None):
            head, met = whole.rule.head, dict[int, Literal]()
            for option in (each for each in head.options if not each.naf) if isinstance(head, Disjunction) else ():
                for n in sorted({number[each] for each in self._next(_atoms(option)) if each in number}):
                    if (first := met.setdefault(n, option)) != option:
                        raise self._refusal(whole, first, option, cycles[n])

    def _refusal(self, whole: StoredRule, one: Literal, other: Literal, cycle: list[_Atoms]) -> KbError:
        members = set(cycle)
        rules = [each for pred, pattern, is_head in cycle if is_head for each in self._rules[pred][pattern]]
        links = [each for each in rules if not members.isdisjoint(map(_atoms, outer_literals(each.rule.body)))]
        links += [each for each in self._stamps if each.whole == whole]
        message = (
            f"`{clip(show_element(one), 80)}` and `{clip(show_element(other), 80)}` stand in one disjunction, and can "
            "support each other through rules, which needs a harder search than kbd does"
        )
        return _unsupported(message, [whole.text, *(each.text for each in links)], map(self._stamps.__getitem__, links))


def _atoms(literal: Literal, *, is_head: bool = False) -> _Atoms:
    return _Atoms(literal.pred, lookup_pattern(literal.args, {}), is_head)
