"""The flags that say which base a command works on, and the client that they open."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from kbd._terminal.failure import failure
from kbd._terminal.output import note
from kbd_client import Client, DeadlineError, KbdError

if TYPE_CHECKING:
    from kbd._options import Options

_PANEL = "Where"
_PING_SECONDS = 3.0
LONG_SECONDS = 3600.0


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


class Target(NamedTuple):
    """The flags that say which base to work on. They are the first arguments of `open_client`."""

    connect: Connect = None
    db: Db = None
    kb: Kb = "default"
    key_file: KeyFile = None
    timeout: Timeout = 30.0


def database_of(connect: str | None, db: str | None) -> str | None:
    """The database to open, or None to use a daemon. A flag beats the environment, where a daemon comes first."""
    if connect and db:
        raise failure("usage", "give --connect or --db, not both")
    return db or (None if connect or os.environ.get("KBD_CONNECT") else os.environ.get("KBD_DB"))


def open_client(
    connect: str | None,
    db: str | None,
    kb: str,
    key_file: Path | None,
    timeout: float,
    *,
    writes: bool = False,
    author: str | None = None,
    keeps_time: bool = True,
    or_empty: bool = False,
) -> Client:
    """Open a daemon or a database. Without `writes` a database is opened read-only, which works beside a running
    daemon.

    With `keeps_time`, deadlines that have passed are applied first, unless another process is writing to the database.
    With `or_empty`, a file that does not exist yet is treated as an empty database.
    """
    if database := database_of(connect, db):
        if or_empty and "://" not in database and not os.path.lexists(database):
            return in_process(None, kb, timeout, writes=True, author=author)
        client = in_process(database, kb, timeout, writes=writes, author=author)
        return _with_deadlines_applied(client, database, kb, timeout) if keeps_time and not writes else client
    try:
        return to_daemon(connect, kb, key_file, timeout, author)
    except DeadlineError as error:
        raise failure("deadline", f"{error.message} To work without a daemon, give --db.") from None


def _with_deadlines_applied(reader: Client, database: str, kb: str, timeout: float) -> Client:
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
    """The limits for working without a daemon, from the environment. Storage warnings are sent to the terminal."""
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
    """A state's number as an integer. Any other text is left for the daemon to read as a time."""
    return int(text) if text and re.fullmatch(r"[0-9]{1,18}", text) else text
