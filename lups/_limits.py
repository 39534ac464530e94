"""Bounds on what one request may build, and the meter that stops work which runs past them."""

from collections.abc import Callable
from dataclasses import dataclass

from lups._oddities import Oddities

# Terms are walked recursively, so the depth limit may not be raised past what Python's stack holds.
DEPTH_CEILING = 150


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


class Meter:
    """Counts steps of work. `interrupt` is called now and then, and raises when the request must stop."""

    __slots__ = ("_banked", "_interrupt", "_refill", "left", "oddities")
    _STRIDE = 2_000

    def __init__(
        self,
        steps: int,
        interrupt: Callable[[], None],
        refill: Callable[[], int] | None = None,
        oddities: Oddities | None = None,
    ) -> None:
        self.oddities = oddities
        self.left = steps if steps < self._STRIDE else self._STRIDE
        self._banked = steps - self.left
        self._interrupt = interrupt
        self._refill = refill

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            self.overdrawn()

    def overdrawn(self) -> None:
        """Settle a negative `left`; hot loops subtract from it themselves."""
        self._interrupt()
        self._banked += self.left
        if self._banked < 0 and self._refill is not None:
            self._banked += self._refill()
            self._refill = None
        if self._banked < 0:
            raise OverBudget
        self.left = min(self._banked, self._STRIDE)
        self._banked -= self.left
