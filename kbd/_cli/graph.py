"""`kbd graph`."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, assert_never

import typer

from kbd._terminal.output import show
from kbd._terminal.render import Reply
from kbd._terminal.spans import line
from kbd._terminal.target import At, Connect, Db, Json, Kb, KeyFile, Limit, Timeout, open_client, state_of

# For each kind of edge: its label, what DOT draws it with, and Mermaid's arrow.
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


class Format(StrEnum):
    DOT = "dot"
    MERMAID = "mermaid"


def graph(
    predicate: Annotated[str | None, typer.Argument(help="Only what lies above and below this one.")] = None,
    form: Annotated[Format, typer.Option("--format", help="For Graphviz, or for Mermaid.")] = Format.DOT,
    at: At = None,
    limit: Limit = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Draw which predicates depend on and override which."""
    with open_client(connect, db, kb, key_file, timeout) as client:
        reply = client.graph(predicate, at=state_of(at), limit=limit).raw
    match form:
        case Format.DOT:
            show(reply, as_json, lambda _: map(line, _dot(reply)))
        case Format.MERMAID:
            show(reply, as_json, lambda _: map(line, _mermaid(reply)))
        case _:
            assert_never(form)


def _labels(reply: Reply) -> dict[str, str]:
    """A predicate's name has no character that either format would misread between quotes."""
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
