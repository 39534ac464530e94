"""The one exception that the language raises for a user's mistake or a limit."""

import difflib
from collections.abc import Iterable
from typing import Any

_EXCERPT_REACH = 60


class KbError(Exception):
    """A refusal. `code` is a protocol error code, and `details` are further fields of the wire's error map."""

    def __init__(self, code: str, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(code, message, details)
        self.code = code
        self.message = message
        self.details = details or {}

    def __str__(self) -> str:
        return self.message


def place_of(text: str, offset: int) -> tuple[int, int]:
    """The line and the column, from 1."""
    start = max(text.rfind("\n", 0, offset), text.rfind("\r", 0, offset)) + 1
    return 1 + text.count("\n", 0, start) + text.count("\r", 0, start) - text.count(
        "\r\n", 0, start
    ), offset - start + 1


def error_at(code: str, message: str, text: str, offset: int) -> KbError:
    """An error that shows the line of `text` with a caret under `offset`."""
    line, column = place_of(text, offset)
    start = offset - column + 1
    before = text[max(start, offset - _EXCERPT_REACH) : offset]
    after = text[offset : offset + _EXCERPT_REACH].replace("\r", "\n").partition("\n")[0]
    if len(before) < offset - start:
        before = "..." + before
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in before + after)
    message = f"line {line}, column {column}: {message}\n  {shown}\n  {' ' * len(before)}^"
    return KbError(code, message, {"line": line, "column": column})


def over_limit(what: str, limit: object, flag: str) -> str:
    """The wording of every limit: what was passed, and the flag that raises it."""
    return f"{what} (the limit is {limit}; raise it with {flag})"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A clause that offers the closest choice, or nothing."""
    close = difflib.get_close_matches(word[:100], list(choices), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def clip(text: str, width: int = 200) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."
