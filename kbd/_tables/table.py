"""Reads a file into rows of terms, following the user's options."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from itertools import compress
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from kbd._gc_pause import collector_paused
from kbd._tables.columns import ColumnReader, ColumnTerms, Conventions, term_of
from kbd._tables.dates import DateOrder
from kbd._tables.formats import read_grid
from kbd._tables.grid import Column, Grid, Kind, first, quoted, text_of
from kbd._tables.layout import column_named, columns_of, split_list
from kbd._tables.options import ImportOptions
from kbd._terminal.failure import failure

_KINDS = {each.value: each for each in Kind} | {"string": Kind.TEXT, "str": Kind.TEXT, "bool": Kind.BOOLEAN}
_KINDS |= dict.fromkeys(["integer", "int", "decimal", "float"], Kind.NUMBER)
_KINDS |= dict.fromkeys(["date", "datetime", "timestamp"], Kind.TIME)
_ORDERS = {each.value: each for each in DateOrder} | {"dmy": DateOrder.DAY_FIRST, "mdy": DateOrder.MONTH_FIRST}
_SKIP = "skip"


class Table(NamedTuple):
    """Each of `rows` has a term for each column of `arguments`. With --time-column, `times` has each row's time.

    `report` says how each column was read.
    """

    grid: Grid
    arguments: list[Column]
    rows: list[tuple[str, ...]]
    times: list[str] | None
    report: list[dict[str, Any]]


@collector_paused()
def read_table(path: str, options: ImportOptions) -> Table:
    given, grid = _conventions(options), read_grid(path, options)
    if not (columns := columns_of(grid, options)):
        return Table(grid, [], [], None, [])
    columns, arguments = _arguments(columns, options)
    time_column = column_named(options.time_column, columns, "--time-column") if options.time_column else None
    arguments = arguments or [each for each in columns if each is not time_column]
    if not arguments:
        raise failure("bad_request", f"{grid.name} has no column but that of --time-column")
    kinds = _kinds(options.types or (), columns, arguments) | ({time_column: Kind.TIME} if time_column else {})
    defaults, readers = _empty_defaults(options.empty or (), columns), list[ColumnReader]()
    readers += [ColumnReader(each, kinds.get(each), given, readers) for each in columns]
    used = [*arguments, time_column] if time_column else arguments
    read = {each.column: each.read() for each in readers if each.column in used}
    terms = {column: _terms(column, each, defaults.get(column)) for column, each in read.items()}
    if time_column and not all(each is None or each.startswith("@time(") for each in terms[time_column]):
        raise failure("usage", f"an empty cell of --time-column takes {time_column.flag('--empty', _SKIP)}, or a time")
    rows: list[Any] = list(zip(*(terms[each] for each in arguments), strict=True))
    times: Any = terms[time_column] if time_column else None
    if any(None in each for each in terms.values()):
        whole = [None not in row for row in zip(*terms.values(), strict=True)]
        rows, times = list(compress(rows, whole)), times and list(compress(times, whole))
        grid.notes.append(f"{whole.count(False):,} left out for an empty cell")
    report = [_report(column, read[column], arguments) for column in dict.fromkeys(used)]
    return Table(grid, arguments, rows, times and [each[len('@time("') : -2] for each in times], report)


def _conventions(options: ImportOptions) -> Conventions:
    order = _ORDERS.get(options.dates or "")
    pattern = options.dates if order is None else None
    if pattern is not None and not _is_format(pattern):
        raise failure(
            "usage", f"--dates takes day-first, month-first or a format such as %d/%m/%y, and not {pattern!r}"
        )
    return Conventions(options.decimal, order, pattern, _zone(options.zone) if options.zone else UTC)


def _is_format(pattern: str) -> bool:
    try:
        return datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern), pattern).year == 2001
    except (ValueError, re.error):
        return False


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise failure("usage", f"--zone takes an IANA zone such as Europe/Lisbon, and not {name!r}") from None


def _arguments(columns: list[Column], options: ImportOptions) -> tuple[list[Column], list[Column]]:
    """Return all columns, and those that --columns picks. If the file names no column, --columns may name them all."""
    names = split_list(options.columns or "")
    if names and not any(each.name for each in columns) and not all(each.isdecimal() for each in names):
        if len(names) != len(columns):
            message = (
                f"has {len(columns)} columns without names; give --columns a name for each, or pick them by number"
            )
            raise failure("bad_request", f"{columns[0].grid.name} {message}")
        columns = [replace(each, name=name) for each, name in zip(columns, names, strict=True)]
        return columns, []
    return columns, [column_named(name, columns, "--columns") for name in names]


def _kinds(texts: Sequence[str], columns: list[Column], arguments: list[Column]) -> dict[Column, Kind | None]:
    items, kinds = [item for text in texts for item in split_list(text)], {}
    is_in_order = not any(set(item) & set("=:") for item in items)
    if items and is_in_order and len(items) != len(arguments):
        raise failure("usage", f"--types takes COLUMN=TYPE, or a type for each of the {len(arguments)} columns")
    for number, item in enumerate(items):
        name, _, word = item.rpartition("=" if "=" in item else ":")
        if (word := word.strip().lower()) not in (*_KINDS, "auto"):
            raise failure("usage", f"--types knows {', '.join(Kind)} and auto, and not {word!r}")
        kinds[arguments[number] if is_in_order else column_named(name.strip(), columns, "--types")] = _KINDS.get(word)
    return kinds


def _empty_defaults(texts: Sequence[str], columns: list[Column]) -> dict[Column, str]:
    """Read --empty: for each column, the term that stands for an empty cell, or `_SKIP`."""
    general, own = dict[Column, str](), dict[Column, str]()
    for text in texts:
        name, sign, value = ("", "", text) if text.startswith('"') or "=" not in text else text.partition("=")
        try:
            term = term_of(value or '""')
        except ValueError:
            raise failure(
                "usage", f"--empty takes skip, or a value such as 0, none or '\"n/a\"', and not {value!r}"
            ) from None
        if sign:
            own[column_named(name, columns, "--empty")] = term
        else:
            general = dict.fromkeys(columns, term)
    return general | own


def _terms(column: Column, read: ColumnTerms, default: str | None) -> list[str | None]:
    """The column's terms, with `default` in the empty cells. None marks a row that is to be left out."""
    terms = read.terms
    if default == _SKIP or None not in terms:
        return terms
    if default is None:
        cell = column.cells[terms.index(None)]
        found = f"{quoted(cell)} stands for no value" if text_of(cell).strip() else "the cell is empty"
        example = {Kind.NUMBER: "0", Kind.BOOLEAN: "false"}.get(read.kind, "none")
        advice = (
            f"{column.flag('--empty', _SKIP)} leaves out such rows, and {column.flag('--empty', example)} gives a value"
        )
        raise column.error(cell, f"{found}, and a fact has no null; {advice}")
    read.notes.append(f"{default} for {terms.count(None):,} empty")
    return [default if each is None else each for each in terms]


def _report(column: Column, read: ColumnTerms, arguments: list[Column]) -> dict[str, Any]:
    row = first(read.terms)
    return {
        "column": column.label,
        "argument": arguments.index(column) + 1 if column in arguments else None,
        "type": read.kind.value,
        "notes": read.notes,
        "cell": None if row is None else text_of(column.cells[row]),
        "value": None if row is None else str(read.terms[row]),
    }
