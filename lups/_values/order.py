"""The order of values: #inf, numbers, times, names, strings, compounds, #sup. It extends clingo's order."""

import operator
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple, assert_never

from lups._values.kinds import Row, Value, arguments_of, functor_of, is_negative, is_string, spells_number, unquote
from lups._values.numbers import is_number

_NUMBER_TYPES = frozenset([int, Decimal])


def order(value: Value) -> tuple[object, ...]:
    """Return the sort key of a value."""
    match value:
        case int() | Decimal():
            return (1, value)
        case str():
            return (4, unquote(value)) if is_string(value) else (3, is_negative(value), value)
        case tuple():
            functor = functor_of(value)
            if len(value) == 1:
                # To clingo the empty tuple is the empty name.
                return (3, is_negative(functor), functor)
            return (5, is_negative(functor), len(value), functor, *map(order, arguments_of(value)))
        case datetime():
            return (2, value)
        case float():
            return (6,) if value > 0 else (0,)
        case _:
            assert_never(value)


def is_doubtful_order(left: Value, right: Value) -> bool:
    """Whether two values are ordered by their kinds, or as strings against the numbers that they spell."""
    if isinstance(left, float) or isinstance(right, float):
        return False
    if is_number(left) != is_number(right) or isinstance(left, datetime) != isinstance(right, datetime):
        return True
    if isinstance(left, str) and isinstance(right, str) and spells_number(left) and spells_number(right):
        return (float(unquote(left)) < float(unquote(right))) != (order(left) < order(right))
    return False


class Span(NamedTuple):
    """The closed interval of values from `low` to `high`. None means that there is no bound."""

    low: Value | None = None
    high: Value | None = None

    def has(self, value: Value) -> bool:
        low, high = self
        return (low is None or order(low) <= order(value)) and (high is None or order(value) <= order(high))

    def meet(self, other: "Span") -> "Span":
        lows, highs = ([end for end in ends if end is not None] for ends in zip(self, other, strict=True))
        return Span(max(lows, key=order, default=None), min(highs, key=order, default=None))


class SortKey(NamedTuple):
    column: int
    descending: bool


def ordered_rows(rows: Collection[Row], keys: Sequence[SortKey]) -> list[Row]:
    """Sort rows by the keys, and break ties by the whole row."""
    found = sorted_rows(rows)
    for column, descending in reversed(keys):
        values = list(map(operator.itemgetter(column), found))
        ranks: list[Any] = values if _python_agrees(set(values)) else list(map(order, values))
        found = [found[n] for n in sorted(range(len(found)), key=ranks.__getitem__, reverse=descending)]
    return found


def sorted_rows(rows: Collection[Row]) -> list[Row]:
    if len(rows) < 2:
        return list(rows)
    columns = [set(column) for column in zip(*rows, strict=True)]
    if all(map(_python_agrees, columns)):
        return sorted(rows)
    rank = {value: number for number, value in enumerate(sorted(set().union(*columns), key=order))}
    return sorted(rows, key=lambda row: list(map(rank.__getitem__, row)))


def _python_agrees(values: set[Any]) -> bool:
    """Whether Python's own order, which is much faster, is the right one: for numbers, times, or unsigned names."""
    types = set(map(type, values))
    if types == {str}:
        # In ASCII a quote and a minus sign come before any start of a name, so the least value would show them.
        return not is_string(least := min(values)) and not is_negative(least)
    return types <= _NUMBER_TYPES or types == {datetime}


class Relation(Enum):
    EQUAL = "=", operator.eq
    UNEQUAL = "!=", operator.ne
    LESS = "<", operator.lt
    AT_MOST = "<=", operator.le
    GREATER = ">", operator.gt
    AT_LEAST = ">=", operator.ge

    def __init__(self, sign: str, test: Callable[[Any, Any], bool]) -> None:
        self.sign, self._test = sign, test
        self.is_ordering = test not in (operator.eq, operator.ne)

    def holds(self, left: Value, right: Value) -> bool:
        if self.is_ordering and not (type(left) is int and type(right) is int):
            return self._test(order(left), order(right))
        return self._test(left, right)

    @property
    def mirrored(self) -> "Relation":
        """The relation that says the same when the two sides are swapped."""
        return RELATIONS[self.sign.translate({ord("<"): ">", ord(">"): "<"})]

    @property
    def opposite(self) -> "Relation":
        return RELATIONS[{"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}[self.sign]]


RELATIONS = {relation.sign: relation for relation in Relation}


def doubtful_ends(values: Sequence[Value]) -> tuple[Value, Value] | None:
    """Return the least and the greatest of the values, if their order is doubtful."""
    if _NUMBER_TYPES.issuperset(map(type, values)):
        return None
    ends = min(values, key=order), max(values, key=order)
    return ends if is_doubtful_order(*ends) else None
