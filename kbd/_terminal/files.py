"""Reading files in whichever encoding they were saved. This is the one place where bytes become text."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated, Any, BinaryIO

import typer

from kbd._terminal.failure import failure

File = Annotated[str, typer.Argument(metavar="FILE", help="A path, or - for standard input.", show_default=False)]
Encoding = Annotated[
    str | None, typer.Option(help="For a file in a legacy code page, such as cp1252. UTF-8 and UTF-16 are detected.")
]

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"SQLite format 3": "a database; give it with --db",
    b"PK\x03\x04": "a zip archive or an office document; save it as plain text",
    b"\x1f\x8b": "compressed; unpack it, or pipe it through zcat",
    b"%PDF-": "a PDF; save its text as plain text",
    b"{\\rtf": "rich text; save it as plain text",
}
_UNDECODED = re.compile("[\ud800-\udfff]")
_RARE_LINE_ENDS = re.compile("[\x85\u2028\u2029]")
_SNIFFED = 4096
_COMMON_IN_LATIN = "áâäçéëíîóôöúüßÁÄÇÉÍÓÖÚÜ€‘’“”„–—°§©®\xa0"
_OTHER_SCRIPT = re.compile(rb"[\xc0-\xff]{3}|(?<![A-Za-z\xc0-\xff])[\xc0-\xff]++(?![A-Za-z])|[\xc0-\xff][\x80-\xbf]")


def _mark_undecodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return chr(0xDC00 + error.object[error.start]), error.end


codecs.register_error("kbd-mark", _mark_undecodable)


def name_of(path: str) -> str:
    return "standard input" if path == "-" else path


def _detect(start: bytes) -> str | None:
    """The encoding that a byte order mark shows, or else the zero bytes that ASCII has in UTF-16 and UTF-32."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None):
        return marked
    if b"\0\0\0" in start[:8] and start.strip(b"\0"):
        return "utf-32-be" if start[0] == 0 else "utf-32-le"
    even, odd = start[::2].count(0), start[1::2].count(0)
    # Zeros that merely pad a field fall on even and odd offsets alike.
    if max(even, odd) * 20 <= len(start) or max(even, odd) <= 2 * min(even, odd) + 1:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


class _Prefixed(io.RawIOBase):
    """A stream that first gives back the bytes that were read to detect its encoding, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        data = self._start.read(len(view)) or self._rest.read(len(view))
        view[: len(data)] = data
        return len(data)


@contextmanager
def opened(path: str) -> Iterator[BinaryIO]:
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as source:
            yield source
    except OSError as error:
        raise failure("usage", f"cannot read {name_of(path)}: {error.strerror}") from None


def read_lines(path: str, encoding: str | None) -> Iterator[str]:
    with opened(path) as source:
        yield from lines_in(source, name_of(path), encoding)


def lines_in(source: BinaryIO, name: str, encoding: str | None) -> Iterator[str]:
    """Yield the decoded lines. Each ends in a plain line feed, except perhaps the last."""
    start = source.read(_SNIFFED)
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise failure("bad_request", f"{name} is {kind}")
    encoding = _detect(start) or encoding or "utf-8"
    try:
        text = io.TextIOWrapper(io.BufferedReader(_Prefixed(start, source), 1 << 16), encoding, errors="kbd-mark")
    except LookupError:
        raise failure("usage", f"there is no text encoding {encoding!r}") from None
    for number, line in enumerate(text, 1):
        if not line.isascii() and (bad := _UNDECODED.search(line)):
            raise _undecodable(name, number, line, bad.start(), encoding)
        yield line


def guess_code_page(data: bytes) -> str | None:
    """The code page of bytes that are not Unicode, or None if the guess would not be safe.

    It is safe if the Western and the Central European code page read them alike. In other scripts the bytes beyond
    ASCII come in longer runs, or stand apart from ASCII letters.
    """
    if data.isascii() or _detect(data[:_SNIFFED]) or _is_utf_8(data):
        return None
    odd = bytes(set(data).difference(range(128)))
    western, central = (odd.decode(page, "replace") for page in ("cp1252", "cp1250"))
    is_sure = western == central and set(western) <= set(_COMMON_IN_LATIN) and not _OTHER_SCRIPT.search(data)
    return "cp1252" if is_sure else None


def _is_utf_8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.end == len(data) and not data[: error.start].isascii()
    return True


def _undecodable(name: str, number: int, line: str, offset: int, encoding: str) -> Exception:
    place = f"{name}, line {number}, column {offset + 1}"
    if offset == len(line) - 1:
        message = f"{place}: the file ends in mid-character, so it is cut off, or it is not {encoding}"
        return failure("syntax", message, line=number, column=offset + 1, cut_off=True)
    message = f"{place}: the byte 0x{ord(line[offset]) & 0xFF:02X} is not {encoding.removesuffix('-sig')}"
    advice = "save the file as UTF-8, or name its code page, as in --encoding cp1252"
    if encoding.startswith("utf-8"):
        word = re.split(r"[\s,;\"]", line[:offset])[-1][-20:] + re.split(r"[\s,;\"]", line[offset:])[0][:20]
        advice += f", which gives {word.encode(errors='surrogateescape').decode('cp1252', 'replace')!r}"
    return failure("syntax", f"{message}; {advice}", line=number, column=offset + 1)


def read_text(path: str, encoding: str | None) -> str:
    text = "".join(read_lines(path, encoding)).removesuffix("\x1a")
    # Where these are a file's only line ends, a comment would otherwise run on to the end of the file.
    return text if "\n" in text.rstrip("\n") else _RARE_LINE_ENDS.sub("\n", text)
