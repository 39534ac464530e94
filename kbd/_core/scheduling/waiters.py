"""Requests that wait for news of one base. They hold no thread, and cost an update nothing unless it touches them."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from threading import Lock, local

from kbd._core.scheduling.fair_share import Sender
from lups._api import Effect, ReadSet, ReadSetIndex

Job = Callable[[], None]
# Arranges for a job to run soon, in the sender's turn.
Schedule = Callable[[Sender, Job], None]


class Waiter:
    """`resume` is called once: with None after an update that concerns it, or on expiry with the state reached."""

    __slots__ = ("resume", "sender", "until")

    def __init__(self, until: float, sender: Sender, resume: Callable[[int | None], None]) -> None:
        self.until, self.sender, self.resume = until, sender, resume


class Waiters:
    """A base's tip moves only under `lock`, so no update can come between reading the tip and `park`."""

    def __init__(self, schedule: Schedule) -> None:
        self.lock = Lock()
        self._schedule = schedule
        self._parked: set[Waiter] = set()
        self._on_any_update: set[Waiter] = set()
        self._readers = ReadSetIndex[Waiter]()
        self._touched: list[Waiter] = []
        self._earliest = inf

    def __len__(self) -> int:
        return len(self._parked)

    def park(self, waiter: Waiter, reads: ReadSet | None) -> None:
        """Hold a waiter until an update changes what it `reads`, or with None any update. The caller holds `lock`."""
        self._parked.add(waiter)
        self._earliest = min(self._earliest, waiter.until)
        if reads is None:
            self._on_any_update.add(waiter)
        else:
            self._readers.add(waiter, reads)

    def remove(self, waiter: Waiter) -> None:
        with self.lock:
            self._release({waiter} & self._parked)

    def touch(self, effects: Sequence[Effect] | None) -> None:
        """Mark the waiters that the effects concern, or with None all, for `wake`. The caller holds `lock`."""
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
                self._schedule(waiter.sender, partial(waiter.resume, None))

    def expire(self, now: float, tip: Callable[[], int]) -> None:
        if now >= self._earliest:
            with self.lock:
                expired, state = {waiter for waiter in self._parked if waiter.until <= now}, tip()
                self._release(expired)
                self._earliest = min((waiter.until for waiter in self._parked), default=inf)
            for waiter in expired:
                self._schedule(waiter.sender, partial(waiter.resume, state))


class RunAtOnce(local):
    """A `Schedule` for use without a daemon. A job that schedules another ends before that one starts."""

    def __init__(self) -> None:
        self._jobs = deque[Job]()

    def __call__(self, _: Sender, job: Job) -> None:
        self._jobs.append(job)
        if len(self._jobs) == 1:
            try:
                while self._jobs:
                    self._jobs[0]()
                    self._jobs.popleft()
            finally:
                self._jobs.clear()
