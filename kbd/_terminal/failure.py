"""How a command fails: a message on standard error, or an error map with `--json`, and an exit code."""

import json
import sys
import warnings
from collections.abc import Callable
from enum import IntEnum
from functools import wraps
from typing import Any

import typer

from kbd._text import printable
from kbd_client import KbdError, KbdWarning


class Exit(IntEnum):
    REFUSED = 1
    USAGE = 2
    UNAVAILABLE = 3
    DENIED = 4
    STORAGE = 5
    DIFFERS = 6


_EXITS = {
    "usage": Exit.USAGE,
    "busy": Exit.UNAVAILABLE,
    "deadline": Exit.UNAVAILABLE,
    "listen": Exit.UNAVAILABLE,
    "denied": Exit.DENIED,
    "storage": Exit.STORAGE,
    "differs": Exit.DIFFERS,
}


def failure(code: str, message: str, /, **details: Any) -> KbdError:
    return KbdError(message, {**details, "code": code})


def within(place: str, error: KbdError) -> KbdError:
    """The same error, with `place` put before its message."""
    return KbdError(f"{place}: {error.message}", {**error.details, "code": error.code})


def report(error: KbdError, as_json: bool = False) -> None:
    if as_json:
        print(json.dumps({"ok": False, "error": {**error.details, "code": error.code, "message": error.message}}))
    else:
        print(printable(f"error ({error.code}): {error.message}", keep="\n"), file=sys.stderr)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that a `KbdError` is reported, and becomes an exit code."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        # The commands print the warnings themselves.
        warnings.simplefilter("ignore", KbdWarning)
        try:
            command(**arguments)
        except KbdError as error:
            report(error, arguments.get("as_json", False))
            raise typer.Exit(_EXITS.get(error.code, Exit.REFUSED)) from None

    return run
