"""The pieces that rendered lines are made of."""

from typing import Any

from rich.text import Text

from kbd._text import printable

Span = str | tuple[str, str]
TRUTH_STYLES = {
    "true": "green",
    "false": "red",
    "unknown": "yellow",
    "contradictory": "magenta",
    "inconsistent": "magenta",
}


def line(*spans: Span) -> Text:
    """Build a line from spans, each of which is text, or text and a style. Control characters are escaped."""
    return Text.assemble(
        *(printable(span) if isinstance(span, str) else (printable(span[0]), span[1]) for span in spans)
    )


def short_time(time: str) -> str:
    return time[:19].replace("T", " ")


def attribution(node: dict[str, Any], prefix: str = "") -> list[str]:
    """When and by whom something was done, from the fields whose names start with `prefix`."""
    time, author = node.get(prefix + "time"), node.get(prefix + "author")
    parts = ["assumed"] if node.get(prefix + "assumed") else [short_time(time)] if time else []
    return parts + ([f"by {author}"] if author else [])


def origin(node: dict[str, Any]) -> str:
    """Where a rule comes from: its state, time and author, the command that fired it, and its deadline."""
    parts = [("event of " if node.get("event") else "") + f"state {node['since']}", *attribution(node)]
    if "by" in node:
        parts.append(f"fired by `{node['by']}`")
    if "deadline" in node and "command" not in node:
        parts.append(f"until {node['deadline']}")
    return ", ".join(parts)
