"""The order of values, which is clingo's: integers, names, strings, compounds."""

import operator
from collections.abc import Callable, Collection
from enum import Enum
from typing import Any, assert_never

from lups._values.kinds import Row, Value, arguments_of, functor_of, is_negative, is_string, spells_number, unquote


def order(value: Value) -> tuple[object, ...]:
    """A sort key."""
    match value:
        case int():
            return (0, value)
        case str():
            return (2, unquote(value)) if is_string(value) else (1, is_negative(value), value)
        case tuple():
            functor = functor_of(value)
            return (3, is_negative(functor), len(value), functor, *map(order, arguments_of(value)))
        case _:
            assert_never(value)


def is_doubtful_order(left: Value, right: Value) -> bool:
    """Whether their order goes by their kinds, or by characters where numbers would be in the other order."""
    if isinstance(left, int) or isinstance(right, int):
        return type(left) is not type(right)
    if isinstance(left, str) and isinstance(right, str) and spells_number(left) and spells_number(right):
        return (float(unquote(left)) < float(unquote(right))) != (order(left) < order(right))
    return False


def sorted_rows(rows: Collection[Row]) -> list[Row]:
    if len(rows) < 2:
        return list(rows)
    columns = [set(column) for column in zip(*rows, strict=True)]
    if all(map(_python_agrees, columns)):
        return sorted(rows)
    rank = {value: number for number, value in enumerate(sorted(set().union(*columns), key=order))}
    return sorted(rows, key=lambda row: list(map(rank.__getitem__, row)))


def _python_agrees(values: set[Any]) -> bool:
    """Whether Python's own order, which is much faster, is the right one: for integers, or for unsigned names."""
    types = set(map(type, values))
    # In ASCII a quote and a minus sign come before any start of a name, so the least value would show them.
    return types == {int} or (types == {str} and not is_string(least := min(values)) and not is_negative(least))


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
