"""`--retain`: pruning each base as time passes. A state goes once it has been out of force for that long."""

import logging
from collections.abc import Callable
from time import monotonic

from kbd._core.operations import upkeep
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import show_time, wall_time
from kbd._core.registry import Registry
from kbd._core.scheduling.fair_share import DAEMON
from kbd._core.scheduling.waiters import Schedule
from kbd_storage._bases import BaseRecord, list_bases
from kbd_storage._database import time_left
from kbd_storage._errors import StorageError
from kbd_storage._log import Log
from lups._api import KbError, Settings

_log = logging.getLogger("kbd.storage")

# Pruning costs all that is in force, so it waits until a state is overdue by this share of the time, or by a day.
_SLACK_SHARE, _MOST_SLACK_SECONDS = 0.1, 86_400
_LOOK_SECONDS, _CHORE_SECONDS = 600, 1


class Retention:
    """It also finishes the chores of an `erase` that was cut short. `errand` makes a request of the daemon's own."""

    def __init__(
        self, registry: Registry, seconds: float | None, schedule: Schedule, errand: Callable[[str], Request]
    ) -> None:
        self._registry, self._seconds, self._schedule, self._errand = registry, seconds, schedule, errand
        self._slack = min((seconds or 0) * _SLACK_SHARE, _MOST_SLACK_SECONDS)
        self._next_look = self._next_chores = 0.0
        self._pause, self._is_busy = _CHORE_SECONDS, False

    def tick(self) -> None:
        now = monotonic()
        if self._is_busy:
            return
        if self._seconds and now >= self._next_look:
            self._next_look = now + min(self._slack, _LOOK_SECONDS)
            self._start(self._prune_all)
        elif self._registry.database.may_have_chores and now >= self._next_chores:
            # On a full disk each attempt is long, and in vain.
            self._next_chores, self._pause = now + self._pause, min(2 * self._pause, _LOOK_SECONDS)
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
        self._schedule(DAEMON, run)

    def do_chores(self) -> None:
        if self._registry.database.may_have_chores:
            patience = time_left.set(lambda: 0.0)
            upkeep.reclaimed(self._registry.database, 0, "erased bytes may still be in the file")
            time_left.reset(patience)
        if not self._registry.database.may_have_chores:
            self._pause = _CHORE_SECONDS

    def _prune_all(self) -> None:
        time_left.set(None)
        for record in list_bases(self._registry.database):
            request = self._errand(record.name)
            time_left.set(request.seconds_left)
            try:
                if (before := self._cut_off(record)) is not None:
                    request.fields["before"] = show_time(before)
                    reply = upkeep.prune(request, self._registry)
                    _log.info("pruned %s; its oldest state is now %d", record.name, reply["first"])
            except (StorageError, KbError) as error:
                _log.warning("the old states of %s stay for now: %s", record.name, error)

    def _cut_off(self, record: BaseRecord) -> int | None:
        """The time before which a base is to be pruned, if that is due. State 0 takes no room."""
        log, second = Log(self._registry.database, record), max(2, record.first + 1)
        if (newest := log.newest()) < second:
            return None
        now = log.heading(newest).time if Settings(**record.settings).clock == "manual" else wall_time()
        before = now - round((self._seconds or 0) * 10**6)
        return before if log.heading(second).time < before - self._slack * 10**6 else None
