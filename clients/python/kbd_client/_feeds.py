"""The calls that go on: polls that are repeated from the last state that they reached."""

from collections.abc import Callable, Iterator
from typing import Generic

from kbd_client import _results as results
from kbd_client._calls import Call, T, question, status
from kbd_client._errors import KbdError, LimitError
from kbd_client._exchange import is_passing
from kbd_client._paging import GROWTH, LARGEST_PAGE
from kbd_client._results import Reply
from kbd_client._terms import Params
from kbd_client._upkeep import log

# How long one poll waits.
POLL_SECONDS = 20.0


class Feed(Generic[T]):
    """A poll that is repeated from the last state that it reached."""

    def __init__(self, fields: Reply, after: int | None, read: Callable[[Reply], tuple[list[T], int]]) -> None:
        self.fields, self.after, self._read = fields, after, read

    def poll(self) -> Call[Iterator[T]]:
        if self.after is None:
            return Call(status().fields, self._begin)
        return Call({**self.fields, "after": self.after, "wait": POLL_SECONDS}, self._advance)

    def goes_on_after(self, error: KbdError) -> bool:
        return is_passing(error)

    def _begin(self, reply: Reply) -> Iterator[T]:
        self.after = reply["state"]
        return iter(())

    def _advance(self, reply: Reply) -> Iterator[T]:
        items, reached = self._read(reply)
        self.after = max(reached, self.after or 0)
        return iter(items)


class _Changes(Feed[results.Answer]):
    """A change that is longer than a page is gathered before it is given out, since half of one would mislead."""

    def __init__(self, fields: Reply, after: int | None) -> None:
        super().__init__(fields, after, self._gather)
        self._partial: Reply | None = None
        self._page = self._next_page = 0
        self._largest = LARGEST_PAGE

    def poll(self) -> Call[Iterator[results.Answer]]:
        if self._partial is None:
            return super().poll()
        self._next_page = min(GROWTH * self._page, max(self._page, self._largest))
        return Call({**self.fields, "cursor": self._partial["cursor"], "limit": self._next_page}, self._advance)

    def goes_on_after(self, error: KbdError) -> bool:
        if self._partial and isinstance(error, LimitError) and self._next_page > self._page:
            self._largest = self._page
            return True
        return super().goes_on_after(error)

    def _gather(self, reply: Reply) -> tuple[list[results.Answer], int]:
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
    call = question(results.answer, f"holds {body}", params, {}, under, limit=limit, typed=typed, delta=delta)
    fields = call.fields | {"op": "watch"}
    if delta:
        return _Changes(fields, after)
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
