"""Keeping loaded bases up with their clocks, with other daemons, and with a database that has been replaced."""

from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from functools import partial
from threading import Lock

from kbd._core.bases.base import Base
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import wall_time
from kbd._core.registry import Registry
from kbd._core.scheduling.fair_share import DAEMON
from kbd._core.scheduling.waiters import Schedule
from kbd._core.writing import timekeeping
from kbd_storage._database import REWRITTEN, time_left
from kbd_storage._errors import StorageError
from lups._api import KbError

_POLLS_APART = 20


class Follower:
    """`errand` makes a request of the daemon's own about a base."""

    def __init__(self, registry: Registry, schedule: Schedule, errand: Callable[[str], Request]) -> None:
        self._registry, self._schedule, self._errand = registry, schedule, errand
        self._lock = Lock()
        self._following: set[str] = set()
        self._polls = 0

    def notified(self, base_id: int, state: int) -> None:
        base = self._registry.by_id.get(base_id)
        if state == REWRITTEN:
            self._schedule(DAEMON, self._registry.forget_values)
        if base is not None and state > base.memory.state:
            self._follow(base.name)

    def poll(self, waited_on: Container[Base]) -> None:
        """Makes up for lost notifications: at once for those who wait, and in time for `local` reads."""
        self._polls += 1
        for base in list(self._registry.by_id.values()):
            if base in waited_on or (self._polls + base.id) % _POLLS_APART == 0:
                self._follow(base.name)

    def keep_time(self, bases: Iterable[Base]) -> None:
        for base in filter(timekeeping.is_due, bases):
            self._follow(base.name)

    def ring_alarms(self) -> None:
        alarms, now = self._registry.alarms, wall_time()
        for name in [name for name, due in list(alarms.items()) if due <= now]:
            alarms.pop(name, None)
            self._follow(name, loading=True)

    def _follow(self, name: str, *, loading: bool = False) -> None:
        with self._lock:
            if name in self._following:
                return
            self._following.add(name)
        self._schedule(DAEMON, partial(self._run, name, loading))

    def _run(self, name: str, loading: bool) -> None:
        slot, request = self._registry.enter(name), self._errand(name)
        time_left.set(request.seconds_left)
        try:
            with suppress(StorageError, KbError):
                # News that arrives meanwhile starts no second job, so this one looks again until it finds none.
                while (slot.base or loading) and self._registry.using(slot, request, partial(_catch_up, request)):
                    pass
        finally:
            self._registry.leave(slot, used=loading)
            with self._lock:
                self._following.discard(name)


def _catch_up(request: Request, base: Base) -> bool:
    state = base.tip.state
    base.catch_up(request)
    if timekeeping.is_due(base):
        timekeeping.keep_time(base, request)
    base.settle()
    return base.tip.state != state
