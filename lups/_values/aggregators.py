"""The value of each aggregate over a set of tuples. Only a tuple's first term, its weight, affects the value."""

from collections.abc import Collection
from enum import Enum
from typing import assert_never

from lups._values.kinds import INFIMUM, SUPREMUM, Row, Value
from lups._values.numbers import Number, is_number, total
from lups._values.order import order


class Aggregator(Enum):
    COUNT = "#count"
    SUM = "#sum"
    POSITIVE_SUM = "#sum+"
    MIN = "#min"
    MAX = "#max"

    @property
    def adds(self) -> bool:
        return self not in (Aggregator.MIN, Aggregator.MAX)

    @property
    def sums(self) -> bool:
        return self in (Aggregator.SUM, Aggregator.POSITIVE_SUM)

    def addend(self, row: Row) -> Number:
        """Return what a tuple adds to a count or a sum. As in clingo, a weight that is no number adds nothing."""
        if self is Aggregator.COUNT:
            return 1
        return weight if row and is_number(weight := row[0]) and (self is Aggregator.SUM or weight > 0) else 0

    def of(self, rows: Collection[Row]) -> Value:
        match self:
            case Aggregator.COUNT:
                return len(rows)
            case Aggregator.SUM | Aggregator.POSITIVE_SUM:
                return total(list(map(self.addend, rows)))
            case Aggregator.MIN:
                return min((row[0] for row in rows if row), key=order, default=SUPREMUM)
            case Aggregator.MAX:
                return max((row[0] for row in rows if row), key=order, default=INFIMUM)
            case _:
                assert_never(self)


AGGREGATORS = {each.value: each for each in Aggregator}
