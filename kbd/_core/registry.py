"""The bases of a database: created, loaded when first asked for, and let go when idle."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from threading import Lock
from time import monotonic

from kbd._core.base import Base
from kbd._core.gc_pause import collector_paused
from kbd._core.lane import Lane
from kbd._core.request import DEFAULT_BASE
from kbd._core.waiters import Job
from kbd._options import Options
from kbd_storage import _store
from kbd_storage._database import Database
from kbd_storage._errors import Conflict
from lups._face import KbError, Settings, nearest, over_limit


class Slot:
    """A base's place in memory. It stays while `users` is above 0."""

    def __init__(self) -> None:
        self.loading = Lock()
        self.loaded: tuple[Base, Lane] | None = None
        self.users = 0
        self.used = monotonic()


class Registry:
    def __init__(self, database: Database, options: Options, schedule: Callable[[Job], None]) -> None:
        self._database, self._options, self._schedule = database, options, schedule
        self._lock = Lock()
        self._slots: dict[str, Slot] = {}
        self.by_id: dict[int, Base] = {}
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

    def record(self, name: str, may_read: Callable[[str], bool] | None) -> _store.BaseRecord:
        record = _store.find_base(self._database, name)
        if record is None:
            names = filter(may_read, (each.name for each in _store.list_bases(self._database)))
            raise KbError("no_such_kb", f"there is no base {name}{nearest(name, names) or '; create it first'}")
        return record

    def enter(self, name: str) -> Slot:
        """Pair with `leave`."""
        with self._lock:
            slot = self._slots.get(name) or self._slots.setdefault(name, Slot())
            slot.users += 1
        return slot

    def load(self, slot: Slot, name: str, may_read: Callable[[str], bool] | None) -> tuple[Base, Lane]:
        with slot.loading:
            if slot.loaded is None:
                with collector_paused():
                    base = Base(self._database, self.record(name, may_read), self._options, self._schedule)
                slot.loaded = base, Lane(base, self._options.max_queue)
                self.by_id[base.id] = base
            return slot.loaded

    def leave(self, slot: Slot, name: str) -> None:
        with self._lock:
            slot.users -= 1
            slot.used = monotonic()
            if slot.loaded is None and not slot.users:
                del self._slots[name]

    def loaded(self) -> list[tuple[Base, Lane]]:
        return [slot.loaded for slot in list(self._slots.values()) if slot.loaded]

    def evict(self, idle_since: float, waited_on: Callable[[Base], bool]) -> None:
        with self._lock:
            for name, slot in list(self._slots.items()):
                if slot.loaded and not slot.users and slot.used < idle_since and not waited_on(slot.loaded[0]):
                    del self._slots[name], self.by_id[slot.loaded[0].id]
