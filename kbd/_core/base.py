"""One base, loaded: its memory, its log, and the newest state that is known to be durable.

Readers take `tip` and need no lock. Whoever changes `memory` holds `lock`, and moves `tip` only after the
database has the change.
"""

import logging
from collections.abc import Callable, Sequence
from threading import Lock
from typing import NamedTuple

from kbd._core.entries import first_hash
from kbd._core.waiters import Waiters
from kbd._options import Options
from kbd_storage._archive import Archive
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._log import Log
from kbd_storage._store import BaseRecord
from lups._face import Agenda, Context, Effect, KbError, Memory, Settings, follow

_log = logging.getLogger("kbd.storage")
# Reading an effect at a restart costs as much as this many rows, over and above its own.
_EFFECT_ROWS = 10
_CHECKPOINT_CACHES = 5
_FOLLOWED_STATES = 1_000
_PAUSE_STATES = 100


class Tip(NamedTuple):
    state: int
    time: int
    hash: bytes
    agenda: Agenda | None


class Base:
    def __init__(
        self, database: Database, record: BaseRecord, options: Options, schedule: Callable[[Callable[[], None]], None]
    ) -> None:
        self.database, self.id, self.name = database, record.id, record.name
        self.settings = Settings(**record.settings)
        self.log = Log(database, record.id)
        self.archive = Archive(database, record.id, self.log)
        self.memory = Memory(self.archive)
        self.waiters = Waiters(schedule)
        self.lock = Lock()
        self.tip = Tip(0, 0, first_hash(self.settings), None)
        self._options = options
        self._tidy_from = 0
        self.memory.restore(self.archive.checkpoint())
        self._saved_work = self._work()
        self.read_on(self.log.newest())

    def catch_up(self, seconds: float) -> None:
        """Take in what other writers have appended."""
        if self.database.shared and (newest := self.log.newest()) > self.tip.state:
            self.acquire(seconds)
            try:
                self.read_on(newest)
            finally:
                self.lock.release()
            self.waiters.wake()

    def settle(self) -> None:
        """What follows a change, once its replies are out: wake the waiters, and move the past to the database."""
        self.waiters.wake()
        if self._untidy():
            with self.lock:
                self._tidy()

    def acquire(self, seconds: float) -> None:
        if not self.lock.acquire(timeout=seconds):
            raise KbError("busy", f"the base {self.name} is taken up by a long update; try again")

    def read_on(self, newest: int) -> None:
        """The caller holds `lock`."""
        if newest <= self.tip.state:
            return
        memory = self.memory
        heading = self.log.heading(newest)
        # A long way behind, it is cheaper to work out conditions and watches afresh than to follow each change.
        near = memory.state == self.tip.state and newest - memory.state <= _FOLLOWED_STATES and self.tip.state > 0
        agenda, effects = self.tip.agenda if near else None, []
        archived = 0 if near else self.archive.archived()
        for plain in self.log.effects(memory.state, newest):
            effect, before = Effect.from_plain(plain), memory.at(memory.state)
            memory.apply(effect)
            if near:
                agenda = follow(before, memory.at(effect.state), effect, agenda, Context(self._options.limits))
                effects.append(effect)
            elif memory.ended_rows > self._options.cache and effect.state <= archived:
                memory.forget_ended()
        self.publish(Tip(newest, heading.time, heading.hash, agenda), effects if near else None)

    def publish(self, tip: Tip, effects: Sequence[Effect] | None) -> None:
        """Make states visible. Call `waiters.wake` afterwards, without `lock`."""
        if tip.agenda and tip.agenda.unfiled:
            tip = tip._replace(agenda=tip.agenda.durable())
        with self.waiters.lock:
            self.tip = tip
            self.waiters.touch(effects)

    def _untidy(self) -> bool:
        memory, cache = self.memory, self._options.cache
        return memory.state >= self._tidy_from and (
            memory.ended_rows > cache or self._spare_terms() > cache or self._checkpoint_due()
        )

    def _spare_terms(self) -> int:
        return len(self.memory.terms) - 2 * self.memory.live_rows

    def _work(self) -> int:
        return _EFFECT_ROWS * self.memory.state + self.memory.changed_rows

    def _checkpoint_due(self) -> bool:
        """A checkpoint costs the live rows, so it is due once a restart would read many more than those."""
        return self._work() - self._saved_work > _CHECKPOINT_CACHES * self._options.cache + 2 * self.memory.live_rows

    def _tidy(self) -> None:
        """A failure here loses nothing, and is tried again."""
        memory, cache = self.memory, self._options.cache
        if memory.state != self.tip.state:
            return
        try:
            if not self.database.writable:
                self._tidy_from = memory.state + _PAUSE_STATES
                if self.archive.archived() >= memory.state:
                    memory.forget_ended()
                return
            if memory.ended_rows > cache or self._checkpoint_due():
                self.archive.add_versions(memory.ended_records(), memory.state)
                memory.forget_ended()
            while self._spare_terms() > cache:
                terms = memory.newest_terms(cache)
                self.archive.add_terms(terms)
                memory.forget_terms(terms)
            if self._checkpoint_due():
                self.archive.save_checkpoint(memory.checkpoint(), memory.state)
                self._saved_work = self._work()
        except (StorageError, Conflict, MemoryError) as error:
            self._tidy_from = memory.state + _PAUSE_STATES
            _log.warning("the past of %s stays in memory for now: %r", self.name, error)
