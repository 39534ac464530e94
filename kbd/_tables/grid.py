"""A file's cells: as a grid of rows, as columns, and as the distinct values of a column."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import compress, count
from typing import NamedTuple, Self, TypeAlias, TypeVar

from kbd._terminal.failure import failure
from kbd_client import KbdError

T = TypeVar("T")
_NULLS = {"", "NULL", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
# These stand for no value in a column of numbers, times or booleans. In a column of text they are text.
_BLANKS = {"", "-", "–", "—", "?", "n/a", "N/A", "NA", "nan", "NaN", "NaT", "null", "None", "none", "nil", "<NA>"}
# A spreadsheet is told that a cell is text by ="...", or by a leading apostrophe.
_FORCED_TEXT = re.compile(r"""="([^"]*)"|'('*[-=+@\t\r].*|0\d+)""", re.DOTALL).fullmatch
_UNCLEAN = ("\0", "\xa0", "\ufeff", "\u200b", "\n=", "\n'")


class Kind(StrEnum):
    TEXT = "text"
    VERBATIM = "verbatim"
    NAME = "name"
    NUMBER = "number"
    PERCENT = "percent"
    BOOLEAN = "boolean"
    TIME = "time"
    TERM = "term"


class TypedCell(NamedTuple):
    """A cell whose kind the file states. A number has a decimal point, and a time is in ISO 8601.

    A `kind` of None is for something that no fact can hold, such as a list.
    """

    kind: Kind | None
    text: str


Cell: TypeAlias = str | TypedCell
TRUTHS = {True: TypedCell(Kind.BOOLEAN, "true"), False: TypedCell(Kind.BOOLEAN, "false")}


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


@dataclass
class Grid:
    """The rows of a file, before anything is known of its header. `notes` say how the file was read.

    If it `is_typed`, as JSON is, a string is never taken for a number. `names` are set if the format itself names the
    columns. Rows count from 1, and messages call them by `noun`.
    """

    name: str
    rows: list[list[Cell]]
    notes: list[str]
    separator: str | None = None
    is_typed: bool = False
    names: list[str] | None = None
    noun: str = "row"
    warnings: list[str] = field(default_factory=list)

    def error(self, row: int, message: str) -> KbdError:
        return failure("bad_request", f"{self.name}, {self.noun} {row}: {message}", row=row)


def quoted(cell: Cell) -> str:
    text = text_of(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. `place` counts from 1, and `rows` has the row number of each cell."""

    name: str
    place: int
    cells: Sequence[Cell]
    rows: Sequence[int]
    grid: Grid

    @property
    def label(self) -> str:
        return self.name or str(self.place)

    def flag(self, flag: str, value: str) -> str:
        """A flag for this column as a user would type it, such as `--types price=number`."""
        label = str(self.place) if set(self.name) & set(",=") else self.label
        return f"{flag} {shlex.quote(f'{label}={value}')}"

    def error(self, cell: Cell, message: str) -> KbdError:
        row = self.rows[self.cells.index(cell)]
        place = f"{self.grid.name}, {self.grid.noun} {row}, column {self.label}"
        place += "" if self.grid.is_typed else f" (cell {_letters(self.place)}{row})"
        return failure("bad_request", f"{place}: {message}", row=row, column_name=self.label)


def _letters(place: int) -> str:
    return _letters((place - 1) // 26) + chr(ord("A") + (place - 1) % 26) if place else ""


class DistinctCells:
    """A column's distinct cells that are not empty, cleaned of what saving added. Later work is done once for each.

    `raw`, `texts` and `stated` are parallel lists, and `stated` has the kind that the file gives each cell. `kind` is
    what the user has declared for the column.
    """

    def __init__(self, column: Column, kind: Kind | None, rows: Iterable[Cell]) -> None:
        self.column, self.kind, self.raw = column, kind, list(dict.fromkeys(rows))
        self.texts = [each if isinstance(each, str) else each[1] for each in self.raw]
        self.stated: list[Kind | None] = [None if isinstance(each, str) else each[0] for each in self.raw]
        if kind is not Kind.VERBATIM:
            self._clean()
        nulls = {""} if kind in (Kind.TEXT, Kind.VERBATIM) or column.grid.is_typed else _NULLS
        if not nulls.isdisjoint(self.texts):
            self._keep(
                [text not in nulls or type(cell) is TypedCell for cell, text in zip(self.raw, self.texts, strict=True)]
            )

    def __len__(self) -> int:
        return len(self.raw)

    def _clean(self) -> None:
        self.texts = list(map(str.strip, self.texts))
        joined = "\n" + "\n".join(self.texts)
        if unicodedata.is_normalized("NFC", joined) and not any(mark in joined for mark in _UNCLEAN):
            return
        for index, text in enumerate(self.texts):
            text = unicodedata.normalize("NFC", text.rstrip("\0").replace("\xa0", " ")).strip().strip("\ufeff\u200b")
            if not self.column.grid.is_typed and (guarded := _FORCED_TEXT(text)):
                text, self.stated[index] = guarded[1] or guarded[2] or "", Kind.TEXT
            self.texts[index] = text

    def _keep(self, wanted: Sequence[object]) -> None:
        self.raw, self.texts = list(compress(self.raw, wanted)), list(compress(self.texts, wanted))
        self.stated = list(compress(self.stated, wanted))

    def without_blanks(self) -> Self:
        """Leave out the likes of `n/a` and `-`, which mean no value in a column that is not text."""
        if _BLANKS.isdisjoint(self.texts):
            return self
        (rest := copy(self))._keep([text not in _BLANKS for text in self.texts])
        return rest

    def by_row(self, terms: list[str]) -> list[str | None]:
        """Given a term for each distinct cell, return one for each row. An empty cell gives None."""
        if len(terms) == len(self.column.cells):
            return list(terms)
        return list(map(dict(zip(self.raw, terms, strict=True)).get, self.column.cells))

    def error(self, index: int, problem: str) -> KbdError:
        return self.column.error(self.raw[index], f"{quoted(self.raw[index])} {problem}")

    def type_error(self, index: int, problem: str, *kinds: str, advice: str = "") -> KbdError:
        """An error about a cell, which suggests the values of --types that would resolve it."""
        flags = " or ".join(self.column.flag("--types", kind) for kind in kinds)
        return self.error(index, f"{problem}; {advice}give {flags}")

    def wrong_kind(self, kind: Kind, index: int) -> KbdError:
        problem = f"is no {kind}" + ("" if self.kind else ", unlike others in the column")
        more = "say how dates are written with --dates, " if kind is Kind.TIME else ""
        return self.type_error(index, problem, "text", advice=f"mend it, leave its row out with --skip-rows, {more}or ")

    def converted(self, values: Iterable[T], convert: Callable[[T], str]) -> list[str]:
        """Convert a value for each cell. A `ValueError` from `convert` becomes an error about that cell."""
        terms = list[str]()
        try:
            terms.extend(map(convert, values))
        except ValueError as error:
            raise self.type_error(len(terms), str(error), "text", advice="mend it, or ") from None
        return terms


def first(flags: Iterable[object]) -> int | None:
    """The index of the first true item, or None."""
    return next(compress(count(), flags), None)
