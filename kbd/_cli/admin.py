"""`kbd backup` and `verify`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._terminal.failure import Exit, failure
from kbd._terminal.output import progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import LONG_SECONDS, Connect, Db, Json, KeyFile, Timeout, open_client


def backup(
    target: Annotated[Path, typer.Argument(help="The new SQLite file.")],
    db: Annotated[str, typer.Option(metavar="PATH_OR_URL", envvar="KBD_DB", help="The database to copy.")] = "kbd.db",
    as_json: Json = False,
) -> None:
    """Copy a database, which may be in use, to a new file."""
    from kbd_storage._errors import StorageError
    from kbd_storage._store import back_up, open_database

    try:
        with closing(open_database(db, writable=False)) as database, progress(f"copying {database.name}"):
            back_up(database, target)
    except StorageError as error:
        raise failure("storage", str(error)) from None
    size = target.stat().st_size
    show(
        {"ok": True, "path": str(target), "bytes": size}, as_json, lambda _: [line(f"wrote {target} ({size:,} bytes)")]
    )


def verify(
    connect: Connect = None,
    db: Db = None,
    kb: Annotated[str | None, typer.Option(metavar="NAME", help="The base. By default every base.")] = None,
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Derive every layer again from the log, and check the hash chain."""
    sound = True
    with open_client(connect, db, "default", key_file, timeout) as client:
        for name in [kb] if kb else [each.kb for each in client.bases()]:
            with progress(f"verifying {name}"):
                reply = {"kb": name, **client.request("verify", kb=name)}
            show(reply, as_json, _verdict)
            sound &= reply["valid"]
    if not sound:
        raise typer.Exit(Exit.DIFFERS)


def _verdict(reply: dict[str, Any]) -> list[Text]:
    if reply["valid"]:
        sound = line(f"{reply['kb']}: ", ("sound", "green"), f" up to state {reply['state']}, hash {reply['hash']}")
        states = ", ".join(map(str, reply.get("judged_differently", ())))
        return [sound, line(f"  an earlier release judged these states differently: {states}")] if states else [sound]
    return [line(f"{reply['kb']}: ", ("faulty", "red"), f": {reply['fault']}")]
