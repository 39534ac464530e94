"""Dates and times as people write them.

dateutil picks an order and a century by itself, cell by cell. Here a cell gives all its readings, and the column
decides.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple


class Order(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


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


class Dated(NamedTuple):
    """Its time under each order, where it has one. `usual` is the order that its signs imply.

    If its year has two digits, `short_format` is a format of strptime that would read it.
    """

    day_first: datetime | None
    month_first: datetime | None
    usual: Order | None = None
    short_format: str | None = None

    @property
    def only_order(self) -> Order | None:
        return Order.MONTH_FIRST if not self.day_first else None if self.month_first else Order.DAY_FIRST

    @property
    def is_ambiguous(self) -> bool:
        return self.day_first != self.month_first and not self.only_order


def certain(instant: datetime) -> Dated:
    return Dated(instant, instant)


def read_iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO(text) else None
    except ValueError:
        return None


def read_date(text: str, pattern: str | None = None) -> Dated | None:
    """`pattern` is for strptime. ISO 8601 is always understood."""
    if instant := read_iso(text):
        return certain(instant)
    if pattern:
        with suppress(ValueError):
            return certain(datetime.strptime(text, pattern))
    if (colon := text.find(":")) < 0:
        return _day(text)
    cut = max(text.rfind(" ", 0, colon), text.rfind("T", 0, colon))
    if not (day := _day(text[:cut].rstrip(", "))) or not (clock := _clock(text[cut + 1 :])):
        return None
    one, other = day.day_first, day.month_first
    return Dated(
        one and datetime.combine(one, clock), other and datetime.combine(other, clock), day.usual, day.short_format
    )


@lru_cache(1 << 16)
def _day(text: str) -> Dated | None:
    if not (found := _DAY(text)):
        return None
    first, sign, second, third = found.group("first", "sign", "second", "third")
    if not first:
        year, name = found["year"] or found["year_2"], found["month"] or found["month_2"]
        days = dict.fromkeys(Order, (_MONTHS.get(name.lower(), 0), int(found["day"] or found["day_2"])))
        short = text.replace(name, "%b", 1)
        short = "%d" + short[len(found["day"] or "") : short.index("%b") + 3] + "%y"
    elif len(first) == 4:
        year, days, short = first, dict.fromkeys(Order, (int(second), int(third))), ""
    else:
        year, short = third, f"%d{sign}%m{sign}%y"
        days = {Order.DAY_FIRST: (int(second), int(first)), Order.MONTH_FIRST: (int(first), int(second))}
        # 1.2.10 is a version, and 1-2-10 a part.
        if len(year) == 1 or (len(year) == 2 and sign != "/" and len(first + second) < 4):
            return None
    times: dict[Order, datetime | None] = dict.fromkeys(Order)
    for order, (month, day) in days.items():
        with suppress(ValueError):
            times[order] = datetime(int(year) + 2000 * (len(year) == 2), month, day)
    usual, short_format = Order.DAY_FIRST if sign == "." else None, short if len(year) == 2 else None
    return Dated(times[Order.DAY_FIRST], times[Order.MONTH_FIRST], usual, short_format) if any(times.values()) else None


def _clock(text: str) -> time | None:
    if not (found := _CLOCK(text)):
        return None
    hours, minutes, seconds, fraction, half, zone = found.groups()
    hour = int(hours) % 12 + 12 * (half in "pP") if half and 1 <= int(hours) <= 12 else 24 if half else int(hours)
    try:
        microseconds = int(fraction[:6].ljust(6, "0")) if fraction else 0
        return time(hour, int(minutes), int(seconds or 0), microseconds, _offset(zone) if zone else None)
    except ValueError:
        return None


def _offset(zone: str) -> tzinfo:
    digits = re.sub(r"\D", "", zone)
    offset = timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return timezone(-offset if zone[0] == "-" else offset)


def read_numbered(text: str) -> Dated | None:
    """For a column that is said to hold times: 20240131, or a spreadsheet's count of days."""
    with suppress(ValueError):
        if re.fullmatch(r"[12][0-9]{7}", text):
            return certain(datetime.fromisoformat(text))
        if re.fullmatch(r"[1-9][0-9]{4}([.,][0-9]+)?", text):
            return certain(_SERIAL_START + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    return None


def in_utc(instant: datetime, zone: tzinfo) -> str:
    """As kbd prints it. `zone` is for a time that has none. Raises `ValueError`, with what is wrong."""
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
