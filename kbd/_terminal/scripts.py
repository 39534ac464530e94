"""Scripts: checked whole, then sent one statement at a time."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from kbd._terminal.failure import failure
from kbd_client import Client
from lups._face import DEPTH_CEILING, KbError, Limits, Update, parse_params, parse_script

# The limits are the daemon's to apply, so the check here allows whatever a daemon might.
SCRIPT_LIMITS = Limits(depth=DEPTH_CEILING, body=5000)
_PLACE = re.compile(r"line (\d+), column (\d+)")


class Line(NamedTuple):
    """A statement, and the line and the column of the script at which it starts."""

    number: int
    column: int
    text: str
    is_update: bool

    def placed(self, warning: str) -> str:
        """A warning about the statement, with its place in the script."""
        found = _PLACE.match(warning)
        if found is None:
            return f"line {self.number}: {warning}"
        line, column = int(found[1]), int(found[2])
        column += (self.column - 1) * (line == 1)
        return f"line {self.number + line - 1}, column {column}{warning[found.end() :]}"


def statements(script: str, params: dict[str, Any]) -> list[Line]:
    try:
        parsed = parse_script(script, parse_params(params, SCRIPT_LIMITS), SCRIPT_LIMITS)
    except KbError as error:
        raise failure(error.code, error.message, **error.details) from None
    return list(_numbered(script, [(each.offset, each.text, isinstance(each.tree, Update)) for each in parsed]))


def _numbered(script: str, parsed: list[tuple[int, str, bool]]) -> Iterator[Line]:
    number, counted = 1, 0
    for offset, text, is_update in parsed:
        number, counted = number + script.count("\n", counted, offset), offset
        yield Line(number, offset - script.rfind("\n", 0, offset), text, is_update)


def send(
    client: Client, statement: Line, params: dict[str, Any], limit: int | None = None, on_warning: str | None = None
) -> dict[str, Any]:
    used = {name: value for name, value in params.items() if name in statement.text}
    if statement.is_update:
        return client.update(statement.text, used, on_warning=on_warning).raw
    return client.query(statement.text, used, limit=limit).raw
