"""Commit times: microseconds since 1970 in the database, and ISO 8601 everywhere else."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from time import monotonic, time_ns

from lups._api import KbError, clip, microseconds_of
from lups._api import read_time as read_iso_8601

# The clocks of two machines differ a little, so a time counts as still to come only if it is further ahead than this.
CLOCK_SLACK = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def wall_time() -> int:
    return time_ns() // 1000


def show_time(microseconds: int) -> str:
    return f"{_show_second(microseconds // 10**6)}.{microseconds % 10**6:06}Z"


@lru_cache(maxsize=16)
def _show_second(second: int) -> str:
    return (_EPOCH + timedelta(seconds=second)).isoformat()[:-6]


def read_time(text: str, code: str) -> int:
    """Parse a time, or raise an error with `code`. A time without a zone is in UTC."""
    try:
        # Python's parser accepts a few spellings beyond the standard's, and clients may rely on them.
        microseconds = read_iso_8601(text) or datetime.fromisoformat(text)
        return microseconds_of(
            (microseconds if microseconds.tzinfo else microseconds.replace(tzinfo=UTC)).astimezone(UTC)
        )
    except (ValueError, OverflowError):
        raise KbError(code, f'{clip(text, 60)!r} is not an ISO 8601 time, such as "2030-01-31T12:00:00Z"') from None


def seconds_until(deadline: float) -> float:
    """`deadline` is on the monotonic clock, which all processes of a machine share, so a worker can call this too."""
    return deadline - monotonic()
