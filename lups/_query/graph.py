"""Which predicates depend on which, and which override which, by the rules and standing commands of one state."""

from collections import Counter
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Any, NamedTuple, assert_never

from lups._graph import reachable
from lups._query.catalog import is_named
from lups._rules.passes import conclusions, implied_rules, without_choice
from lups._state.keys import Facts, Rules, RuleTable
from lups._state.layout import everything, is_reference, stored_in
from lups._state.stored import StandingCommand, StoredRule
from lups._state.view import View
from lups._syntax.rule import Rule
from lups._syntax.statements import Verb
from lups._syntax.traversal import aggregates, literals, outer_literals
from lups._syntax.tree import BUILT_IN, COST, Body, DoubleNegation, Predicate

_SHOWN_RULES = 3


class Link(StrEnum):
    """How the source of an edge bears on its target."""

    SUPPORTS = "supports"
    NEGATED = "negated"
    AGGREGATED = "aggregated"
    OVERRIDES = "overrides"
    CONSTRAINED = "constrained"
    ASSERTS = "asserts"
    RETRACTS = "retracts"


class _Edge(NamedTuple):
    """A target of None stands for the constraints."""

    source: Predicate
    target: Predicate | None
    link: Link


def graph(view: View, wanted: str | None, limit: int, interrupt: Callable[[], None]) -> dict[str, Any]:
    """With `wanted`, draw only what that predicate depends on, and what depends on it."""
    edges: dict[_Edge, list[tuple[int, str]]] = {}
    counts = {name: Counter[Predicate]() for name in ("facts", "rules", "exceptions")}
    for table in view.tables():
        if isinstance(table, Facts):
            counts["exceptions" if table.naf else "facts"][table.pred] += len(view.select(table, everything(table)))
        if not isinstance(table, RuleTable):
            continue
        for row, stamp in view.stamped(table, everything(table)).items():
            interrupt()
            stored = stored_in(row)
            if isinstance(table, Rules) and table.pred not in BUILT_IN:
                counts["exceptions" if table.naf else "rules"][table.pred] += 1
            if not is_reference(table, row):
                for edge in dict.fromkeys(_edges(stored)):
                    edges.setdefault(edge, []).append((stamp.layer, stored.text))
    named = {pred for each in counts.values() for pred in +each}
    named.update(pred for source, target, _ in edges for pred in (source, target) if pred)
    edges |= {_Edge(p, p.node, Link.OVERRIDES): [] for p in named if p is not p.node and p.node in named}
    shown = sorted(named if wanted is None else _around(wanted, named, list(edges)), key=str)
    drawn = {None, *shown[:limit]}
    nodes = [{"predicate": str(p), **{name: each[p] for name, each in counts.items()}} for p in shown[:limit]]
    inside = sorted((each for each in edges if {each.source, each.target} <= drawn), key=lambda e: list(map(str, e)))
    reply = {"predicates": nodes, "edges": [_described(edge, edges[edge]) for edge in inside]}
    return reply | {"more": True} if len(shown) > limit else reply


def _described(edge: _Edge, rules: list[tuple[int, str]]) -> dict[str, Any]:
    newest = [{"rule": text, "since": layer} for layer, text in sorted(rules, reverse=True)[:_SHOWN_RULES]]
    ends = {"from": str(edge.source), "to": edge.target and str(edge.target)}
    return ends | {"kind": edge.link.value, "count": len(rules), "rules": newest}


def _around(wanted: str, named: set[Predicate], edges: list[_Edge]) -> set[Predicate]:
    below, above = dict[Predicate, list[Predicate]](), dict[Predicate, list[Predicate]]()
    for source, target, _ in edges:
        if target:
            below.setdefault(target, []).append(source)
            above.setdefault(source, []).append(target)
    start = [each for each in named if is_named(each, wanted)]
    return reachable(start, lambda pred: below.get(pred, ())) | reachable(start, lambda pred: above.get(pred, ()))


def _edges(stored: StoredRule | StandingCommand) -> Iterator[_Edge]:
    match stored:
        case StoredRule():
            found = _of_rule(stored.rule)
        case StandingCommand():
            command = stored.command
            link = Link.ASSERTS if command.verb is Verb.ASSERT else Link.RETRACTS
            targets: list[Predicate | None] = [*(head.pred for head in conclusions(command.rule))] or [None]
            found = (_Edge(each.pred, target, link) for each in literals(command.when) for target in targets)
        case _:
            assert_never(stored)
    return (edge for edge in found if BUILT_IN.isdisjoint((edge.source, edge.target)))


def _of_rule(rule: Rule) -> Iterator[_Edge]:
    if rule.constrains or rule.directive is COST:
        yield from (_Edge(each.pred, None, Link.CONSTRAINED) for each in literals(rule.elements))
    for plain in (rule, *implied_rules(rule)):
        if head := plain.conclusion:
            read = _read(without_choice(plain).body)
            yield from (_Edge(pred, head.pred, Link.OVERRIDES if head.naf else link) for pred, link in read)


def _read(body: Body) -> Iterator[tuple[Predicate, Link]]:
    yield from ((each.pred, Link.NEGATED if each.naf else Link.SUPPORTS) for each in outer_literals(body))
    yield from ((each.pred, Link.NEGATED) for each in body if isinstance(each, DoubleNegation))
    yield from ((each.pred, Link.AGGREGATED) for each in literals(aggregates(body)))
