"""The caches of what is worked out from a rule or a name. Each is bounded in entries, and all together in bytes.

An entry can be of any size, so requests say how much they may have left behind, and past a bound all are emptied.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
# The bounds on entries see to requests smaller than this.
_SMALL, _ROOM = 4 << 10, 32 << 20
_clearers: list[Callable[[], None]] = []
_held = 0
generation = 0


def remembered(entries: int) -> Callable[[F], F]:
    def wrap(function: F) -> F:
        cached = lru_cache(entries)(function)
        _clearers.append(cached.cache_clear)
        return cast(F, cached)

    return wrap


def note_held(size: int) -> None:
    global _held
    if size > _SMALL:
        _held += size
    if _held > _ROOM:
        empty_caches()


def empty_caches() -> None:
    global _held, generation
    _held, generation = 0, generation + 1
    for clear in _clearers:
        clear()
