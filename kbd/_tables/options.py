"""What a user may say about how a table is read and stored."""

from enum import StrEnum
from typing import Annotated, Any, NamedTuple

import typer

from kbd._terminal.files import Encoding


class Format(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    JSON = "json"
    JSONL = "jsonl"
    XLSX = "xlsx"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _flag(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="How to read it", **more)


class ImportOptions(NamedTuple):
    """The flags of `kbd import` that say what the facts are. A test script's `import` takes these and no others."""

    columns: Annotated[str | None, _flag("A,B,...", "Which to take, in this order, by name or number.")] = None
    types: Annotated[
        list[str] | None, _flag("COLUMN=TYPE,...", "text, number, boolean, time, percent, name, term or verbatim.")
    ] = None
    empty: Annotated[
        list[str] | None, _flag("[COLUMN=]VALUE", "What stands for an empty cell, such as 0 or none; or skip its row.")
    ] = None
    decimal: Annotated[DecimalMark | None, _flag(None, "The decimal mark, for numbers such as 1,234.")] = None
    dates: Annotated[str | None, _flag("ORDER", "day-first, month-first, or a format such as %d/%m/%y.")] = None
    zone: Annotated[str | None, _flag("NAME", "For times without one, such as Europe/Lisbon. By default UTC.")] = None
    form: Annotated[Format | None, _flag(None, "By default what the file looks like.", "--format")] = None
    encoding: Encoding = None
    separator: Annotated[str | None, _flag("CHARACTER", "Between cells, such as ; or tab.")] = None
    sheet: Annotated[str | None, _flag("NAME", "A workbook's sheet, or the key of a list in JSON.")] = None
    header_row: Annotated[int | None, _flag("ROW", "The row that names the columns.", min=1)] = None
    no_header: Annotated[bool, _flag(None, "The first row is data.", "--no-header")] = False
    skip_rows: Annotated[str | None, _flag("ROWS", "Rows to leave out, such as 2,7-9,last.")] = None
    sync: Annotated[bool, typer.Option("--sync", help="Also retract the facts that the file does not have.")] = False
    replace_by: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="A row replaces the facts that agree with it in these columns."),
    ] = None
    time_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Import a history: one update for each time in this column.")
    ] = None
