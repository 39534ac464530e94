"""CSV and TSV, with whichever separator they have."""

import csv
import io
import re
import sys
from collections import Counter
from itertools import islice
from typing import Any

from kbd._tables.grid import Grid
from kbd._terminal.failure import failure

_SEPARATORS = "\t;,|"
_SPELT = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n')
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 1 << 18


def read_delimited(name: str, text: str, separator: str | None, *, is_tsv: bool) -> Grid:
    csv.field_size_limit(sys.maxsize)
    if separator is not None and len(separator := _SPELT.get(separator, separator)) != 1:
        raise failure("usage", f"--separator takes one character, or tab, and not {separator!r}")
    if separator in ('"', "\n", "\r"):
        raise failure("usage", f"{separator!r} cannot separate cells")
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    separator = (
        separator or (declared and declared[1].strip('"')) or _separator(name, text[:_SAMPLE_CHARACTERS], is_tsv)
    )
    how = ["separated by tabs" if separator == "\t" else f'separated by "{separator}"']
    return Grid(name, _rows(name, text, separator), how, separator)


def _reader(text: str, separator: str, **dialect: Any) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, **dialect)


def _rows(name: str, text: str, separator: str) -> list[list[Any]]:
    rows = list[list[str]]()
    try:
        rows.extend(_reader(text, separator, strict=True))
    except csv.Error:
        # Most writers of TSV quote nothing, so there a stray quote is just a character.
        if separator == "\t":
            return list(_reader(text, separator, quoting=csv.QUOTE_NONE))
        message = 'a cell opens with a quote that does not close at its end; inside quotes, write a quote as ""'
        raise failure("bad_request", f"{name}, row {len(rows) + 1}: {message}", row=len(rows) + 1) from None
    return rows


def _separator(name: str, sample: str, is_tsv: bool) -> str:
    """The one that splits most rows into the same number of cells."""
    scores = {each: _score(sample, each) for each in _SEPARATORS if each in sample}
    best = max(scores.values(), default=0.0)
    if best < 0.3:
        return "\t" if is_tsv else ","
    first, *rivals = [each for each, score in scores.items() if score == best]
    # Nobody puts a tab in each cell, and a comma that only stands between digits is a decimal one.
    if first == "\t" or not rivals or (rivals == [","] and not re.search(r"\D,|,\D", sample)):
        return first
    message = f'both "{first}" and "{rivals[0]}" split its rows evenly; say which it is with --separator'
    raise failure("bad_request", f"{name}: {message}")


def _score(sample: str, separator: str) -> float:
    widths = [len(row) for row in islice(_reader(sample, separator), _SAMPLE_ROWS) if "".join(row).strip()]
    split = Counter(width for width in widths if width > 1)
    return max(split.values(), default=0) / max(1, len(widths))
