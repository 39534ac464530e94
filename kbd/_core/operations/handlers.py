"""How a request reaches the code that answers it, and the handlers that need more than one base or the registry."""

import logging
from collections.abc import Callable, Collection
from dataclasses import asdict
from functools import partial
from time import monotonic
from typing import NamedTuple, TypeAlias

from kbd._core.bases.base import Base
from kbd._core.history.replay import replay
from kbd._core.lifecycle import upkeep
from kbd._core.lifecycle.registry import Registry
from kbd._core.log.lineage import lineage
from kbd._core.log.search import Search, page
from kbd._core.protocol import wire
from kbd._core.protocol.request import Request, Stage
from kbd._core.protocol.wire import Message
from kbd._core.reading import inspection, queries
from kbd._core.reading.feeds import LogFeed, Watchers, WatchFeed, Work
from kbd._core.writing import impact
from kbd._core.writing.timekeeping import with_overdue_warning
from kbd_storage._bases import list_bases
from kbd_storage._errors import Damaged
from kbd_storage._log import Log
from lups._api import KbError, Settings, clip, too_large

_log = logging.getLogger("kbd")


class Resources(NamedTuple):
    """The parts of the service that a handler may use. `open` holds the requests that have not been answered."""

    registry: Registry
    watchers: Watchers
    open: Collection[Request]


# A handler returns the reply, or None if the request now waits for news and will be answered later.
Handler: TypeAlias = Callable[[Request, Resources], Message | None]


def on_base(answer: Callable[[Request, Base], Message]) -> Handler:
    """Make a handler of a function that works on the request's base, once that is loaded."""
    return lambda request, resources: run_on_base(resources.registry, request, partial(answer, request))


def on_registry(answer: Callable[[Request, Registry], Message]) -> Handler:
    """Make a handler of a function that works on a stored base without loading it."""
    return lambda request, resources: answer(request, resources.registry)


def run_on_base(registry: Registry, request: Request, work: Work) -> Message | None:
    return registry.with_base(request, partial(_confirmed, request, work))


def _confirmed(request: Request, work: Work, base: Base) -> Message | None:
    """Do the work within the request's budget, and raise `Outdated` if the base was replaced meanwhile.

    Neither an answer nor a refusal from an outdated base may be sent. A parked request needs no check, since it is
    woken.
    """
    base.checkpointer.queried_at, reads = request.started, base.archive.reads
    try:
        with request.budget():
            reply = work(base)
        # Another daemon may have pruned or rewritten the archive while it was being read.
        if reply is not None and base.archive.reads != reads and base.database.shared:
            base.newest_stored()
    except Exception:
        base.confirm()
        raise
    if reply is not None:
        base.confirm()
        # A page of the log is exempt, because an update that was once accepted must stay readable.
        is_bounded = wire.is_small(reply) or "entries" in reply
        if not is_bounded and (size := wire.size_of(reply, request.max_bytes)) > request.max_bytes:
            raise too_large(size, request.max_bytes)
        if base.tip.overdue and "applied" not in reply:
            return with_overdue_warning(base, reply)
    return reply


def watch(request: Request, resources: Resources) -> Message | None:
    return run_on_base(resources.registry, request, WatchFeed(request, resources.watchers).poll)


def log(request: Request, resources: Resources) -> Message | None:
    registry = resources.registry
    try:
        return run_on_base(registry, request, LogFeed(request, resources.watchers).poll)
    except Damaged:
        # The base can be neither loaded nor repaired, which is when its sound entries are wanted most.
        record = registry.record(request)
        stored = Log(registry.database, record)
        search = Search(registry.database, stored, None, request, request.fields.get("after", 0))
        reply = page(stored, Settings(**record.settings), request, search, stored.newest(), salvaging=True)
        if not reply["entries"] and request.fields.get("wait"):
            raise
        return reply


def fork(request: Request, resources: Resources) -> Message | None:
    resources.registry.with_base(request, partial(upkeep.fork, request, resources.registry))
    return _status_of_new_base(request, resources.registry)


def rename(request: Request, resources: Resources) -> Message | None:
    upkeep.rename(request, resources.registry)
    return _status_of_new_base(request, resources.registry)


def _status_of_new_base(request: Request, registry: Registry) -> Message | None:
    """The base has been made, so the request gets a new deadline: a refusal would say that nothing was done."""
    request.kb = request.fields["to"]
    request.restart_clock()
    return run_on_base(registry, request, partial(inspection.status, request))


def bases(request: Request, resources: Resources) -> Message:
    database = resources.registry.database
    listed = [
        {"kb": each.name, "state": Log(database, each).newest(), **asdict(Settings(**each.settings)), **lineage(each)}
        for each in list_bases(database)
        if request.may_read(each.name)
    ]
    return {"bases": listed}


def ps(asker: Request, resources: Resources) -> Message:
    """List the open requests, oldest first. Those that only wait for news come last."""
    now = monotonic()
    seen = sorted(
        (each for each in list(resources.open) if _is_visible(each, asker)),
        key=lambda r: (r.stage is Stage.WAITING, r.number),
    )
    rows = [
        {
            "request": each.number,
            "op": each.operation.name,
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


def kill(asker: Request, resources: Resources) -> Message:
    number = asker.fields["request"]
    found = next((each for each in list(resources.open) if each.number == number and _is_visible(each, asker)), None)
    if found is None:
        raise KbError("bad_request", f"there is no open request {number}; it may have ended, and `ps` lists the rest")
    by = f" by {asker.author}" if asker.author else ""
    _log.info("request %d was killed%s", number, by)
    found.cancel(KbError("limit", f"the request was killed{by}", {"killed": True}))
    return {"request": number}


def _is_visible(request: Request, asker: Request) -> bool:
    """A key may see and kill its own requests, and all the requests to a base that it administers."""
    return request is not asker and (
        asker.may is None or request.sender.key == asker.sender.key or asker.may("admin", request.kb)
    )


def _text_of(fields: Message) -> str:
    """The text to show for a request. A batch shows its first query."""
    text: str = next(iter(fields.get("queries", ())), fields).get("text", "")
    return text


HANDLERS: dict[str, Handler] = {
    "status": on_base(inspection.status),
    "ping": lambda *_: inspection.VERSIONS,
    "bases": bases,
    "create": on_registry(upkeep.create),
    "update": on_base(impact.dry_run),
    "query": on_base(queries.query),
    "batch": on_base(queries.batch),
    "log": log,
    "effects": on_base(inspection.effects),
    "about": on_base(inspection.about),
    "graph": on_base(inspection.graph),
    "fork": fork,
    "rename": rename,
    "drop": on_registry(upkeep.drop),
    "erase": on_registry(upkeep.erase),
    "prune": on_registry(upkeep.prune),
    "watch": watch,
    "rules": on_base(inspection.rules),
    "predicates": on_base(inspection.predicates),
    "layer": on_base(inspection.layer),
    "export": on_base(inspection.export),
    "compare": on_base(inspection.compare),
    "replay": on_base(replay),
    "verify": on_registry(upkeep.verify_base),
    "ps": ps,
    "kill": kill,
}
