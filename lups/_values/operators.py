"""The arithmetic operators. Each gives None where it has no value, and a `limit` error where that is too large."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from math import log2
from operator import and_, or_, xor
from typing import Any, assert_never

from lups._errors import KbError, over_limit
from lups._values.kinds import Value, flip, flipped, is_string, show_value
from lups._values.numbers import EXACT, in_range, is_number, number, rounded
from lups._values.times import after, seconds_since

_BITS, _MAX_EXPONENT = 64, 10_000


def _add(left: Value, right: Value) -> Value | None:
    if type(left) is int and type(right) is int:
        return in_range(left + right)
    if is_number(left):
        if isinstance(right, datetime):
            return after(right, left)
        return number(EXACT.add(left, right)) if is_number(right) else None
    return after(left, right) if isinstance(left, datetime) and is_number(right) else None


def _subtract(left: Value, right: Value) -> Value | None:
    if type(left) is int and type(right) is int:
        return in_range(left - right)
    if isinstance(left, datetime):
        if isinstance(right, datetime):
            return seconds_since(left, right)
        return after(left, EXACT.minus(right)) if is_number(right) else None
    return number(EXACT.subtract(left, right)) if is_number(left) and is_number(right) else None


def _multiply(left: Value, right: Value) -> Value | None:
    if type(left) is int and type(right) is int:
        return in_range(left * right)
    return number(EXACT.multiply(left, right)) if is_number(left) and is_number(right) else None


def _truncated(left: int, right: int) -> int:
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


def _divide(left: Value, right: Value) -> Value | None:
    if type(left) is int and type(right) is int and right:
        return in_range(_truncated(left, right))
    return number(EXACT.divide_int(left, right)) if is_number(left) and is_number(right) and right else None


def _remainder(left: Value, right: Value) -> Value | None:
    if type(left) is int and type(right) is int and right:
        return left - _truncated(left, right) * right
    return number(EXACT.remainder(left, right)) if is_number(left) and is_number(right) and right else None


def _negate(value: Value) -> Value | None:
    match value:
        case int():
            return in_range(-value)
        case Decimal():
            return number(value.copy_negate())
        case str():
            return None if is_string(value) else flip(value)
        case tuple():
            return flipped(value)
        case datetime() | float():
            return None
        case _:
            assert_never(value)


def _power(base: Value, exponent: Value) -> Value | None:
    if type(exponent) is not int or not is_number(base):
        return None
    if exponent < 0:
        # As in clingo, a negative power of any integer but zero is 0.
        return 0 if type(base) is int and base else None
    if base in (0, 1, -1):
        exponent = min(exponent, 2 + exponent % 2)
    elif exponent > _MAX_EXPONENT or exponent * log2(abs(float(base))) > _BITS:
        raise KbError("limit", f"{show_value(base)}**{exponent} is outside the 64-bit range, or has too many places")
    return in_range(base**exponent) if isinstance(base, int) else rounded(Fraction(base) ** exponent)


def _absolute(value: Value) -> Value | None:
    return None if not is_number(value) else _negate(value) if value < 0 else value


def _bitwise(combine: Callable[[int, int], int]) -> Callable[[Value, Value], Value | None]:
    return lambda left, right: combine(left, right) if type(left) is int and type(right) is int else None


class Operator(Enum):
    """An operator's sign, how tightly it binds, its number of operands, and what it computes."""

    XOR = "^", 1, 2, _bitwise(xor)
    OR = "?", 2, 2, _bitwise(or_)
    AND = "&", 3, 2, _bitwise(and_)
    ADD = "+", 4, 2, _add
    SUBTRACT = "-", 4, 2, _subtract
    MULTIPLY = "*", 5, 2, _multiply
    DIVIDE = "/", 5, 2, _divide
    REMAINDER = "\\", 5, 2, _remainder
    POWER = "**", 6, 2, _power
    NEGATE = "-", 7, 1, _negate
    ABSOLUTE = "|", 7, 1, _absolute

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return getattr, (type(self), self.name)

    def __init__(self, sign: str, precedence: int, arity: int, apply: Callable[..., Value | None]) -> None:
        self.sign, self.precedence, self.arity, self.apply = sign, precedence, arity, apply


def members(low: object, high: object, limit: int) -> range:
    """Return the members of `low..high`. There are none unless both ends are integers."""
    if type(low) is not int or type(high) is not int:
        return range(0)
    if high - low >= limit:
        raise KbError("limit", over_limit(f"the range {low}..{high} is too long", limit, "--max-range"))
    return range(low, high + 1)


def is_member(value: Value, low: Value, high: Value) -> bool:
    return type(value) is int and type(low) is int and type(high) is int and low <= value <= high
