"""Numbers as people write them. Whether `1,234` is a thousand or about one is left to whoever sees the whole column."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from kbd._tables.options import Mark

PLAIN = re.compile(r"(?:-?[1-9][0-9]{0,17}|0)(?:\.[0-9]{1,18})?").fullmatch
_CURRENCY = r"(?:[A-Z]{1,2}\$|[$€£¥₹₩₽₺₪₫₴₦฿]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CZK|INR|CNY|kr\.?|zł|Kč)"
_WRITTEN = re.compile(
    rf"""(?P<opening>\()? (?P<sign>[-+])? (?:(?P<before>{_CURRENCY})\ ?(?P<inner>[-(])?)?
         (?P<digits>[0-9](?:[0-9.,'\ ]*[0-9])? | [.,][0-9]+) (?P<exponent>[eE][-+]?[0-9]{{1,3}})?
         (?:\ ?(?P<after>{_CURRENCY}|%|(?<=\ )(?:[^\W\d]|[°/]){{1,7}}|kg|km|[cm]m|ms|ml|[KMGT]B))?
         (?P<closing>[-)])?""",
    re.VERBOSE,
).fullmatch
# The commonest of those, which needs no closer look.
_WITH_CENTS = re.compile(r"-?[1-9][0-9]{0,2}(?:[0-9]*|(?:\.[0-9]{3})+),[0-9]{1,2}").fullmatch
_IS_CURRENCY = re.compile(_CURRENCY).fullmatch
_SPELT = {
    Mark.POINT: re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:,\d{3})+|(?:,\d\d)+,\d{3}|(?:[' ]\d{3})+))(?:\.(\d+))?").fullmatch,
    Mark.COMMA: re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:[' ]\d{3})+))(?:,(\d+))?").fullmatch,
}
# Postal codes, telephone numbers, network addresses, parts such as 12E3, and whatever is too long for a number.
_CODE = re.compile(r"0\d[\d ]*|\+\d[\d ]{7,}|\d{3} \d{3} \d{3}|\d{1,3}(\.[12]\d\d){3}|\d+[eE]\d+|\d{20,}").fullmatch
_TYPED = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NO_GROUPS = str.maketrans("", "", ".,' ")
_LARGEST, _PLACES = 2**63 - 1, 18


class Written(NamedTuple):
    """`values` has its value under each decimal mark that it can be read with. A `code` is more likely no amount."""

    values: dict[Mark, str]
    unit: str = ""
    is_code: bool = False

    @property
    def is_money(self) -> bool:
        return bool(_IS_CURRENCY(self.unit))

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def read_number(text: str) -> Written | None:
    if _WITH_CENTS(text):
        return Written({Mark.COMMA: text.replace(".", "").replace(",", ".")})
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPED)) if not set(text) & set("²³¹½") else ""
    if not (found := _WRITTEN(text)):
        return None
    opening, sign, before, inner, digits, exponent, after, closing = found.groups("")
    signs = opening + sign + inner + closing
    if signs not in ("", "+", "-", "()") or (before and after):
        return None
    values = {}
    for mark, spelt in _SPELT.items():
        if parts := spelt(digits):
            fraction = f".{parts[2]}" if parts[2] else ""
            values[mark] = "-" * (signs in ("-", "()")) + (parts[1].translate(_NO_GROUPS) or "0") + fraction + exponent
    is_code = bool(_CODE(text)) or (len(text) == 19 and text.isdigit() and int(text) > _LARGEST)
    return Written(values, before or after, is_code) if values else None


def as_term(value: str, shift: int = 0) -> str:
    """Of `value` times ten to the `shift`. Raises `ValueError`, with what is wrong, where kbd has no such number."""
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
    """A spreadsheet turns a long code into the likes of 1.23457E+11, and the rest is gone."""
    found = re.fullmatch(r"\d\.(\d{4,})E\+(\d+)", value)
    return bool(found and int(found[2]) >= max(11, len(found[1]) + 1))
