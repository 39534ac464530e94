"""The one exception that the language raises for a user's mistake or a limit, and the wording of its places."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

DETAIL_WIDTH = 1_000
_EXCERPT_WIDTH = 60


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
    """Return the line and the column of an offset, both from 1."""
    start = max(text.rfind("\n", 0, offset), text.rfind("\r", 0, offset)) + 1
    breaks = text.count("\n", 0, start) + text.count("\r", 0, start) - text.count("\r\n", 0, start)
    return breaks + 1, offset - start + 1


def error_at(code: str, message: str, text: str, offset: int) -> KbError:
    """Return an error that shows the line of `text` with a caret under `offset`."""
    line, column = place_of(text, offset)
    start = offset - column + 1
    before = text[max(start, offset - _EXCERPT_WIDTH) : offset]
    after = text[offset : offset + _EXCERPT_WIDTH].replace("\r", "\n").partition("\n")[0]
    if len(before) < offset - start:
        before = "..." + before
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in before + after)
    message = f"line {line}, column {column}: {message}\n  {shown}\n  {' ' * len(before)}^"
    return KbError(code, message, {"line": line, "column": column})


def over_limit(what: str, limit: object, flag: str) -> str:
    """Word a limit in the usual way: what was passed, and the flag that raises it."""
    return f"{what} (the limit is {limit}; raise it with {flag})"


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return a clause that offers the closest choice, or an empty string."""
    close = difflib.get_close_matches(word[:100], list(choices), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def clip(text: str, width: int = 200) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def is_limit(error: KbError) -> bool:
    """Whether an error is a limit that the request reached, and not an operator's `kill`."""
    return error.code == "limit" and "killed" not in error.details


def is_unplaced(error: KbError) -> bool:
    return is_limit(error) and "rules" not in error.details


def in_rule(error: KbError, rule: str) -> KbError:
    """Name the rule in which a limit was reached, unless the error names an inner one already."""
    if not is_unplaced(error):
        return error
    return _noted(error, f"It was reached in the rule `{clip(rule)}`.", rules=[clip(rule, DETAIL_WIDTH)])


def among_rules(error: KbError, rules: Sequence[str]) -> KbError:
    """Name the likely rules where the one at fault is not known, as when a search is stopped."""
    if not rules:
        return error
    note = "\n".join(["The rules most likely at fault:", *(f"  {clip(each)}" for each in rules)])
    return _noted(error, note, rules=[clip(each, DETAIL_WIDTH) for each in rules])


def in_command(error: KbError, command: str) -> KbError:
    if not is_limit(error) or "command" in error.details:
        return error
    return _noted(error, f"The command was `{clip(command)}`.", command=clip(command, DETAIL_WIDTH))


def in_query(error: KbError, query: str) -> KbError:
    return _noted(error, f"The query was `{clip(query)}`.") if is_limit(error) else error


def _noted(error: KbError, note: str, **details: object) -> KbError:
    return KbError(error.code, f"{error.message}\n{note}", error.details | details)
