"""Lines and columns. A message counts them in the statement that was sent, and a user in the file."""

import re
from collections.abc import Iterable, Iterator
from typing import TypeAlias

Position: TypeAlias = tuple[int, int]
_PLACED = re.compile(r"line (\d+), column (\d+): ")


def positions(text: str, offsets: Iterable[int]) -> Iterator[Position]:
    """The line and the column of each, in one pass. The offsets must not go back."""
    line, counted = 1, 0
    for offset in offsets:
        line, counted = line + text.count("\n", counted, offset), offset
        yield line, offset - text.rfind("\n", 0, offset)


def unplaced(message: str, start: Position = (1, 1)) -> tuple[Position | None, str]:
    """Any place that a message begins with, counted on from where its statement starts, and the rest of it."""
    if not (found := _PLACED.match(message)):
        return None, message
    line, column = int(found[1]), int(found[2])
    return (start[0] + line - 1, column + (start[1] - 1) * (line == 1)), message[found.end() :]
