"""Bounds on what one request may build, and the meter that stops work which runs past them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from lups._runtime_lints import RuntimeLints

# Terms are walked recursively, so the depth limit may not be raised past what Python's stack holds.
DEPTH_CEILING = 150
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Limits:
    depth: int = 64
    body: int = 256
    range: int = 1_000_000
    fired: int = 2_000_000
    answers: int = 1_000_000
    direct_steps: int = 10_000


class OverBudget(Exception):
    """The direct path has used its steps, and the work belongs in a worker process."""


class Undecided(OverBudget):
    """The work has met a choice, or some other value that is not plainly true or false, and has to go the long way."""


class Meter:
    """Counts steps of work. `interrupt` is called now and then, and raises when the request must stop.

    Under a meter that `is_trial`, no more rows are read than it has room for.
    """

    __slots__ = ("_banked", "_given", "_interrupt", "_refill", "is_trial", "left", "lints")
    _STRIDE = 2_000

    def __init__(
        self,
        steps: int,
        interrupt: Callable[[], None],
        refill: Callable[[], int] | None = None,
        lints: RuntimeLints | None = None,
    ) -> None:
        self.lints = lints
        self.left = steps if steps < self._STRIDE else self._STRIDE
        self._given, self._banked = steps, steps - self.left
        self._interrupt = interrupt
        self._refill = refill
        self.is_trial = False

    @property
    def room(self) -> int:
        return max(0, self._banked + self.left)

    @property
    def spent(self) -> int:
        return self._given - self._banked - self.left

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            self.overdrawn()

    def overdrawn(self) -> None:
        """Settle a negative `left`; hot loops subtract from it themselves."""
        self._interrupt()
        self._banked, self.left = self._banked + self.left, 0
        if self._banked < 0:
            self._top_up()
        if self._banked < 0:
            raise OverBudget
        self.left = min(self._banked, self._STRIDE)
        self._banked -= self.left

    def _top_up(self) -> None:
        if self._refill is not None:
            more, self._refill = self._refill(), None
            self._given, self._banked = self._given + more, self._banked + more

    def within(self, steps: int, work: Callable[["Meter"], T | None], *, quiet: bool = False) -> T | None:
        """Try some work, and give None if it needs more steps. `quiet` keeps its oddities from the caller."""
        if steps > self.room:
            self._top_up()
        given = min(steps, self.room)
        trial = Meter(given, self._interrupt, None, {} if quiet and self.lints is not None else self.lints)
        trial.is_trial = True
        try:
            return work(trial)
        except Undecided:
            raise
        except OverBudget:
            if given < steps:
                raise
            return None
        finally:
            self.left -= min(trial.spent, given)
            if self.left < 0:
                self.overdrawn()

    def quietly(self, work: Callable[["Meter"], T]) -> T:
        lints, self.lints = self.lints, None if self.lints is None else {}
        try:
            return work(self)
        finally:
            self.lints = lints
