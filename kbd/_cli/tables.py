"""`kbd import`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._cli.flags import Group, UpdateFlags, WhereLong
from kbd._tables.importing import Import
from kbd._tables.options import ImportOptions
from kbd._terminal import render
from kbd._terminal.failure import failure
from kbd._terminal.files import File, name_of
from kbd._terminal.output import progress, show
from kbd._terminal.render import line
from kbd._terminal.target import Json, open_client


def import_(
    file: File,
    predicate: Annotated[str, typer.Option("--as", metavar="PREDICATE", help="Each row becomes a fact of this.")],
    *,
    options: Annotated[ImportOptions, Group(ImportOptions())],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column is read and what would change, and store nothing.")
    ] = False,
    flags: Annotated[UpdateFlags, Group(UpdateFlags(), without=("dry_run",))],
    target: WhereLong,
    as_json: Json = False,
) -> None:
    """Store the rows of a CSV, TSV, JSON, JSON Lines or xlsx file as facts, in one update."""
    if flags.time and options.time_column:
        raise failure("usage", "give --time or --time-column, not both")
    with progress(f"importing {name_of(file)}") as say:
        say("reading it")
        planned = Import.read(file, predicate, options)
        updates, table = planned.updates(), planned.table
        with open_client(*target, writes=not dry_run, author=flags.author, or_empty=dry_run) as client:
            if options.columns is None:
                planned.check_order(client)
            reply = planned.send(client, updates, flags._replace(dry_run=dry_run)._asdict(), say)
    reply |= {"predicate": planned.signature, "rows": len(table.rows), "columns": table.report}
    show(reply, as_json, lambda _: _lines(planned, reply))


def _lines(planned: Import, reply: dict[str, Any]) -> Iterator[Text]:
    table = planned.table
    rows = render.counted(len(table.rows), "row")
    if table.times:
        rows += f" at {render.counted(reply['updates'], 'time')}"
    shape = f"{planned.predicate}({', '.join(each.label for each in table.arguments)})"
    yield line((shape, "bold"), f": {rows}", (f"  ({', '.join(table.grid.notes)})" if table.grid.notes else "", "dim"))
    if "dry_run" in reply:
        heads = ["column", "argument", "read as", "first cell", "becomes"]
        yield from render.table(heads, map(_described, table.report), "  ")
    if table.times:
        yield line(("the first update:" if "dry_run" in reply else "the last update:", "dim"))
    yield from render.lines(reply)


def _described(column: dict[str, Any]) -> list[object]:
    cell, value = ((column[name] or "")[:40] for name in ("cell", "value"))
    return [
        column["column"],
        column["argument"] or "its time",
        ", ".join([column["type"], *column["notes"]]),
        cell,
        value,
    ]
