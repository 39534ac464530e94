"""JSON and JSON Lines. A record is an object, whose inner objects give columns such as `address.city`, or a list."""

import json
import re
from typing import Any

from kbd._tables.grid import TRUTHS, Cell, Grid, Kind, Known
from kbd._terminal.failure import failure

_GAP = re.compile(r"[\s\ufeff]*")
# The forms of a typed answer.
_FORMS = {"decimal": Kind.NUMBER, "time": Kind.TIME, "term": Kind.TERM}
_EMPTY_TEXT = Known(Kind.TEXT, "")


class _Twice(ValueError):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(made := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise _Twice(next(key for key in made if keys.count(key) > 1))
    return made


def _number(text: str) -> Known:
    return Known(Kind.NUMBER, text)


def _values(name: str, text: str) -> list[Any]:
    """Any number of them, one after another."""
    decoder = json.JSONDecoder(
        object_pairs_hook=_object,
        parse_int=_number,
        parse_float=_number,
        parse_constant=lambda word: None if word == "NaN" else Known(None, word),
        strict=False,
    )
    values, offset = [], 0
    while (gap := _GAP.match(text, offset)) and (offset := gap.end()) < len(text):
        try:
            value, offset = decoder.raw_decode(text, offset)
        except json.JSONDecodeError as error:
            near = text[error.pos : error.pos + 20].partition("\n")[0]
            found = f"found {near!r}" if near else "the file may be cut off"
            message = (
                f"{name}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg.lower()}; {found})"
            )
            hint = "; JSON has no comments, and no comma after the last item" * (near[:1] in tuple("/,]}#"))
            raise failure("syntax", message + hint, line=error.lineno, column=error.colno) from None
        except (_Twice, RecursionError) as error:
            line = text.count("\n", 0, offset) + 1
            what = f"has an object with the key {error.args[0]!r} twice" if isinstance(error, _Twice) else "is too deep"
            raise failure("bad_request", f"{name}: the value that starts in line {line} {what}", line=line) from None
        values.append(value)
    return values


def _is_table(value: Any) -> bool:
    return type(value) is list and bool(value) and all(type(each) in (dict, list) for each in value)


def _records(name: str, values: list[Any], part: str | None, is_lines: bool) -> tuple[list[Any], list[str]]:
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
    """Numbers have been made cells as they were read."""
    kind = type(value)
    if kind is Known or kind is str:
        cell: Cell = value or _EMPTY_TEXT
        return cell
    if kind is dict or kind is list:
        return _typed(value) or Known(None, "{...}") if kind is dict else Known(None, "[...]")
    return "" if value is None else TRUTHS[value]


def _typed(value: dict[str, Any]) -> Known | None:
    if len(value) == 1:
        [(form, text)] = value.items()
        if form in _FORMS and type(text) is str and (form != "time" or re.match(r"\d{4}-\d\d-", text)):
            return Known(_FORMS[form], text)
    return None


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat = {}
    for key, value in record.items():
        is_inner = type(value) is dict and not _typed(value)
        flat.update(_flat(value, f"{prefix}{key}.") if is_inner else {prefix + key: value})
    return flat


def read_documents(name: str, text: str, part: str | None, *, is_lines: bool) -> Grid:
    records, how = _records(name, _values(name, text), part, is_lines)
    grid = Grid(name, [], how, is_typed=True, noun="record")
    for number, record in enumerate(records, 1):
        if (type(record) is dict) != (type(records[0]) is dict):
            raise grid.fault(number, "of this record and the first, only one is an object")
    if records and type(records[0]) is dict:
        records = list(map(_flat, records))
        grid.names = list({key: None for record in records for key in record})
        records = [list(map(record.get, grid.names)) for record in records]
    grid.rows = [list(map(_cell, record if type(record) is list else [record])) for record in records]
    return grid
