"""Files as people save them. This is the one place where bytes become text."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Annotated, Any, BinaryIO

import typer

from kbd._terminal.failure import failure

File = Annotated[str, typer.Argument(metavar="FILE", help="A path, or - for standard input.", show_default=False)]
Encoding = Annotated[
    str | None, typer.Option(help="For a file in a legacy code page, such as cp1252. UTF-8 and UTF-16 are detected.")
]

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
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


def _mark_undecodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return chr(0xDC00 + error.object[error.start]), error.end


codecs.register_error("kbd-mark", _mark_undecodable)


def name_of(path: str) -> str:
    return "standard input" if path == "-" else path


def _detect(start: bytes) -> str | None:
    """What the file itself says. The language is mostly ASCII, so UTF-16 shows by its zero bytes."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if b"\0\0\0" in start[:8] and start.strip(b"\0"):
        return "utf-32-be" if start[0] == 0 else "utf-32-le"
    even, odd = start[::2].count(0), start[1::2].count(0)
    return None if max(even, odd) * 20 <= len(start) else "utf-16-be" if even > odd else "utf-16-le"


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were sniffed put back, which a pipe cannot do itself."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        data = self._start.read(len(view)) or self._rest.read(len(view))
        view[: len(data)] = data
        return len(data)


def read_lines(path: str, encoding: str | None) -> Iterator[str]:
    """Each line, ending in a plain line feed unless it is an unfinished last one."""
    name = name_of(path)
    with ExitStack() as stack:
        try:
            source = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            start = source.read(_SNIFFED)
            for mark, kind in _NOT_TEXT.items():
                if start.startswith(mark):
                    raise failure("bad_request", f"{name} is {kind}")
            encoding = _detect(start) or encoding or "utf-8"
            text = io.TextIOWrapper(io.BufferedReader(_Rewound(start, source), 1 << 16), encoding, errors="kbd-mark")
            for number, line in enumerate(text, 1):
                if not line.isascii() and (bad := _UNDECODED.search(line)):
                    raise _undecodable(name, number, line, bad.start(), encoding)
                yield line
        except OSError as error:
            raise failure("usage", f"cannot read {name}: {error.strerror}") from None
        except LookupError:
            raise failure("usage", f"there is no text encoding {encoding!r}") from None


def _undecodable(name: str, number: int, line: str, offset: int, encoding: str) -> Exception:
    place = f"{name}, line {number}, column {offset + 1}"
    if offset == len(line) - 1:
        message = f"{place}: the file ends in mid-character, so it is cut off, or it is not {encoding}"
        return failure("syntax", message, line=number, column=offset + 1, cut_off=True)
    message = f"{place}: the byte 0x{ord(line[offset]) & 0xFF:02X} is not {encoding.removesuffix('-sig')}"
    advice = "save the file as UTF-8, or name its code page, as in --encoding cp1252"
    return failure("syntax", f"{message}; {advice}", line=number, column=offset + 1)


def read_text(path: str, encoding: str | None) -> str:
    text = "".join(read_lines(path, encoding)).removesuffix("\x1a")
    # Where these are a file's only line ends, a comment would otherwise run on to the end of the file.
    return text if "\n" in text.rstrip("\n") else _RARE_LINE_ENDS.sub("\n", text)
