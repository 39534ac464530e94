"""Housekeeping that steps aside for a burst of questions. Python runs one thread at a time, so they would feel it."""

from collections.abc import Callable, Iterable, Iterator
from time import monotonic, sleep
from typing import TypeVar

T = TypeVar("T")
_STRIDE = 100
_PAUSE_SECONDS = 0.005
# It waits this long in all, and beyond that no longer than it has worked.
_FREE_SECONDS = 0.25


def giving_way(items: Iterable[T], asked_at: Callable[[], float], is_awaited: Callable[[], bool]) -> Iterator[T]:
    """`asked_at` is when the last question came. It never pauses while someone waits for it to end."""
    started, paused = monotonic(), 0.0
    for number, item in enumerate(items):
        while not number % _STRIDE and (now := monotonic()) - asked_at() < _PAUSE_SECONDS and not is_awaited():
            if 2 * paused > now - started + _FREE_SECONDS:
                break
            sleep(_PAUSE_SECONDS)
            paused += monotonic() - now
        yield item
