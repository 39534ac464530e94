"""Scripts of updates and queries. A script is parsed whole, and then sent one statement at a time."""

from typing import Any, NamedTuple

from kbd._terminal.failure import failure
from kbd._terminal.positions import positions, split_position
from kbd_client import Client
from lups._api import DEPTH_CEILING, KbError, Limits, Update, parse_params, parse_script

# The limits are the daemon's to apply, so the check here allows whatever a daemon might.
SCRIPT_LIMITS = Limits(depth=DEPTH_CEILING, body=5000)


class Statement(NamedTuple):
    """A statement, and the line and the column of the script at which it starts."""

    line: int
    column: int
    text: str
    is_update: bool

    def with_position(self, warning: str) -> str:
        """A warning about this statement, with its position counted in the script."""
        place, message = split_position(warning, (self.line, self.column))
        return f"line {place[0]}, column {place[1]}: {message}" if place else f"line {self.line}: {message}"


def statements(script: str, params: dict[str, Any], constants: dict[str, Any] | None = None) -> list[Statement]:
    try:
        values = parse_params(params, SCRIPT_LIMITS)
        parsed = parse_script(script, values, SCRIPT_LIMITS, parse_params(constants or {}, SCRIPT_LIMITS))
    except KbError as error:
        raise failure(error.code, error.message, **error.details) from None
    starts = positions(script, (each.offset for each in parsed))
    return [
        Statement(*start, each.text, isinstance(each.tree, Update)) for start, each in zip(starts, parsed, strict=True)
    ]


def params_in(text: str, params: dict[str, Any]) -> dict[str, Any]:
    """The parameters of a script whose names occur in one statement."""
    return {name: value for name, value in params.items() if name in text}


def send(
    client: Client,
    statement: Statement,
    params: dict[str, Any],
    limit: int | None = None,
    on_warning: str | None = None,
) -> dict[str, Any]:
    used = params_in(statement.text, params)
    if statement.is_update:
        return client.update(statement.text, used, on_warning=on_warning).raw
    return client.query(statement.text, used, limit=limit).raw
