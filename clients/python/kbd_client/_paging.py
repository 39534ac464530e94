"""What is done with a result before the caller gets it: its warnings are raised, and a cut answer learns to go on."""

import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from kbd_client import _results as results
from kbd_client._errors import KbdWarning, LimitError
from kbd_client._results import Answer, Bindings, Reply, Result

# For some questions the daemon works out the whole answer for each page, so later pages are larger.
GROWTH, LARGEST_PAGE = 8, 64_000
_KEPT = ("kb", "text", "params", "assume", "engine", "typed", "timeout")
Ask = Callable[[Reply], Reply]
AskAsync = Callable[[Reply], Awaitable[Reply]]


def deliver(result: Any, fields: Reply, ask: Ask, ask_async: AskAsync | None = None) -> None:
    """Call it straight from the client's method, so that a warning points at the user's line."""
    for each, asked in _with_requests(result, fields):
        if isinstance(each, Answer) and "cursor" in each.raw and asked.get("limit") is None:
            vars(each).update(_rest=Rest(asked, each.raw, ask, ask_async), answers=_FirstPage(each.answers))
        for warning in each.warnings:
            warnings.warn(warning, KbdWarning, stacklevel=3)


def _with_requests(result: Any, fields: Reply) -> Iterator[tuple[Result, Reply]]:
    if isinstance(result, Result):
        yield result, fields
    elif fields["op"] == "batch" and isinstance(result, list):
        for each, own in zip(result, fields["queries"], strict=True):
            if each.more or each.warnings:
                yield each, fields | own | {"params": fields.get("params", {}) | own.get("params", {})}


class _FirstPage(list[Bindings]):
    """Going through it, or counting it, would pass for the whole answer."""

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
    def __init__(self, fields: Reply, first: Reply, ask: Ask, ask_async: AskAsync | None) -> None:
        self._fields = {"op": "query", **{name: fields[name] for name in _KEPT if name in fields}}
        self._first, self._ask, self._ask_async = first, ask, ask_async
        self._largest = LARGEST_PAGE

    def _after(self, reply: Reply) -> Reply:
        return {**self._fields, "cursor": reply["cursor"], "limit": min(GROWTH * len(reply["answers"]), self._largest)}

    def _shrink(self, error: LimitError, asked: Reply, reply: Reply) -> None:
        """A daemon may allow no larger page than the last."""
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
