"""`log` and `watch` are long polls. A client that sends the last state that it has seen misses nothing."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from threading import Lock
from time import monotonic

from kbd._core.bases.base import Base, still_has
from kbd._core.log.search import Search
from kbd._core.log.search import page as log_page
from kbd._core.protocol.request import Request
from kbd._core.protocol.wire import Message
from kbd._core.reading.cursors import Position, read_cursor, with_cursor
from kbd._core.reading.inspection import resolve
from kbd._core.reading.queries import read_query
from kbd._core.scheduling.fair_share import must_yield
from kbd._core.scheduling.waiters import Waiter
from kbd._core.writing.timekeeping import newest, with_overdue_warning
from kbd._options import Options
from lups._api import AnswerChange, KbError, Page, QueryHistory, ReadSet, over_limit, placed, query_warnings, uses_now

Work = Callable[[Base], Message | None]


class Watchers:
    """Holds the waiting requests to --max-watchers. `resume` answers a request by doing some work on its base."""

    def __init__(self, options: Options, resume: Callable[[Request, Work], None]) -> None:
        self.options, self.resume = options, resume
        self.places: dict[Request, Base] = {}
        self.closed = False
        self._lock = Lock()

    def admit(self, request: Request, base: Base) -> None:
        """Give the request a place to wait, or raise. The service frees the place when the request is answered."""
        if self.closed:
            raise KbError("busy", "the daemon is stopping")
        other, most = None, self.options.max_watchers
        with self._lock:
            if request not in self.places and len(self.places) >= most:
                refusal = KbError("busy", over_limit("too many requests are waiting", most, "--max-watchers"))
                if (other := must_yield(list(self.places), request.sender)) is None:
                    raise refusal
                self.places.pop(other, None)
            self.places[request] = base
        if other:
            other.cancel(refusal)


class _Feed(ABC):
    def __init__(self, request: Request, watchers: Watchers) -> None:
        self._request, self._watchers = request, watchers
        self._until = request.started + min(request.fields.get("wait", 0), watchers.options.max_timeout)
        self._base: Base | None = None
        self._after: int | None = request.fields.get("after")
        # The feed is known to have no news up to this state.
        self._seen = self._after or 0

    @abstractmethod
    def _begin(self, base: Base) -> None:
        """Prepare to poll a base. It is called again whenever the base has been reloaded."""

    @abstractmethod
    def _check(self, base: Base, state: int) -> Message | ReadSet | None:
        """Returns the reply if there is news by `state`, or else the read set to wait on (None for any update)."""

    @abstractmethod
    def _no_news(self, base: Base, state: int) -> Message: ...

    def poll(self, base: Base) -> Message | None:
        """Returns the reply, or None once the request has been parked until there is news."""
        request = self._request
        if base is not self._base:
            if self._base:
                self._carry_over(self._base, base)
            self._begin(base)
        while True:
            state = base.tip.state
            found = self._check(base, state)
            if isinstance(found, dict):
                return found
            if monotonic() >= self._until:
                return self._no_news(base, state)
            self._base = base
            self._watchers.admit(request, base)
            waiter = Waiter(self._until, request.sender, partial(self._resume, base))
            request.on_cancel = partial(self._leave, base, waiter)
            with base.waiters.lock:
                base.confirm()
                if parked := base.tip.state == state:
                    request.stop_clock()
                    base.waiters.park(waiter, found)
            if request.cancelled:
                self._leave(base, waiter)
            if parked:
                return None
            request.restart_clock()

    def _carry_over(self, old: Base, base: Base) -> None:
        """Move the feed from the base that it waited on to the one that has been loaded in its place."""
        if old.record.birth != base.record.birth:
            raise KbError("no_such_kb", f"the base {old.name} was dropped or renamed, and another has its name now")
        if old.record.incarnation != base.record.incarnation:
            self._after = self._seen
        elif self._after and not still_has(base, old, self._after):
            message = f"the database has lost state {self._after} of {base.name}; read the base anew"
            raise KbError("no_such_state", message, {"state": base.tip.state})
        else:
            self._seen = self._after or 0

    def _leave(self, base: Base, waiter: Waiter) -> None:
        base.waiters.remove(waiter)
        self._watchers.places.pop(self._request, None)

    def _resume(self, base: Base, quiet_until: int | None) -> None:
        self._request.on_cancel = None
        self._request.restart_clock()
        self._seen = max(self._seen, quiet_until or 0)
        if quiet_until is None or base.outdated:
            self._watchers.resume(self._request, self.poll)
        else:
            self._request.attempt(lambda: with_overdue_warning(base, self._no_news(base, quiet_until)))


class LogFeed(_Feed):
    def _begin(self, base: Base) -> None:
        newest(base, self._request)
        self._search = Search(base.database, base.log, base.log_index, self._request, self._seen)

    def _check(self, base: Base, state: int) -> Message | None:
        if self._search.after >= state:
            return None
        reply = log_page(base.log, base.settings, self._request, self._search, state)
        self._seen = self._search.after = self._search.after if reply["entries"] else state
        return reply if reply["entries"] else None

    def _no_news(self, base: Base, state: int) -> Message:
        return {"state": state, "entries": [], **({"first": base.first} if base.first else {})}


class WatchFeed(_Feed):
    def _begin(self, base: Base) -> None:
        request = self._request
        self._context = request.context()
        self._query = read_query(request.fields, self._context.limits)
        if self._query.kind not in ("holds", "possibly") or self._query.at is not None:
            raise KbError(
                "bad_request", "watch takes a `holds` or `possibly` query without `at`; say where to start with `after`"
            )
        if uses_now(self._query):
            advice = "assert what is to end `until` its time, and the clock will wake the watch"
            raise KbError("unsupported", f"#now has no one value across states; {advice}")
        state = newest(base, request).state
        self._seen, self._offset = state if self._after is None else self._after, 0
        if "cursor" in request.fields:
            if not request.fields.get("delta"):
                raise KbError("bad_request", "send the cursor of a watch without `delta` in a `query`")
            position = read_cursor(base, request.fields, self._context.limits)
            self._seen, self._offset = max(0, position.state - 1), position.offset
        if not base.first <= self._seen <= state:
            resolve(base, request, self._seen)

    def _check(self, base: Base, state: int) -> Message | ReadSet | None:
        start = self._seen
        try:
            history = QueryHistory(base.memory, base.settings, self._query, start, state, self._context)
            if change := history.next_change():
                return self._news(base, change)
            self._seen, self._after = state, start if self._after is None else self._after
            return history.reads() if monotonic() < self._until else None
        except KbError as error:
            raise placed(error, base.memory.at(state), self._query) from None

    def _no_news(self, base: Base, state: int) -> Message:
        return {"changed": False, "state": state, "warnings": self._warnings(base, state)}

    def _news(self, base: Base, change: AnswerChange) -> Message:
        fields = self._request.fields
        page = Page(self._request.limit, self._offset, fields.get("typed", False), fields.get("delta", False))
        reply = {"changed": True, "state": change.state, **change.fields(self._query, page)}
        reply["warnings"] = self._warnings(base, change.state, lists=bool(reply.get("answers") or reply.get("gained")))
        position = Position(change.state, page.offset + page.limit)
        return with_cursor(reply, base, fields, position) if "more" in reply else reply

    def _warnings(self, base: Base, state: int, *, lists: bool = False) -> list[str]:
        return query_warnings(
            base.memory.at(state), self._query, self._request.fields["text"], self._context, lists=lists
        )
