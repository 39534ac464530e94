"""What a caller provides for reasoning: limits, a meter of steps, a way to be stopped, and a place to run clingo."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

from lups._runtime_lints import RuntimeLints

# Terms are walked recursively, so the depth limit may not be raised past what Python's stack holds.
DEPTH_CEILING = 150
UNBOUNDED = 1 << 60
P = ParamSpec("P")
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
    """The evaluator has used up its steps in the daemon, so the work belongs in a worker process."""


class Undecided(OverBudget):
    """A shortcut has met an atom that is neither plainly true nor plainly false, and must give way to a search."""


class Meter:
    """A budget of evaluation steps. It calls `interrupt` now and then, which raises when the request must stop.

    Under a meter that `is_trial`, no more rows are read than it has steps for.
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
        """Handle a negative `left`. Hot loops subtract from `left` themselves, and then call this."""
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
        """Try some work, and return None if it needs more steps. With `quiet`, its lints are thrown away."""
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


class Runner(Protocol):
    def __call__(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call a module's function in a worker process, under the request's deadline."""


def run_here(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    return function(*args, **kwargs)


def never() -> None:
    """This is the `interrupt` of work that has no deadline."""


def granted() -> bool:
    """This is the `overtime` of work that has no deadline."""
    return True


def endless() -> float:
    """This is the `seconds_left` of work that has no deadline."""
    return inf


class Context(NamedTuple):
    """`interrupt` raises once the request is out of time. Without `direct`, all reasoning goes to a worker by `run`.

    `overtime` grants a little time for working out a refusal's advice, and says whether it could. The evaluator records
    doubtful values in `lints`, if that is given. `seconds_left` can be sent to a worker, and counts down there.
    """

    limits: Limits
    run: Runner = run_here
    interrupt: Callable[[], None] = never
    direct: bool = True
    overtime: Callable[[], bool] = granted
    lints: RuntimeLints | None = None
    seconds_left: Callable[[], float] = endless

    def meter(self, refill: Callable[[], int] | None = None) -> Meter:
        return Meter(self.limits.direct_steps, self.interrupt, refill, self.lints)


def in_worker(context: Context) -> Context:
    """Return the context for a worker. That has no budget of steps, since its deadline and memory cap bound it."""
    lints = None if context.lints is None else dict(context.lints)
    return Context(replace(context.limits, direct_steps=UNBOUNDED), lints=lints)
