"""The work on bases that no request asks for. The service starts it from its `tick`."""

import logging
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from functools import partial
from threading import Lock
from time import monotonic

from kbd._core.bases.base import Base
from kbd._core.lifecycle import upkeep
from kbd._core.lifecycle.registry import Registry
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import show_time, wall_time
from kbd._core.scheduling.fair_share import DAEMON
from kbd._core.writing import timekeeping
from kbd_storage._bases import BaseRecord, list_bases
from kbd_storage._database import REWRITTEN, time_left, time_limit
from kbd_storage._errors import StorageError
from kbd_storage._log import Log
from lups._api import KbError, Settings

_log = logging.getLogger("kbd.storage")
# A base that nobody watches is polled once in this many rounds.
_IDLE_POLL_INTERVAL = 20
# Pruning reads all that is in force, so it waits until a state is overdue by this share of --retain, or by a day.
_SLACK_SHARE, _MOST_SLACK_SECONDS = 0.1, 86_400
_MAX_INTERVAL_SECONDS, _CHORE_SECONDS = 600, 1


class Follower:
    """Keeps loaded bases up to date with their clocks, with other daemons, and with a replaced database."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._runtime = registry, registry.runtime
        self._lock = Lock()
        self._following: set[str] = set()
        self._polls = 0

    def notified(self, base_id: int, state: int) -> None:
        """The database calls this when some daemon has committed a state or rewritten a base."""
        base = self._registry.by_id.get(base_id)
        if state == REWRITTEN:
            self._runtime.schedule(DAEMON, self._registry.forget_values)
        if base is not None and state > base.memory.state:
            self._follow(base.name)

    def poll(self, waited_on: Container[Base]) -> None:
        """Make up for lost notifications. Watched bases are polled every time, and the rest now and then."""
        self._polls += 1
        for base in list(self._registry.by_id.values()):
            if base in waited_on or (self._polls + base.id) % _IDLE_POLL_INTERVAL == 0:
                self._follow(base.name)

    def apply_deadlines(self, bases: Iterable[Base]) -> None:
        for base in filter(timekeeping.is_due, bases):
            self._follow(base.name)

    def load_due_bases(self) -> None:
        reload_at, now = self._registry.reload_at, wall_time()
        for name in [name for name, due in list(reload_at.items()) if due <= now]:
            reload_at.pop(name, None)
            self._follow(name, loading=True)

    def _follow(self, name: str, *, loading: bool = False) -> None:
        """Schedule a job that brings a base up to date, unless one is under way. Only `loading` loads the base."""
        with self._lock:
            if name in self._following:
                return
            self._following.add(name)
        self._runtime.schedule(DAEMON, partial(self._run, name, loading))

    def _run(self, name: str, loading: bool) -> None:
        slot, request = self._registry.enter(name), self._runtime.internal_request(name)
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
        timekeeping.apply_deadlines(base, request)
    base.settle()
    return base.tip.state != state


class Retention:
    """Applies `--retain`, which prunes a state once it has been out of force for that long.

    It also finishes clearing the file after an `erase` that was cut short.
    """

    def __init__(self, registry: Registry) -> None:
        self._registry, self._runtime, self._seconds = registry, registry.runtime, registry.runtime.options.retain or 0
        self._slack = min(self._seconds * _SLACK_SHARE, _MOST_SLACK_SECONDS)
        self._next_pruning = self._next_chores = 0.0
        self._pause, self._is_busy = _CHORE_SECONDS, False

    def tick(self) -> None:
        now = monotonic()
        if self._is_busy:
            return
        if self._seconds and now >= self._next_pruning:
            self._next_pruning = now + min(self._slack, _MAX_INTERVAL_SECONDS)
            self._start(self._prune_all)
        elif self._registry.database.may_have_chores and now >= self._next_chores:
            # Back off, because on a full disk each attempt takes long and fails.
            self._next_chores, self._pause = now + self._pause, min(2 * self._pause, _MAX_INTERVAL_SECONDS)
            self._start(self.do_chores)

    def _start(self, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except (StorageError, KbError) as error:
                _log.warning("old states stay for now: %s", error)
            finally:
                self._is_busy = False

        self._is_busy = True
        self._runtime.schedule(DAEMON, run)

    def do_chores(self) -> None:
        if self._registry.database.may_have_chores:
            with time_limit(lambda: 0.0):
                upkeep.reclaim_space(self._registry.database, 0, "erased bytes may still be in the file")
        if not self._registry.database.may_have_chores:
            self._pause = _CHORE_SECONDS

    def _prune_all(self) -> None:
        time_left.set(None)
        for record in list_bases(self._registry.database):
            request = self._runtime.internal_request(record.name, self._runtime.options.max_timeout)
            time_left.set(request.seconds_left)
            try:
                if (before := self._cut_off(record)) is not None:
                    request.fields["before"] = show_time(before)
                    reply = upkeep.prune(request, self._registry)
                    _log.info("pruned %s; its oldest state is now %d", record.name, reply["first"])
            except (StorageError, KbError) as error:
                _log.warning("the old states of %s stay for now: %s", record.name, error)

    def _cut_off(self, record: BaseRecord) -> int | None:
        """The time before which a base is to be pruned, or None if that is not due. State 0 alone is not worth it."""
        log, second = Log(self._registry.database, record), max(2, record.first + 1)
        if (newest := log.newest()) < second:
            return None
        now = log.heading(newest).time if Settings(**record.settings).clock == "manual" else wall_time()
        before = now - round(self._seconds * 10**6)
        return before if log.heading(second).time < before - self._slack * 10**6 else None
