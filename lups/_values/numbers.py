"""Exact numbers: 64-bit integers, and decimals of up to 18 places within the same range.

A number has one form. A whole one is always an `int`, and a `Decimal` has no trailing zero. Arithmetic goes through
`EXACT`, since Python's operators round by the thread's own context.
"""

from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import TypeAlias, TypeGuard

from lups._errors import KbError, clip

Number: TypeAlias = int | Decimal

INT_MIN, INT_MAX = -(2**63), 2**63 - 1
PLACES = 18
# Wide enough for any product of two numbers.
EXACT = Context(prec=100, rounding=ROUND_HALF_EVEN)
SECONDS_IN: dict[str, Number] = {"ms": Decimal("0.001"), "s": 1, "min": 60, "h": 3600, "d": 86400}

_LAST_PLACE = Decimal((0, (1,), -PLACES))
_MAX_WHOLE_DIGITS = 19


def is_number(value: object) -> TypeGuard[Number]:
    return type(value) is int or type(value) is Decimal


def show_decimal(value: Decimal) -> str:
    return format(value, "f")


def in_range(value: int) -> int:
    if INT_MIN <= value <= INT_MAX:
        return value
    raise _out_of_range(str(value))


def _out_of_range(text: str) -> KbError:
    return KbError("limit", f"the number {clip(text, 45)} is outside the 64-bit range {INT_MIN}..{INT_MAX}")


def number(value: Decimal) -> Number:
    """Return a number in its canonical form, rounded half to even if it has too many places."""
    if not INT_MIN <= value <= INT_MAX:
        raise _out_of_range(show_decimal(value))
    value = EXACT.quantize(value, _LAST_PLACE)
    return whole if (whole := int(value)) == value else EXACT.normalize(value)


def read_number(text: str, unit: Number = 1) -> Number:
    """Read digits with an optional sign and point. A written number is refused rather than rounded."""
    whole, _, fraction = text.partition(".")
    if unit == 1 and whole[-1:].isdigit() and len(whole) < _MAX_WHOLE_DIGITS and len(fraction) <= PLACES:
        return Decimal(text.rstrip("0")) if fraction.strip("0") else int(whole)
    if len(whole.lstrip("+-0")) > _MAX_WHOLE_DIGITS + 3:
        raise _out_of_range(text)
    exact = EXACT.multiply(Decimal(text), unit)
    if len(fraction.rstrip("0")) > 2 * PLACES or (value := number(exact)) != exact:
        raise KbError("limit", f"the number {clip(text, 45)} has more than {PLACES} decimal places; round it first")
    return value


def rounded(exact: Fraction, places: int = PLACES) -> Number:
    """Round half to even. Negative places round to tens, hundreds and so on."""
    places = max(-_MAX_WHOLE_DIGITS - 1, min(PLACES, places))
    return number(EXACT.scaleb(round(exact * Fraction(10) ** places), -places))


def total(numbers: list[Number]) -> Number:
    """Add numbers exactly. Only the result has to be in range, and not the partial sums."""
    whole = sum(each for each in numbers if isinstance(each, int))
    exact = Decimal(whole)
    for each in numbers:
        if not isinstance(each, int):
            exact = EXACT.add(exact, each)
    return number(exact)


def negated(value: Number) -> Number:
    """Negate a number, without checking that the result is in range."""
    return -value if isinstance(value, int) else value.copy_negate()
