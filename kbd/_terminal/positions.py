"""Lines and columns. The daemon counts them in the text that it was sent, and a user needs them in the file."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import TypeAlias

from kbd._terminal.failure import failure, within
from kbd._terminal.files import name_of, read_text
from kbd_client import KbdError

Position: TypeAlias = tuple[int, int]
_POSITION = re.compile(r"line (\d+), column (\d+): ")


def positions(text: str, offsets: Iterable[int]) -> Iterator[Position]:
    """Yield the line and the column of each offset, in one pass. The offsets must be in ascending order."""
    line, counted = 1, 0
    for offset in offsets:
        line, counted = line + text.count("\n", counted, offset), offset
        yield line, offset - text.rfind("\n", 0, offset)


def split_position(message: str, start: Position = (1, 1)) -> tuple[Position | None, str]:
    """Split a leading `line L, column C: ` off a message. The position is counted from `start`."""
    if not (found := _POSITION.match(message)):
        return None, message
    line, column = int(found[1]), int(found[2])
    return (start[0] + line - 1, column + (start[1] - 1) * (line == 1)), message[found.end() :]


def _line_count(name: str, text: str) -> int:
    """Count the lines of a file that is not the last. Raises if its last rule would run on into the next file."""
    from lups._api import is_cut_off, place_of

    if is_cut_off(text):
        raise within(name, failure("syntax", "its last statement is unfinished; end it with `.`", file=name))
    return place_of(text + "\n", len(text) + 1)[0] - 1


class Program:
    """Several files joined into one text, which maps the positions in messages back to the files."""

    def __init__(self, paths: Sequence[str], encoding: str | None) -> None:
        self._names = list(map(name_of, paths := list(dict.fromkeys(paths))))
        texts = [read_text(path, encoding) for path in paths]
        self.name, self.text = ", ".join(self._names), "\n".join(texts)
        self._starts = list(accumulate(map(_line_count, self._names, texts[:-1]), initial=1))

    def _locate(self, message: str) -> tuple[str, int, str] | None:
        """The file and line that a message points to, and the message with that line. None if it has no position."""
        place, rest = split_position(message)
        if place is None:
            return None
        number = bisect_right(self._starts, place[0]) - 1
        line = place[0] - self._starts[number] + 1
        return self._names[number], line, f"line {line}, column {place[1]}: {rest}"

    def warning(self, message: str) -> str:
        if not (found := self._locate(message)):
            return message
        return f"{found[0]}, {found[2]}" if len(self._names) > 1 else found[2]

    def error(self, error: KbdError) -> KbdError:
        if warnings := error.details.get("warnings"):
            heading, placed = error.message.partition("\n")[0], list(map(self.warning, warnings))
            error = failure(error.code, "\n  ".join([heading, *placed]), **error.details | {"warnings": placed})
        if not (found := self._locate(error.message)):
            return within(self.name, error)
        name, line, message = found
        return within(name, failure(error.code, message, **error.details | {"line": line, "file": name}))
