"""Turns a column's cells into terms. All get one kind and one convention, and an ambiguous cell is refused."""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, tzinfo
from functools import cached_property
from typing import NamedTuple, assert_never

from kbd._tables.dates import DateOrder, TimeColumn, read_date, read_iso
from kbd._tables.grid import Column, DistinctCells, Kind, TypedCell, first
from kbd._tables.numbers import PLAIN, NumberColumn, read_number
from kbd._tables.options import DecimalMark
from kbd_client import KbdError, Name, parse_term
from kbd_client._terms import show

_TRUE, _FALSE = "true wahr vrai verdadero vero waar", "false falsch faux falso onwaar"
_TRUTHS = dict.fromkeys(_TRUE.split(), "true") | dict.fromkeys(_FALSE.split(), "false")
_ANSWERS = _TRUTHS | {"yes": "true", "no": "false"}
_FLAGS = _ANSWERS | dict.fromkeys(["y", "t", "1", "on"], "true") | dict.fromkeys(["n", "f", "0", "off"], "false")
_SAMPLE = 400
_CODES = "some are codes, such as with a leading zero"


class Conventions(NamedTuple):
    """How the user has said that numbers and dates are written. `pattern` is a format for strptime."""

    mark: DecimalMark | None
    order: DateOrder | None
    pattern: str | None
    zone: tzinfo


class ColumnTerms(NamedTuple):
    """`terms` has the text of each row's term, or None for an empty cell."""

    kind: Kind
    terms: list[str | None]
    notes: list[str]


class ColumnReader:
    """Reads one column. `others` are all the file's columns, whose spelling can settle what this one leaves open."""

    def __init__(self, column: Column, kind: Kind | None, given: Conventions, others: list["ColumnReader"]) -> None:
        self.column, self._declared, self._given, self._others = column, kind, given, others
        self._notes = list[str]()

    @cached_property
    def _cells(self) -> DistinctCells:
        return DistinctCells(self.column, self._declared, self.column.cells)

    @cached_property
    def _values(self) -> DistinctCells:
        return self._cells.without_blanks()

    @cached_property
    def _numbers(self) -> NumberColumn:
        return NumberColumn(self._values)

    @cached_property
    def _times(self) -> TimeColumn:
        return TimeColumn(self._values, self._given.pattern)

    @cached_property
    def _kind(self) -> Kind:
        if self._declared:
            return self._declared
        values, is_typed = self._values, self.column.grid.is_typed
        stated = set(values.stated)
        if Kind.TERM in stated or (Kind.TEXT in stated and not is_typed):
            return Kind.TERM if Kind.TERM in stated else Kind.TEXT
        if is_typed and (Kind.NUMBER in stated or Kind.BOOLEAN in stated):
            return Kind.NUMBER if Kind.NUMBER in stated else Kind.BOOLEAN
        if not is_typed and values.texts not in ([], ["NO"]) and all(text.lower() in _ANSWERS for text in values.texts):
            return Kind.BOOLEAN
        kind = self._majority_kind()
        if kind is Kind.NUMBER and self._numbers.has_codes:
            self._notes.append(_CODES)
            return Kind.TEXT
        return kind

    def _majority_kind(self) -> Kind:
        """The kind that at least half of a sample of rows have, or else text. Every row must then be of that kind."""
        rows, sample = self.column.cells, self._values
        if len(sample) > _SAMPLE:
            rows = rows[:: len(rows) // _SAMPLE]
            sample = DistinctCells(self.column, None, rows).without_blanks() or sample
        counts, votes, words = Counter(rows), Counter[Kind](), dict[str, int]()
        for cell, text, stated in zip(sample.raw, sample.texts, sample.stated, strict=True):
            kind = stated or (Kind.TIME if read_date(text, self._given.pattern) else Kind.TEXT)
            weight = counts[cell] or 1
            if kind is Kind.TEXT and not self.column.grid.is_typed:
                kind, number = Kind.BOOLEAN if text.lower() in _TRUTHS else kind, read_number(text)
                if number and number.unit and not number.is_money:
                    words[number.unit] = words.get(number.unit, 0) + weight
                elif number:
                    kind = Kind.NUMBER
            votes[kind] += weight
        # A word after a number is a unit only if it is the same throughout. Otherwise it may be a street.
        if len(words) == 1:
            votes.update({Kind.NUMBER: sum(words.values()), Kind.TEXT: -sum(words.values())})
        kind = max((Kind.NUMBER, Kind.TIME, Kind.BOOLEAN), key=votes.__getitem__)
        return kind if votes[kind] and 2 * votes[kind] >= votes.total() else Kind.TEXT

    def read(self) -> ColumnTerms:
        cells = self._cells
        if (odd := first(type(cell) is TypedCell and cell.kind is None for cell in cells.raw)) is not None:
            raise cells.error(odd, "is nothing that a fact can hold; leave the column out with --columns")
        cells, terms = self._terms()
        return ColumnTerms(self._kind, cells.by_row(terms), self._notes)

    def _terms(self) -> tuple[DistinctCells, list[str]]:
        cells, given = self._cells, self._given
        match self._kind:
            case Kind.TEXT | Kind.VERBATIM:
                return cells, self._strings()
            case Kind.NAME:
                return cells, cells.converted(cells.texts, _name)
            case Kind.TERM:
                return cells, cells.converted(zip(cells.texts, cells.stated, strict=True), self._term)
            case Kind.NUMBER | Kind.PERCENT:
                self._notes = self._numbers.notes
                return self._values, self._numbers.terms(given.mark, self._marks_elsewhere)
            case Kind.TIME:
                self._notes = self._times.notes
                return self._values, self._times.terms(given.order, given.zone, self._orders_elsewhere)
            case Kind.BOOLEAN:
                truths = [(_FLAGS if self._declared else _ANSWERS).get(text.lower(), "") for text in self._values.texts]
                if "" in truths:
                    raise self._values.wrong_kind(Kind.BOOLEAN, truths.index(""))
                return self._values, truths
            case _:
                assert_never(self._kind)

    def _marks_elsewhere(self) -> set[DecimalMark]:
        return {mark for each in self._others if each._kind is Kind.NUMBER for mark in each._numbers.marks()}

    def _orders_elsewhere(self) -> set[DateOrder]:
        return {order for each in self._others if each._kind is Kind.TIME for order in each._times.orders}

    def _strings(self) -> list[str]:
        cells, grid = self._cells, self.column.grid
        joined = "".join(cells.texts)
        if odd := re.search("[\0\ud800-\udfff]", joined):
            raise cells.error(
                first(odd[0] in text for text in cells.texts) or 0, f"holds {odd[0]!a}, which no string can; remove it"
            )
        if grid.is_typed and not self._declared and cells and all(map(PLAIN, cells.texts)):
            advice = f"{self.column.flag('--types', 'number')} makes them numbers, and `text` silences this"
            grid.warnings.append(f"column {self.column.label} has numbers in quotes, which stay text; {advice}")
        if any(mark in joined for mark in '"\\\n'):
            return list(map(show, cells.texts))
        return [f'"{text}"' for text in cells.texts]

    def _term(self, cell: tuple[str, Kind | None]) -> str:
        text, stated = cell
        if stated in (None, Kind.TEXT) and not self._declared:
            return show(text)
        if stated is Kind.TIME and (time := read_iso(text)):
            return show(time if time.tzinfo else time.replace(tzinfo=UTC))
        return term_of(text)


def _name(text: str) -> str:
    with suppress(ValueError):
        if text != "not" and text[:1] != "-":
            return Name(text)
    raise ValueError("is no name, which has a lower-case letter and then letters, digits and _")


def term_of(text: str) -> str:
    """Parse the text and print it again, so that nothing but one term can get into an update."""
    try:
        return show(parse_term(text))
    except (ValueError, KbdError, RecursionError):
        raise ValueError("is no term") from None
