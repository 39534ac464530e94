"""A column of numbers: one decimal mark and one unit for all its cells."""

import re
from collections.abc import Callable
from functools import cached_property

from kbd._tables import numbers
from kbd._tables.cells import Cells, first
from kbd._tables.dates import read_numbered
from kbd._tables.grid import Kind
from kbd._tables.numbers import Written
from kbd._tables.options import Mark

_ABOUT_TIME = re.compile(
    r"(?<![a-z])(date|datum|dob|born|birthday|hired|since|until|expires|expiry|due)(?![a-z])|_(at|on)$"
)
_DOUBTFUL_POINT = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}").fullmatch


class NumberColumn:
    def __init__(self, cells: Cells) -> None:
        self._cells, self.notes = cells, list[str]()

    @cached_property
    def _written(self) -> dict[int, Written | None]:
        """By index, the cells that the file does not state to be numbers, and that are not as kbd writes those."""
        cells = self._cells
        # In JSON a string is no number, unless the user says so.
        is_closed = cells.column.grid.is_typed and cells.kind is None
        return {
            index: None if is_closed else numbers.read_number(text)
            for index, (text, stated) in enumerate(zip(cells.texts, cells.stated, strict=True))
            if stated is not Kind.NUMBER and (is_closed or not numbers.PLAIN(text))
        }

    @cached_property
    def _pointed(self) -> list[int]:
        """The other cells that are not stated, and have a point."""
        cells, written = self._cells, self._written
        return [n for n, text in enumerate(cells.texts) if "." in text and cells.stated[n] is None and n not in written]

    @property
    def has_codes(self) -> bool:
        return any(each and each.is_code for each in self._written.values())

    def marks(self) -> set[Mark]:
        """Those that some of its numbers need."""
        if not all(self._written.values()):
            return set()
        marks = {
            mark
            for each in self._written.values()
            if each and len(each.values) == 1 and not each.is_code
            for mark in each.values
        }
        return marks if all(_DOUBTFUL_POINT(self._cells.texts[n]) for n in self._pointed) else marks | {Mark.POINT}

    def terms(self, given: Mark | None, elsewhere: Callable[[], set[Mark]]) -> list[str]:
        """`elsewhere` gives the marks that the file's columns need."""
        cells = self._cells
        if (odd := next((index for index, each in self._written.items() if each is None), None)) is not None:
            raise cells.not_of(Kind.NUMBER, odd)
        self._check_units()
        mark, written, values = given or self._mark(elsewhere), self._written, list(cells.texts)
        if mark is Mark.COMMA:
            self.notes.append("decimal comma")
            written = written | {index: numbers.read_number(values[index]) for index in self._pointed}
        for index, each in written.items():
            if each is None or mark not in each.values:
                raise cells.refusal(
                    index, f"is no number with a decimal {mark}", "text", advice="mend it, see --decimal, or "
                )
            values[index] = each.values[mark]
        if cells.kind is None:
            self._check_meaning(values)
        if cells.kind is not Kind.PERCENT:
            return cells.converted(values, numbers.as_term)
        # A spreadsheet holds 15% as 0.15 already.
        shifts = [0 if stated is Kind.NUMBER and not cells.column.grid.is_typed else -2 for stated in cells.stated]
        return cells.converted(zip(values, shifts, strict=True), lambda pair: numbers.as_term(*pair))

    def _check_units(self) -> None:
        cells = self._cells
        units = {each.unit: (index, each) for index, each in reversed(self._written.items()) if each and each.unit}
        for unit, (index, written) in units.items():
            if len(units) > 1:
                raise cells.refusal(index, f"is in {unit}, unlike others in the column", "text", advice="mend it, or ")
            if cells.kind is None and unit == "%":
                raise cells.refusal(index, "may mean hundredths, or just its number", "percent", "number", "text")
            if cells.kind is None and not written.is_money:
                raise cells.refusal(index, "may be a number with its unit, or text", "number", "text")
            self.notes.append(f"in {unit}")

    def _check_meaning(self, values: list[str]) -> None:
        cells = self._cells
        if (index := first("E" in each and numbers.has_lost_digits(each) for each in values)) is not None:
            problem = "looks like a long code of which a spreadsheet has lost digits"
            raise cells.refusal(index, problem, "number", advice="save the column as text, or ")
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cells.column.name).lower()
        if values and _ABOUT_TIME.search(name) and all(map(read_numbered, values)):
            raise cells.refusal(0, "may be a date that is written as a number", "time", "number")

    def _mark(self, elsewhere: Callable[[], set[Mark]]) -> Mark:
        cells, written = self._cells, self._written.items()
        if len(own := self.marks()) > 1:
            index = next(index for index, each in written if each and Mark.POINT not in each.values)
            raise cells.refusal(index, "has a decimal comma, and others a point", "text", advice="mend it, or ")
        if own or not (doubtful := [index for index, each in written if each and each.is_ambiguous] + self._pointed):
            return own.pop() if own else Mark.POINT
        others, is_continental = elsewhere(), cells.column.grid.separator == ";"
        if others == {Mark.COMMA} and is_continental:
            return Mark.COMMA
        # Without any sign of decimal commas, 1.234 is as programs write it.
        if Mark.COMMA not in others and not is_continental and not any("," in cells.texts[index] for index in doubtful):
            return Mark.POINT
        found = numbers.read_number(cells.texts[doubtful[0]])
        assert found is not None
        ways = " and ".join(f"{value} with --decimal {mark}" for mark, value in found.values.items())
        raise cells.fault(doubtful[0], f"is {ways}; give one of them, or {cells.column.flag('--types', 'text')}")
