"""The commands for running a daemon and its database: `kbd ps`, `kill`, `backup`, `restore` and `verify`."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._cli.flags import Group, Limit, confirm
from kbd._terminal import render
from kbd._terminal.failure import Exit, failure
from kbd._terminal.output import progress, show, show_message
from kbd._terminal.render import line
from kbd._terminal.target import LONG_SECONDS, Json, Target, local_options, open_client, to_daemon

_COLUMNS = ("request", "stage", "seconds", "key", "connection", "op", "kb", "text")
Daemon = Annotated[Target, Group(Target(), without=("db", "kb"))]


def ps(limit: Limit = None, *, daemon: Daemon, as_json: Json = False) -> None:
    """List the requests that a daemon has open."""
    with to_daemon(daemon.connect, daemon.kb, daemon.key_file, daemon.timeout) as client:
        reply = client.request("ps", limit=limit)
    rows = ([" ".join(str(each[name] or "-").split()) for name in _COLUMNS] for each in reply["requests"])
    show(reply, as_json, lambda _: render.table(_COLUMNS, rows) if reply["requests"] else [line("no request is open")])


def kill(
    request: Annotated[int, typer.Argument(metavar="ID", min=1, help="The request's number, from `kbd ps`.")],
    *,
    daemon: Daemon,
    as_json: Json = False,
) -> None:
    """End a request. An update that has been judged already is still committed."""
    with to_daemon(daemon.connect, daemon.kb, daemon.key_file, daemon.timeout) as client:
        reply = client.request("kill", request=request)
    show_message(reply, as_json, f"killed request {request}")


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
    show_message({"ok": True, "path": str(target), "bytes": size}, as_json, f"wrote {target} ({size:,} bytes)")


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
        hint = f"; for state {file}, use `kbd rewind`" if file.name.isdigit() else ""
        raise failure("storage", f"there is no backup at {file}{hint}")
    try:
        kept = _copies.restore(file, db, partial(check_copy, local_options()), ask)
    except StorageError as error:
        raise failure("storage", str(error)) from None
    message = f"restored {file}" + (f"; what it replaced is kept as {kept}" if kept else "")
    show_message({"ok": True, "path": str(file), "kept": kept and str(kept)}, as_json, message)


def verify(
    kb: Annotated[str | None, typer.Option(metavar="NAME", help="The base. By default every base.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Rebuild from the log whatever else is faulty.")] = False,
    *,
    target: Annotated[Target, Group(Target(timeout=LONG_SECONDS), without=("kb",))],
    as_json: Json = False,
) -> None:
    """Derive every layer again from the log, and check the hash chain."""
    sound = True
    with open_client(*target, writes=repair, keeps_time=False) as client:
        for name in [kb] if kb else [each.kb for each in client.bases()]:
            with progress(f"verifying {name}"):
                reply = {"kb": name, **client.request("verify", kb=name, **{"repair": True} if repair else {})}
            show(reply, as_json, _verdict)
            sound &= reply["valid"]
    if not sound:
        raise typer.Exit(Exit.DIFFERS)


def _verdict(reply: dict[str, Any]) -> Iterator[Text]:
    if not reply["valid"]:
        advice = "; --repair rebuilds it from the log" if reply.get("repairable") else ""
        yield line(f"{reply['kb']}: ", ("faulty", "red"), f": {reply['fault']}{advice}")
        return
    yield line(f"{reply['kb']}: ", ("sound", "green"), f" up to state {reply['state']}, hash {reply['hash']}")
    if "repaired" in reply:
        yield line(f"  repaired: {reply['repaired']}")
    if states := reply.get("judged_differently"):
        yield line(f"  an earlier release judged these states differently: {', '.join(map(str, states))}")
    if reply.get("first"):
        yield line(f"  the states before {reply['first']} have been pruned")
    for each in reply.get("erasures", ()):
        yield line(f"  {render.erasure(each)}")
    if given := reply.get("given"):
        more = " and more" if reply["given_count"] > len(given) else ""
        yield line(f"  taken as stored, since their texts no longer give them: {', '.join(map(str, given))}{more}")
