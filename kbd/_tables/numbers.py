"""Numbers as people write them.

Whether `1,234` is a thousand or about one cannot be told from the cell. So a cell gives all its readings, and the
column settles on one decimal mark and one unit.
"""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from kbd._tables.dates import read_serial_date
from kbd._tables.grid import DistinctCells, Kind, first
from kbd._tables.options import DecimalMark

PLAIN = re.compile(r"(?:-?[1-9][0-9]{0,17}|0)(?:\.[0-9]{1,18})?").fullmatch
_CURRENCY = r"(?:[A-Z]{1,2}\$|[$€£¥₹₩₽₺₪₫₴₦฿]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CZK|INR|CNY|kr\.?|zł|Kč)"
_WRITTEN = re.compile(
    rf"""(?P<opening>\()? (?P<sign>[-+])? (?:(?P<before>{_CURRENCY})\ ?(?P<inner>[-(])?)?
         (?P<digits>[0-9](?:[0-9.,'\ ]*[0-9])? | [.,][0-9]+) (?P<exponent>[eE][-+]?[0-9]{{1,3}})?
         (?:\ ?(?P<after>{_CURRENCY}|%|(?<=\ )(?:[^\W\d]|[°/]){{1,7}}|kg|km|[cm]m|ms|ml|[KMGT]B))?
         (?P<closing>[-)])?""",
    re.VERBOSE,
).fullmatch
# A fast path for the commonest form that is not plain, such as 1.234,56.
_WITH_CENTS = re.compile(r"-?[1-9][0-9]{0,2}(?:[0-9]*|(?:\.[0-9]{3})+),[0-9]{1,2}").fullmatch
_IS_CURRENCY = re.compile(_CURRENCY).fullmatch
_GROUPED_DIGITS = {
    DecimalMark.POINT: re.compile(
        r"(\d*|[1-9]\d{0,2}(?:(?:,\d{3})+|(?:,\d\d)+,\d{3}|(?:[' ]\d{3})+))(?:\.(\d+))?"
    ).fullmatch,
    DecimalMark.COMMA: re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:[' ]\d{3})+))(?:,(\d+))?").fullmatch,
}
# Codes look like numbers: postal codes, telephone numbers, network addresses, parts such as 12E3, and long ids.
_CODE = re.compile(r"0\d[\d ]*|\+\d[\d ]{7,}|\d{3} \d{3} \d{3}|\d{1,3}(\.[12]\d\d){3}|\d+[eE]\d+|\d{20,}").fullmatch
_TYPED = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NO_GROUPS = str.maketrans("", "", ".,' ")
_LARGEST, _PLACES = 2**63 - 1, 18
_ABOUT_TIME = re.compile(
    r"(?<![a-z])(date|datum|dob|born|birthday|hired|since|until|expires|expiry|due)(?![a-z])|_(at|on)$"
)
_DOUBTFUL_POINT = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}").fullmatch


class NumberReadings(NamedTuple):
    """A cell's value under each decimal mark that can read it. `is_code` says that it is more likely an identifier."""

    values: dict[DecimalMark, str]
    unit: str = ""
    is_code: bool = False

    @property
    def is_money(self) -> bool:
        return bool(_IS_CURRENCY(self.unit))

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def read_number(text: str) -> NumberReadings | None:
    if _WITH_CENTS(text):
        return NumberReadings({DecimalMark.COMMA: text.replace(".", "").replace(",", ".")})
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPED)) if not set(text) & set("²³¹½") else ""
    if not (found := _WRITTEN(text)):
        return None
    opening, sign, before, inner, digits, exponent, after, closing = found.groups("")
    signs = opening + sign + inner + closing
    if signs not in ("", "+", "-", "()") or (before and after):
        return None
    values = {}
    for mark, spelt in _GROUPED_DIGITS.items():
        if parts := spelt(digits):
            fraction = f".{parts[2]}" if parts[2] else ""
            values[mark] = "-" * (signs in ("-", "()")) + (parts[1].translate(_NO_GROUPS) or "0") + fraction + exponent
    is_code = bool(_CODE(text)) or (len(text) == 19 and text.isdigit() and int(text) > _LARGEST)
    return NumberReadings(values, before or after, is_code) if values else None


def as_term(value: str, shift: int = 0) -> str:
    """The term for `value` times ten to the `shift`. Raises `ValueError` with the reason if kbd has no such number."""
    if not shift and PLAIN(value):
        return value.rstrip("0").removesuffix(".") if "." in value else value
    try:
        sign, digits, exponent = Decimal(value).as_tuple()
    except ArithmeticError:
        raise ValueError("is no number") from None
    if not isinstance(exponent, int):
        raise ValueError("is no number")
    exact = Decimal((sign, digits, exponent + shift))
    if not -_LARGEST - 1 <= exact <= _LARGEST:
        raise ValueError("is outside the 64-bit range")
    if not exact:
        return "0"
    # A tiny number is refused before its zeros are spelt out.
    if exact.adjusted() >= -_PLACES:
        whole, _, fraction = format(exact, "f").partition(".")
        if len(fraction := fraction.rstrip("0")) <= _PLACES:
            return f"{whole}.{fraction}" if fraction else whole
    raise ValueError(f"has more than {_PLACES} decimal places")


def has_lost_digits(value: str) -> bool:
    """Whether it looks like a long code that a spreadsheet has rounded, such as 1.23457E+11."""
    found = re.fullmatch(r"\d\.(\d{4,})E\+(\d+)", value)
    return bool(found and int(found[2]) >= max(11, len(found[1]) + 1))


class NumberColumn:
    def __init__(self, cells: DistinctCells) -> None:
        self._cells, self.notes = cells, list[str]()

    @cached_property
    def _written(self) -> dict[int, NumberReadings | None]:
        """The readings, by index, of the cells that are neither stated to be numbers nor written as kbd writes them."""
        cells = self._cells
        # In JSON a string is no number, unless the user says so.
        strings_are_text = cells.column.grid.is_typed and cells.kind is None
        return {
            index: None if strings_are_text else read_number(text)
            for index, (text, stated) in enumerate(zip(cells.texts, cells.stated, strict=True))
            if stated is not Kind.NUMBER and (strings_are_text or not PLAIN(text))
        }

    @cached_property
    def _plain_decimals(self) -> list[int]:
        """The indexes of the untyped cells such as 1.234, which are plain unless the column has decimal commas."""
        cells, written = self._cells, self._written
        return [n for n, text in enumerate(cells.texts) if "." in text and cells.stated[n] is None and n not in written]

    @property
    def has_codes(self) -> bool:
        return any(each and each.is_code for each in self._written.values())

    def marks(self) -> set[DecimalMark]:
        """The decimal marks that some cell of the column needs in order to be a number."""
        if not all(self._written.values()):
            return set()
        marks = {
            mark
            for each in self._written.values()
            if each and len(each.values) == 1 and not each.is_code
            for mark in each.values
        }
        return (
            marks
            if all(_DOUBTFUL_POINT(self._cells.texts[n]) for n in self._plain_decimals)
            else marks | {DecimalMark.POINT}
        )

    def terms(self, given: DecimalMark | None, elsewhere: Callable[[], set[DecimalMark]]) -> list[str]:
        """A term for each cell. `given` is from --decimal, and `elsewhere` gives the marks that all columns need."""
        cells = self._cells
        if (odd := next((index for index, each in self._written.items() if each is None), None)) is not None:
            raise cells.wrong_kind(Kind.NUMBER, odd)
        self._check_units()
        mark, written, values = given or self._mark(elsewhere), self._written, list(cells.texts)
        if mark is DecimalMark.COMMA:
            self.notes.append("decimal comma")
            written = written | {index: read_number(values[index]) for index in self._plain_decimals}
        for index, each in written.items():
            if each is None or mark not in each.values:
                raise cells.type_error(
                    index, f"is no number with a decimal {mark}", "text", advice="mend it, see --decimal, or "
                )
            values[index] = each.values[mark]
        if cells.kind is None:
            self._check_meaning(values)
        if cells.kind is not Kind.PERCENT:
            return cells.converted(values, as_term)
        # A spreadsheet holds 15% as 0.15 already.
        shifts = [0 if stated is Kind.NUMBER and not cells.column.grid.is_typed else -2 for stated in cells.stated]
        return cells.converted(zip(values, shifts, strict=True), lambda pair: as_term(*pair))

    def _check_units(self) -> None:
        cells = self._cells
        units = {each.unit: (index, each) for index, each in reversed(self._written.items()) if each and each.unit}
        for unit, (index, written) in units.items():
            if len(units) > 1:
                raise cells.type_error(
                    index, f"is in {unit}, unlike others in the column", "text", advice="mend it, or "
                )
            if cells.kind is None and unit == "%":
                raise cells.type_error(index, "may mean hundredths, or just its number", "percent", "number", "text")
            if cells.kind is None and not written.is_money:
                raise cells.type_error(index, "may be a number with its unit, or text", "number", "text")
            self.notes.append(f"in {unit}")

    def _check_meaning(self, values: list[str]) -> None:
        cells = self._cells
        if (index := first("E" in each and has_lost_digits(each) for each in values)) is not None:
            problem = "looks like a long code of which a spreadsheet has lost digits"
            raise cells.type_error(index, problem, "number", advice="save the column as text, or ")
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cells.column.name).lower()
        if values and _ABOUT_TIME.search(name) and all(map(read_serial_date, values)):
            raise cells.type_error(0, "may be a date that is written as a number", "time", "number")

    def _mark(self, elsewhere: Callable[[], set[DecimalMark]]) -> DecimalMark:
        cells, written = self._cells, self._written.items()
        if len(own := self.marks()) > 1:
            index = next(index for index, each in written if each and DecimalMark.POINT not in each.values)
            raise cells.type_error(index, "has a decimal comma, and others a point", "text", advice="mend it, or ")
        if own or not (
            doubtful := [index for index, each in written if each and each.is_ambiguous] + self._plain_decimals
        ):
            return own.pop() if own else DecimalMark.POINT
        others, is_continental = elsewhere(), cells.column.grid.separator == ";"
        if others == {DecimalMark.COMMA} and is_continental:
            return DecimalMark.COMMA
        # Without any sign of decimal commas, 1.234 is as programs write it.
        if (
            DecimalMark.COMMA not in others
            and not is_continental
            and not any("," in cells.texts[index] for index in doubtful)
        ):
            return DecimalMark.POINT
        found = read_number(cells.texts[doubtful[0]])
        assert found is not None
        ways = " and ".join(f"{value} with --decimal {mark}" for mark, value in found.values.items())
        raise cells.error(doubtful[0], f"is {ways}; give one of them, or {cells.column.flag('--types', 'text')}")
