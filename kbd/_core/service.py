"""Every operation of the protocol, over one database. Any number of threads may call in."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from functools import partial
from math import inf
from time import monotonic

from kbd._core.bases.base import Base
from kbd._core.following import Follower
from kbd._core.history.replay import replay
from kbd._core.history.verify import verify
from kbd._core.log import pages
from kbd._core.log.lineage import lineage
from kbd._core.log.search import Search
from kbd._core.operations import activity, upkeep
from kbd._core.operations.erase import erase
from kbd._core.protocol import wire
from kbd._core.protocol.fields import VERSION
from kbd._core.protocol.request import Commons, Request, Stage
from kbd._core.protocol.wire import Message
from kbd._core.reading import asking, queries
from kbd._core.reading.feeds import LogFeed, Watchers, WatchFeed, Work
from kbd._core.registry import Registry
from kbd._core.retention import Retention
from kbd._core.scheduling.admission import MemoryAdmission
from kbd._core.scheduling.fair_share import DAEMON, Sender
from kbd._core.scheduling.time_slicer import TimeSlicer
from kbd._core.scheduling.waiters import Schedule
from kbd._core.scheduling.workers import Workers
from kbd._core.writing import impact
from kbd._core.writing.timekeeping import noticed
from kbd._options import Options
from kbd._version import __version__
from kbd_storage._bases import list_bases
from kbd_storage._database import Database, time_left
from kbd_storage._errors import Damaged
from kbd_storage._log import Log
from lups._api import Context, Settings, too_large

_POLL_SECONDS = 0.25
_SHARED_IDLE_SECONDS = 600.0
_VERSIONS = {"version": __version__, "protocol": VERSION}
_ON_A_BASE: dict[str, Callable[[Request, Base], Message]] = {
    "query": asking.query,
    "batch": asking.batch,
    "update": impact.dry_run,
    "status": lambda request, base: queries.status(request, base) | _VERSIONS,
    "rules": queries.rules,
    "about": queries.about,
    "effects": queries.effects,
    "graph": queries.graph,
    "predicates": queries.predicates,
    "layer": queries.layer,
    "export": queries.export,
    "compare": queries.compare,
    "replay": replay,
}
# These touch neither a base nor the database, so they never have to wait for a turn.
IMMEDIATE = frozenset({"ping", "ps", "kill"})


class Service:
    """Call `tick` several times a second. With `pace`, long requests take turns."""

    def __init__(
        self, database: Database, options: Options, schedule: Schedule, pace: TimeSlicer | None = None
    ) -> None:
        self.database, self.options, self.workers = database, options, Workers(options)
        self._commons = Commons(options, self.workers, MemoryAdmission(lambda: self.workers.on_wait()), pace)
        self.registry = Registry(database, options, schedule, self._errand, self.own_context, self.workers)
        self.watchers = Watchers(options, self._resume)
        self.open: set[Request] = set()
        self._follower = Follower(self.registry, schedule, self._errand)
        self._retention = Retention(
            self.registry, options.retain, schedule, partial(self._errand, seconds=options.max_timeout)
        )
        self._retention.do_chores()
        self._next_poll = 0.0
        database.listen(self._follower.notified)

    def request(self, respond: Callable[[Request, Message], None], sender: Sender) -> Request:
        """Add it to `open` once it has been read and let in."""

        def answer(request: Request, reply: Message) -> None:
            # A client may wait again as soon as it has the reply, so its place must be free by then.
            if self.watchers.places:
                self.watchers.places.pop(request, None)
            respond(request, reply)

        return Request(answer, sender, self._commons)

    def _errand(self, name: str = "default", seconds: float | None = None) -> Request:
        request = Request(lambda *_: None, DAEMON, self._commons._replace(pace=None))
        request.read(wire.encode({"op": "verify", "kb": name, "timeout": seconds}))
        return request

    def own_context(self) -> Context:
        """For judging again what was accepted once."""
        return self._errand(seconds=self.options.max_timeout).context()

    def handle(self, request: Request) -> None:
        if request.is_write:
            self.write([request])
        elif not request.cancelled:
            request.stage = Stage.RUNNING
            time_left.set(request.seconds_left)
            request.attempt(self._answer, request)

    def write(self, requests: Sequence[Request]) -> None:
        """Updates to one base, which may share a commit."""
        slot = self.registry.enter(requests[0].kb)
        try:
            slot.write_queue.submit(requests)
        finally:
            self.registry.leave(slot)

    def _answer(self, request: Request) -> Message | None:
        op = request.fields["op"]
        if op in _ON_A_BASE:
            return self._on_base(request, partial(_ON_A_BASE[op], request))
        match op:
            case "watch":
                return self._on_base(request, WatchFeed(request, self.watchers).poll)
            case "log":
                return self._log(request)
            case "ping":
                return _VERSIONS
            case "ps":
                return activity.ps(list(self.open), request)
            case "kill":
                return activity.kill(list(self.open), request)
            case "create":
                return self._create(request)
            case "fork":
                self._in_slot(request, partial(upkeep.fork, request, self.registry))
                return self._status_of(request, request.fields["to"])
            case "rename":
                upkeep.rename(request, self.registry)
                return self._status_of(request, request.fields["to"])
            case "drop":
                return upkeep.drop(request, self.registry)
            case "prune":
                return upkeep.prune(request, self.registry)
            case "erase":
                return erase(request, self.registry)
            case "bases":
                return self._bases(request)
            case "verify":
                return self._verify(request)
            case _:
                raise NotImplementedError(op)

    def _on_base(self, request: Request, work: Work) -> Message | None:
        return self._in_slot(request, partial(_confirmed, request, work))

    def _in_slot(self, request: Request, work: Work) -> Message | None:
        slot = self.registry.enter(request.kb)
        try:
            return self.registry.using(slot, request, work)
        finally:
            self.registry.leave(slot)

    def _status_of(self, request: Request, name: str) -> Message | None:
        """Of a base that has just been made, which is no refusal even if its time is up."""
        request.kb = name
        request.restart_clock()
        return self._on_base(request, partial(_ON_A_BASE["status"], request))

    def _resume(self, request: Request, work: Work) -> None:
        time_left.set(request.seconds_left)
        request.attempt(self._on_base, request, work)

    def _log(self, request: Request) -> Message | None:
        try:
            return self._on_base(request, LogFeed(request, self.watchers).poll)
        except Damaged:
            # The base cannot be loaded or mended, which is when its sound entries are wanted most.
            record = self.registry.record(request)
            log = Log(self.database, record)
            search = Search(self.database, log, None, request, request.fields.get("after", 0))
            reply = pages.page(log, Settings(**record.settings), request, search, log.newest(), salvaging=True)
            if not reply["entries"] and request.fields.get("wait"):
                raise
            return reply

    def _create(self, request: Request) -> Message:
        settings = Settings(**{f.name: request.fields[f.name] for f in fields(Settings) if f.name in request.fields})
        request.claim()
        self.registry.create(request.kb, settings)
        return {"kb": request.kb, "state": 0, **asdict(settings)}

    def _bases(self, request: Request) -> Message:
        records = [each for each in list_bases(self.database) if request.may_read(each.name)]
        states = [Log(self.database, each).newest() for each in records]
        return {
            "bases": [
                {"kb": r.name, "state": t, **asdict(Settings(**r.settings)), **lineage(r)}
                for r, t in zip(records, states, strict=True)
            ]
        }

    def _verify(self, request: Request) -> Message:
        record = self.registry.record(request)
        verdict = verify(self.database, record, request.context())
        if not (request.fields.get("repair") and verdict.get("repairable")):
            return verdict
        try:
            self.registry.repair(request)
        except Damaged as damage:
            return {"valid": False, "state": verdict["state"], "fault": damage.what}
        return verify(self.database, record, request.context()) | {"repaired": verdict["fault"]}

    def tick(self) -> None:
        now = monotonic()
        waited_on = set(self.watchers.places.copy().values())
        for base in waited_on:
            base.waiters.expire(inf if self.watchers.closed else now, partial(_newest_state, base))
        self._follower.keep_time(waited_on)
        if now >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS
            activity.answer_overdue(list(self.open))
            idle = self.options.evict_after or (_SHARED_IDLE_SECONDS if self.database.shared else inf)
            self.registry.evict(now - idle, waited_on)
            self._follower.keep_time(list(self.registry.by_id.values()))
            self._follower.ring_alarms()
            self._retention.tick()
            if self.database.shared:
                self._follower.poll(waited_on)

    def stop_waiting(self) -> None:
        """Answer those that wait, and let no more do so."""
        self.watchers.closed = True
        self.tick()

    def close(self) -> None:
        self.workers.close()
        self.database.close()


def _confirmed(request: Request, work: Work, base: Base) -> Message | None:
    """Neither an answer nor a refusal counts if the base was outdated meanwhile. A request that waits will be woken."""
    base.checkpointer.asked_at, reads = request.started, base.archive.reads
    try:
        with request.budget():
            reply = work(base)
        # Another daemon may have pruned or rewritten the archive under it.
        if reply is not None and base.archive.reads != reads and base.database.shared:
            base.newest_stored()
    except Exception:
        base.confirm()
        raise
    if reply is not None:
        base.confirm()
        # A page of the log must get out whatever was once accepted.
        is_bounded = wire.is_small(reply) or "entries" in reply
        if not is_bounded and (size := wire.size_of(reply, request.max_bytes)) > request.max_bytes:
            raise too_large(size, request.max_bytes)
        if base.tip.overdue and "applied" not in reply:
            return noticed(base, reply)
    return reply


def _newest_state(base: Base) -> int:
    return base.tip.state
