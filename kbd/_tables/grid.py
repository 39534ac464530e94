"""A file's cells, before anything is known of its header or its columns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from kbd._terminal.failure import failure
from kbd_client import KbdError


class Kind(StrEnum):
    TEXT = "text"
    VERBATIM = "verbatim"
    NAME = "name"
    NUMBER = "number"
    PERCENT = "percent"
    BOOLEAN = "boolean"
    TIME = "time"
    TERM = "term"


class Known(NamedTuple):
    """A cell whose kind the file states. A number has a decimal point, and a time is in ISO 8601.

    Without a kind it is something that no fact can hold, such as a list.
    """

    kind: Kind | None
    text: str


Cell: TypeAlias = str | Known
TRUTHS = {True: Known(Kind.BOOLEAN, "true"), False: Known(Kind.BOOLEAN, "false")}


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


@dataclass
class Grid:
    """`how` says how the file was read. In a grid that `is_typed` a string is no number, however it looks.

    `names` are there if the format names the columns itself. Rows count from 1, and are called by `noun`.
    """

    name: str
    rows: list[list[Cell]]
    how: list[str]
    separator: str | None = None
    is_typed: bool = False
    names: list[str] | None = None
    noun: str = "row"
    warnings: list[str] = field(default_factory=list)

    def fault(self, row: int, message: str) -> KbdError:
        return failure("bad_request", f"{self.name}, {self.noun} {row}: {message}", row=row)


def quoted(cell: Cell) -> str:
    text = text_of(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
