"""The commands that list what a state holds: `kbd rules`, `about`, `predicates`, `layer`, `export` and `graph`."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, assert_never

import typer

from kbd._cli.flags import At, Limit, Params, State, Term, Under, Where, WhereSlow, params_of
from kbd._terminal.output import show
from kbd._terminal.render import Reply, line
from kbd._terminal.target import Json, open_client, state_of

# Each kind of edge has a label, attributes for DOT, and an arrow for Mermaid.
_EDGES = {
    "supports": ("", "", "-->"),
    "negated": ("not", ", style=dashed", "-.->"),
    "aggregated": ("aggregated", "", "-->"),
    "overrides": ("overrides", ", color=red, fontcolor=red, arrowhead=tee, penwidth=2", "==>"),
    "constrained": ("", ", style=dotted", "-.->"),
    "asserts": ("always asserts", ", color=blue, fontcolor=blue", "-->"),
    "retracts": ("always retracts", ", color=blue, fontcolor=blue, style=dashed", "-.->"),
}
_CONSTRAINTS = "constraints"


class GraphFormat(StrEnum):
    DOT = "dot"
    MERMAID = "mermaid"


def rules(
    predicate: Annotated[
        str | None, typer.Argument(help="Only those for this predicate, as member or member/2.")
    ] = None,
    deadlines: Annotated[bool, typer.Option("--deadlines", help="Only what has one, soonest first.")] = False,
    at: At = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """List the rules in force and the standing commands."""
    with open_client(*target) as client:
        show(client.rules(predicate, at=state_of(at), limit=limit, deadlines=deadlines).raw, as_json)


def about(
    term: Term, param: Params = None, at: At = None, limit: Limit = None, *, target: Where, as_json: Json = False
) -> None:
    """List the facts, rules and standing commands that mention a term."""
    with open_client(*target) as client:
        show(client.about(term, params_of(param), at=state_of(at), limit=limit).raw, as_json)


def predicates(at: At = None, *, target: Where, as_json: Json = False) -> None:
    """List the predicates that a base has seen."""
    with open_client(*target) as client:
        show(client.request("predicates", at=state_of(at)), as_json)


def layer(state: State, *, target: Where, as_json: Json = False) -> None:
    """Show a layer as Leite's P_t, with its guards."""
    with open_client(*target) as client:
        show(client.request("layer", at=state_of(state)), as_json, lambda reply: map(line, reply["rules"]))


def export(at: At = None, under: Under = None, *, target: WhereSlow, as_json: Json = False) -> None:
    """Print a program whose answer sets under plain clingo are a state's models."""
    with open_client(*target) as client:
        reply = client.request("export", at=state_of(at), under=under)
    if as_json or sys.stdout.isatty():
        show(reply, as_json, lambda _: map(line, reply["program"].split("\n")[:-1]))
    else:
        # clingo must get the strings exactly, and in UTF-8 whatever the locale.
        sys.stdout.buffer.write(reply["program"].encode())


def graph(
    predicate: Annotated[str | None, typer.Argument(help="Only what lies above and below this one.")] = None,
    form: Annotated[GraphFormat, typer.Option("--format", help="For Graphviz, or for Mermaid.")] = GraphFormat.DOT,
    at: At = None,
    limit: Limit = None,
    *,
    target: Where,
    as_json: Json = False,
) -> None:
    """Draw which predicates depend on and override which."""
    with open_client(*target) as client:
        reply = client.graph(predicate, at=state_of(at), limit=limit).raw
    match form:
        case GraphFormat.DOT:
            show(reply, as_json, lambda _: map(line, _dot(reply)))
        case GraphFormat.MERMAID:
            show(reply, as_json, lambda _: map(line, _mermaid(reply)))
        case _:
            assert_never(form)


def _labels(reply: Reply) -> dict[str, str]:
    """The label of each node. No predicate has a character that DOT or Mermaid would need escaped."""
    labels = {}
    for each in reply["predicates"]:
        counts = [
            f"{each[name]:,} {name[: -1 if each[name] == 1 else None]}"
            for name in ("facts", "exceptions")
            if each[name]
        ]
        labels[each["predicate"]] = each["predicate"] + (f" ({', '.join(counts)})" if counts else "")
    return labels | ({_CONSTRAINTS: _CONSTRAINTS} if any(each["to"] is None for each in reply["edges"]) else {})


def _dot(reply: Reply) -> Iterator[str]:
    yield from ("digraph kbd {", "  rankdir=LR;", "  node [shape=box];")
    yield from (f'  "{name}" [label="{label}"];' for name, label in _labels(reply).items())
    for edge in reply["edges"]:
        label, style, _ = _EDGES[edge["kind"]]
        yield f'  "{edge["from"]}" -> "{edge["to"] or _CONSTRAINTS}" [label="{label}"{style}];'
    yield "}"


def _mermaid(reply: Reply) -> Iterator[str]:
    labels = _labels(reply)
    ids = {name: f"p{number}" for number, name in enumerate(labels)}
    yield "flowchart LR"
    yield from (f'  {ids[name]}["{label}"]' for name, label in labels.items())
    for edge in reply["edges"]:
        label, _, arrow = _EDGES[edge["kind"]]
        yield f"  {ids[edge['from']]} {arrow}{f'|{label}|' if label else ''} {ids[edge['to'] or _CONSTRAINTS]}"
