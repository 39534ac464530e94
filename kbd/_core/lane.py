"""The queue of one base's updates. Whoever finds it unattended commits all that wait, a group at a time.

Each connection's updates keep their order, and connections take turns, so a flood delays mostly its sender.
"""

from collections import deque
from collections.abc import Sequence
from threading import Lock

from kbd._core import entries
from kbd._core.base import Base
from kbd._core.commit import Outcome, Proposal, commit
from kbd._core.request import Request
from lups._face import KbError, over_limit

_MAX_GROUP = 128


class Lane:
    def __init__(self, base: Base, capacity: int) -> None:
        self._base, self._capacity = base, capacity
        self._queues: dict[bytes, deque[Request]] = {}
        self._length = 0
        self._lock = Lock()
        self._attended = False

    def __len__(self) -> int:
        return self._length

    def submit(self, requests: Sequence[Request]) -> None:
        with self._lock:
            refused = [request for request in requests if not self._admit(request)]
            attend, self._attended = not self._attended, True
        for request in refused:
            what = "too many updates wait for this base"
            request.fail(KbError("busy", over_limit(what, self._capacity, "--max-queue")))
        group: list[Request] = []
        try:
            while attend and (group := self._next_group()):
                while group:
                    group = group[self._commit(group) :]
        except BaseException:
            # Ctrl-C in a program that embeds kbd must not leave the queue attended by no one.
            self._abandon(group)
            raise

    def _abandon(self, group: list[Request]) -> None:
        with self._lock:
            group += [request for queue in self._queues.values() for request in queue]
            self._queues, self._length, self._attended = {}, 0, False
        for request in group:
            request.fail(
                KbError("storage", "the commit was interrupted; send the update again with its key", {"retry": True})
            )

    def _admit(self, request: Request) -> bool:
        """A full queue still has a place for a connection that has none."""
        if self._length >= self._capacity and request.peer in self._queues:
            return False
        self._queues.setdefault(request.peer, deque()).append(request)
        self._length += 1
        return True

    def _next_group(self) -> list[Request]:
        group: list[Request] = []
        with self._lock:
            while self._queues and len(group) < _MAX_GROUP:
                peer = next(iter(self._queues))
                queue = self._queues.pop(peer)
                group.append(queue.popleft())
                if queue:
                    self._queues[peer] = queue
            self._attended = bool(group)
        return group

    def _commit(self, group: list[Request]) -> int:
        """Answer the first one or more, and return how many."""
        base = self._base
        outcomes: Sequence[Outcome]
        with base.lock:
            try:
                proposals = [Proposal(r.fields, r.author or r.fields.get("author"), r.context()) for r in group]
                outcomes = commit(base, proposals)
            except Exception as error:
                outcomes = [error] * len(group)
        with self._lock:
            self._length -= len(outcomes)
        for request, outcome in zip(group, outcomes, strict=False):
            if isinstance(outcome, Exception):
                request.fail(outcome)
            else:
                request.attempt(entries.receipt, outcome)
        base.settle()
        return len(outcomes)
