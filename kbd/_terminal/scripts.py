"""Scripts: checked whole, then sent one statement at a time."""

from typing import Any, NamedTuple

from kbd._terminal.failure import failure
from kbd._terminal.places import positions, unplaced
from kbd_client import Client
from lups._api import DEPTH_CEILING, KbError, Limits, Update, parse_params, parse_script

# The limits are the daemon's to apply, so the check here allows whatever a daemon might.
SCRIPT_LIMITS = Limits(depth=DEPTH_CEILING, body=5000)


class Line(NamedTuple):
    """A statement, and the line and the column of the script at which it starts."""

    number: int
    column: int
    text: str
    is_update: bool

    def placed(self, warning: str) -> str:
        """A warning about the statement, with its place in the script."""
        place, message = unplaced(warning, (self.number, self.column))
        return f"line {place[0]}, column {place[1]}: {message}" if place else f"line {self.number}: {message}"


def statements(script: str, params: dict[str, Any], constants: dict[str, Any] | None = None) -> list[Line]:
    try:
        values = parse_params(params, SCRIPT_LIMITS)
        parsed = parse_script(script, values, SCRIPT_LIMITS, parse_params(constants or {}, SCRIPT_LIMITS))
    except KbError as error:
        raise failure(error.code, error.message, **error.details) from None
    starts = positions(script, (each.offset for each in parsed))
    return [Line(*start, each.text, isinstance(each.tree, Update)) for start, each in zip(starts, parsed, strict=True)]


def params_in(text: str, params: dict[str, Any]) -> dict[str, Any]:
    """Those of a script's parameters that one statement may use."""
    return {name: value for name, value in params.items() if name in text}


def send(
    client: Client, statement: Line, params: dict[str, Any], limit: int | None = None, on_warning: str | None = None
) -> dict[str, Any]:
    used = params_in(statement.text, params)
    if statement.is_update:
        return client.update(statement.text, used, on_warning=on_warning).raw
    return client.query(statement.text, used, limit=limit).raw
