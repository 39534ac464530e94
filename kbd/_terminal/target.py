"""The options that say which base a command works on, and the client that they open."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from time import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kbd._terminal.failure import failure
from kbd._terminal.output import note
from kbd._text import printable
from kbd_client import Client, DeadlineError, KbdError

if TYPE_CHECKING:
    from kbd._options import Options

_PANEL = "Where"
_PING_SECONDS = 3.0
LONG_SECONDS = 3600.0
_SECONDS_IN = {"s": 1, "min": 60, "h": 3_600, "d": 86_400}


class Engine(StrEnum):
    AUTO = "auto"
    CLINGO = "clingo"


class Clock(StrEnum):
    WALL = "wall"
    MANUAL = "manual"


class Policy(StrEnum):
    ACCEPT = "accept"
    REFUSE = "refuse"


Connect = Annotated[
    str | None,
    typer.Option(
        metavar="ENDPOINT",
        help="A daemon, or several with commas between. By default $KBD_CONNECT, or tcp://127.0.0.1:5577.",
        rich_help_panel=_PANEL,
    ),
]
Db = Annotated[
    str | None,
    typer.Option(
        metavar="PATH_OR_URL", help="Work on a database directly, with no daemon. Also $KBD_DB.", rich_help_panel=_PANEL
    ),
]
Kb = Annotated[str, typer.Option(metavar="NAME", envvar="KBD_KB", help="The base.", rich_help_panel=_PANEL)]
KeyFile = Annotated[
    Path | None, typer.Option(envvar="KBD_KEY_FILE", help="A key from `kbd keygen`.", rich_help_panel=_PANEL)
]
Timeout = Annotated[
    float,
    typer.Option(metavar="SECONDS", envvar="KBD_TIMEOUT", min=0.001, help="For each request.", rich_help_panel=_PANEL),
]
Json = Annotated[bool, typer.Option("--json", help="Print replies as JSON, one to a line.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do it without asking.")]
Term = Annotated[
    str, typer.Argument(help="A term as in an update: ann, or '\"Ann Lee\"' with its quotes, or '$who' with -p.")
]
Author = Annotated[str | None, typer.Option(envvar="KBD_AUTHOR", help="Who to record as the author.")]
At = Annotated[
    str | None, typer.Option(metavar="STATE", help="A state's number or an ISO 8601 time. By default the newest.")
]
Under = Annotated[str | None, typer.Option(metavar="SEMANTICS", help="Read the state by another semantics.")]
OnWarning = Annotated[
    Policy | None,
    typer.Option(envvar="KBD_ON_WARNING", help="Refuse an update that has warnings. By default as the base does."),
]
Limit = Annotated[int | None, typer.Option(min=1, help="The most answers to give. By default 1000.")]
Params = Annotated[
    list[str] | None,
    typer.Option(
        "--param",
        "-p",
        metavar="NAME=TEXT",
        help="Give $NAME a string. NAME:=TERM gives any term, such as 19.99 or ann.",
    ),
]


def database_of(connect: str | None, db: str | None) -> str | None:
    """The database to open, or None to use a daemon. A flag beats the environment, where a daemon comes first."""
    if connect and db:
        raise failure("usage", "give --connect or --db, not both")
    return db or (None if connect or os.environ.get("KBD_CONNECT") else os.environ.get("KBD_DB"))


def open_client(
    connect: str | None,
    db: str | None,
    kb: str = "default",
    key_file: Path | None = None,
    timeout: float = 30.0,
    *,
    writes: bool = False,
    author: str | None = None,
    keeps_time: bool = True,
    or_empty: bool = False,
) -> Client:
    """Without `writes` a database is opened for reading, which works beside a running daemon.

    With `keeps_time` the base's deadlines that have passed are applied first, if no one else has the database.
    With `or_empty` a file that is yet to be made is taken for an empty database.
    """
    if database := database_of(connect, db):
        if or_empty and "://" not in database and not os.path.lexists(database):
            return in_process(None, kb, timeout, writes=True, author=author)
        client = in_process(database, kb, timeout, writes=writes, author=author)
        return _caught_up(client, database, kb, timeout) if keeps_time and not writes else client
    try:
        return to_daemon(connect, kb, key_file, timeout, author)
    except DeadlineError as error:
        raise failure("deadline", f"{error.message} To work without a daemon, give --db.") from None


def _caught_up(reader: Client, database: str, kb: str, timeout: float) -> Client:
    with suppress(KbdError):
        if reader.request("status")["overdue_count"]:
            with in_process(database, kb, timeout, writes=True) as writer:
                writer.request("status")
    return reader


def to_daemon(connect: str | None, kb: str, key_file: Path | None, timeout: float, author: str | None = None) -> Client:
    client = Client(connect, kb=kb, author=author, timeout=timeout, key_file=key_file)
    # A long timeout is for long work, and should not be spent on finding out that no daemon is there.
    client.request("ping", timeout=_PING_SECONDS * (1 + (connect or os.environ.get("KBD_CONNECT", "")).count(",")))
    return client


def in_process(database: str | None, kb: str, timeout: float, *, writes: bool, author: str | None = None) -> Client:
    from kbd._embedded import embedded_client

    return embedded_client(
        database, kb=kb, author=author, timeout=timeout, read_only=not writes, options=local_options()
    )


def local_options() -> "Options":
    """For work without a daemon, whose warnings go to the terminal."""
    import logging

    from kbd._options import options_from

    class Notes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note(f"warning: {record.getMessage()}")

    logging.getLogger("kbd.storage").handlers = [Notes(logging.WARNING)]
    try:
        return options_from(os.environ)
    except ValueError as error:
        raise failure("usage", str(error)) from None


def state_of(text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch(r"[0-9]{1,18}", text) else text


def seconds_of(text: str) -> float | None:
    """None unless it is a length of time, such as 90d."""
    found = re.fullmatch(rf"([0-9]{{1,9}}(?:\.[0-9]+)?)({'|'.join(_SECONDS_IN)})", text)
    return float(found[1]) * _SECONDS_IN[found[2]] if found else None


def time_of(text: str | None) -> str | None:
    """A length of time means that long ago."""
    if text is None or (seconds := seconds_of(text)) is None:
        return text
    return datetime.fromtimestamp(max(0.0, time() - seconds), UTC).isoformat()


def confirm(yes: bool, question: Callable[[], str], refusal: str) -> None:
    """Raises unless `yes` is given, or is the answer on a terminal."""
    if not yes and not (sys.stdin.isatty() and typer.confirm(printable(question(), keep="\n"), err=True)):
        raise failure("usage", refusal)


def params_of(pairs: list[str] | None) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for pair in pairs or ():
        if not (found := re.fullmatch(r"\$?(\w+)(:?)=(.*)", pair, re.DOTALL)):
            raise failure("usage", f"--param takes NAME=TEXT or NAME:=TERM, not {pair!r}")
        params[found[1]] = {"term": found[3]} if found[2] else found[3]
    return params
