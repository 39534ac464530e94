"""Results that take several requests: the later pages of an answer, and the feeds `watch` and `follow`."""

import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any, Generic

from kbd_client import _results as results
from kbd_client._calls import Call, T, log, question, status
from kbd_client._errors import KbdError, KbdWarning, LimitError
from kbd_client._exchange import is_transient
from kbd_client._results import Answer, Bindings, Reply, Result
from kbd_client._terms import Params

# For some questions the daemon works out the whole answer for each page, so later pages are larger.
_GROWTH, _LARGEST_PAGE = 8, 64_000
_PAGE_FIELDS = ("kb", "text", "params", "assume", "engine", "typed", "timeout")
Ask = Callable[[Reply], Reply]
AskAsync = Callable[[Reply], Awaitable[Reply]]
_POLL_SECONDS = 20.0


def deliver(result: Any, fields: Reply, ask: Ask, ask_async: AskAsync | None = None) -> None:
    """Prepare a result for the caller: issue its warnings, and let a cut answer fetch its later pages.

    Call this directly from the client's method, so that a warning points at the user's line.
    """
    for each, asked in _results_with_requests(result, fields):
        if isinstance(each, Answer) and "cursor" in each.raw and asked.get("limit") is None:
            vars(each).update(_rest=Rest(asked, each.raw, ask, ask_async), answers=_FirstPage(each.answers))
        for warning in each.warnings:
            warnings.warn(warning, KbdWarning, stacklevel=3)


def _results_with_requests(result: Any, fields: Reply) -> Iterator[tuple[Result, Reply]]:
    """Pair each result with the fields of its own query. A batch has several."""
    if isinstance(result, Result):
        yield result, fields
    elif fields["op"] == "batch" and isinstance(result, list):
        for each, own in zip(result, fields["queries"], strict=True):
            if each.more or each.warnings:
                yield each, fields | own | {"params": fields.get("params", {}) | own.get("params", {})}


class _FirstPage(list[Bindings]):
    """A list that warns when it is iterated or counted, since it could be mistaken for the whole answer."""

    def _warn(self) -> None:
        message = "`answers` has only the first page; iterate over the result itself for all, or give a `limit`"
        warnings.warn(message, KbdWarning, stacklevel=3)

    def __iter__(self) -> Iterator[Bindings]:
        self._warn()
        return super().__iter__()

    def __bool__(self) -> bool:
        return super().__len__() > 0

    def __len__(self) -> int:
        self._warn()
        return super().__len__()


class Rest:
    """The pages of an answer after the `first` reply. They are fetched as they are iterated."""

    def __init__(self, fields: Reply, first: Reply, ask: Ask, ask_async: AskAsync | None = None) -> None:
        self._fields = {"op": "query", **{name: fields[name] for name in _PAGE_FIELDS if name in fields}}
        self._first, self._ask, self._ask_async = first, ask, ask_async
        self._largest = _LARGEST_PAGE

    def _after(self, reply: Reply) -> Reply:
        return {**self._fields, "cursor": reply["cursor"], "limit": min(_GROWTH * len(reply["answers"]), self._largest)}

    def _shrink(self, error: LimitError, asked: Reply, reply: Reply) -> None:
        """Go back to the size of the last page, since the daemon may allow no more. Raises if that was refused."""
        if asked["limit"] <= len(reply["answers"]):
            raise error
        self._largest = len(reply["answers"])

    def __iter__(self) -> Iterator[Bindings]:
        for reply in self.replies():
            yield from results.answer(reply).answers

    def replies(self) -> Iterator[Reply]:
        reply = self._first
        while "cursor" in reply:
            try:
                reply = self._ask(asked := self._after(reply))
            except LimitError as error:
                self._shrink(error, asked, reply)
            else:
                yield reply

    async def __aiter__(self) -> AsyncIterator[Bindings]:
        reply = self._first
        while "cursor" in reply:
            asked = self._after(reply)
            try:
                reply = await self._ask_async(asked) if self._ask_async else self._ask(asked)
            except LimitError as error:
                self._shrink(error, asked, reply)
            else:
                for each in results.answer(reply).answers:
                    yield each


class Feed(Generic[T]):
    """A long poll that is repeated from the last state that it reached. `read` gives a reply's items and that state."""

    def __init__(self, fields: Reply, after: int | None, read: Callable[[Reply], tuple[list[T], int]]) -> None:
        self.fields, self.after, self._read = fields, after, read

    def poll(self) -> Call[Iterator[T]]:
        if self.after is None:
            return Call(status().fields, self._begin)
        return Call({**self.fields, "after": self.after, "wait": _POLL_SECONDS}, self._advance)

    def retries_after(self, error: KbdError) -> bool:
        return is_transient(error)

    def _begin(self, reply: Reply) -> Iterator[T]:
        self.after = reply["state"]
        return iter(())

    def _advance(self, reply: Reply) -> Iterator[T]:
        items, reached = self._read(reply)
        self.after = max(reached, self.after or 0)
        return iter(items)


class _DeltaFeed(Feed[results.Answer]):
    """A `watch` with `delta`. It collects all pages of a change before yielding it, since half of one would mislead."""

    def __init__(self, fields: Reply, after: int | None) -> None:
        super().__init__(fields, after, self._collect)
        self._partial: Reply | None = None
        self._page = self._next_page = 0
        self._largest = _LARGEST_PAGE

    def poll(self) -> Call[Iterator[results.Answer]]:
        if self._partial is None:
            return super().poll()
        self._next_page = min(_GROWTH * self._page, max(self._page, self._largest))
        return Call({**self.fields, "cursor": self._partial["cursor"], "limit": self._next_page}, self._advance)

    def retries_after(self, error: KbdError) -> bool:
        if self._partial and isinstance(error, LimitError) and self._next_page > self._page:
            self._largest = self._page
            return True
        return super().retries_after(error)

    def _collect(self, reply: Reply) -> tuple[list[results.Answer], int]:
        if not reply["changed"]:
            return [], reply["state"]
        self._page = max(len(reply["gained"]), len(reply["lost"]))
        if self._partial:
            reply |= {name: self._partial[name] + reply[name] for name in ("gained", "lost")}
        self._partial = reply if "cursor" in reply else None
        return [] if self._partial else [results.answer(reply)], reply["state"]


def watch(
    body: str,
    params: Params | None = None,
    *,
    after: int | None = None,
    under: str | None = None,
    limit: int | None = None,
    typed: bool = False,
    delta: bool = False,
) -> Feed[results.Answer]:
    """Each new answer to `holds body` after a state, by default the newest. It resumes when a daemon restarts.

    With `delta`, each has all that was `gained` and `lost`, in place of `answers`.
    """
    call = question(results.answer, f"holds {body}", params, under=under, limit=limit, typed=typed, delta=delta)
    fields = call.fields | {"op": "watch"}
    if delta:
        return _DeltaFeed(fields, after)
    return Feed(fields, after, lambda reply: ([results.answer(reply)] if reply["changed"] else [], reply["state"]))


def follow(
    after: int | None = None,
    *,
    author: str | None = None,
    mentions: str | None = None,
    params: Params | None = None,
    predicate: str | None = None,
) -> Feed[results.LogEntry]:
    """Each update after a state, by default the newest, as it arrives. It resumes when a daemon restarts."""

    def read(reply: Reply) -> tuple[list[results.LogEntry], int]:
        entries = results.log_entries(reply)
        return entries, entries[-1].state if reply.get("more") else reply["state"]

    return Feed(log(author=author, mentions=mentions, params=params, predicate=predicate).fields, after, read)
