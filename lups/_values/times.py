"""Times: instants to the microsecond, held as `datetime` in UTC. Nothing here reads a clock."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from lups._errors import KbError
from lups._values.numbers import EXACT, Number, number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MICROSECONDS_IN = (3_600_000_000, 60_000_000, 1_000_000)
_AS_PRINTED = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?Z", re.ASCII).fullmatch
_ISO_8601 = re.compile(
    r"""(?: (?P<year>\d{4}) (?: -?(?P<ordinal>\d{3}) | -(?P<month>\d\d) )?
          | (?P<date> \d{4}-\d\d-\d\d | \d{8} | \d{4}-?W\d\d(?:-?\d)? ) )
        (?: [T\ ] (?P<clock>\d\d(?::?\d\d){0,2}) (?:[.,](?P<fraction>\d{1,30}))?
            \ ?(?: Z | (?P<sign>[-+−])(?P<offset>\d\d(?::?\d\d){0,2}) )? )?""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
)


def time_at(microseconds: int) -> datetime:
    """Return the time that many microseconds after the start of 1970."""
    try:
        return _EPOCH + timedelta(microseconds=microseconds)
    except OverflowError:
        raise KbError("limit", "a time is outside the years 1 to 9999; is a number of milliseconds meant?") from None


def microseconds_of(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def after(time: datetime, seconds: Number) -> datetime:
    return time_at(microseconds_of(time) + round(EXACT.scaleb(seconds, 6)))


def from_epoch(seconds: Number) -> datetime:
    return after(_EPOCH, seconds)


def seconds_since(time: datetime, start: datetime = _EPOCH) -> Number:
    return number(EXACT.scaleb((time - start) // _MICROSECOND, -6))


def show_time(time: datetime) -> str:
    return time.isoformat().removesuffix("+00:00") + "Z"


def read_time(text: str) -> datetime | None:
    """Read any ISO 8601 spelling. `fromisoformat` lacks several, and misreads a fraction of a minute."""
    if _AS_PRINTED(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if not (found := _ISO_8601.fullmatch(text)):
        return None
    try:
        clock = _span(found["clock"] or "00", found["fraction"], days=1)
        offset = _span(found["offset"] or "00", None, days=0)
        return _day(found) + (clock + offset if found["sign"] in ("-", "−") else clock - offset)
    except (ValueError, OverflowError):
        return None


def _day(found: re.Match[str]) -> datetime:
    if found["date"]:
        return datetime.fromisoformat(found["date"].upper()).replace(tzinfo=UTC)
    first = datetime(int(found["year"]), int(found["month"] or 1), 1, tzinfo=UTC)
    day = first + timedelta(int(found["ordinal"] or 1) - 1)
    if day.year != first.year:
        raise ValueError
    return day


def _span(digits: str, fraction: str | None, days: int) -> timedelta:
    """Read hours, minutes and seconds. The fraction is of the last unit given, and is cut at the microsecond."""
    parts = [int(pair) for pair in re.findall(r"\d\d", digits)]
    length = sum(part * unit for part, unit in zip(parts, _MICROSECONDS_IN, strict=False))
    length += int(EXACT.multiply(Decimal("0." + (fraction or "0")), _MICROSECONDS_IN[len(parts) - 1]))
    span = length * _MICROSECOND
    # A leap second counts as the first of the next minute, and 24:00 as the start of the next day.
    if any(part > most for part, most in zip(parts[1:], (59, 60), strict=False)):
        raise ValueError
    if parts[0] >= 24 and span != timedelta(days):
        raise ValueError
    return span


@cache
def zone_names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text().split())


def zone(name: str) -> ZoneInfo | None:
    return _zone(name) if name in zone_names() else None


@cache
def _zone(name: str) -> ZoneInfo:
    """Load a zone from the tzdata package and not from the system, so that all daemons of one installation agree."""
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as data:
        return ZoneInfo.from_file(data, name)
