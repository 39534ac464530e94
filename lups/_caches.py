"""The caches of what is derived from a rule or a name, and the interning of immutable objects.

Each cache is bounded in entries, and all together are bounded in bytes. An entry can be of any size, so each request
says how much it may have left behind, and past the bound all caches are emptied.
"""

from collections.abc import Callable
from functools import lru_cache
from threading import Lock
from typing import Any, ClassVar, TypeVar, cast
from weakref import WeakValueDictionary

F = TypeVar("F", bound=Callable[..., Any])
# A request that leaves less than `_SMALL` is not counted, since the bounds on entries cover it.
_SMALL, _MAX_HELD = 4 << 10, 32 << 20
_RECENT = 4096
_clearers: list[Callable[[], None]] = []
_held = 0
generation = 0


def cached(entries: int) -> Callable[[F], F]:
    def wrap(function: F) -> F:
        wrapped = lru_cache(entries)(function)
        _clearers.append(wrapped.cache_clear)
        return cast(F, wrapped)

    return wrap


def note_held(size: int) -> None:
    global _held
    if size > _SMALL:
        _held += size
    if _held > _MAX_HELD:
        empty_caches()


def empty_caches() -> None:
    global _held, generation
    _held, generation = 0, generation + 1
    for clear in _clearers:
        clear()


class _Interning(type):
    def __init__(cls, *args: Any) -> None:
        super().__init__(*args)
        alive: WeakValueDictionary[tuple[object, ...], object] = WeakValueDictionary()
        lock, make = Lock(), super().__call__

        def only(*values: object) -> object:
            with lock:
                return alive.get(values) or alive.setdefault(values, make(*values))

        # The cache is faster than the weak dictionary, and keeps those in common use from dying and being made again.
        cls._only = staticmethod(cached(_RECENT)(only))

    def __call__(cls, *values: object) -> Any:
        return cls._only(*values)


class Interned(metaclass=_Interning):
    """An immutable object of which there is one for each set of fields, so that it hashes and compares by identity.

    Subclass it as `@dataclass(frozen=True, eq=False)`, without defaults, and pass the fields by position.
    """

    __match_args__: ClassVar[tuple[str, ...]]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple([getattr(self, name) for name in self.__match_args__])
