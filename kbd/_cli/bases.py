"""`kbd create`, `status` and `bases`."""

from collections.abc import Iterator
from typing import Annotated

import typer
from rich.text import Text

from kbd._terminal import render
from kbd._terminal.output import show
from kbd._terminal.spans import line
from kbd._terminal.target import Clock, Connect, Db, Json, Kb, KeyFile, Policy, Timeout, open_client

_SETTINGS = ("semantics", "dialect", "on_inconsistency")
Semantics = Annotated[
    str,
    typer.Option(metavar="NAME", help="dsm, refined, update, minimal, strict, abductive, abductive_all, wfdy or wfsx."),
]
Dialect = Annotated[str, typer.Option(metavar="NAME", help="lups* or lups.")]
OnInconsistency = Annotated[str, typer.Option(metavar="POLICY", help="refuse or keep.")]


def create(
    name: Annotated[str | None, typer.Argument(help="The new base's name; or give it with --kb.")] = None,
    semantics: Semantics = "dsm",
    dialect: Dialect = "lups*",
    on_inconsistency: OnInconsistency = "refuse",
    on_warning: Annotated[Policy, typer.Option(help="What becomes of an update that has warnings.")] = Policy.ACCEPT,
    clock: Annotated[Clock, typer.Option(help="A manual clock moves only by the --time of updates.")] = Clock.WALL,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Create a base. Its settings are fixed for life."""
    with open_client(connect, db, name or kb, key_file, timeout, writes=True) as client:
        reply = client.create(
            semantics=semantics, dialect=dialect, on_inconsistency=on_inconsistency, on_warning=on_warning, clock=clock
        ).raw
    show(reply, as_json, lambda made: [line(f"created {made['kb']} ({', '.join(made[each] for each in _SETTINGS)})")])


def status(
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Show a base's newest state and its settings."""
    with open_client(connect, db, kb, key_file, timeout) as client:
        reply = client.status().raw
    show(reply, as_json, _status_lines)


def _status_lines(reply: render.Reply) -> Iterator[Text]:
    shown = ("kb", "state", "time", *_SETTINGS, "on_warning", "clock", "next_deadline", "consistent", "hash", "version")
    yield from (line((f"{name:<18}", "dim"), _word(reply[name])) for name in shown if name in reply)
    more = [("first", str(reply["first"]))] if reply.get("first") else []
    more += [("size", f"{reply['size_bytes']:,} bytes")] if "size_bytes" in reply else []
    more += [("forked_from", "{kb} at state {state}".format(**reply["forked_from"]))] if "forked_from" in reply else []
    more += [("erasure", render.erasure(each)) for each in reply.get("erasures", ())]
    yield from (line((f"{name:<18}", "dim"), text) for name, text in more)
    for each in reply.get("overdue", ()):
        yield line((f"{'overdue':<18}", "red"), each["command"], (f"  % since {each['time']}", "dim"))


def _word(value: object) -> str:
    return "-" if value is None else "yes" if value is True else "no" if value is False else str(value)


def bases(
    connect: Connect = None, db: Db = None, key_file: KeyFile = None, timeout: Timeout = 30.0, as_json: Json = False
) -> None:
    """List the bases."""
    with open_client(connect, db, "default", key_file, timeout, keeps_time=False) as client:
        reply = client.request("bases")
    heads = ("kb", "state", *_SETTINGS)
    show(reply, as_json, lambda _: render.table(heads, ([each[head] for head in heads] for each in reply["bases"])))
