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
    """Each span is text, or text and a style."""
    return Text.assemble(
        *(printable(span) if isinstance(span, str) else (printable(span[0]), span[1]) for span in spans)
    )


def origin(node: dict[str, Any]) -> str:
    """Where a rule comes from."""
    parts = [("event of " if node.get("event") else "") + f"state {node['since']}"]
    parts += ["assumed"] if node.get("assumed") else [node["time"][:19].replace("T", " ")] if "time" in node else []
    parts += [f"by {node['author']}"] if node.get("author") else []
    parts += [f"fired by `{node['by']}`"] if "by" in node else []
    parts += [f"until {node['deadline']}"] if "deadline" in node and "command" not in node else []
    return ", ".join(parts)
