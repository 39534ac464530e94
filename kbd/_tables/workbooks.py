"""Spreadsheets. calamine reads the values; it knows no formats, so openpyxl reads those that pad with zeros."""

import io
import re
import zipfile
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, assert_never

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from kbd._tables.grid import Cell, Grid, Kind, Known, text_of
from kbd._terminal.failure import failure

_PADDED = r"00[-0 \\]*(?:;@)?"


def read_workbook(name: str, data: bytes, sheet: str | None) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _named(name, book.sheet_names, sheet) if sheet else _only_table(name, book)
        values = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except CalamineError as error:
        message = f"{name} cannot be read as a workbook ({error}); it may be cut off, or have a password"
        raise failure("bad_request", message) from None
    grid = Grid(name, [list(map(_cell, row)) for row in values], [f"the sheet {sheet!r}"])
    if _has_padded_formats(data):
        _pad(grid, data, sheet)
    return grid


def _named(name: str, sheets: list[str], wanted: str) -> str:
    numbered = {str(number): each for number, each in enumerate(sheets, 1)}
    if found := (numbered | {each.casefold(): each for each in sheets}).get(wanted.casefold()):
        return found
    raise failure("bad_request", f"{name} has no sheet {wanted!r}; it has {', '.join(map(repr, sheets))}")


def _only_table(name: str, book: CalamineWorkbook) -> str:
    """A sheet of one column, beside a wider one, is taken for notes."""
    visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    if len(visible) > 1:
        sizes = {each: min(2, (found := book.get_sheet_by_name(each)).width, found.height) for each in visible}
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
            return Known(Kind.BOOLEAN, str(value).lower())
        case int() | float():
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


def _has_padded_formats(data: bytes) -> bool:
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return bool(re.search(f'formatCode="{_PADDED}"'.encode(), archive.read("xl/styles.xml")))
    return False


def _pad(grid: Grid, data: bytes, sheet: str) -> None:
    """A postal code is often the number 2134, shown as 02134. It is what it shows."""
    import openpyxl

    found: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet]
    found.reset_dimensions()
    for row, cells in zip(grid.rows, found.iter_rows(min_row=1, min_col=1), strict=False):
        for index, (cell, styled) in enumerate(zip(row, cells, strict=False)):
            if isinstance(cell, Known) and cell.text.isdigit() and re.fullmatch(_PADDED, styled.number_format or ""):
                pattern = styled.number_format.replace("\\", "").removesuffix(";@")
                digits = text_of(cell).zfill(places := pattern.count("0"))
                row[index] = Known(Kind.TEXT, digits[:-places] + pattern.replace("0", "{}").format(*digits[-places:]))
