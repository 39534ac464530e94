"""Reads a spreadsheet into a grid, by way of calamine.

calamine knows no number formats, and openpyxl takes longer over them than the whole import does. So the formats that
pad a number with zeros are read here, from the XML.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from functools import cache, reduce
from typing import assert_never
from xml.etree.ElementTree import ParseError, fromstring

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from kbd._tables.grid import TRUTHS, Cell, Grid, Kind, TypedCell
from kbd._terminal.failure import failure

_PADDED = re.compile(r"(00[-0 ]*)(?:;@)?").fullmatch
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[^>]*\ss=["'](\d+)["'])[^>]*\sr=["']([A-Z]{1,3})(\d{1,8})["']""")


def read_workbook(name: str, data: bytes, sheet: str | None) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        # Getting a sheet parses it, and choosing one may have done so already.
        parsed = cache(book.get_sheet_by_name)
        sheet = _named(name, book.sheet_names, sheet) if sheet else _only_table(name, book, parsed)
        values = parsed(sheet).to_python(skip_empty_area=False)
    except CalamineError as error:
        message = f"{name} cannot be read as a workbook ({error}); it may be cut off, or have a password"
        raise failure("bad_request", message) from None
    grid = Grid(name, [list(map(_cell, row)) for row in values], [f"the sheet {sheet!r}"])
    for row, column, pattern in _padded_cells(data, sheet):
        with suppress(IndexError):
            grid.rows[row][column] = _padded(grid.rows[row][column], pattern)
    return grid


def _named(name: str, sheets: list[str], wanted: str) -> str:
    numbered = {str(number): each for number, each in enumerate(sheets, 1)}
    if found := (numbered | {each.casefold(): each for each in sheets}).get(wanted.casefold()):
        return found
    raise failure("bad_request", f"{name} has no sheet {wanted!r}; it has {', '.join(map(repr, sheets))}")


def _only_table(name: str, book: CalamineWorkbook, parsed: Callable[[str], CalamineSheet]) -> str:
    """Choose the one visible sheet that holds a table. A sheet of one column beside a wider one is taken for notes."""
    visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    if len(visible) > 1:
        sizes = {each: min(2, (found := parsed(each)).width, found.height) for each in visible}
        visible = [each for each, size in sizes.items() if size == max(sizes.values())]
    if len(visible) != 1:
        sheets = ", ".join(map(repr, visible or book.sheet_names))
        raise failure("bad_request", f"{name} has the sheets {sheets}; pick one with --sheet")
    return visible[0]


def _cell(value: str | bool | float | date | time | timedelta) -> Cell:
    match value:
        case str():
            return value
        case bool():
            return TRUTHS[value]
        case float() | int():
            # A spreadsheet shows 15 digits, and the rest are the noise of its arithmetic.
            return TypedCell(Kind.NUMBER, f"{value:.15g}" if abs(value) < 1e15 else format(Decimal(repr(value)), "E"))
        case date():
            return TypedCell(Kind.TIME, value.isoformat())
        case time():
            return value.isoformat("auto" if value.second else "minutes")
        case timedelta():
            return _cell(value.total_seconds())
        case _:
            assert_never(value)


def _padded(cell: Cell, pattern: str) -> Cell:
    """Turn a padded number into the text that it shows. A postal code is often the number 2134, shown as 02134."""
    if not (isinstance(cell, TypedCell) and cell.text.isdigit()):
        return cell
    digits = cell.text.zfill(places := pattern.count("0"))
    return TypedCell(Kind.TEXT, digits[:-places] + pattern.replace("0", "{}").format(*digits[-places:]))


def _padded_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row and column, from 0, and the format, such as 00000-0000, of each padded cell. Only xlsx has any."""
    with suppress(KeyError, ParseError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not (patterns := _padded_styles(archive)):
            return
        for style, letters, row in _CELL.findall(archive.read(_sheet_path(archive, sheet))):
            if style in patterns:
                yield int(row) - 1, _column_index(letters), patterns[style]


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    own = (codes.get(each.get("numFmtId"), "").replace("\\", "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number: found[1] for number, code in enumerate(own) if (found := _PADDED(code))}


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    links = {each.get("name"): value for each in sheets for name, value in each.items() if name.endswith("}id")}
    targets = {
        each.get("Id"): each.get("Target", "") for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    target = targets[links[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


@cache
def _column_index(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1
