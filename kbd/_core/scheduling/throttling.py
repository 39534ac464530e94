"""Limits on heavy requests inside the daemon's process: time slices for long ones, and admission for large ones."""

from collections.abc import Callable
from threading import Condition, Event, Lock
from time import monotonic
from typing import Protocol

from kbd._core.scheduling.fair_share import FairQueue, Holder, Sender, first_in_line, must_yield
from lups._api import KbError

SLICE_SECONDS = 0.01
_LEASE_SECONDS = 0.5
_MAX_ADMITTED = 3
_POLL_SECONDS, _PREEMPT_AFTER_SECONDS = 0.05, 1.0


class Ticket(Event):
    """A request's place in the queue for a slice. It is set when the request may run, or has stopped waiting."""


class TimeSlicer:
    """Lets long requests run one at a time, in slices. The owner must call `tick` often.

    Python runs one thread at a time, so running more would gain nothing, and a quick request would wait for each of
    them at every system call. A slice is a lease that expires, since its holder may block or be in a call that cannot
    be paused. `on_wait` is called when a request is about to block here.
    """

    def __init__(self, on_wait: Callable[[], None]) -> None:
        self._on_wait = on_wait
        self._lock = Lock()
        self._queue = FairQueue[Ticket]()
        self._holder: Ticket | None = None
        self._lease_ends = 0.0

    def wait(self, sender: Sender, ticket: Ticket, old: Ticket | None, seconds: float) -> None:
        """Give up the `old` ticket's slice, and wait for another."""
        with self._lock:
            self._queue.add(sender, ticket)
            if self._holder in (None, old):
                self._pass_on()
        if not ticket.is_set():
            self._on_wait()
            ticket.wait(seconds)
            ticket.set()

    def leave(self, ticket: Ticket) -> None:
        with self._lock:
            ticket.set()
            if self._holder is ticket:
                self._pass_on()

    def tick(self) -> None:
        with self._lock:
            if self._holder and monotonic() > self._lease_ends:
                self._pass_on()

    def _pass_on(self) -> None:
        self._holder = None
        while self._queue and not self._holder:
            if not (ticket := self._queue.take()).is_set():
                self._holder, self._lease_ends = ticket, monotonic() + _LEASE_SECONDS
                ticket.set()


class LargeRequest(Holder, Protocol):
    def check(self) -> None: ...

    def cancel(self, error: KbError) -> None: ...


class MemoryAdmission:
    """Lets only a few requests be large at once, since each of them may use a whole memory budget.

    `on_wait` is called when a request is about to block here.
    """

    def __init__(self, on_wait: Callable[[], None]) -> None:
        self._on_wait = on_wait
        self._changed = Condition()
        self._admitted: set[LargeRequest] = set()
        self._waiting: set[LargeRequest] = set()

    def enter(self, request: LargeRequest) -> None:
        since = monotonic()
        with self._changed:
            self._waiting.add(request)
            try:
                while (
                    len(self._admitted) >= _MAX_ADMITTED or first_in_line(self._waiting, self._admitted) is not request
                ):
                    self._on_wait()
                    self._changed.wait(_POLL_SECONDS)
                    request.check()
                    if monotonic() > since + _PREEMPT_AFTER_SECONDS and len(self._admitted) >= _MAX_ADMITTED:
                        since = monotonic()
                        self._preempt_for(request)
            finally:
                self._waiting.remove(request)
            self._admitted.add(request)

    def _preempt_for(self, request: LargeRequest) -> None:
        if other := must_yield(self._admitted, request.sender):
            other.cancel(KbError("busy", "this client has too many large requests at work; try again"))

    def leave(self, request: LargeRequest) -> None:
        with self._changed:
            self._admitted.discard(request)
            self._changed.notify_all()
