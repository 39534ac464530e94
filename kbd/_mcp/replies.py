"""Replies and refusals as text of a size that suits a model's context."""

from collections.abc import Iterable
from typing import Any

from kbd._terminal import render
from kbd_client import KbdError

MAX_CHARACTERS = 16_000
_MAX_WARNINGS = 10
_GUIDE = "The `guide` tool describes the language."
_ADVICE = {
    "syntax": _GUIDE,
    "unsafe": _GUIDE,
    "unsupported": _GUIDE,
    "clash": "Nothing was changed.",
    "unmet": "Nothing was changed. Another agent may have come first; query again, and decide anew.",
    "suspect": "Nothing was changed. Each warning says how to mend the text, or how to write that it is meant.",
    "stale": "Nothing was changed. Query again, and decide anew.",
    "no_such_kb": "Its owner can make it with `kbd create`.",
}


def answer(reply: dict[str, Any], advice: str, lines: Iterable[str] | None = None) -> str:
    """Render a reply, cut to size. `advice` says how to see the rest. Warnings come after the cut, to survive it."""
    text = render.plain(reply) if lines is None else "\n".join(lines)
    notes = [f"warning: {warning}" for warning in reply.get("warnings", ())[:_MAX_WARNINGS]]
    if len(text) > MAX_CHARACTERS:
        notes.append(f"note: the answer was cut from {len(text):,} characters; {advice}")
    elif "cursor" in reply:
        notes.append(
            f'note: the answer was cut at the limit; for the rest, ask the same with cursor="{reply["cursor"]}"'
        )
    elif reply.get("more"):
        notes.append(f"note: the answer was cut at the limit, and there is more; {advice}")
    return "\n".join([_cut(text), *notes])


def refusal(error: KbdError) -> str:
    lines = [_cut(f"error ({error.code}): {error.message}")]
    if error.key and (error.code == "deadline" or error.details.get("retry")):
        lines.append(f'To try again without applying it twice, send the same text with key="{error.key}".')
    if advice := _ADVICE.get(error.code):
        lines.append(advice)
    return "\n".join(lines)


def _cut(text: str) -> str:
    """Cut long text at the end of a line if one is near, since half a row could be mistaken for a whole one."""
    if len(text) <= MAX_CHARACTERS:
        return text
    end = text.rfind("\n", MAX_CHARACTERS // 2, MAX_CHARACTERS)
    return text[:end] + "\n..." if end > 0 else text[:MAX_CHARACTERS] + " ..."
