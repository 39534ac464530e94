"""A column's distinct cells, without what saving the file has added to them. All later work is done once for each."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import compress, count
from typing import Self, TypeVar

from kbd._tables.grid import Cell, Kind, Known, quoted
from kbd._tables.layout import Column
from kbd_client import KbdError

T = TypeVar("T")
_NULLS = {"", "NULL", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
# Among text, these are text.
_BLANKS = {"", "-", "–", "—", "?", "n/a", "N/A", "NA", "nan", "NaN", "NaT", "null", "None", "none", "nil", "<NA>"}
# How a spreadsheet is told that something is text.
_GUARDED = re.compile(r"""="([^"]*)"|'('*[-=+@\t\r].*|0\d+)""", re.DOTALL).fullmatch
_UNCLEAN = ("\0", "\xa0", "\ufeff", "\u200b", "\n=", "\n'")


class Cells:
    """`raw`, `texts` and `stated` run side by side, and leave out the empty cells. `stated` is the file's own word.

    `kind` is what the user has said of the column.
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
                [text not in nulls or type(cell) is Known for cell, text in zip(self.raw, self.texts, strict=True)]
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
            if not self.column.grid.is_typed and (guarded := _GUARDED(text)):
                text, self.stated[index] = guarded[1] or guarded[2] or "", Kind.TEXT
            self.texts[index] = text

    def _keep(self, wanted: Sequence[object]) -> None:
        self.raw, self.texts = list(compress(self.raw, wanted)), list(compress(self.texts, wanted))
        self.stated = list(compress(self.stated, wanted))

    def without_blanks(self) -> Self:
        """For a column that is not text."""
        if _BLANKS.isdisjoint(self.texts):
            return self
        (rest := copy(self))._keep([text not in _BLANKS for text in self.texts])
        return rest

    def by_row(self, terms: list[str]) -> list[str | None]:
        """From a term for each of these. None is for an empty cell."""
        if len(terms) == len(self.column.cells):
            return list(terms)
        return list(map(dict(zip(self.raw, terms, strict=True)).get, self.column.cells))

    def fault(self, index: int, problem: str) -> KbdError:
        return self.column.fault(self.raw[index], f"{quoted(self.raw[index])} {problem}")

    def refusal(self, index: int, problem: str, *kinds: str, advice: str = "") -> KbdError:
        """It names the types that would settle it."""
        flags = " or ".join(self.column.flag("--types", kind) for kind in kinds)
        return self.fault(index, f"{problem}; {advice}give {flags}")

    def not_of(self, kind: Kind, index: int) -> KbdError:
        problem = f"is no {kind}" + ("" if self.kind else ", unlike others in the column")
        more = "say how dates are written with --dates, " * (kind is Kind.TIME)
        return self.refusal(index, problem, "text", advice=f"mend it, leave its row out with --skip-rows, {more}or ")

    def converted(self, values: Iterable[T], convert: Callable[[T], str]) -> list[str]:
        """`convert` raises `ValueError` with what is wrong."""
        terms = list[str]()
        try:
            terms.extend(map(convert, values))
        except ValueError as error:
            raise self.refusal(len(terms), str(error), "text", advice="mend it, or ") from None
        return terms


def first(flags: Iterable[object]) -> int | None:
    """The index of the first that is true."""
    return next(compress(count(), flags), None)
