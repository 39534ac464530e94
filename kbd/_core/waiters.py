"""Requests that wait for news of one base. They hold no thread, and cost an update nothing unless it touches them."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from threading import Lock

from lups._face import Effect, Readers, Reads

Job = Callable[[], None]


class Waiter:
    """`resume` is called once, with whether the wait ended because of an update."""

    __slots__ = ("resume", "until")

    def __init__(self, until: float, resume: Callable[[bool], None]) -> None:
        self.until, self.resume = until, resume


class Waiters:
    """A base's tip moves only under `lock`, so that no update slips between a look at it and `park`."""

    def __init__(self, schedule: Callable[[Job], None]) -> None:
        self.lock = Lock()
        self._schedule = schedule
        self._parked: set[Waiter] = set()
        self._on_any_update: set[Waiter] = set()
        self._readers = Readers[Waiter]()
        self._touched: list[Waiter] = []
        self._earliest = inf

    def __len__(self) -> int:
        return len(self._parked)

    def park(self, waiter: Waiter, reads: Reads | None) -> None:
        """Without `reads`, any update wakes it. The caller holds `lock`."""
        self._parked.add(waiter)
        self._earliest = min(self._earliest, waiter.until)
        if reads is None:
            self._on_any_update.add(waiter)
        else:
            self._readers.add(waiter, reads)

    def touch(self, effects: Sequence[Effect] | None) -> None:
        """None touches everyone. The caller holds `lock`."""
        if self._parked:
            touched = (
                set(self._parked)
                if effects is None
                else self._on_any_update.union(*map(self._readers.touched, effects))
            )
            self._release(touched)
            self._touched += touched

    def _release(self, waiters: set[Waiter]) -> None:
        for waiter in waiters:
            self._parked.remove(waiter)
            self._on_any_update.discard(waiter)
            self._readers.discard(waiter)

    def wake(self) -> None:
        if self._touched:
            with self.lock:
                touched, self._touched = self._touched, []
            for waiter in touched:
                self._schedule(partial(waiter.resume, True))

    def expire(self, now: float) -> None:
        """Those that expire are resumed under `lock`, so they can vouch for every state up to the tip."""
        if now >= self._earliest:
            with self.lock:
                expired = {waiter for waiter in self._parked if waiter.until <= now}
                self._release(expired)
                self._earliest = min((waiter.until for waiter in self._parked), default=inf)
                for waiter in expired:
                    waiter.resume(False)
