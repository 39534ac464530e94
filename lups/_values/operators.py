"""The arithmetic operators. Each gives None where it has no value, and a `limit` error where that is too large."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import assert_never

from lups._errors import KbError, over_limit
from lups._values.kinds import Value, flip, flipped, is_string
from lups._values.numbers import EXACT, in_range, is_number, number
from lups._values.times import after, seconds_since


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


class Operator(Enum):
    """An operator's sign, how tightly it binds, its number of operands, and what it computes."""

    ADD = "+", 1, 2, _add
    SUBTRACT = "-", 1, 2, _subtract
    MULTIPLY = "*", 2, 2, _multiply
    DIVIDE = "/", 2, 2, _divide
    REMAINDER = "\\", 2, 2, _remainder
    NEGATE = "-", 3, 1, _negate

    def __init__(self, sign: str, precedence: int, arity: int, apply: Callable[..., Value | None]) -> None:
        self.sign, self.precedence, self.arity, self.apply = sign, precedence, arity, apply


def members(low: object, high: object, limit: int) -> range:
    """The members of `low..high`. There are none unless both ends are integers."""
    if type(low) is not int or type(high) is not int:
        return range(0)
    if high - low >= limit:
        raise KbError("limit", over_limit(f"the range {low}..{high} is too long", limit, "--max-range"))
    return range(low, high + 1)


def is_member(value: Value, low: Value, high: Value) -> bool:
    return type(value) is int and type(low) is int and type(high) is int and low <= value <= high
