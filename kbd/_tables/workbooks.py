"""Spreadsheets, by way of calamine."""

import io
from collections.abc import Callable
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from functools import cache
from typing import assert_never

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from kbd._tables.grid import TRUTHS, Cell, Grid, Kind, Known
from kbd._tables.padding import padded_cells
from kbd._terminal.failure import failure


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
    for row, column, pattern in padded_cells(data, sheet):
        with suppress(IndexError):
            grid.rows[row][column] = _padded(grid.rows[row][column], pattern)
    return grid


def _named(name: str, sheets: list[str], wanted: str) -> str:
    numbered = {str(number): each for number, each in enumerate(sheets, 1)}
    if found := (numbered | {each.casefold(): each for each in sheets}).get(wanted.casefold()):
        return found
    raise failure("bad_request", f"{name} has no sheet {wanted!r}; it has {', '.join(map(repr, sheets))}")


def _only_table(name: str, book: CalamineWorkbook, parsed: Callable[[str], CalamineSheet]) -> str:
    """A sheet of one column, beside a wider one, is taken for notes."""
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
            return Known(Kind.NUMBER, f"{value:.15g}" if abs(value) < 1e15 else format(Decimal(repr(value)), "E"))
        case date():
            return Known(Kind.TIME, value.isoformat())
        case time():
            return value.isoformat("auto" if value.second else "minutes")
        case timedelta():
            return _cell(value.total_seconds())
        case _:
            assert_never(value)


def _padded(cell: Cell, pattern: str) -> Cell:
    """A postal code is often the number 2134, shown as 02134. It is what it shows."""
    if not (isinstance(cell, Known) and cell.text.isdigit()):
        return cell
    digits = cell.text.zfill(places := pattern.count("0"))
    return Known(Kind.TEXT, digits[:-places] + pattern.replace("0", "{}").format(*digits[-places:]))
