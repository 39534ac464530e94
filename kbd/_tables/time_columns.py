"""A column of dates or times: one order of day and month for all its cells."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import cached_property

from kbd._tables.cells import Cells, first
from kbd._tables.dates import Dated, Order, in_utc, read_date, read_iso, read_numbered
from kbd._tables.grid import Kind


class TimeColumn:
    """`pattern` is for strptime."""

    def __init__(self, cells: Cells, pattern: str | None) -> None:
        self._cells, self._pattern, self.notes = cells, pattern, list[str]()

    @cached_property
    def _iso(self) -> list[datetime | None]:
        return list(map(read_iso, self._cells.texts))

    @cached_property
    def _others(self) -> dict[int, Dated | None]:
        """By index, the cells that are not in ISO 8601."""
        texts, is_said = self._cells.texts, self._cells.kind is Kind.TIME
        return {
            index: read_date(texts[index], self._pattern) or (read_numbered(texts[index]) if is_said else None)
            for index, time in enumerate(self._iso)
            if time is None
        }

    @cached_property
    def orders(self) -> set[Order]:
        """Those that some of its dates need."""
        return {each.only_order for each in self._others.values() if each and each.only_order}

    def terms(self, given: Order | None, zone: tzinfo, elsewhere: Callable[[], set[Order]]) -> list[str]:
        """`elsewhere` gives the orders that the file's columns need."""
        cells, dated = self._cells, dict[int, Dated]()
        for index, each in self._others.items():
            if each is None:
                raise cells.not_of(Kind.TIME, index)
            if each.short_format:
                advice = f"give its format, as in --dates '{each.short_format}', by which 69 to 99 are in the 1900s"
                raise cells.fault(index, f"has a year of two digits; {advice}")
            dated[index] = each
        doubtful = next((index for index, each in dated.items() if each.is_ambiguous), None)
        order = given or min(self.orders, default=None)
        if order is None and doubtful is not None:
            order = self._borrowed_order(doubtful, dated[doubtful], elsewhere())
        if order and (self.orders or doubtful is not None):
            self.notes.append(order)
        times = list(self._iso)
        for index, each in dated.items():
            times[index] = each.month_first if order is Order.MONTH_FIRST else each.day_first
        if (odd := first(time is None for time in times)) is not None:
            problem = f"is no date when read {order}" + ("" if given else ", as others in the column must be")
            raise cells.refusal(odd, problem, "text", advice="mend it, see --dates, or ")
        if any(time and time.tzinfo is None for time in times):
            self.notes.append(f"in {zone}")
        return cells.converted(filter(None, times), lambda time: f'@time("{in_utc(time, zone)}")')

    def _borrowed_order(self, index: int, dated: Dated, others: set[Order]) -> Order:
        if len(others) == 1:
            return others.pop()
        if not others and dated.usual:
            return dated.usual
        ways = (f"{time:%Y-%m-%d} with --dates {order}" for order, time in zip(Order, dated[:2], strict=True))
        raise self._cells.fault(index, f"is {' and '.join(ways)}; give one of them")
