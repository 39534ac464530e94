"""The queue of one base's updates. A thread that finds no leader becomes it, and commits in groups all that wait.

Each connection's updates keep their order, and keys and connections take turns, so a flood delays mostly its sender.
"""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import Any

from kbd._core.bases.base import Base
from kbd._core.log import entries
from kbd._core.protocol.request import Request
from kbd._core.protocol.wire import Message
from kbd._core.scheduling.fair_share import FairQueue
from kbd._core.writing.commit import Outcome, commit
from kbd._core.writing.impact import with_impact
from kbd._core.writing.proposal import Proposal
from kbd._core.writing.timekeeping import with_overdue_warning
from kbd_storage._database import time_left
from kbd_storage._errors import Blocked
from kbd_storage._log import Entry
from lups._api import KbError, over_limit

_MAX_GROUP = 128


class WriteQueue:
    """`using` does some work on the currently loaded base, on behalf of a request."""

    def __init__(self, using: Callable[[Request, Callable[[Base], Any]], Any], capacity: int) -> None:
        self._using, self._capacity = using, capacity
        self._queue = FairQueue[Request]()
        self._length = 0
        self._lock = Lock()
        self._has_leader = False

    def __len__(self) -> int:
        return self._length

    def submit(self, requests: Sequence[Request]) -> None:
        with self._lock:
            refused = [request for request in requests if not self._admit(request)]
            is_leader, self._has_leader = not self._has_leader, True
        for request in refused:
            what = "too many updates wait for this base"
            request.fail(KbError("busy", over_limit(what, self._capacity, "--max-queue")))
        group: list[Request] = []
        try:
            while is_leader and (group := self._next_group(group)):
                self._serve(group)
        except BaseException:
            # Ctrl-C in a program that embeds kbd must not leave the queue waiting for a leader that has gone.
            self._abandon(group)
            raise

    def _abandon(self, group: list[Request]) -> None:
        with self._lock:
            while self._queue:
                group.append(self._queue.take())
            self._length, self._has_leader = 0, False
        for request in group:
            request.fail(
                KbError("storage", "the commit was interrupted; send the update again with its key", {"retry": True})
            )

    def _admit(self, request: Request) -> bool:
        """Queue a request if there is space. A full queue still takes one from a connection that has none in it."""
        if self._length >= self._capacity and request.sender in self._queue:
            return False
        self._queue.add(request.sender, request)
        self._length += 1
        return True

    def _next_group(self, last: list[Request]) -> list[Request]:
        """Take the next group. Requests of the `last` group that were not answered go back to the front first."""
        group: list[Request] = []
        with self._lock:
            for request in reversed(last):
                if request.is_open:
                    self._queue.put_back(request.sender, request)
                else:
                    self._length -= 1
            while self._queue and len(group) < _MAX_GROUP:
                group.append(self._queue.take())
            self._has_leader = bool(group)
        return group

    def _serve(self, group: list[Request]) -> None:
        """Commit and answer some of the group. It may answer none, if clock updates that come first used the time."""
        first = group[0]
        time_left.set(first.seconds_left if len(group) == 1 else lambda: min(each.seconds_left() for each in group))
        try:
            base, outcomes = self._using(first, partial(_commit, group))
        except Exception as error:
            # When a wait has timed out, only the requests whose own time is up fail. The others are tried again.
            late = [each for each in group if not each.seconds_left()] if isinstance(error, Blocked | KbError) else []
            for request in late or group:
                request.fail(error)
            return
        for request, outcome in zip(group, outcomes, strict=False):
            if isinstance(outcome, Exception):
                request.fail(outcome)
            else:
                request.attempt(_receipt, request, base, outcome)
        answered = len(outcomes)
        base.settle(lambda: self._length > answered)
        # The checkpointer's later steps call the lambda too, when the answered requests have left the queue's length.
        answered = 0


def _receipt(request: Request, base: Base, entry: Entry) -> Message:
    receipt = entries.receipt(entry)
    return with_overdue_warning(base, with_impact(receipt, request, base) if request.fields.get("impact") else receipt)


def _commit(group: list[Request], base: Base) -> tuple[Base, list[Outcome]]:
    with base.lock:
        base.clock.replayed = None
        proposals = [
            Proposal(r.fields, r.author or r.fields.get("author"), r.context(), r.budget, r.claim) for r in group
        ]
        return base, commit(base, proposals)
