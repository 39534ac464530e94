"""`kbd backup`, `restore` and `verify`."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._terminal import render
from kbd._terminal.failure import Exit, failure
from kbd._terminal.output import progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import LONG_SECONDS, Connect, Db, Json, KeyFile, Timeout, confirm, local_options, open_client


def backup(
    target: Annotated[Path, typer.Argument(help="The new SQLite file.")],
    db: Annotated[str, typer.Option(metavar="PATH_OR_URL", envvar="KBD_DB", help="The database to copy.")] = "kbd.db",
    as_json: Json = False,
) -> None:
    """Copy a database, which may be in use, to a new file, and check the copy."""
    from kbd._core.copies import check_copy
    from kbd_storage._copies import back_up
    from kbd_storage._errors import StorageError
    from kbd_storage._store import open_database

    try:
        with closing(open_database(db, writable=False)) as database, progress(f"copying {database.name}"):
            back_up(database, target, partial(check_copy, local_options()))
    except StorageError as error:
        raise failure("storage", str(error)) from None
    size = target.stat().st_size
    show(
        {"ok": True, "path": str(target), "bytes": size}, as_json, lambda _: [line(f"wrote {target} ({size:,} bytes)")]
    )


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `kbd backup` wrote.")],
    db: Annotated[
        str, typer.Option(metavar="PATH_OR_URL", envvar="KBD_DB", help="The database to replace.")
    ] = "kbd.db",
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Replace a database without asking.")] = False,
    as_json: Json = False,
) -> None:
    """Check a backup, and put it in the place of a database. The old one is kept under another name."""
    from kbd._core.copies import check_copy
    from kbd_storage import _copies
    from kbd_storage._errors import StorageError

    def ask(name: str, kept: Path) -> None:
        question = f"Replace {name} with {file}, and keep what it holds now as {kept}?"
        confirm(yes, lambda: question, f"{name} is unchanged; give --yes to replace it")

    if not file.is_file():
        raise failure(
            "storage", f"there is no backup at {file}" + f"; for state {file}, use `kbd rewind`" * file.name.isdigit()
        )
    try:
        kept = _copies.restore(file, db, partial(check_copy, local_options()), ask)
    except StorageError as error:
        raise failure("storage", str(error)) from None
    said = f"restored {file}" + (f"; what it replaced is kept as {kept}" if kept else "")
    show({"ok": True, "path": str(file), "kept": kept and str(kept)}, as_json, lambda _: [line(said)])


def verify(
    connect: Connect = None,
    db: Db = None,
    kb: Annotated[str | None, typer.Option(metavar="NAME", help="The base. By default every base.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Rebuild from the log whatever else is faulty.")] = False,
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Derive every layer again from the log, and check the hash chain."""
    sound = True
    with open_client(connect, db, "default", key_file, timeout, writes=repair, keeps_time=False) as client:
        for name in [kb] if kb else [each.kb for each in client.bases()]:
            with progress(f"verifying {name}"):
                reply = {"kb": name, **client.request("verify", kb=name, **{"repair": True} if repair else {})}
            show(reply, as_json, _verdict)
            sound &= reply["valid"]
    if not sound:
        raise typer.Exit(Exit.DIFFERS)


def _verdict(reply: dict[str, Any]) -> list[Text]:
    if reply["valid"]:
        sound = line(f"{reply['kb']}: ", ("sound", "green"), f" up to state {reply['state']}, hash {reply['hash']}")
        states = ", ".join(map(str, reply.get("judged_differently", ())))
        notes = [f"  repaired: {reply['repaired']}"] if "repaired" in reply else []
        notes += [f"  an earlier release judged these states differently: {states}"] * bool(states)
        notes += [f"  the states before {reply['first']} have been pruned"] if reply.get("first") else []
        notes += [f"  {render.erasure(each)}" for each in reply.get("erasures", ())]
        if given := reply.get("given"):
            more = " and more" * (reply["given_count"] > len(given))
            notes += [f"  taken as stored, since their texts no longer give them: {', '.join(map(str, given))}{more}"]
        return [sound, *map(line, notes)]
    advice = "; --repair rebuilds it from the log" if reply.get("repairable") else ""
    return [line(f"{reply['kb']}: ", ("faulty", "red"), f": {reply['fault']}{advice}")]
