"""What the caller provides for reasoning: limits, a way to be stopped, and a safe place to run clingo."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

from lups._limits import Limits, Meter
from lups._runtime_lints import RuntimeLints

P = ParamSpec("P")
T = TypeVar("T")
UNBOUNDED = 1 << 60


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

    `overtime` grants a moment more for working out a refusal's advice, and says whether it could. The evaluator records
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
