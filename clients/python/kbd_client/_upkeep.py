"""The calls for operators: searching the log, going back, and looking after whole bases.

A term is written as in an update, such as `ann` or `$who`, and `params` gives it any value.
"""

from datetime import datetime
from typing import Protocol

from kbd_client import _results as results
from kbd_client._calls import At, Call, call, state_of, update
from kbd_client._errors import BadRequestError
from kbd_client._terms import Params

Time = datetime | str | None


def log(
    after: int = 0,
    *,
    limit: int | None = None,
    wait: float | None = None,
    author: str | None = None,
    mentions: str | None = None,
    params: Params | None = None,
    predicate: str | None = None,
    since: Time = None,
    until: Time = None,
    before: int | None = None,
    newest_first: bool = False,
    timeout: float | None = None,
) -> Call[list[results.LogEntry]]:
    """One page of the updates after a state that pass every filter. With `wait`, waits that many seconds for the first.

    For the next page, give the last entry's state as `after`, or with `newest_first` as `before`.
    """
    fields = {"author": author, "mentions": mentions, "predicate": predicate, "newest_first": newest_first}
    span = {"after": after, "before": before, "since": state_of(since), "until": state_of(until)}
    return call(results.log_entries, "log", params, limit=limit, wait=wait, timeout=timeout, **span, **fields)


def effects(
    at: At = None,
    *,
    mentions: str | None = None,
    params: Params | None = None,
    predicate: str | None = None,
    offset: int = 0,
    limit: int | None = None,
    timeout: float | None = None,
) -> Call[results.Receipt]:
    """All that the update of a state did, a page of each list at a time."""
    fields = {"mentions": mentions, "predicate": predicate, "offset": offset, "limit": limit, "timeout": timeout}
    return call(results.receipt, "effects", params, at=state_of(at), **fields)


def about(
    term: str,
    params: Params | None = None,
    *,
    at: At = None,
    offset: int = 0,
    limit: int | None = None,
    timeout: float | None = None,
) -> Call[results.Rules]:
    """The facts, rules and standing commands that mention a term, newest first."""
    return call(results.rules, "about", params, term=term, at=state_of(at), offset=offset, limit=limit, timeout=timeout)


def graph(
    predicate: str | None = None, *, at: At = None, limit: int | None = None, timeout: float | None = None
) -> Call[results.Graph]:
    """Which predicates depend on and override which: all, or those above and below one."""
    return call(results.graph, "graph", predicate=predicate, at=state_of(at), limit=limit, timeout=timeout)


def _going_back(word: str, summary: str) -> "_GoingBack":
    def go_back(
        state: int,
        *,
        author: str | None = None,
        key: str | None = None,
        if_state: int | None = None,
        dry_run: bool = False,
        on_warning: str | None = None,
        time: Time = None,
        impact: bool | None = None,
        limit: int | None = None,
        timeout: float | None = None,
    ) -> Call[results.Receipt]:
        if type(state) is not int:
            raise BadRequestError(f"`{word}` takes the number of a state")
        return update(
            f"{word} {state}.",
            author=author,
            key=key,
            if_state=if_state,
            dry_run=dry_run,
            on_warning=on_warning,
            time=time,
            impact=dry_run if impact is None else impact,
            limit=limit,
            timeout=timeout,
        )

    go_back.__name__, go_back.__doc__ = word, summary + " A `dry_run` has its `impact`."
    return go_back


class _GoingBack(Protocol):
    def __call__(
        self,
        state: int,
        *,
        author: str | None = None,
        key: str | None = None,
        if_state: int | None = None,
        dry_run: bool = False,
        on_warning: str | None = None,
        time: Time = None,
        impact: bool | None = None,
        limit: int | None = None,
        timeout: float | None = None,
    ) -> Call[results.Receipt]: ...


undo = _going_back("undo", "Reverse what one update did, by a new update.")
restore = _going_back("restore", "Put the rules, standing commands and deadlines of a state back, by a new update.")


def fork(
    to: str, *, at: At = None, clock: str | None = None, on_warning: str | None = None, timeout: float | None = None
) -> Call[results.Status]:
    """Make a new base that has this one's history up to a state, by default the newest."""
    return call(results.status, "fork", to=to, at=state_of(at), clock=clock, on_warning=on_warning, timeout=timeout)


def rename(to: str, *, timeout: float | None = None) -> Call[results.Status]:
    """Give the base another name. The client keeps the old one; `using` gives one for the new."""
    return call(results.status, "rename", to=to, timeout=timeout)


def drop(*, timeout: float | None = None) -> Call[None]:
    """Delete the base and all its history, for good."""
    return call(lambda _: None, "drop", timeout=timeout)


def erase(
    term: str,
    params: Params | None = None,
    *,
    stand_in: str | None = None,
    author: str | None = None,
    dry_run: bool = False,
    timeout: float | None = None,
) -> Call[results.Erasure]:
    """Replace a name or a string by a stand-in in all of the base's history, for good."""
    fields = {"stand_in": stand_in, "author": author, "dry_run": dry_run, "timeout": timeout}
    return call(results.erasure, "erase", params, term=term, **fields)


def prune(
    before: int | str | datetime, *, dry_run: bool = False, timeout: float | None = None
) -> Call[results.Pruning]:
    """Delete the states before one, or before the one that was in force at a time, for good."""
    return call(results.pruning, "prune", before=state_of(before), dry_run=dry_run, timeout=timeout)
