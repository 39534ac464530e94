"""No predicate may depend on itself through an aggregate. The schema only suspects that, so the rules are read."""

from itertools import pairwise

from lups._errors import KbError, clip
from lups._graph import components
from lups._rules.lowering import Node
from lups._state.draft import Draft
from lups._state.in_force import stored_rules
from lups._state.keys import Rules
from lups._state.snapshot import tables_of
from lups._state.stored import StoredRule
from lups._state.versions import Stamp
from lups._update.refusal import MAX_RULES, caused_by

# For each node, those that it reads, each with a rule that does.
_Graph = dict[Node, dict[Node, tuple[StoredRule, Stamp]]]


def refuse_gathering_cycles(draft: Draft) -> None:
    """Call once the draft is sealed."""
    suspects = draft.schema.self_gathering
    if not suspects or not any(isinstance(table, Rules) and table.pred.node in suspects for table in draft.added):
        return
    graph: _Graph = {node: {} for node in sorted(suspects, key=str)}
    gathered: list[tuple[Node, Node, tuple[StoredRule, Stamp]]] = []
    for table in (each for each in tables_of(graph, draft.schema) if isinstance(each, Rules)):
        for rule, stamp in stored_rules(draft, table).items():
            for literal, _, beside in rule.lowered(draft.edition).reads:
                if literal.pred.node in graph:
                    graph[table.pred.node].setdefault(literal.pred.node, (rule, stamp))
                    gathered += [(table.pred.node, literal.pred.node, (rule, stamp))] * bool(beside)
    number = {node: n for n, component in enumerate(components(graph, graph.__getitem__)) for node in component}
    for node, read, first in gathered:
        if number[node] == number[read]:
            path = _path(graph, read, node)
            raise _refusal([node, *path], [first, *(graph[a][b] for a, b in pairwise(path))])


def _path(graph: _Graph, start: Node, end: Node) -> list[Node]:
    came_from, queue = {start: start}, [start]
    for node in queue:
        queue += (new := [read for read in graph[node] if read not in came_from])
        came_from.update(dict.fromkeys(new, node))
    path = [end]
    while path[-1] != start:
        path.append(came_from[path[-1]])
    return path[::-1]


def _refusal(cycle: list[Node], rules: list[tuple[StoredRule, Stamp]]) -> KbError:
    texts = list(dict.fromkeys(rule.text for rule, _ in rules))[:MAX_RULES]
    lines = [
        f"{cycle[0]} would depend on itself through an aggregate or a conditional literal: "
        f"{clip(' -> '.join(map(str, cycle)), 500)}. Give the result a predicate of its own. The rules involved:",
        *(f"  {clip(text)}" for text in texts),
    ]
    error = KbError("unsupported", "\n".join(lines), {"rules": texts})
    newest = max((stamp for _, stamp in rules), key=lambda stamp: stamp.layer)
    return caused_by(error, newest.by) if newest.by else error
