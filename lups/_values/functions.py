"""The table of functions. Each gives None where it has no value, and a `limit` error where the value is too large."""

from collections.abc import Callable
from enum import Enum
from typing import assert_never

from lups._errors import KbError, over_limit
from lups._values.kinds import Value, flip, flipped, in_range, is_string


def _add(left: Value, right: Value) -> int | None:
    return in_range(left + right) if type(left) is int and type(right) is int else None


def _subtract(left: Value, right: Value) -> int | None:
    return in_range(left - right) if type(left) is int and type(right) is int else None


def _multiply(left: Value, right: Value) -> int | None:
    return in_range(left * right) if type(left) is int and type(right) is int else None


def _truncated(left: int, right: int) -> int:
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)


def _divide(left: Value, right: Value) -> int | None:
    return in_range(_truncated(left, right)) if type(left) is int and type(right) is int and right else None


def _remainder(left: Value, right: Value) -> int | None:
    return left - _truncated(left, right) * right if type(left) is int and type(right) is int and right else None


def _negate(value: Value) -> Value | None:
    match value:
        case int():
            return in_range(-value)
        case str():
            return None if is_string(value) else flip(value)
        case tuple():
            return flipped(value)
        case _:
            assert_never(value)


class Function(Enum):
    """A function's sign, how tightly it binds, its number of operands, and what it computes."""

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
