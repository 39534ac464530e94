"""`erase`. The new history is worked out while the base keeps serving, and only its last states under the lock."""

import secrets

from kbd._core.history.eraser import Eraser
from kbd._core.lifecycle.registry import Registry
from kbd._core.lifecycle.upkeep import detecting_races, reclaim_space
from kbd._core.log.lineage import ERASURES, relatives
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import show_time, wall_time
from kbd._core.protocol.wire import Message
from kbd_storage import _upkeep
from kbd_storage._bases import BaseRecord, list_bases
from kbd_storage._log import Log
from lups._api import Renaming, Settings, Value, clip, is_string, parse_params, quote, read_sought

_LISTED, _NAMED = 100, 5


def erase(request: Request, registry: Registry) -> Message:
    database, record, renaming = registry.database, registry.record(request), _renaming(request)
    log = Log(database, record)
    eraser = Eraser(log, Settings(**record.settings), request.context(), renaming)
    with detecting_races(registry, record):
        eraser.run(log.newest())
        if not request.fields.get("dry_run"):
            with registry.exclusive(request), database.turn(record.id):
                eraser.run(log.newest())
                request.claim()
                _upkeep.rewrite(database, record, eraser.rewriting, _notes(record, request, renaming, eraser))
    reply = {
        "kb": record.name,
        "state": eraser.rewriting.newest,
        "stand_in": renaming.new,
        "states": len(eraser.touched),
        "touched": eraser.touched[:_LISTED],
        "places": dict(eraser.places),
    }
    others = [each for each in relatives(record, list_bases(database)) if request.may_read(each)]
    warnings = _warnings(record, renaming, eraser, others)
    if request.fields.get("dry_run"):
        return reply | {"dry_run": True, "warnings": warnings}
    del eraser
    registry.forget_values()
    return reply | {"warnings": warnings + reclaim_space(database, 0, "the erased bytes may still be in the file")}


def _renaming(request: Request) -> Renaming:
    fields, limits = request.fields, request.context().limits
    params = parse_params(fields.get("params", {}), limits)
    term = read_sought(fields["term"], params, limits)
    return Renaming(
        term, read_sought(fields["stand_in"], params, limits) if "stand_in" in fields else _random_stand_in(term)
    )


def _random_stand_in(term: Value) -> str:
    """An e-mail address gets a stand-in that looks like one, since constraints often check for that."""
    name = "erased_" + secrets.token_hex(6)
    if not (isinstance(term, str) and is_string(term)):
        return name
    return quote(f"{name}@erased.invalid" if "@" in term else name)


def _notes(record: BaseRecord, request: Request, renaming: Renaming, eraser: Eraser) -> Message:
    """The base's notes with this erasure added. The term is erased from the notes of earlier erasures too."""
    own: Message = {
        "time": show_time(wall_time()),
        "author": request.author or request.fields.get("author"),
        "stand_in": renaming.new,
        "state": eraser.rewriting.newest,
        "states": len(eraser.touched),
    }
    erasures = [
        each
        | {
            "author": each.get("author") and renaming.author(each["author"]),
            "stand_in": renaming.value(each["stand_in"]),
        }
        for each in (*record.notes.get(ERASURES, ()), own)
    ]
    return {**record.notes, ERASURES: erasures}


def _warnings(record: BaseRecord, renaming: Renaming, eraser: Eraser, others: list[str]) -> list[str]:
    def some(items: list[object]) -> str:
        named = ", ".join(clip(str(each), 100) for each in items[:_NAMED])
        return f"{named} and more" if len(items) > _NAMED else named

    leftovers: list[object] = [*eraser.leftovers]
    if renaming.is_in(record.name):
        leftovers.append(f"the base's name {record.name}")
    warnings = {
        f"nothing in {record.name} has the term {clip(renaming.old, 100)}": not eraser.touched,
        f"these merely contain the value, and stay as they are: {some(leftovers)}. "
        "A name and a string are different terms, and a predicate is none": leftovers,
        f"these updates would come out otherwise with the stand-in, and keep the effects that they had: "
        f"{some([*eraser.given])}": eraser.given,
        f"the consistency of these states hung on the spelling, and changes: {some([*eraser.flipped])}": eraser.flipped,
        f"these bases share history with this one, and are not touched: {some([*others])}": others,
    }
    return [warning for warning, applies in warnings.items() if applies]
