"""One loaded base: its memory, its log, and its tip, which is the newest state that is known to be durable.

Readers take `tip` and need no lock. Whoever changes `memory` holds `lock`, and moves `tip` only after the database has
the change. If the database turns out to hold another history, as after a failover to a standby that was behind, the
base is outdated for good. The registry then loads another in its place, and logs the updates that were lost.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from math import inf
from threading import Lock
from typing import NamedTuple

from kbd._core.bases.checkpointer import Checkpointer
from kbd._core.log.entries import first_hash
from kbd._core.log.index import BATCH
from kbd._core.protocol.request import Request, Runtime
from kbd._core.protocol.times import show_time
from kbd._core.scheduling.waiters import Waiters
from kbd_storage._archive import Archive, Basis
from kbd_storage._bases import BaseRecord
from kbd_storage._database import Database
from kbd_storage._errors import Damaged, StorageError
from kbd_storage._log import Heading, Log, Mended, missing
from kbd_storage._log_index import LogIndex, Mark
from lups._api import Agenda, Context, Effect, KbError, Memory, Settings, follow

_log = logging.getLogger("kbd.storage")
_FOLLOWED_STATES = 1_000
_RECENT_STATES = 256
_LISTED = 20


class Outdated(Exception):
    """The base has to be loaded again, and the work that was done on it must be repeated."""


class Overdue(NamedTuple):
    """The commands whose time has passed but which the clock could not apply, and the reason.

    `commands` are the first few of `total`, with their times. Nothing more falls due until the instant `next`.
    """

    commands: list[tuple[str, int]]
    total: int
    reason: str
    next: int | None


class Tip(NamedTuple):
    """`due` is the next instant at which the clock has work, apart from what it has already failed at in this state."""

    state: int
    time: int
    hash: bytes
    agenda: Agenda | None
    due: int | None = None
    overdue: Overdue | None = None


@dataclass
class ClockState:
    """What this daemon remembers of a base's clock. The times are those of `monotonic`."""

    # When a replay last ran, or None if the base has had another request since.
    replayed: float | None = None
    # After the database has refused a clock update, it is not tried again before this time.
    retry_at: float = 0.0
    # How many clock updates in a row have set a deadline that had already passed.
    renewals: int = 0


class Base:
    """With `mended` the base trusts no derived data but the log's effects, and keeps all of its past in memory."""

    def __init__(self, database: Database, record: BaseRecord, runtime: Runtime, mended: Mended | None) -> None:
        self.database, self.record = database, record
        self.id, self.name, self.first = record.id, record.name, record.first
        # The database's generation goes up when it restarts. `outdate` sets `_valid_in` to one that never occurs.
        self._valid_in = self.loaded_in = database.generation
        self.settings = Settings(**record.settings)
        self.log = Log(database, record)
        self.log.mended = mended or {}
        self.archive, self.log_index = Archive(database, record, self.log), LogIndex(database, record)
        self._size = self.log_index.mark()
        self.waiters = Waiters(runtime.schedule)
        self.lock = Lock()
        self.tip = Tip(0, 0, first_hash(self.settings), None)
        # The last few states up to the tip. They show what a failover has lost.
        self.recent = deque[Heading](maxlen=_RECENT_STATES)
        self.runtime, self.options, self.uses_archive = runtime, runtime.options, mended is None
        self.clock = ClockState()
        self.memory = (self._from_checkpoint() if self.uses_archive else None) or self._from_origin()
        self.memory.first = self.first
        self.checkpointer = Checkpointer(
            name=self.name,
            memory=self.memory,
            lock=self.lock,
            database=database,
            log=self.log,
            archive=self.archive,
            log_index=self.log_index,
            schedule=runtime.schedule,
            cache=self.options.cache,
            indexed=self._size.state,
        )
        if self.memory.state > (newest := self.log.newest()):
            raise missing(newest + 1)
        self.read_log_to(newest)
        if database.shared:
            self.newest_stored()

    def _from_checkpoint(self) -> Memory | None:
        memory = Memory(self.archive)
        try:
            memory.restore(self.archive.checkpoint(), self.archive.effect)
        except Damaged as damage:
            _log.warning("the checkpoint of %s is damaged (%s); reading its whole log instead", self.name, damage.what)
            with suppress(StorageError):
                self.archive.drop_checkpoint()
            return None
        return memory if memory.state else None

    def _from_origin(self) -> Memory:
        memory = Memory(self.archive)
        memory.restore(self.log.origin(), self.archive.effect)
        return memory

    def size(self) -> int:
        """The bytes of the base's history. If the database cannot be reached, this is the last size known."""
        known, state = self._size, self.tip.state
        with suppress(StorageError):
            if state > known.state + BATCH:
                known = max(known, self.log_index.mark())
            if state > known.state:
                known = Mark(state, known.size + self.log.size(known.state, state))
        self._size = known
        return known.size

    @property
    def outdated(self) -> bool:
        return self._valid_in != self.database.generation

    def confirm(self) -> None:
        """Raise `Outdated` if what has been read so far may belong to another history."""
        if self._valid_in != self.database.generation:
            raise Outdated

    def outdate(self) -> None:
        with self.waiters.lock:
            self._valid_in = -1

    def retire(self) -> None:
        """Mark the base as outdated and wake its waiters, which then move to its replacement."""
        self.outdate()
        self.expire_waiters(inf)

    def expire_waiters(self, now: float) -> None:
        self.waiters.expire(now, lambda: self.tip.state)

    def newest_stored(self) -> int:
        """The newest state in the database. Raises `Outdated` unless the database still has the tip."""
        tip = self.tip
        head = self.log.head(tip.state)
        if head is None or (tip.state and head.hash != tip.hash):
            raise Outdated
        self.confirm()
        return head.newest

    def catch_up(self, request: Request) -> None:
        """Apply the states that other daemons have appended."""
        if self.database.shared and (newest := self.newest_stored()) > self.tip.state:
            with self.locked(request):
                self.read_log_to(newest)
            self.waiters.wake()

    def settle(self, is_awaited: Callable[[], bool] = lambda: True) -> None:
        """Wake the waiters and start the checkpointer. Call it after a commit, once the replies have been sent."""
        self.waiters.wake()
        self.checkpointer.start(self._basis, is_awaited)

    def _basis(self) -> Basis | None:
        """The state for the checkpointer to store, or None if memory may differ from what the database has."""
        if self.memory.state != self.tip.state or self.outdated or not self.uses_archive:
            return None
        return Basis(self.tip.state, self.tip.hash)

    def locked(self, request: Request) -> AbstractContextManager[None]:
        return request.holding(self.lock, "is taken up by a long update")

    def read_log_to(self, newest: int) -> None:
        """Apply the log's effects up to the state `newest`, and publish it. The caller holds `lock`."""
        if newest <= self.tip.state:
            return
        memory = self.memory
        headings = self.log.headings(max(self.tip.state, self.first - 1, newest - _RECENT_STATES), newest)
        if not headings or headings[-1].state != newest:
            raise Outdated
        # When the base is far behind, it is cheaper to evaluate conditions and watches afresh than to maintain them.
        near = memory.state == self.tip.state and newest - memory.state <= _FOLLOWED_STATES and self.tip.state > 0
        agenda, effects = self.tip.agenda if near else None, []
        archived = self.archive.archived() if self.uses_archive and not near else 0
        for plain in self.log.effects(memory.state, newest):
            effect, before = Effect.from_plain(plain), memory.at(memory.state)
            memory.apply(effect)
            if near:
                try:
                    context = Context(self.options.limits)
                    agenda = follow(before, memory.at(effect.state), effect, agenda, self.settings, context)
                except KbError:
                    # The next update works out its conditions afresh, and names the one at fault.
                    agenda = None
                effects.append(effect)
            elif memory.ended_rows > self.options.cache and effect.state <= archived:
                memory.forget_ended()
        self.confirm()
        tip = Tip(newest, headings[-1].time, headings[-1].hash, agenda, memory.deadlines.next_after(None))
        self.publish(tip, headings, effects if near else None)

    def publish(self, tip: Tip, headings: Iterable[Heading], effects: Sequence[Effect] | None) -> None:
        """Make new states visible to readers. Call `waiters.wake` afterwards, without `lock`."""
        if tip.agenda and tip.agenda.unindexed:
            tip = tip._replace(agenda=tip.agenda.durable())
        with self.waiters.lock:
            self.memory.settled = tip.state
            self.tip = tip
            self.recent.extend(headings)
            self.waiters.touch(effects)


def still_has(new: Base, old: Base, state: int) -> bool:
    """Whether a reloaded base has the same `state` as the one that it replaces, as far as recent hashes show."""
    witness = next((each for each in _recent(old) if each.state >= state), None)
    if state == 0 or witness is None:
        return True
    return witness in new.log.headings(witness.state - 1, witness.state)


def report_losses(old: Base, new: Base | None) -> None:
    """Log the updates that the database has lost between two loads of a base. `new` is None if the base is gone."""
    # Only a database that has restarted since the base was loaded can have lost commits.
    has_restarted = old.loaded_in != old.database.generation
    if not has_restarted and (new is None or new.record.incarnation != old.record.incarnation):
        _log.info("the base %s has been dropped, renamed or rewritten", old.name)
        return
    recent = [each for each in _recent(old) if new is None or each.state >= new.first]
    surviving = set(new.log.headings(recent[0].state - 1, old.tip.state)) if new and recent else set()
    lost = [each for each in recent if each not in surviving]
    if new is None:
        _log.error("the database no longer has the base %s, which was at state %d", old.name, old.tip.state)
    elif not lost:
        _log.info("loaded %s again; nothing was lost", old.name)
    else:
        first = f"{lost[0].state}" if lost[0] != recent[0] or lost[0].state == 1 else f"{lost[0].state} or earlier"
        _log.error(
            "the database has lost updates of %s, from state %s to state %d; the base is now at state %d",
            *(old.name, first, old.tip.state, new.tip.state),
        )
    for each in lost[-_LISTED:]:
        _log.error(
            "lost from %s: state %d of %s, by %r, with hash %s",
            *(old.name, each.state, show_time(each.time), each.author, each.hash.hex()),
        )


def _recent(base: Base) -> list[Heading]:
    with base.waiters.lock:
        return list(base.recent)
