"""Moving a base's past to the database, saving checkpoints and indexing its log, so that no cost follows its age."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import monotonic, sleep
from typing import TYPE_CHECKING

from kbd._core.log import index
from kbd._core.scheduling.fair_share import DAEMON
from kbd._core.scheduling.waiters import Schedule
from kbd_storage._archive import Basis, Record
from kbd_storage._database import time_left
from kbd_storage._errors import Conflict, StorageError
from lups._api import Memory

if TYPE_CHECKING:
    from kbd._core.bases.base import Base

_log = logging.getLogger("kbd.storage")
# Reading an effect at a restart costs as much as this many rows, over and above its own.
_EFFECT_ROWS = 10
_CHECKPOINT_CACHES = 5
_PAUSE_STATES = 100
_STEP_VERSIONS = 3_000
_STRIDE, _PAUSE_SECONDS = 100, 0.005
# A step gives way for this long in all, and beyond that no longer than it has worked.
_FREE_SECONDS = 0.25


class Checkpointer:
    """`asked_at` is when the base's last question came. `is_awaited` says whether an update waits for a step to end.

    It holds no reference to its base, which is then freed as soon as it is unloaded.
    """

    def __init__(self, memory: Memory, schedule: Schedule, filed: int) -> None:
        self._schedule, self._filed = schedule, filed
        self._tidy_from, self._tidying, self._backlog = 0, False, 0
        self._saved_work = _work(memory)
        self.asked_at = 0.0

    def start(self, base: "Base", is_awaited: Callable[[], bool]) -> None:
        if not self._tidying and self._untidy(base):
            self._tidy_on(base, is_awaited)

    def _tidy_on(self, base: "Base", is_awaited: Callable[[], bool]) -> None:
        """A long task goes on in steps of its own, so that updates get their turns between them."""
        # Updates wait behind this, so it does not wait for a lock in its turn.
        patience = time_left.set(lambda: 0.0)
        self._tidying = False
        try:
            with base.lock:
                self._tidying = self._tidy(base, is_awaited)
        finally:
            time_left.reset(patience)
        if self._tidying:
            self._schedule(DAEMON, partial(self._tidy_on, base, is_awaited))

    def _untidy(self, base: "Base") -> bool:
        memory, cache = base.memory, base.options.cache
        return memory.state >= self._tidy_from and (
            memory.ended_rows > cache
            or _spare_terms(memory) > cache
            or memory.state >= self._filed + index.BATCH
            or self._checkpoint_due(base)
        )

    def _checkpoint_due(self, base: "Base") -> bool:
        """A checkpoint costs the live rows, so it is due once a restart would read many more than those."""
        return (
            _work(base.memory) - self._saved_work > _CHECKPOINT_CACHES * base.options.cache + 2 * base.memory.live_rows
        )

    def _tidy(self, base: "Base", is_awaited: Callable[[], bool]) -> bool:
        """Returns whether there is more to do. A failure here loses nothing, and is tried again."""
        memory, cache = base.memory, base.options.cache
        if memory.state != base.tip.state or base.outdated or not base.uses_archive:
            return False
        if not base.database.is_current:
            self._filed = memory.state
        basis = Basis(base.tip.state, base.tip.hash)
        try:
            if not base.database.writable:
                self._tidy_from = memory.state + _PAUSE_STATES
                if base.archive.archived() >= memory.state:
                    memory.forget_ended()
                return False
            if (memory.ended_rows > cache or self._checkpoint_due(base)) and not self._archived_all(
                base, basis, is_awaited
            ):
                return True
            if _spare_terms(memory) > cache:
                terms = memory.newest_terms(cache)
                base.archive.add_terms(terms, basis)
                memory.forget_terms(terms)
                if _spare_terms(memory) > cache:
                    return True
            if self._checkpoint_due(base):
                base.archive.save_checkpoint(memory.checkpoint(), basis)
                self._saved_work = _work(base.memory)
            if memory.state >= self._filed + index.BATCH:
                self._filed = index.file_some(base.log, base.catalogue, memory.state)
                return memory.state >= self._filed + index.BATCH
        except (StorageError, Conflict, MemoryError) as error:
            self._tidy_from = memory.state + _PAUSE_STATES
            _log.warning("the past of %s stays in memory for now: %r", base.name, error)
        return False

    def _archived_all(self, base: "Base", basis: Basis, is_awaited: Callable[[], bool]) -> bool:
        """One step of moving ended versions. It keeps up with what has ended since the last, and does some more."""
        memory, waiting = base.memory, base.memory.unstored_rows
        most = _STEP_VERSIONS + (max(0, waiting - self._backlog) if self._backlog else 0)
        records = self._giving_way(memory.ended_records(most), is_awaited)
        base.archive.add_versions(records, basis, completes=waiting <= most)
        self._backlog = max(0, waiting - most)
        if self._backlog:
            memory.note_stored(most)
        else:
            memory.forget_ended()
        return not self._backlog

    def _giving_way(self, records: Iterable[Record], is_awaited: Callable[[], bool]) -> Iterator[Record]:
        """Step aside for a burst of questions. Python runs one thread at a time, so they would feel this work."""
        started, paused = monotonic(), 0.0
        for number, record in enumerate(records):
            while not number % _STRIDE and (now := monotonic()) - self.asked_at < _PAUSE_SECONDS and not is_awaited():
                if 2 * paused > now - started + _FREE_SECONDS:
                    break
                sleep(_PAUSE_SECONDS)
                paused += monotonic() - now
            yield record


def _spare_terms(memory: Memory) -> int:
    return len(memory.terms) - 2 * memory.live_rows


def _work(memory: Memory) -> int:
    return _EFFECT_ROWS * memory.state + memory.changed_rows
