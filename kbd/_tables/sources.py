"""Which format a file has. Its bytes count for more than its name, since a pipe has none and names often lie."""

import io
import re
from pathlib import PurePath

from kbd._tables.delimited import read_delimited
from kbd._tables.documents import read_documents
from kbd._tables.grid import Grid
from kbd._tables.options import Format, Reading
from kbd._terminal.failure import failure
from kbd._terminal.files import lines_in, name_of, opened, sure_code_page

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BY_SUFFIX = {f".{each}": each for each in Format} | {".ndjson": Format.JSONL, ".tab": Format.TSV}
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{"])')
_MARKUP_START = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def read_grid(path: str, reading: Reading) -> Grid:
    name = name_of(path)
    with opened(path) as source:
        data = source.read()
    if data.startswith(_WORKBOOKS) or (data and reading.format is Format.XLSX):
        from kbd._tables.workbooks import read_workbook

        return read_workbook(name, data, reading.sheet)
    guessed = None if reading.encoding else sure_code_page(data)
    text = "".join(lines_in(io.BytesIO(data), name, reading.encoding or guessed)).removesuffix("\x1a").lstrip("\ufeff")
    if not text.strip():
        raise failure("bad_request", f"{name} is empty")
    if _MARKUP_START.match(text):
        raise failure("bad_request", f"{name} is HTML or XML; open it in a spreadsheet, and save it as xlsx or CSV")
    form = reading.format or _BY_SUFFIX.get(PurePath(path).suffix.lower())
    if form in (Format.JSON, Format.JSONL) or (reading.format is None and _JSON_START.match(text)):
        grid = read_documents(name, text, reading.sheet, is_lines=form is Format.JSONL)
    else:
        grid = read_delimited(name, text, reading.separator, is_tsv=form is Format.TSV)
    if guessed:
        grid.warnings.append(f"{name} is not UTF-8, and was read as {guessed}; --encoding names another code page")
    return grid
