"""The bases of a database: created, loaded when first asked for, loaded again if need be, and let go when idle."""

import logging
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from threading import Lock
from time import monotonic

from kbd._core.base import Base, Errand, Outdated
from kbd._core.gc_pause import collector_paused
from kbd._core.lane import Lane
from kbd._core.losses import report_losses
from kbd._core.mend import mend
from kbd._core.request import DEFAULT_BASE, Request
from kbd._core.waiters import Schedule
from kbd._options import Options
from kbd_storage import _store
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Mended
from lups._face import Context, KbError, Settings, T, nearest, over_limit

_log = logging.getLogger("kbd.storage")
_ATTEMPTS = 4
# Mending reads the whole log, so after a failure it is not tried for every request.
_MENDING_PAUSE_SECONDS = 60.0


class Slot:
    """A base's place in memory. It stays while `users` is above 0."""

    def __init__(self, name: str, registry: "Registry", options: Options) -> None:
        self.name = name
        self.loading = Lock()
        self.base: Base | None = None
        self.mended: Mended | None = None
        self.lane = Lane(partial(registry.using, self), options.max_queue)
        self.users = 0
        self.used = monotonic()


class Registry:
    """`errand` and `own_context` are for work that no request's deadline should cut short."""

    def __init__(
        self,
        database: Database,
        options: Options,
        schedule: Schedule,
        errand: Errand,
        own_context: Callable[[], Context],
    ) -> None:
        self._database, self._options, self._schedule = database, options, schedule
        self._errand, self._own_context = errand, own_context
        self._lock = Lock()
        self._slots: dict[str, Slot] = {}
        self._beyond_mending: dict[str, tuple[float, Damaged]] = {}
        self.by_id: dict[int, Base] = {}
        # When each base that has been let go has to be loaded again, for its clock.
        self.alarms: dict[str, int] = {}
        if database.writable and _store.find_base(database, DEFAULT_BASE) is None:
            with suppress(Conflict):
                _store.create_base(database, DEFAULT_BASE, asdict(Settings()))

    def create(self, name: str, settings: Settings) -> None:
        if _store.find_base(self._database, name) is None:
            if _store.count_bases(self._database) >= self._options.max_bases:
                raise KbError("limit", over_limit("there are too many bases", self._options.max_bases, "--max-bases"))
            with suppress(Conflict):
                return _store.create_base(self._database, name, asdict(settings))
        raise KbError("exists", f"the base {name} exists already, and its settings are fixed for life")

    def record(self, request: Request) -> _store.BaseRecord:
        name = request.kb
        record = _store.find_base(self._database, name)
        if record is None:
            names = filter(request.may_read, (each.name for each in _store.list_bases(self._database)))
            raise KbError("no_such_kb", f"there is no base {name}{nearest(name, names) or '; create it first'}")
        return record

    def enter(self, name: str) -> Slot:
        """Pair with `leave`."""
        with self._lock:
            slot = self._slots.get(name) or self._slots.setdefault(name, Slot(name, self, self._options))
            slot.users += 1
        return slot

    def leave(self, slot: Slot, *, used: bool = True) -> None:
        with self._lock:
            slot.users -= 1
            if used:
                slot.used = monotonic()
            if slot.base is None and not slot.users:
                del self._slots[slot.name]

    def using(self, slot: Slot, request: Request, work: Callable[[Base], T]) -> T:
        """Do `work` on the slot's base, and once more on a new one if that turns out to be outdated or damaged."""
        was_mended = False
        for _ in range(_ATTEMPTS):
            base = slot.base
            try:
                if base is None or base.outdated:
                    base = None
                    base = self._load(slot, request)
                return work(base)
            except Outdated:
                if base:
                    base.retire()
            except Damaged as damage:
                if base and base.outdated:
                    continue
                if was_mended:
                    raise
                was_mended = True
                self._mend(slot, base, request, damage)
        raise StorageError(f"the log of {slot.name} keeps changing under this daemon; try again", transient=True)

    def _load(self, slot: Slot, request: Request) -> Base:
        request.acquire(slot.loading, "is being loaded")
        try:
            old = slot.base
            if old and not old.outdated:
                return old
            if old:
                old.retire()
            try:
                record = self.record(request)
            except KbError:
                self._replace(slot, None)
                raise
            with collector_paused():
                base = Base(self._database, record, self._options, self._schedule, slot.mended, self._errand)
            self._replace(slot, base)
            return base
        finally:
            slot.loading.release()

    def _replace(self, slot: Slot, base: Base | None) -> None:
        if old := slot.base:
            report_losses(old, base)
            if self.by_id.get(old.id) is old:
                del self.by_id[old.id]
        slot.base, slot.mended = base, None
        if base:
            self.by_id[base.id] = base

    def _mend(self, slot: Slot, base: Base | None, request: Request, damage: Damaged) -> None:
        request.acquire(slot.loading, "is being rebuilt from its log")
        try:
            if slot.base is not base and slot.base and not slot.base.outdated:
                return
            until, lasting = self._beyond_mending.get(slot.name, (0.0, damage))
            if monotonic() < until:
                raise Damaged(lasting.what, lasting.state)
            _log.warning("%s is damaged (%s); rebuilding it from its log", slot.name, damage.what)
            try:
                slot.mended = mend(self._database, self.record(request), self._own_context())
            except Damaged as fault:
                self._beyond_mending[slot.name] = monotonic() + _MENDING_PAUSE_SECONDS, fault
                raise
            if slot.base:
                slot.base.retire()
        finally:
            slot.loading.release()

    def repair(self, request: Request) -> None:
        """Judge every update of a base again, and store all that follows from them anew."""
        slot = self.enter(request.kb)
        try:
            request.acquire(slot.loading, "is being loaded")
            try:
                mend(self._database, self.record(request), request.context(), thorough=True)
                self._beyond_mending.pop(slot.name, None)
                if slot.base:
                    slot.base.retire()
            finally:
                slot.loading.release()
        finally:
            self.leave(slot)

    def slots(self) -> list[Slot]:
        return list(self._slots.values())

    def evict(self, idle_since: float, waited_on: Container[Base]) -> None:
        with self._lock:
            for name, slot in list(self._slots.items()):
                base = slot.base
                if (
                    base
                    and not slot.users
                    and slot.used < idle_since
                    and base not in waited_on
                    and not base.tip.overdue
                ):
                    del self._slots[name]
                    if self.by_id.get(base.id) is base:
                        del self.by_id[base.id]
                    if base.tip.due is not None and base.settings.clock == "wall":
                        self.alarms[name] = base.tip.due
