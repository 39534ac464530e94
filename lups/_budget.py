"""The bytes that one request may build. A few bytes of text can stand for gigabytes, so sizes are counted beforehand.

The budget goes with the thread and not in an argument, since everything that prints a term spends from it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from itertools import islice
from math import inf
from typing import TypeVar

from lups._caches import note_held
from lups._context import never
from lups._errors import KbError, over_limit

# A fact, a rule and a token each cost this much beside their text.
FACT_BYTES, RULE_BYTES, TOKEN_BYTES = 100, 2_000, 24
# Shorter texts are not counted, since other limits bound their number.
LONG_TEXT = 200
_LARGE = 4 << 20
_STEP = 2_000
T = TypeVar("T")


class Budget:
    """A budget is in force inside `with`, and calls `interrupt` as it is spent.

    It calls `reserve` with True before much of it is spent, and then with False at its end.
    """

    __slots__ = ("_token", "held", "interrupt", "left", "limit", "reserve")

    def __init__(
        self, limit: float, interrupt: Callable[[], None] = never, reserve: Callable[[bool], None] | None = None
    ) -> None:
        self.limit = self.left = limit
        self.interrupt, self.reserve, self.held = interrupt, reserve, 0

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        if self.held:
            note_held(self.held)
        if self.left < self.limit - _LARGE and self.reserve:
            self.reserve(False)


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


def bytes_left() -> float:
    return budget.left if (budget := _current.get()) else inf


def require(size: int) -> None:
    """Raise unless this much could be spent."""
    if (budget := _current.get()) and size > budget.left:
        raise too_large(budget.limit - budget.left + size, budget.limit)


def spend(size: int, *, held: bool = False) -> None:
    """Set `held` for bytes that a cache may keep after the request."""
    if budget := _current.get():
        require(size)
        budget.left -= size
        budget.held += size * held
        budget.interrupt()
        if budget.left < budget.limit - _LARGE and budget.reserve:
            budget.reserve(True)


def in_steps(items: Iterable[T]) -> Iterable[Sequence[T]]:
    """Split bulk work into steps, since one call into C over a million items would hold up every other thread."""
    if isinstance(items, list) and len(items) <= _STEP:
        return (items,)
    return _steps(iter(items))


def _steps(items: Iterator[T]) -> Iterator[list[T]]:
    while step := list(islice(items, _STEP)):
        yield step
        if len(step) == _STEP:
            spend(0)


def distinct(items: Iterable[T]) -> list[T]:
    found: dict[T, None] = {}
    for step in in_steps(items):
        found.update(dict.fromkeys(step))
    return list(found)


def afresh() -> Budget:
    """Return a new budget with the same limit, for work that starts again."""
    budget = _current.get()
    return Budget(budget.limit, budget.interrupt, budget.reserve) if budget else Budget(inf)


def too_large(size: float, limit: float) -> KbError:
    return KbError("limit", over_limit(f"the request would build at least {size:.0f} bytes", limit, "--max-bytes"))
