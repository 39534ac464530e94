"""Finds the table in a grid: its header, its rows and its columns."""

import csv
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from kbd._tables.dates import read_date
from kbd._tables.grid import Cell, Column, Grid, Kind, TypedCell, quoted, text_of
from kbd._tables.numbers import read_number
from kbd._tables.options import ImportOptions
from kbd._terminal.failure import failure

_SAMPLE = 200
_TOTAL = re.compile(r"(grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal|suma|итого|合计|合計", re.IGNORECASE)


def normalised_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def split_list(text: str) -> list[str]:
    """Split a flag's value at its commas. An item with a comma in it is quoted."""
    return [each.strip() for each in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]


def column_named(name: str, columns: Sequence[Column], flag: str) -> Column:
    found = [each for each in columns if each.name == name] or [
        c for c in columns if normalised_name(c.name) == normalised_name(name)
    ]
    found = found or [each for each in columns if str(each.place) == name]
    if len(found) == 1:
        return found[0]
    problem = "is the name of several columns; give its number" if found else "is no column"
    names = ", ".join(each.label for each in columns)
    raise failure("bad_request", f"{columns[0].grid.name}: {name!r}, in {flag}, {problem}. The columns are: {names}")


def _has_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _filled(row: Sequence[Cell]) -> int:
    return sum(map(_has_value, row))


def _is_blank(cells: Sequence[Cell]) -> bool:
    return not any(map(_has_value, cells))


def columns_of(grid: Grid, options: ImportOptions) -> list[Column]:
    """The table's columns, leaving out any that has neither a name nor a value."""
    skipped = _skipped(grid, options.skip_rows)
    # A record without a value is still a record.
    numbers = [n for n, row in enumerate(grid.rows, 1) if (grid.is_typed or not _is_blank(row)) and n not in skipped]
    names, header = grid.names, 0 if options.no_header else options.header_row
    if header is None:
        header = 0 if grid.is_typed else _header(grid, numbers, split_list(options.columns or ""))
    elif header and (names is not None or header not in numbers):
        raise failure("bad_request", f"{grid.name} has no header in {grid.noun} {header}")
    if header:
        written = grid.rows[header - 1]
        names = [" ".join(text_of(cell).split()) for cell in written]
        grid.notes.append(f"header in {grid.noun} {header}")
        # A file that was concatenated from several repeats its header.
        numbers = [n for n in numbers if n > header and (len(written) < 2 or grid.rows[n - 1] != written)]
    rows = [grid.rows[number - 1] for number in numbers]
    cells = list(zip_longest(*rows, fillvalue=""))
    columns = [
        Column(name or "", place, own or [""] * len(rows), numbers, grid)
        for place, (name, own) in enumerate(zip_longest(names or (), cells), 1)
        if name or (own and (grid.is_typed or not _is_blank(own)))
    ]
    if header:
        _check_header(grid, header, columns, options)
    if rows and not grid.is_typed and options.skip_rows is None:
        _check_for_totals(grid, numbers[-1])
    return columns


def _skipped(grid: Grid, text: str | None) -> set[int]:
    rows = set[int]()
    for each in split_list(text or ""):
        if found := re.fullmatch(r"([0-9]{1,9})(-([0-9]{1,9})?)?", each):
            last = int(found[3] or len(grid.rows)) if found[2] else int(found[1])
            rows.update(range(int(found[1]), min(last, len(grid.rows)) + 1))
        elif each == "last":
            rows.add(next((n for n in range(len(grid.rows), 0, -1) if not _is_blank(grid.rows[n - 1])), 0))
        elif each != "none":
            raise failure("usage", f"--skip-rows takes rows such as 2, 7-9, 40-, last or none, and not {each!r}")
    return rows


def _header(grid: Grid, numbers: list[int], wanted: list[str]) -> int:
    """Find the header: the first row that has the `wanted` names, or else the first that is not a title."""
    if not numbers:
        raise failure("bad_request", f"{grid.name} is empty")
    sample = {number: grid.rows[number - 1] for number in numbers[:_SAMPLE]}
    if names := {normalised_name(each) for each in wanted if not each.isdecimal()}:
        fitting = [
            number for number, row in sample.items() if names <= {normalised_name(text_of(cell)) for cell in row}
        ]
        if fitting:
            return fitting[0]
    counts = Counter(map(_filled, sample.values()))
    width = max(counts, key=lambda count: (counts[count] > 1 and count > 1, count))
    full = next(number for number, row in sample.items() if _filled(row) >= width)
    gap = max((number for number in range(1, full) if _is_blank(grid.rows[number - 1])), default=0)
    return next(
        number for number, row in sample.items() if number == full or (number > gap and not _is_title(row, width))
    )


def _is_title(row: list[Cell], width: int) -> bool:
    first = text_of(row[0]).strip()
    if not first and _filled(row) == width - 1 == len(row) - 1:
        # This is the header of a DataFrame that was saved with its index.
        return False
    # A spreadsheet pads a title to the table's width. A short row with several cells may be the header of ragged ones.
    is_sparse = _filled(row) == 1 or 2 * _filled(row) <= width <= len(row)
    return is_sparse or first.endswith(":") or first.startswith("#")


def _looks_like_data(column: Column, cell: Cell) -> bool:
    if isinstance(cell, TypedCell):
        return cell.kind is not Kind.TEXT
    name = column.name
    is_value = read_date(name) or ((number := read_number(name)) and (not number.unit or number.is_money))
    return bool(is_value or name.lower() in ("true", "false") or re.search(r"\w@\w+\.\w", name) or cell in column.cells)


def _check_header(grid: Grid, header: int, columns: list[Column], options: ImportOptions) -> None:
    written = grid.rows[header - 1]
    for column in columns:
        if column.place > len(written):
            cell = next(filter(_has_value, column.cells))
            advice = (
                f'put quotes around a cell that has a "{grid.separator}" in it, or see --separator and --header-row'
            )
            raise column.error(cell, f"{quoted(cell)} lies beyond the {len(written)} cells of the header; {advice}")
    if options.header_row is not None or any(not each.isdecimal() for each in split_list(options.columns or "")):
        return
    advice = f"give --header-row {header} if this is the header, --header-row N for another row, or --no-header"
    for column in columns:
        if column.name and _looks_like_data(column, written[column.place - 1]):
            raise grid.error(header, f"{quoted(column.name)} looks like data, and not like a column's name; {advice}")
    if len(columns) < 3 and grid.rows[header:] and _is_blank(grid.rows[header]):
        # If the rows below have gaps between them too, the gap is just how the file is spaced.
        rows = columns[0].rows
        if len(rows) > 1 and rows[1] == rows[0] + 1:
            raise grid.error(header, f"an empty row follows, so this may be a title; {advice}")
    names = Counter(normalised_name(each.name) for each in columns if each.name)
    if twice := next((each for each in columns if names[normalised_name(each.name)] > 1 and not options.columns), None):
        raise grid.error(header, f"several columns are called {quoted(twice.name)}; {advice}")
    if unnamed := next((each for each in columns if not each.name and not options.columns), None):
        wanted = shlex.quote(",".join(each.name for each in columns if each.name))
        raise grid.error(
            header, f"column {unnamed.place} has no name; leave it out with --columns {wanted}, or {advice}"
        )


def _check_for_totals(grid: Grid, number: int) -> None:
    first = next(text_of(cell).strip() for cell in grid.rows[number - 1] if _has_value(cell))
    if _TOTAL.fullmatch(first.removesuffix(":")):
        advice = "leave it out with --skip-rows last, or keep it with --skip-rows none"
        raise grid.error(number, f"{quoted(first)} looks like a row of totals; {advice}")
