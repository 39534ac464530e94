"""Answers as CSV, JSON Lines or an aligned table, a page at a time."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Any, assert_never

from msgpack import Timestamp

from kbd._terminal.render import aligned, column_widths
from kbd._text import printable

Page = list[dict[str, Any]]
# A spreadsheet runs a cell that starts so. `kbd import` takes the apostrophe off again.
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]|'+[-=+@\t\r]").match


class Layout(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"
    TABLE = "table"


def written(layout: Layout, heads: list[str], pages: Iterable[Page]) -> Iterator[str]:
    """`pages` have typed answers. Each piece of text ends a line."""
    match layout:
        case Layout.CSV:
            return _csv(heads, pages)
        case Layout.JSONL:
            return ("".join(map(_json_line, page)) for page in pages)
        case Layout.TABLE:
            return _table(heads, pages)
        case _:
            assert_never(layout)


def _text(value: Any) -> str:
    match value:
        case str():
            return value
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case Timestamp():
            return value.to_datetime().replace(tzinfo=None).isoformat() + "Z"
        case {"decimal": str(text)} | {"term": str(text)}:
            return text
        case _:
            raise TypeError(f"{value!r} is no typed value")


def _is_literal(value: Any) -> bool:
    """Whether it is a number or a boolean."""
    return isinstance(value, int) or (isinstance(value, dict) and "decimal" in value)


def _csv_cell(value: Any) -> str:
    text = _text(value)
    return "'" + text if _FORMULA(text) and not _is_literal(value) else text


def _csv(heads: list[str], pages: Iterable[Page]) -> Iterator[str]:
    yield ",".join(heads) + "\n"
    for page in pages:
        rows = [list(map(_csv_cell, answer.values())) for answer in page]
        # Some versions of `csv` leave a carriage return unquoted unless it is part of the line end.
        has_return = any("\r" in cell for row in rows for cell in row)
        quoting: Any = csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL
        csv.writer(text := io.StringIO(), lineterminator="\n", quoting=quoting).writerows(rows)
        yield text.getvalue()


def _json_line(answer: dict[str, Any]) -> str:
    """A decimal is written with all its digits, which `json` cannot do."""
    values = (
        _text(each) if _is_literal(each) else json.dumps(_text(each), ensure_ascii=False) for each in answer.values()
    )
    line = ", ".join(f'"{name}": {value}' for name, value in zip(answer, values, strict=True))
    # Some readers end a line at these, and a terminal obeys the others.
    return "{" + re.sub("[\x7f-\x9f\u2028\u2029]", lambda found: f"\\u{ord(found[0]):04x}", line) + "}\n"


def _table(heads: list[str], pages: Iterable[Page]) -> Iterator[str]:
    """The first page sets the widths."""
    widths = list[int]()
    for page in pages:
        rows = [heads] * (not widths) + [[printable(_text(value)) for value in answer.values()] for answer in page]
        widths = widths or column_widths(rows)
        yield "".join(aligned(row, widths) + "\n" for row in rows)
