"""The queue of one base's updates. Whoever finds it unattended commits all that wait, as one group."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from threading import Lock

from kbd._core import entries
from kbd._core.base import Base
from kbd._core.commit import Outcome, Proposal, commit
from kbd._core.request import Request
from lups._errors import KbError, over_limit

_MAX_GROUP = 256


class Lane:
    def __init__(self, base: Base, capacity: int) -> None:
        self._base, self._capacity = base, capacity
        self._queue: deque[Request] = deque()
        self._lock = Lock()
        self.attended = False

    def __len__(self) -> int:
        return len(self._queue)

    def submit(self, requests: Sequence[Request]) -> None:
        with self._lock:
            room = max(0, self._capacity - len(self._queue))
            self._queue += requests[:room]
            mine, self.attended = not self.attended, True
        for request in requests[room:]:
            request.fail(
                KbError("busy", over_limit("too many updates wait for this base", self._capacity, "--max-queue"))
            )
        while mine:
            with self._lock:
                group = list(islice(self._queue, _MAX_GROUP))
                mine = self.attended = bool(group)
            if group:
                self._commit(group)

    def _commit(self, group: list[Request]) -> None:
        base = self._base
        proposals = [Proposal(each.fields, each.author or each.fields.get("author"), each.context()) for each in group]
        outcomes: Sequence[Outcome]
        with base.lock:
            try:
                outcomes = commit(base, proposals)
            except Exception as error:
                outcomes = [error] * len(group)
        with self._lock:
            for _ in outcomes:
                self._queue.popleft()
        for request, outcome in zip(group, outcomes, strict=False):
            if isinstance(outcome, Exception):
                request.fail(outcome)
            else:
                request.attempt(entries.receipt, outcome)
        base.settle()
