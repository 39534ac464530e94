"""`log` and `watch`: polls that may wait. A caller who comes back with its last state misses nothing."""

from collections.abc import Callable
from time import monotonic

from kbd._core import entries
from kbd._core.base import Base
from kbd._core.queries import newest, read_query, resolve
from kbd._core.request import Request
from kbd._core.waiters import Waiter
from kbd._core.wire import Message
from lups._face import KbError, Reads, Verdict, query_warnings, visits

_PAGE_CHARACTERS = 4 << 20


class _Feed:
    """`admit` raises if the request may not wait, and is asked again each time that it would."""

    def __init__(self, base: Base, request: Request, longest: float, admit: Callable[[Request], None]) -> None:
        self._base, self._request, self._admit = base, request, admit
        self._until = request.started + min(request.fields.get("wait", 0), longest)

    def _look(self, state: int) -> Message | Reads | None:
        """The reply if there is news by `state`; else what to wait on, where None is any update."""
        raise NotImplementedError

    def _no_news(self, state: int) -> Message:
        raise NotImplementedError

    def poll(self) -> Message | None:
        base = self._base
        while True:
            state = base.tip.state
            found = self._look(state)
            if isinstance(found, dict):
                return found
            if monotonic() >= self._until:
                return self._no_news(state)
            self._admit(self._request)
            with base.waiters.lock:
                if base.tip.state == state:
                    base.waiters.park(Waiter(self._until, self._resume), found)
                    return None
            self._request.restart_clock()

    def _resume(self, touched: bool) -> None:
        self._request.restart_clock()
        if touched:
            self._request.attempt(self.poll)
        else:
            self._request.reply(self._no_news(self._base.tip.state))


class LogFeed(_Feed):
    def start(self) -> Message | None:
        newest(self._base, self._request)
        return self.poll()

    def _look(self, state: int) -> Message | None:
        fields = self._request.fields
        after = fields.get("after", 0)
        if after >= state:
            return None
        found = self._base.log.entries(after, min(state, after + self._request.limit), _PAGE_CHARACTERS)
        reply: Message = {"state": state, "entries": [entries.logged(entry, fields.get("excerpt")) for entry in found]}
        return reply | {"more": True} if found and found[-1].state < state else reply

    def _no_news(self, state: int) -> Message:
        return {"state": state, "entries": []}


class WatchFeed(_Feed):
    def start(self) -> Message | None:
        self._query = read_query(self._request.fields, self._request.context().limits)
        if self._query.kind not in ("holds", "possibly") or self._query.at is not None:
            raise KbError(
                "bad_request", "watch takes a `holds` or `possibly` query without `at`; say where to start with `after`"
            )
        newest(self._base, self._request)
        self._seen = resolve(self._base, self._request, self._request.fields.get("after", self._base.tip.state))
        return self.poll()

    def _look(self, state: int) -> Message | Reads | None:
        base, request = self._base, self._request
        first: Verdict | None = None
        reads = None
        for visit in visits(base.memory, base.settings, self._query, self._seen, state, request.context()):
            first, reads = first or visit.verdict, visit.reads
            if visit.verdict != first:
                return {"changed": True, "state": visit.state, **visit.verdict.fields(request.limit), "warnings": []}
        self._seen = state
        return reads

    def _no_news(self, state: int) -> Message:
        return {"changed": False, "state": state, "warnings": query_warnings(self._base.memory.at(state), self._query)}
