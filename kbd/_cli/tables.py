"""`kbd import`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer
from rich.text import Text

from kbd._cli.write import IfState, Impact, Key, Time
from kbd._tables.importing import Import
from kbd._tables.options import Format, Mark, Reading
from kbd._tables.table import read_table
from kbd._terminal import render
from kbd._terminal.failure import failure
from kbd._terminal.files import Encoding, File, name_of
from kbd._terminal.output import progress, show
from kbd._terminal.spans import line
from kbd._terminal.target import (
    LONG_SECONDS,
    Author,
    Connect,
    Db,
    Json,
    Kb,
    KeyFile,
    Limit,
    OnWarning,
    Timeout,
    open_client,
)
from kbd_client._rows import check_predicate


def _reading(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="How to read it", **more)


def import_(
    context: typer.Context,
    file: File,
    predicate: Annotated[str, typer.Option("--as", metavar="PREDICATE", help="Each row becomes a fact of this.")],
    columns: Annotated[str | None, _reading("A,B,...", "Which to take, in this order, by name or number.")] = None,
    types: Annotated[
        list[str] | None, _reading("COLUMN=TYPE,...", "text, number, boolean, time, percent, name, term or verbatim.")
    ] = None,
    empty: Annotated[
        list[str] | None,
        _reading("[COLUMN=]VALUE", "What stands for an empty cell, such as 0 or none; or skip its row."),
    ] = None,
    decimal: Annotated[Mark | None, _reading(None, "The decimal mark, for numbers such as 1,234.")] = None,
    dates: Annotated[str | None, _reading("ORDER", "day-first, month-first, or a format such as %d/%m/%y.")] = None,
    zone: Annotated[
        str | None, _reading("NAME", "For times without one, such as Europe/Lisbon. By default UTC.")
    ] = None,
    form: Annotated[Format | None, _reading(None, "By default what the file looks like.", "--format")] = None,
    encoding: Encoding = None,
    separator: Annotated[str | None, _reading("CHARACTER", "Between cells, such as ; or tab.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "A workbook's sheet, or the key of a list in JSON.")] = None,
    header_row: Annotated[int | None, _reading("ROW", "The row that names the columns.", min=1)] = None,
    no_header: Annotated[bool, _reading(None, "The first row is data.", "--no-header")] = False,
    skip_rows: Annotated[str | None, _reading("ROWS", "Rows to leave out, such as 2,7-9,last.")] = None,
    sync: Annotated[bool, typer.Option("--sync", help="Also retract the facts that the file does not have.")] = False,
    replace_by: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="A row replaces the facts that agree with it in these columns."),
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Import a history: one update for each time in this column.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column is read and what would change, and store nothing.")
    ] = False,
    author: Author = None,
    key: Key = None,
    if_state: IfState = None,
    impact: Impact = None,
    limit: Limit = None,
    time: Time = None,
    on_warning: OnWarning = None,
    connect: Connect = None,
    db: Db = None,
    kb: Kb = "default",
    key_file: KeyFile = None,
    timeout: Timeout = LONG_SECONDS,
    as_json: Json = False,
) -> None:
    """Store the rows of a CSV, TSV, JSON, JSON Lines or xlsx file as facts, in one update."""
    if time and time_column:
        raise failure("usage", "give --time or --time-column, not both")
    fields = {"key": key, "if_state": if_state, "dry_run": dry_run, "impact": impact, "limit": limit}
    with progress(f"importing {name_of(file)}") as say:
        say("reading it")
        planned = planned_import(context.params)
        updates, table = planned.updates(), planned.table
        with open_client(
            connect, db, kb, key_file, timeout, writes=not dry_run, author=author, or_empty=dry_run
        ) as client:
            if columns is None:
                planned.check_order(client)
            reply = planned.send(client, updates, fields | {"time": time, "on_warning": on_warning}, say)
    reply |= {"predicate": planned.signature, "rows": len(table.rows), "columns": table.report}
    show(reply, as_json, lambda _: _lines(planned, reply))


def planned_import(given: dict[str, Any]) -> Import:
    """From the arguments of `import_`, by name."""
    check_predicate(given["predicate"])
    for one, other in (("no_header", "header_row"), ("sync", "replace_by")):
        if given[one] and given[other]:
            raise failure("usage", f"give --{one} or --{other}, not both".replace("_", "-"))
    same = ("columns", "dates", "zone", "encoding", "separator", "sheet", "skip_rows", "time_column")
    reading = Reading(
        types=given["types"] or (),
        empty=given["empty"] or (),
        decimal=given["decimal"] and Mark(given["decimal"]),
        format=given["form"] and Format(given["form"]),
        header_row=0 if given["no_header"] else given["header_row"],
        **{name: given[name] for name in same},
    )
    return Import(read_table(given["file"], reading), given["predicate"], given["sync"], given["replace_by"])


def _lines(planned: Import, reply: dict[str, Any]) -> Iterator[Text]:
    table = planned.table
    rows = render.counted(len(table.rows), "row") + (
        f" at {render.counted(reply['updates'], 'time')}" if table.times else ""
    )
    shape = f"{planned.predicate}({', '.join(each.label for each in table.arguments)})"
    yield line((shape, "bold"), f": {rows}", (f"  ({', '.join(table.grid.how)})" if table.grid.how else "", "dim"))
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
