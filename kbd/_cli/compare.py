"""`kbd compare`."""

from collections.abc import Iterator
from typing import Annotated

import typer
from rich.text import Text

from kbd._terminal import render
from kbd._terminal.failure import failure, within
from kbd._terminal.files import Encoding, name_of, read_text
from kbd._terminal.output import show
from kbd._terminal.spans import line
from kbd._terminal.target import At, Connect, Db, Json, Kb, KeyFile, Timeout, in_process, open_client, state_of
from kbd_client import KbdError


def compare(
    file: Annotated[str | None, typer.Argument(help="Updates written as { ... } { ... }. It needs no daemon.")] = None,
    at: At = None,
    dialect: Annotated[str | None, typer.Option(help="For a file: lups* or lups.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="The most models for each. By default 50.")] = None,
    encoding: Encoding = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = 30.0,
    as_json: Json = False,
) -> None:
    """Read a state, or a file of updates, under every semantics."""
    if file and at:
        raise failure("usage", "give a file or --at, not both")
    text = read_text(file, encoding) if file else None
    alone = file and not connect and not db
    with (
        in_process(None, "default", timeout, writes=True)
        if alone
        else open_client(connect, db, kb, key_file, timeout) as client
    ):
        try:
            reply = client.request("compare", text=text, at=state_of(at), dialect=dialect, limit=limit)
        except KbdError as error:
            raise within(name_of(file), error) if file else error from None
    show(reply, as_json, _lines)


def _lines(reply: render.Reply) -> Iterator[Text]:
    """A star marks each reading that no earlier semantics gave."""
    for number, reading in enumerate(reply["readings"]):
        if "unsupported" in reading:
            body = [line((reading["unsupported"], "dim"))]
        elif "same_as" in reading:
            body = [line((f"the same as {reading['same_as']}", "dim"))]
        else:
            body = [*render.models(reading), *[line("...")] * reading.get("more", False)]
        differs = number and "same_as" not in reading and "unsupported" not in reading
        for position, text in enumerate(body):
            head = "" if position else f"{'*' if differs else ' '} {reading['semantics']}"
            yield Text.assemble((f"{head:<17}", "bold yellow" if differs else "bold"), text)
    if differences := reply["differences"]:
        yield line("")
        rows = ([each["atom"], *each["truth"].values()] for each in differences)
        yield from render.table(["differs on", *differences[0]["truth"]], rows)
