"""The service answers every operation of the protocol over one database. Any number of threads may call it.

A front end makes a `Request` with `request`, has it `read` a frame, and passes it to `handle`. An update then goes to
its base's write queue, and any other request to its handler.
"""

from collections.abc import Callable, Sequence
from math import inf
from time import monotonic

from kbd._core.lifecycle.background import Follower, Retention
from kbd._core.lifecycle.registry import Registry
from kbd._core.operations.handlers import HANDLERS, Resources, run_on_base
from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol.request import Request, Runtime, Stage
from kbd._core.protocol.wire import Message
from kbd._core.reading.feeds import Watchers, Work
from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.throttling import MemoryAdmission, TimeSlicer
from kbd._core.scheduling.waiters import Schedule
from kbd._core.scheduling.workers import Workers
from kbd._options import Options
from kbd_storage._database import Database, time_left

_POLL_SECONDS = 0.25
_SHARED_IDLE_SECONDS = 600.0
# A request's own thread gives the better message, so it has this long to notice its deadline.
_GRACE_SECONDS = 0.3


class Service:
    """The owner must call `tick` several times a second. With a `slicer`, long requests take turns."""

    def __init__(
        self, database: Database, options: Options, schedule: Schedule, slicer: TimeSlicer | None = None
    ) -> None:
        self.database, self.options, self.workers = database, options, Workers(options)
        admission = MemoryAdmission(lambda: self.workers.on_wait())
        self.runtime = Runtime(options, OPERATIONS, self.workers, admission, slicer, schedule)
        self.registry = Registry(database, self.runtime)
        self.watchers = Watchers(options, self._resume)
        self.open: set[Request] = set()
        self._resources = Resources(self.registry, self.watchers, self.open)
        self._follower, self._retention = Follower(self.registry), Retention(self.registry)
        self._retention.do_chores()
        self._next_poll = 0.0
        database.listen(self._follower.notified)

    def request(self, respond: Callable[[Request, Message], None], sender: Sender) -> Request:
        """Make a request that is answered through `respond`. Add it to `open` once it has been read and admitted."""

        def answer(request: Request, reply: Message) -> None:
            # A client may wait again as soon as it has the reply, so its place must be free by then.
            if self.watchers.places:
                self.watchers.places.pop(request, None)
            respond(request, reply)

        return Request(answer, sender, self.runtime)

    def handle(self, request: Request) -> None:
        if request.is_write:
            self.write([request])
        elif not request.cancelled:
            request.stage = Stage.RUNNING
            time_left.set(request.seconds_left)
            request.attempt(HANDLERS[request.operation.name], request, self._resources)

    def write(self, requests: Sequence[Request]) -> None:
        """Queue updates that are all for one base. They may share a commit."""
        slot = self.registry.enter(requests[0].kb)
        try:
            slot.write_queue.submit(requests)
        finally:
            self.registry.leave(slot)

    def _resume(self, request: Request, work: Work) -> None:
        time_left.set(request.seconds_left)
        request.attempt(run_on_base, self.registry, request, work)

    def tick(self) -> None:
        now = monotonic()
        waited_on = set(self.watchers.places.copy().values())
        for base in waited_on:
            base.expire_waiters(inf if self.watchers.closed else now)
        self._follower.apply_deadlines(waited_on)
        if now >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS
            self._cancel_overdue(now - _GRACE_SECONDS)
            idle = self.options.evict_after or (_SHARED_IDLE_SECONDS if self.database.shared else inf)
            self.registry.evict(now - idle, waited_on)
            self._follower.apply_deadlines(list(self.registry.by_id.values()))
            self._follower.load_due_bases()
            self._retention.tick()
            if self.database.shared:
                self._follower.poll(waited_on)

    def _cancel_overdue(self, late: float) -> None:
        """Answer the requests that cannot see their own deadline, because they are queued or their thread is stuck."""
        for request in list(self.open):
            if request.deadline < late and not request.cancelled and not request.claimed:
                doing = " while it waited for its turn" if request.stage is Stage.QUEUED else ""
                request.cancel(request.out_of_time(doing))

    def stop_waiting(self) -> None:
        """Answer the requests that are waiting for news, and refuse any that would wait from now on."""
        self.watchers.closed = True
        self.tick()

    def close(self) -> None:
        self.workers.close()
        self.database.close()
