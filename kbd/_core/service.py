"""Every operation of the protocol, over one database. Any number of threads may call in."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from functools import partial
from math import inf
from threading import Lock
from time import monotonic

from kbd._core import queries, wire
from kbd._core.base import Base
from kbd._core.feeds import LogFeed, WatchFeed
from kbd._core.registry import Registry
from kbd._core.replay import replay
from kbd._core.request import Request
from kbd._core.verify import verify
from kbd._core.waiters import Job
from kbd._core.wire import Message
from kbd._core.workers import Workers
from kbd._options import Options
from kbd._version import __version__
from kbd_storage._database import Database
from kbd_storage._errors import StorageError
from kbd_storage._log import Log
from kbd_storage._store import list_bases
from lups._face import KbError, Settings, over_limit

_POLL_SECONDS = 0.25
_POLLS_APART = 20
_SHARED_IDLE_SECONDS = 600.0
_ON_A_BASE: dict[str, Callable[[Base, Request], Message]] = {
    "query": queries.query,
    "update": queries.dry_run,
    "rules": queries.rules,
    "predicates": queries.predicates,
    "layer": queries.layer,
    "export": queries.export,
    "compare": queries.compare,
    "replay": replay,
}


def is_write(request: Request) -> bool:
    return request.fields["op"] == "update" and not request.fields.get("dry_run")


class Service:
    """`schedule` has a job run soon. Call `tick` several times a second."""

    def __init__(self, database: Database, options: Options, schedule: Callable[[Job], None]) -> None:
        self.database, self.options, self._schedule = database, options, schedule
        self.registry = Registry(database, options, schedule)
        self.workers = Workers(options)
        self._lock = Lock()
        self._waiting: dict[Request, Base] = {}
        self._following: set[Base] = set()
        self._stopping = False
        self._next_poll = 0.0
        self._polls = 0
        database.listen(self._notified)

    def request(self, respond: Callable[[Request, Message], None]) -> Request:
        def answer(request: Request, reply: Message) -> None:
            # A client may wait again as soon as it has the reply, so its place must be free by then.
            if self._waiting:
                self._waiting.pop(request, None)
            respond(request, reply)

        return Request(answer, self.options, self.workers)

    @property
    def watchers(self) -> int:
        return len(self._waiting)

    def handle(self, request: Request) -> None:
        if is_write(request):
            self.write([request])
        else:
            request.attempt(self._answer, request)

    def write(self, requests: Sequence[Request]) -> None:
        """Updates to one base, which may share a commit."""
        first = requests[0]
        slot = self.registry.enter(first.kb)
        try:
            try:
                _, lane = slot.loaded or self.registry.load(slot, first.kb, first.may_read)
            except Exception as error:
                for request in requests:
                    request.fail(error)
            else:
                lane.submit(requests)
        finally:
            self.registry.leave(slot, first.kb)

    def _answer(self, request: Request) -> Message | None:
        op, name = request.fields["op"], request.kb
        if op == "ping":
            return {"version": __version__, "protocol": wire.VERSION}
        if op == "create":
            settings = Settings(
                **{f.name: request.fields[f.name] for f in fields(Settings) if f.name in request.fields}
            )
            self.registry.create(name, settings)
            return {"kb": name, "state": 0, **asdict(settings)}
        if op == "bases":
            records = [
                each for each in list_bases(self.database) if not request.may_read or request.may_read(each.name)
            ]
            return {
                "bases": [{"kb": r.name, "state": Log(self.database, r.id).newest(), **r.settings} for r in records]
            }
        if op == "verify":
            return verify(self.database, self.registry.record(name, request.may_read), request.context())
        slot = self.registry.enter(name)
        try:
            base, _ = slot.loaded or self.registry.load(slot, name, request.may_read)
            if op in _ON_A_BASE:
                return _ON_A_BASE[op](base, request)
            if op == "status":
                return queries.status(base, request) | {"version": __version__, "protocol": wire.VERSION}
            feed = LogFeed if op == "log" else WatchFeed
            return feed(base, request, self.options.max_timeout, partial(self._admit, base)).start()
        finally:
            self.registry.leave(slot, name)

    def _admit(self, base: Base, request: Request) -> None:
        if self._stopping:
            raise KbError("busy", "the daemon is stopping")
        if request not in self._waiting and len(self._waiting) >= self.options.max_watchers:
            raise KbError(
                "busy", over_limit("too many requests are waiting", self.options.max_watchers, "--max-watchers")
            )
        self._waiting[request] = base

    def _notified(self, base_id: int, state: int) -> None:
        base = self.registry.by_id.get(base_id)
        if base is not None and state > base.memory.state:
            self._follow(base)

    def _follow(self, base: Base) -> None:
        with self._lock:
            if base in self._following:
                return
            self._following.add(base)
        self._schedule(partial(self._catch_up, base))

    def _catch_up(self, base: Base) -> None:
        # News that arrives meanwhile starts no second job, so this one looks again until it finds none.
        try:
            with suppress(StorageError, KbError):
                while True:
                    state = base.tip.state
                    base.catch_up(self.options.timeout)
                    base.settle()
                    if base.tip.state == state:
                        break
        finally:
            with self._lock:
                self._following.discard(base)

    def tick(self) -> None:
        now = monotonic()
        waited_on = Counter(list(self._waiting.values()))
        for base in waited_on:
            base.waiters.expire(inf if self._stopping else now)
        if now >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS
            idle = self.options.evict_after or (_SHARED_IDLE_SECONDS if self.database.shared else inf)
            self.registry.evict(now - idle, waited_on.__contains__)
            # Polling makes up for lost notifications: at once for those who wait, and in time for `local` reads.
            self._polls += 1
            for base in list(self.registry.by_id.values()) if self.database.shared else ():
                if base in waited_on or (self._polls + base.id) % _POLLS_APART == 0:
                    self._follow(base)

    def stop_waiting(self) -> None:
        """Answer those that wait, and let no more do so."""
        self._stopping = True
        self.tick()

    def close(self) -> None:
        self.workers.close()
        self.database.close()
