"""Several files as one program, and the places in its messages turned back into places in the files."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated

import typer

from kbd._terminal.failure import failure, within
from kbd._terminal.files import name_of, read_text
from kbd._terminal.places import unplaced
from kbd_client import KbdError

Constants = Annotated[
    list[str] | None,
    typer.Option("--const", "-c", metavar="NAME=VALUE", help="Take the place of a `#const`, as with clingo."),
]


def constants_of(pairs: list[str] | None) -> dict[str, dict[str, str]]:
    """As parameters."""
    constants: dict[str, dict[str, str]] = {}
    for pair in pairs or ():
        if not (found := re.fullmatch(r"\s*(_*[a-z]\w*)\s*=(.+)", pair, re.DOTALL | re.ASCII)):
            raise failure("usage", f"--const takes NAME=VALUE, such as size=8, and not {pair!r}")
        if found[1] in constants:
            raise failure("usage", f"--const gives {found[1]} twice")
        constants[found[1]] = {"term": found[2]}
    return constants


def _lines_taken(name: str, text: str) -> int:
    """By a file that another follows. An unfinished rule would take the start of the next as its rest."""
    from lups._api import is_cut_off, place_of

    if is_cut_off(text):
        raise within(name, failure("syntax", "its last statement is unfinished; end it with `.`", file=name))
    return place_of(text + "\n", len(text) + 1)[0] - 1


class Program:
    def __init__(self, paths: Sequence[str], encoding: str | None) -> None:
        self._names = list(map(name_of, paths := list(dict.fromkeys(paths))))
        texts = [read_text(path, encoding) for path in paths]
        self.name, self.text = ", ".join(self._names), "\n".join(texts)
        self._starts = list(accumulate(map(_lines_taken, self._names, texts[:-1]), initial=1))

    def _placed(self, message: str) -> tuple[str, int, str] | None:
        """The file, the line in it, and the message with that line."""
        place, rest = unplaced(message)
        if place is None:
            return None
        number = bisect_right(self._starts, place[0]) - 1
        line = place[0] - self._starts[number] + 1
        return self._names[number], line, f"line {line}, column {place[1]}: {rest}"

    def warning(self, message: str) -> str:
        if not (found := self._placed(message)):
            return message
        return f"{found[0]}, {found[2]}" if len(self._names) > 1 else found[2]

    def error(self, error: KbdError) -> KbdError:
        if warnings := error.details.get("warnings"):
            heading, placed = error.message.partition("\n")[0], list(map(self.warning, warnings))
            error = failure(error.code, "\n  ".join([heading, *placed]), **error.details | {"warnings": placed})
        if not (found := self._placed(error.message)):
            return within(self.name, error)
        name, line, message = found
        return within(name, failure(error.code, message, **error.details | {"line": line, "file": name}))
