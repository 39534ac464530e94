"""Room for large requests. Each has a budget of its own, so only a few may be spending theirs at once."""

from collections.abc import Callable
from threading import Condition
from time import monotonic
from typing import Protocol

from kbd._core.scheduling.fair_share import Holder, first_in_line, must_yield
from lups._api import KbError

_PLACES = 3
_LOOK_SECONDS, _PATIENCE_SECONDS = 0.05, 1.0


class Guest(Holder, Protocol):
    def check(self) -> None: ...

    def cancel(self, error: KbError) -> None: ...


class MemoryAdmission:
    """`on_wait` is called when a request is about to block here."""

    def __init__(self, on_wait: Callable[[], None]) -> None:
        self._on_wait = on_wait
        self._changed = Condition()
        self._inside: set[Guest] = set()
        self._waiting: set[Guest] = set()

    def enter(self, guest: Guest) -> None:
        since = monotonic()
        with self._changed:
            self._waiting.add(guest)
            try:
                while len(self._inside) >= _PLACES or first_in_line(self._waiting, self._inside) is not guest:
                    self._on_wait()
                    self._changed.wait(_LOOK_SECONDS)
                    guest.check()
                    if monotonic() > since + _PATIENCE_SECONDS and len(self._inside) >= _PLACES:
                        since = monotonic()
                        self._oust_for(guest)
            finally:
                self._waiting.remove(guest)
            self._inside.add(guest)

    def _oust_for(self, guest: Guest) -> None:
        if other := must_yield(self._inside, guest.sender):
            other.cancel(KbError("busy", "this client has too many large requests at work; try again"))

    def leave(self, guest: Guest) -> None:
        with self._changed:
            self._inside.discard(guest)
            self._changed.notify_all()
