"""The requests that are open: `ps` lists them, `kill` ends one, and those past their deadline are answered."""

import logging
from collections.abc import Collection
from time import monotonic

from kbd._core.protocol.request import Request, Stage
from kbd._core.protocol.wire import Message
from lups._api import KbError, clip

_log = logging.getLogger("kbd")
# A request's own thread gives the better message, so it has this long to notice its deadline.
_GRACE_SECONDS = 0.3


def ps(requests: Collection[Request], asker: Request) -> Message:
    """Those at work come before those that only wait for news, and the oldest first."""
    now = monotonic()
    seen = sorted(
        (each for each in requests if _is_visible(each, asker)), key=lambda r: (r.stage is Stage.WAITING, r.number)
    )
    rows = [
        {
            "request": each.number,
            "op": each.fields["op"],
            "kb": each.kb,
            "key": each.author,
            "connection": each.sender.number,
            "stage": each.stage.value,
            "seconds": round(now - each.started, 3),
            "text": clip(_text_of(each.fields)),
        }
        for each in seen[: asker.limit]
    ]
    return {"requests": rows, "more": True} if len(seen) > len(rows) else {"requests": rows}


def kill(requests: Collection[Request], asker: Request) -> Message:
    number = asker.fields["request"]
    found = next((each for each in requests if each.number == number and _is_visible(each, asker)), None)
    if found is None:
        raise KbError("bad_request", f"there is no open request {number}; it may have ended, and `ps` lists the rest")
    by = f" by {asker.author}" if asker.author else ""
    _log.info("request %d was killed%s", number, by)
    found.cancel(KbError("limit", f"the request was killed{by}", {"killed": True}))
    return {"request": number}


def _is_visible(request: Request, asker: Request) -> bool:
    """A key has a say over its own requests, and over all those to a base that it administers."""
    return request is not asker and (
        asker.may is None or request.sender.key == asker.sender.key or asker.may("admin", request.kb)
    )


def answer_overdue(requests: Collection[Request]) -> None:
    """For those that wait in a queue, or whose thread is held up where it cannot look at the clock."""
    late = monotonic() - _GRACE_SECONDS
    for request in requests:
        if request.deadline < late and not request.cancelled and not request.claimed:
            request.cancel(request.out_of_time(" while it waited for its turn" * (request.stage is Stage.QUEUED)))


def _text_of(fields: Message) -> str:
    """That of a batch is its first query."""
    text: str = next(iter(fields.get("queries", ())), fields).get("text", "")
    return text
