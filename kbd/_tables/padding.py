"""The cells of an xlsx file whose format pads a number with zeros.

calamine knows no formats, and openpyxl takes longer over them than the whole import does.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, reduce
from xml.etree.ElementTree import ParseError, fromstring

_PADDED = re.compile(r"(00[-0 ]*)(?:;@)?").fullmatch
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[^>]*\ss=["'](\d+)["'])[^>]*\sr=["']([A-Z]{1,3})(\d{1,8})["']""")


def padded_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Each one's row and column, from 0, and its format, such as 00000-0000. Other kinds of workbook have none."""
    with suppress(KeyError, ParseError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        patterns = _padded_styles(archive)
        for style, letters, row in _CELL.findall(archive.read(_part(archive, sheet))) if patterns else ():
            if style in patterns:
                yield int(row) - 1, _column(letters), patterns[style]


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    own = (codes.get(each.get("numFmtId"), "").replace("\\", "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number: found[1] for number, code in enumerate(own) if (found := _PADDED(code))}


def _part(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    links = {each.get("name"): value for each in sheets for name, value in each.items() if name.endswith("}id")}
    targets = {
        each.get("Id"): each.get("Target", "") for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    target = targets[links[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


@cache
def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1
