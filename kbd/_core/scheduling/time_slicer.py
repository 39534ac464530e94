"""Long work in the daemon itself goes on one request at a time, in slices.

Python runs one thread at once, so more would gain nothing, and a quick request would wait for each of them at every
system call. The right to go on is a lease, since its holder may block or be in a long call that cannot be paused.
"""

from collections.abc import Callable
from threading import Event, Lock
from time import monotonic

from kbd._core.scheduling.fair_share import Rotation, Sender

SLICE_SECONDS = 0.01
_LEASE_SECONDS = 0.5


class Ticket(Event):
    """Set when its owner may go on, or has no more reason to wait."""


class TimeSlicer:
    """`on_wait` is called when a request is about to block here. Call `tick` often."""

    def __init__(self, on_wait: Callable[[], None]) -> None:
        self._on_wait = on_wait
        self._lock = Lock()
        self._line = Rotation[Ticket]()
        self._holder: Ticket | None = None
        self._lease_ends = 0.0

    def wait(self, sender: Sender, ticket: Ticket, old: Ticket | None, seconds: float) -> None:
        """Give up the `old` ticket's slice, and wait for another."""
        with self._lock:
            self._line.add(sender, ticket)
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
        while self._line and not self._holder:
            if not (ticket := self._line.take()).is_set():
                self._holder, self._lease_ends = ticket, monotonic() + _LEASE_SECONDS
                ticket.set()
