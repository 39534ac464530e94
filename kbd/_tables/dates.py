"""Dates and times as people write them.

dateutil picks an order of day and month and a century by itself, cell by cell. Here a cell gives all its readings, and
the column settles on one order.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import NamedTuple

from kbd._tables.grid import DistinctCells, Kind, first

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:cut]: number for number, name in enumerate(_NAMES.split(), 1) for cut in (3, None)} | {"sept": 9}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?", re.ASCII).fullmatch
_DAY = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
        (?: (?P<first>\d{1,2}|\d{4}) (?P<sign>[-/.])\ ? (?P<second>\d{1,2}) (?P=sign)\ ? (?P<third>\d{1,2}|\d{4})
          | (?P<day>\d{1,2})(?:st|nd|rd|th|\.)?[-/\ ] (?P<month>[a-z]{3,9})\.?,?[-/\ ] (?P<year>\d\d|\d{4})
          | (?P<month_2>[a-z]{3,9})\.?\ (?P<day_2>\d{1,2})(?:st|nd|rd|th)?,?\ (?P<year_2>\d{4}) )""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
).fullmatch
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:[ \u202f]?([ap])m)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
).fullmatch
_SERIAL_START = datetime(1899, 12, 30)


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class DateReadings(NamedTuple):
    """A cell's time under each order that can read it. `usual` is the order that its punctuation suggests.

    If its year has two digits, `short_format` is a format for strptime that would read it.
    """

    day_first: datetime | None
    month_first: datetime | None
    usual: DateOrder | None = None
    short_format: str | None = None

    @property
    def only_order(self) -> DateOrder | None:
        return DateOrder.MONTH_FIRST if not self.day_first else None if self.month_first else DateOrder.DAY_FIRST

    @property
    def is_ambiguous(self) -> bool:
        return self.day_first != self.month_first and not self.only_order


def _unambiguous(instant: datetime) -> DateReadings:
    return DateReadings(instant, instant)


def read_iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO(text) else None
    except ValueError:
        return None


def read_date(text: str, pattern: str | None = None) -> DateReadings | None:
    """Read a date with an optional time. `pattern` is a format for strptime; ISO 8601 is always understood."""
    if instant := read_iso(text):
        return _unambiguous(instant)
    if pattern:
        with suppress(ValueError):
            return _unambiguous(datetime.strptime(text, pattern))
    if (colon := text.find(":")) < 0:
        return _day(text)
    cut = max(text.rfind(" ", 0, colon), text.rfind("T", 0, colon))
    if not (day := _day(text[:cut].rstrip(", "))) or not (clock := _clock(text[cut + 1 :])):
        return None
    one, other = day.day_first, day.month_first
    return DateReadings(
        one and datetime.combine(one, clock), other and datetime.combine(other, clock), day.usual, day.short_format
    )


@lru_cache(1 << 16)
def _day(text: str) -> DateReadings | None:
    if not (found := _DAY(text)):
        return None
    first, sign, second, third = found.group("first", "sign", "second", "third")
    if not first:
        year, name = found["year"] or found["year_2"], found["month"] or found["month_2"]
        days = dict.fromkeys(DateOrder, (_MONTHS.get(name.lower(), 0), int(found["day"] or found["day_2"])))
        short = text.replace(name, "%b", 1)
        short = "%d" + short[len(found["day"] or "") : short.index("%b") + 3] + "%y"
    elif len(first) == 4:
        year, days, short = first, dict.fromkeys(DateOrder, (int(second), int(third))), ""
    else:
        year, short = third, f"%d{sign}%m{sign}%y"
        days = {DateOrder.DAY_FIRST: (int(second), int(first)), DateOrder.MONTH_FIRST: (int(first), int(second))}
        # 1.2.10 is more likely a version, and 1-2-10 a part number.
        if len(year) == 1 or (len(year) == 2 and sign != "/" and len(first + second) < 4):
            return None
    times: dict[DateOrder, datetime | None] = dict.fromkeys(DateOrder)
    for order, (month, day) in days.items():
        with suppress(ValueError):
            times[order] = datetime(int(year) + 2000 * (len(year) == 2), month, day)
    usual, short_format = DateOrder.DAY_FIRST if sign == "." else None, short if len(year) == 2 else None
    return (
        DateReadings(times[DateOrder.DAY_FIRST], times[DateOrder.MONTH_FIRST], usual, short_format)
        if any(times.values())
        else None
    )


def _clock(text: str) -> time | None:
    if not (found := _CLOCK(text)):
        return None
    hours, minutes, seconds, fraction, half, zone = found.groups()
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half in "pP" else 0)
    try:
        microseconds = int(fraction[:6].ljust(6, "0")) if fraction else 0
        return time(hour, int(minutes), int(seconds or 0), microseconds, _offset(zone) if zone else None)
    except ValueError:
        return None


def _offset(zone: str) -> tzinfo:
    digits = re.sub(r"\D", "", zone)
    offset = timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return timezone(-offset if zone[0] == "-" else offset)


def read_serial_date(text: str) -> DateReadings | None:
    """Read 20240131, or a spreadsheet's count of days. A column is read so only if it is declared to hold times."""
    with suppress(ValueError):
        if re.fullmatch(r"[12][0-9]{7}", text):
            return _unambiguous(datetime.fromisoformat(text))
        if re.fullmatch(r"[1-9][0-9]{4}([.,][0-9]+)?", text):
            return _unambiguous(_SERIAL_START + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    return None


def in_utc(instant: datetime, zone: tzinfo) -> str:
    """Write a time as kbd prints it. `zone` applies if it has none. A `ValueError` says why it cannot."""
    if instant.tzinfo is None:
        if zone is UTC:
            return instant.isoformat() + "Z"
        instant = instant.replace(tzinfo=zone)
        if instant.utcoffset() != instant.replace(fold=1).utcoffset():
            raise ValueError(f"is skipped or repeated by daylight saving in {zone}; write its offset after it")
    try:
        return instant.astimezone(UTC).replace(tzinfo=None).isoformat() + "Z"
    except OverflowError:
        raise ValueError("is outside the years 1 to 9999") from None


class TimeColumn:
    """A column of dates or times. `pattern` is the format for strptime that --dates gave, if any."""

    def __init__(self, cells: DistinctCells, pattern: str | None) -> None:
        self._cells, self._pattern, self.notes = cells, pattern, list[str]()

    @cached_property
    def _iso(self) -> list[datetime | None]:
        return list(map(read_iso, self._cells.texts))

    @cached_property
    def _others(self) -> dict[int, DateReadings | None]:
        """The readings, by index, of the cells that are not in ISO 8601."""
        texts, is_declared = self._cells.texts, self._cells.kind is Kind.TIME
        return {
            index: read_date(texts[index], self._pattern) or (read_serial_date(texts[index]) if is_declared else None)
            for index, time in enumerate(self._iso)
            if time is None
        }

    @cached_property
    def orders(self) -> set[DateOrder]:
        """The orders that some cell of the column needs in order to be a date."""
        return {each.only_order for each in self._others.values() if each and each.only_order}

    def terms(self, given: DateOrder | None, zone: tzinfo, elsewhere: Callable[[], set[DateOrder]]) -> list[str]:
        """A term for each cell. `given` is from --dates, and `elsewhere` gives the orders that all columns need."""
        cells, dated = self._cells, dict[int, DateReadings]()
        for index, each in self._others.items():
            if each is None:
                raise cells.wrong_kind(Kind.TIME, index)
            if each.short_format:
                advice = f"give its format, as in --dates '{each.short_format}', by which 69 to 99 are in the 1900s"
                raise cells.error(index, f"has a year of two digits; {advice}")
            dated[index] = each
        doubtful = next((index for index, each in dated.items() if each.is_ambiguous), None)
        order = given or min(self.orders, default=None)
        if order is None and doubtful is not None:
            order = self._inferred_order(doubtful, dated[doubtful], elsewhere())
        if order and (self.orders or doubtful is not None):
            self.notes.append(order)
        times = list(self._iso)
        for index, each in dated.items():
            times[index] = each.month_first if order is DateOrder.MONTH_FIRST else each.day_first
        if (odd := first(time is None for time in times)) is not None:
            problem = f"is no date when read {order}" + ("" if given else ", as others in the column must be")
            raise cells.type_error(odd, problem, "text", advice="mend it, see --dates, or ")
        if any(time and time.tzinfo is None for time in times):
            self.notes.append(f"in {zone}")
        return cells.converted(filter(None, times), lambda time: f'@time("{in_utc(time, zone)}")')

    def _inferred_order(self, index: int, dated: DateReadings, others: set[DateOrder]) -> DateOrder:
        if len(others) == 1:
            return others.pop()
        if not others and dated.usual:
            return dated.usual
        ways = (f"{time:%Y-%m-%d} with --dates {order}" for order, time in zip(DateOrder, dated[:2], strict=True))
        raise self._cells.error(index, f"is {' and '.join(ways)}; give one of them")
