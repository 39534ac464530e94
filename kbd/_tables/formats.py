"""Reads a CSV, TSV, JSON or JSON Lines file into a grid, and hands a workbook on to its own reader.

The content decides the format before the file's name does, since a pipe has no name and names are often wrong. In JSON
a record is a list or an object, whose inner objects give columns such as `address.city`.
"""

import csv
import io
import json
import re
import sys
from collections import Counter
from itertools import islice
from pathlib import PurePath
from typing import Any

from kbd._tables.grid import TRUTHS, Cell, Grid, Kind, TypedCell
from kbd._tables.options import Format, ImportOptions
from kbd._terminal.failure import failure
from kbd._terminal.files import guess_code_page, lines_in, name_of, opened

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BY_SUFFIX = {f".{each}": each for each in Format} | {".ndjson": Format.JSONL, ".tab": Format.TSV}
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{"])')
_MARKUP_START = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)
_SEPARATORS = "\t;,|"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n')
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 1 << 18
_WHITESPACE = re.compile(r"[\s\ufeff]*")
# An object with just one of these keys is a value as kbd writes it in a typed answer.
_TYPED_FORMS = {"decimal": Kind.NUMBER, "time": Kind.TIME, "term": Kind.TERM}
_EMPTY_TEXT = TypedCell(Kind.TEXT, "")


def read_grid(path: str, options: ImportOptions) -> Grid:
    name = name_of(path)
    with opened(path) as source:
        data = source.read()
    if data.startswith(_WORKBOOKS) or (data and options.form is Format.XLSX):
        from kbd._tables.workbooks import read_workbook

        return read_workbook(name, data, options.sheet)
    guessed = None if options.encoding else guess_code_page(data)
    text = "".join(lines_in(io.BytesIO(data), name, options.encoding or guessed)).removesuffix("\x1a").lstrip("\ufeff")
    if not text.strip():
        raise failure("bad_request", f"{name} is empty")
    if _MARKUP_START.match(text):
        raise failure("bad_request", f"{name} is HTML or XML; open it in a spreadsheet, and save it as xlsx or CSV")
    form = options.form or _BY_SUFFIX.get(PurePath(path).suffix.lower())
    if form in (Format.JSON, Format.JSONL) or (options.form is None and _JSON_START.match(text)):
        grid = _read_json(name, text, options.sheet, is_lines=form is Format.JSONL)
    else:
        grid = _read_delimited(name, text, options.separator, is_tsv=form is Format.TSV)
    if guessed:
        grid.warnings.append(f"{name} is not UTF-8, and was read as {guessed}; --encoding names another code page")
    return grid


def _read_delimited(name: str, text: str, separator: str | None, *, is_tsv: bool) -> Grid:
    csv.field_size_limit(sys.maxsize)
    if separator is not None and len(separator := _SEPARATOR_NAMES.get(separator, separator)) != 1:
        raise failure("usage", f"--separator takes one character, or tab, and not {separator!r}")
    if separator in ('"', "\n", "\r"):
        raise failure("usage", f"{separator!r} cannot separate cells")
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    separator = (
        separator or (declared and declared[1].strip('"')) or _guess_separator(name, text[:_SAMPLE_CHARACTERS], is_tsv)
    )
    notes = ["separated by tabs" if separator == "\t" else f'separated by "{separator}"']
    return Grid(name, _csv_rows(name, text, separator), notes, separator)


def _csv_reader(text: str, separator: str, **dialect: Any) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, **dialect)


def _csv_rows(name: str, text: str, separator: str) -> list[list[Any]]:
    rows = list[list[str]]()
    try:
        rows.extend(_csv_reader(text, separator, strict=True))
    except csv.Error:
        # Most writers of TSV quote nothing, so there a stray quote is just a character.
        if separator == "\t":
            return list(_csv_reader(text, separator, quoting=csv.QUOTE_NONE))
        message = 'a cell opens with a quote that does not close at its end; inside quotes, write a quote as ""'
        raise failure("bad_request", f"{name}, row {len(rows) + 1}: {message}", row=len(rows) + 1) from None
    return rows


def _guess_separator(name: str, sample: str, is_tsv: bool) -> str:
    """Choose the separator that splits most rows into the same number of cells."""
    scores = {each: _score(sample, each) for each in _SEPARATORS if each in sample}
    best = max(scores.values(), default=0.0)
    if best < 0.3:
        return "\t" if is_tsv else ","
    first, *rivals = [each for each, score in scores.items() if score == best]
    # On a tie a tab wins, since cells seldom hold tabs. A comma that only stands between digits is a decimal mark.
    if first == "\t" or not rivals or (rivals == [","] and not re.search(r"\D,|,\D", sample)):
        return first
    message = f'both "{first}" and "{rivals[0]}" split its rows evenly; say which it is with --separator'
    raise failure("bad_request", f"{name}: {message}")


def _score(sample: str, separator: str) -> float:
    widths = [len(row) for row in islice(_csv_reader(sample, separator), _SAMPLE_ROWS) if "".join(row).strip()]
    split = Counter(width for width in widths if width > 1)
    return max(split.values(), default=0) / max(1, len(widths))


class _DuplicateKey(ValueError):
    pass


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(made := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise _DuplicateKey(next(key for key in made if keys.count(key) > 1))
    return made


def _json_number(text: str) -> TypedCell:
    return TypedCell(Kind.NUMBER, text)


def _json_values(name: str, text: str) -> list[Any]:
    """Parse any number of JSON values that follow one another."""
    decoder = json.JSONDecoder(
        object_pairs_hook=_json_object,
        parse_int=_json_number,
        parse_float=_json_number,
        parse_constant=lambda word: None if word == "NaN" else TypedCell(None, word),
        strict=False,
    )
    values, offset = [], 0
    while (gap := _WHITESPACE.match(text, offset)) and (offset := gap.end()) < len(text):
        try:
            value, offset = decoder.raw_decode(text, offset)
        except json.JSONDecodeError as error:
            near = text[error.pos : error.pos + 20].partition("\n")[0]
            found = f"found {near!r}" if near else "the file may be cut off"
            message = (
                f"{name}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg.lower()}; {found})"
            )
            hint = "; JSON has no comments, and no comma after the last item" if near[:1] in tuple("/,]}#") else ""
            raise failure("syntax", message + hint, line=error.lineno, column=error.colno) from None
        except (_DuplicateKey, RecursionError) as error:
            line = text.count("\n", 0, offset) + 1
            what = (
                f"has an object with the key {error.args[0]!r} twice"
                if isinstance(error, _DuplicateKey)
                else "is too deep"
            )
            raise failure("bad_request", f"{name}: the value that starts in line {line} {what}", line=line) from None
        values.append(value)
    return values


def _is_table(value: Any) -> bool:
    return type(value) is list and bool(value) and all(type(each) in (dict, list) for each in value)


def _json_records(name: str, values: list[Any], part: str | None, is_lines: bool) -> tuple[list[Any], list[str]]:
    """Find the records in a file's values, and a note of where they were. `part` is the key that --sheet gave."""
    if len(values) > 1 or (is_lines and not _is_table(values[0])):
        return values, ["JSON Lines"]
    [whole] = values
    if type(whole) is not dict:
        return whole if type(whole) is list else values, ["JSON"]
    tables = [key for key, value in whole.items() if _is_table(value) or (key == part and value == [])]
    if part in tables or (part is None and len(tables) == 1):
        return whole[part or tables[0]], [f"JSON, the list under {part or tables[0]!r}"]
    if tables or part:
        raise failure(
            "bad_request", f"{name} has the lists {', '.join(map(repr, tables)) or 'none'}; pick one with --sheet"
        )
    columns = list(whole.values())
    if columns and all(type(each) is list and len(each) == len(columns[0]) for each in columns):
        return [dict(zip(whole, row, strict=True)) for row in zip(*columns, strict=True)], ["JSON, by columns"]
    if len(columns) > 1 and all(type(each) is dict and each.keys() == columns[0].keys() for each in columns):
        message = (
            "is an object of objects, which may be rows or columns; save it as a list of objects, one for each row"
        )
        raise failure("bad_request", f"{name} {message}")
    return values, ["JSON"]


def _cell(value: Any) -> Cell:
    """The cell for a JSON value. Numbers are cells already, made by the decoder."""
    kind = type(value)
    if kind is TypedCell or kind is str:
        cell: Cell = value or _EMPTY_TEXT
        return cell
    if kind is dict or kind is list:
        return _typed(value) or TypedCell(None, "{...}") if kind is dict else TypedCell(None, "[...]")
    return "" if value is None else TRUTHS[value]


def _typed(value: dict[str, Any]) -> TypedCell | None:
    if len(value) == 1:
        [(form, text)] = value.items()
        if form in _TYPED_FORMS and type(text) is str and (form != "time" or re.match(r"\d{4}-\d\d-", text)):
            return TypedCell(_TYPED_FORMS[form], text)
    return None


def _flatten(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat = {}
    for key, value in record.items():
        is_inner = type(value) is dict and not _typed(value)
        flat.update(_flatten(value, f"{prefix}{key}.") if is_inner else {prefix + key: value})
    return flat


def _read_json(name: str, text: str, part: str | None, *, is_lines: bool) -> Grid:
    records, notes = _json_records(name, _json_values(name, text), part, is_lines)
    grid = Grid(name, [], notes, is_typed=True, noun="record")
    for number, record in enumerate(records, 1):
        if (type(record) is dict) != (type(records[0]) is dict):
            raise grid.error(number, "of this record and the first, only one is an object")
    if records and type(records[0]) is dict:
        records = list(map(_flatten, records))
        grid.names = list({key: None for record in records for key in record})
        records = [list(map(record.get, grid.names)) for record in records]
    grid.rows = [list(map(_cell, record if type(record) is list else [record])) for record in records]
    return grid
