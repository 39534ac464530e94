"""`kbd query --format`: every answer to a query as CSV, JSON Lines or an aligned table, printed page by page."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator
from enum import StrEnum
from itertools import chain
from typing import Any, assert_never

from msgpack import Timestamp

from kbd._terminal.failure import failure
from kbd._terminal.output import note, warn
from kbd._terminal.render import aligned, column_widths
from kbd._text import printable
from kbd_client import Client
from kbd_client._paging import Rest

Page = list[dict[str, Any]]
# A spreadsheet takes such a cell for a formula, so it gets an apostrophe. `kbd import` takes that off again.
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]|'+[-=+@\t\r]").match


class OutputFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"
    TABLE = "table"


def _formatted(output_format: OutputFormat, heads: list[str], pages: Iterable[Page]) -> Iterator[str]:
    """Format pages of typed answers. Each piece of text that is yielded ends with a line end."""
    match output_format:
        case OutputFormat.CSV:
            return _csv(heads, pages)
        case OutputFormat.JSONL:
            return ("".join(map(_json_line, page)) for page in pages)
        case OutputFormat.TABLE:
            return _aligned_table(heads, pages)
        case _:
            assert_never(output_format)


def _plain_text(value: Any) -> str:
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
    """Whether a typed value is a number or a boolean, which is written without quotes."""
    return isinstance(value, int) or (isinstance(value, dict) and "decimal" in value)


def _csv_cell(value: Any) -> str:
    text = _plain_text(value)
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
    """Write the line by hand, since `json` cannot write a decimal with all its digits."""
    values = (
        _plain_text(each) if _is_literal(each) else json.dumps(_plain_text(each), ensure_ascii=False)
        for each in answer.values()
    )
    line = ", ".join(f'"{name}": {value}' for name, value in zip(answer, values, strict=True))
    # Escape the characters that some readers take for line ends, or that a terminal would obey.
    return "{" + re.sub("[\x7f-\x9f\u2028\u2029]", lambda found: f"\\u{ord(found[0]):04x}", line) + "}\n"


def _aligned_table(heads: list[str], pages: Iterable[Page]) -> Iterator[str]:
    """The first page sets the widths of the columns."""
    widths = list[int]()
    for page in pages:
        rows = [[printable(_plain_text(value)) for value in answer.values()] for answer in page]
        if not widths:
            rows.insert(0, heads)
            widths = column_widths(rows)
        yield "".join(aligned(row, widths) + "\n" for row in rows)


def print_answers(client: Client, fields: dict[str, Any], output_format: OutputFormat) -> bool:
    """Print the answers, and return whether the query holds. A `limit` among the `fields` bounds their total."""
    fields = {**fields, "typed": True}
    first = client.request("query", **fields)
    if "holds" not in first:
        raise failure("usage", "--format is for `holds` and `possibly`; --json gives any other reply")
    warn(first["warnings"])
    answers: Page = first.get("answers", [{"holds": first["holds"]}])
    later: Iterator[Page] = iter(())
    if fields["limit"] is None:
        later = (reply["answers"] for reply in Rest(fields, first, lambda asked: client.request(**asked)).replies())
    heads = list(answers[0]) if answers else _variables(fields)
    for text in _formatted(output_format, heads, chain([answers], later)):
        if sys.stdout.isatty():
            sys.stdout.write(printable(text, keep="\n"))
        else:
            # A file is UTF-8 whatever the locale.
            sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()
    if fields["limit"] is not None and first.get("more"):
        note("note: there is more; leave --limit out to get it all")
    return bool(first["holds"])


def _variables(fields: dict[str, Any]) -> list[str]:
    """The names of the query's variables, which a reply without answers does not give."""
    from lups._api import LENIENT, answered, parse_params, parse_query

    query = parse_query(fields["text"], parse_params(fields["params"], LENIENT), LENIENT)
    return [each.name for each in answered(query)]
