"""The registry loads each base when it is first used, reloads or repairs it when needed, and unloads it when idle."""

import logging
import re
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from threading import Lock
from time import monotonic

from kbd._core.bases.base import Base, Outdated, report_losses
from kbd._core.history.verify import repair
from kbd._core.protocol.request import DEFAULT_BASE, Request, Runtime
from kbd._core.writing.write_queue import WriteQueue
from kbd._gc_pause import collector_paused
from kbd_storage import _bases
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Mended
from lups._api import KbError, Settings, T, empty_caches, nearest, over_limit

_log = logging.getLogger("kbd.storage")
_ATTEMPTS = 4
# A repair reads the whole log, so after a failure it is not tried again for every request.
_REPAIR_PAUSE_SECONDS = 60.0


class Slot:
    """Holds one name's write queue and its loaded base, across reloads. It is not evicted while it has `users`."""

    def __init__(self, name: str, registry: "Registry") -> None:
        self.name = name
        self.loading = Lock()
        self.base: Base | None = None
        self.mended: Mended | None = None
        self.write_queue = WriteQueue(partial(registry.using, self), registry.runtime.options.max_queue)
        self.users = 0
        self.used = monotonic()


class Registry:
    def __init__(self, database: Database, runtime: Runtime) -> None:
        self.database, self.runtime, self._options = database, runtime, runtime.options
        self._lock = Lock()
        self._slots: dict[str, Slot] = {}
        self._failed_repairs: dict[str, tuple[float, Damaged]] = {}
        self.by_id: dict[int, Base] = {}
        # For each unloaded base with a deadline, the time at which to load it again. 0 means at once.
        self.reload_at: dict[str, int] = {}
        if database.writable and _bases.find_base(database, DEFAULT_BASE) is None:
            with suppress(Conflict):
                _bases.create_base(database, DEFAULT_BASE, asdict(Settings()))

    def refuse_if_taken(self, name: str) -> None:
        if _bases.find_base(self.database, name):
            raise exists(name)

    def check_can_create(self, name: str) -> None:
        """Raise unless the name is free and --max-bases allows one more base."""
        self.refuse_if_taken(name)
        if _bases.count_bases(self.database) >= self._options.max_bases:
            raise KbError("limit", over_limit("there are too many bases", self._options.max_bases, "--max-bases"))

    def record(self, request: Request) -> _bases.BaseRecord:
        name = request.kb
        record = _bases.find_base(self.database, name)
        if record is None:
            names = filter(request.may_read, (each.name for each in _bases.list_bases(self.database)))
            raise KbError("no_such_kb", f"there is no base {name}{nearest(name, names) or '; create it first'}")
        return record

    def enter(self, name: str) -> Slot:
        """Pin a base's slot in memory. Each call must be paired with `leave`."""
        with self._lock:
            slot = self._slots.get(name) or self._slots.setdefault(name, Slot(name, self))
            slot.users += 1
        return slot

    def leave(self, slot: Slot, *, used: bool = True) -> None:
        with self._lock:
            slot.users -= 1
            if used:
                slot.used = monotonic()
            if slot.base is None and not slot.users:
                del self._slots[slot.name]

    def with_base(self, request: Request, work: Callable[[Base], T]) -> T:
        slot = self.enter(request.kb)
        try:
            return self.using(slot, request, work)
        finally:
            self.leave(slot)

    def using(self, slot: Slot, request: Request, work: Callable[[Base], T]) -> T:
        """Do `work` on the slot's base. If the base proves outdated or damaged, reload or repair it, and try again."""
        was_repaired = False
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
                if base and (base.outdated or self._has_new_incarnation(base)):
                    base.retire()
                    continue
                if was_repaired:
                    raise
                was_repaired = True
                self._repair_damage(slot, base, request, damage)
        raise StorageError(f"the log of {slot.name} keeps changing under this daemon; try again", transient=True)

    def _has_new_incarnation(self, base: Base) -> bool:
        return self.database.shared and _bases.find_base(self.database, base.name) != base.record

    @contextmanager
    def exclusive(self, request: Request) -> Iterator[None]:
        """Unload a base and keep it unloaded while the caller gives it a new incarnation, or drops it."""
        slot, base = self.enter(request.kb), None
        try:
            with request.holding(slot.loading, "is being loaded or rewritten"):
                if base := slot.base:
                    with base.locked(request):
                        base.outdate()
                    self._put(slot, None)
                yield
        finally:
            self._failed_repairs.pop(slot.name, None)
            self.leave(slot)
            if base and base.outdated:
                base.retire()
                self.reload_at[slot.name] = 0

    def _load(self, slot: Slot, request: Request) -> Base:
        with request.holding(slot.loading, "is being loaded or rewritten"):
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
                base = Base(self.database, record, self.runtime, slot.mended)
            self._replace(slot, base)
            return base

    def _replace(self, slot: Slot, base: Base | None) -> None:
        if slot.base:
            report_losses(slot.base, base)
        self._put(slot, base)

    def _put(self, slot: Slot, base: Base | None) -> None:
        if (old := slot.base) and self.by_id.get(old.id) is old:
            del self.by_id[old.id]
        slot.base, slot.mended = base, None
        if base:
            self.by_id[base.id] = base

    def _repair_damage(self, slot: Slot, base: Base | None, request: Request, damage: Damaged) -> None:
        """Rebuild a base from its log, unless another thread has just done so or a recent attempt failed."""
        with request.holding(slot.loading, "is being rebuilt from its log"):
            if slot.base is not base and slot.base and not slot.base.outdated:
                return
            until, last_damage = self._failed_repairs.get(slot.name, (0.0, damage))
            if monotonic() < until:
                raise Damaged(last_damage.what, last_damage.state)
            _log.warning("%s is damaged (%s); rebuilding it from its log", slot.name, damage.what)
            try:
                slot.mended = repair(self.database, self.record(request), self.runtime.own_context())
            except Damaged as fault:
                self._failed_repairs[slot.name] = monotonic() + _REPAIR_PAUSE_SECONDS, fault
                raise
            if slot.base:
                slot.base.retire()

    def repair(self, request: Request) -> None:
        """Judge every update of a base again, and store anew all that is derived from them."""
        slot = self.enter(request.kb)
        try:
            with request.holding(slot.loading, "is being loaded"):
                repair(self.database, self.record(request), request.context(), thorough=True)
                self._failed_repairs.pop(slot.name, None)
                if slot.base:
                    slot.base.retire()
        finally:
            self.leave(slot)

    def forget_values(self) -> None:
        """Empty the caches and replace the workers, so that no erased value stays in memory."""
        empty_caches()
        re.purge()
        self.runtime.workers.renew()

    def slots(self) -> list[Slot]:
        return list(self._slots.values())

    def evict(self, idle_since: float, waited_on: Container[Base]) -> None:
        """Unload the bases that have been idle since that time, unless one is watched or has an overdue deadline."""
        with self._lock:
            for name, slot in list(self._slots.items()):
                base = slot.base
                is_idle = not slot.users and slot.used < idle_since
                if base and is_idle and base not in waited_on and not base.tip.overdue:
                    del self._slots[name]
                    self._put(slot, None)
                    if base.tip.due is not None and base.settings.clock == "wall":
                        self.reload_at[name] = base.tip.due


def exists(name: str) -> KbError:
    return KbError("exists", f"the base {name} exists already, and its settings are fixed for life")
