"""Keeps the cost of a base independent of its age.

After a commit the checkpointer does whichever of these is due: it moves ended row versions and spare terms from memory
to the archive, saves a checkpoint of the live rows, and adds new entries to the log index. It works in short steps
under the base's lock, so that updates can commit in between.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from threading import Lock
from time import monotonic, sleep

from kbd._core.log import index
from kbd._core.scheduling.fair_share import DAEMON
from kbd._core.scheduling.waiters import Schedule
from kbd_storage._archive import Archive, Basis, Record
from kbd_storage._database import Database, time_limit
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._log import Log
from kbd_storage._log_index import LogIndex
from lups._api import Memory

_log = logging.getLogger("kbd.storage")
# Reading one effect at a restart costs as much as this many rows, on top of the rows that it changes.
_EFFECT_ROWS = 10
_CHECKPOINT_CACHES = 5
# After a failure, nothing is tried for this many states.
_PAUSE_STATES = 100
_STEP_VERSIONS = 3_000
_STRIDE, _PAUSE_SECONDS = 100, 0.005
# A step may pause for queries this long in all, and beyond that for no longer than it has worked.
_FREE_SECONDS = 0.25


@dataclass(eq=False, kw_only=True)
class Checkpointer:
    """It holds the parts of its base and not the base itself, so that no cycle keeps an unloaded base in memory."""

    name: str
    memory: Memory
    lock: Lock
    database: Database
    log: Log
    archive: Archive
    log_index: LogIndex
    schedule: Schedule
    # How many ended versions may stay in memory.
    cache: int
    # The state up to which the log index is known to be complete.
    indexed: int
    # When the base was last queried, by `monotonic`.
    queried_at: float = 0.0

    def __post_init__(self) -> None:
        self._paused_until_state = 0
        self._is_running = False
        # The ended versions that the last step left for the next.
        self._backlog = 0
        self._work_at_checkpoint = self._restart_work()

    def start(self, basis: Callable[[], Basis | None], is_awaited: Callable[[], bool]) -> None:
        """Begin whatever is due.

        `basis` gives the durable state that memory is at, or None if nothing may be stored from memory.
        `is_awaited` says whether an update is waiting for the current step to end.
        """
        if not self._is_running and self._is_due():
            self._run(basis, is_awaited)

    def _run(self, basis: Callable[[], Basis | None], is_awaited: Callable[[], bool]) -> None:
        """Do one step now, and schedule the next as a job of its own."""
        self._is_running = False
        # Do not block on a lock in the database here: writers are queued behind this step.
        with time_limit(lambda: 0.0), self.lock:
            if (durable := basis()) is not None:
                self._is_running = self._step(durable, is_awaited)
        if self._is_running:
            self.schedule(DAEMON, partial(self._run, basis, is_awaited))

    def _is_due(self) -> bool:
        memory = self.memory
        return memory.state >= self._paused_until_state and (
            memory.ended_rows > self.cache
            or self._spare_terms() > self.cache
            or memory.state >= self.indexed + index.BATCH
            or self._is_checkpoint_due()
        )

    def _is_checkpoint_due(self) -> bool:
        """A checkpoint costs the live rows, so it is due once a restart would read many more than those."""
        threshold = _CHECKPOINT_CACHES * self.cache + 2 * self.memory.live_rows
        return self._restart_work() - self._work_at_checkpoint > threshold

    def _spare_terms(self) -> int:
        return len(self.memory.terms) - 2 * self.memory.live_rows

    def _restart_work(self) -> int:
        return _EFFECT_ROWS * self.memory.state + self.memory.changed_rows

    def _step(self, basis: Basis, is_awaited: Callable[[], bool]) -> bool:
        """Returns whether there is more to do. A failure here loses nothing, and the work is tried again later."""
        memory, cache = self.memory, self.cache
        if not self.database.has_added_tables:
            self.indexed = memory.state
        try:
            if not self.database.writable:
                self._paused_until_state = memory.state + _PAUSE_STATES
                if self.archive.archived() >= memory.state:
                    memory.forget_ended()
                return False
            if memory.ended_rows > cache or self._is_checkpoint_due():
                self._archive_versions(basis, is_awaited)
                if self._backlog:
                    return True
            if self._spare_terms() > cache:
                terms = memory.newest_terms(cache)
                self.archive.add_terms(terms, basis)
                memory.forget_terms(terms)
                if self._spare_terms() > cache:
                    return True
            if self._is_checkpoint_due():
                self.archive.save_checkpoint(memory.checkpoint(), basis)
                self._work_at_checkpoint = self._restart_work()
            if memory.state >= self.indexed + index.BATCH:
                self.indexed = index.index_some(self.log, self.log_index, memory.state)
                return memory.state >= self.indexed + index.BATCH
        except (StorageError, Conflict, MemoryError) as error:
            self._paused_until_state = memory.state + _PAUSE_STATES
            _log.warning("the past of %s stays in memory for now: %r", self.name, error)
        return False

    def _archive_versions(self, basis: Basis, is_awaited: Callable[[], bool]) -> None:
        """Archive as many versions as have ended since the last step, and a fixed number more, to catch up."""
        memory, waiting = self.memory, self.memory.unstored_rows
        most = _STEP_VERSIONS + (max(0, waiting - self._backlog) if self._backlog else 0)
        records = self._yielding_to_queries(memory.ended_records(most), is_awaited)
        self.archive.add_versions(records, basis, completes=waiting <= most)
        self._backlog = max(0, waiting - most)
        if self._backlog:
            memory.note_stored(most)
        else:
            memory.forget_ended()

    def _yielding_to_queries(self, records: Iterable[Record], is_awaited: Callable[[], bool]) -> Iterator[Record]:
        """Pause during a burst of queries. Python runs one thread at a time, so this work would slow them down."""
        started, paused = monotonic(), 0.0
        for number, record in enumerate(records):
            while not number % _STRIDE and (now := monotonic()) - self.queried_at < _PAUSE_SECONDS and not is_awaited():
                if 2 * paused > now - started + _FREE_SECONDS:
                    break
                sleep(_PAUSE_SECONDS)
                paused += monotonic() - now
            yield record
