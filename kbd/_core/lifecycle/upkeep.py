"""The operations on a whole base: `create`, `verify`, `fork`, `rename`, `drop`, `prune` and `erase`.

`prune` and `erase` work out the new history while the base keeps serving, and lock it only for the last states.
"""

import logging
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from dataclasses import fields as dataclass_fields

from kbd._core.bases.base import Base, Outdated
from kbd._core.history.derivation import Derivation
from kbd._core.history.eraser import Eraser
from kbd._core.history.verify import verify
from kbd._core.lifecycle.registry import Registry, exists
from kbd._core.log import entries, given, lineage
from kbd._core.log.lineage import ERASURES, relatives
from kbd._core.protocol.request import DEFAULT_BASE, Request
from kbd._core.protocol.times import read_time, show_time, wall_time
from kbd._core.protocol.wire import Message
from kbd._core.reading.inspection import resolve
from kbd._gc_pause import collector_paused
from kbd_storage import _upkeep
from kbd_storage._bases import BaseRecord, create_base, find_base, list_bases
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Log
from kbd_storage._log_index import LogIndex
from lups._api import Effect, KbError, Renaming, Settings, Value, clip, is_string, quote

_log = logging.getLogger("kbd.storage")
_LISTED, _NAMED = 100, 5


@contextmanager
def detecting_races(registry: Registry, record: BaseRecord, taken: str | None = None) -> Iterator[None]:
    """Turn an error that another writer caused into one that can be retried.

    Work that reads a base by its record sees a concurrent rewrite as damage. `taken` is a name that the work wanted.
    """
    try:
        yield
    except (Conflict, Damaged) as error:
        if taken:
            registry.refuse_if_taken(taken)
        if isinstance(error, Damaged) and find_base(registry.database, record.name) == record:
            raise
        raise StorageError(f"{record.name} was changed by someone else meanwhile; try again", transient=True) from None


def reclaim_space(database: Database, freed: int, consequence: str) -> list[str]:
    """Give freed space back, and return any warnings. The change is stored by now, so this must not fail it."""
    try:
        database.reclaim(freed)
    except StorageError as error:
        _log.warning("%s: %s", consequence, error)
        return [f"{consequence}, since {error}"]
    return []


def create(request: Request, registry: Registry) -> Message:
    names = [each.name for each in dataclass_fields(Settings)]
    settings = asdict(Settings(**{name: request.fields[name] for name in names if name in request.fields}))
    request.claim()
    registry.check_can_create(request.kb)
    try:
        create_base(registry.database, request.kb, settings)
    except Conflict:
        raise exists(request.kb) from None
    return {"kb": request.kb, "state": 0, **settings}


def verify_base(request: Request, registry: Registry) -> Message:
    record = registry.record(request)
    verdict = verify(registry.database, record, request.context())
    if not (request.fields.get("repair") and verdict.get("repairable")):
        return verdict
    try:
        registry.repair(request)
    except Damaged as damage:
        return {"valid": False, "state": verdict["state"], "fault": damage.what}
    return verify(registry.database, record, request.context()) | {"repaired": verdict["fault"]}


def fork(request: Request, registry: Registry, base: Base) -> None:
    fields, to = request.fields, request.fields["to"]
    at = resolve(base, request, fields.get("at"))
    settings = replace(base.settings, **{name: fields[name] for name in ("clock", "on_warning") if name in fields})
    registry.check_can_create(to)
    last = base.log.entry(at) if at else None
    child = BaseRecord(0, to, asdict(settings), notes=lineage.notes_for_a_fork(base.record, at))
    request.claim()
    try:
        _upkeep.fork(base.database, base.record, child, at, last and entries.with_clock_free(last))
    except Conflict:
        registry.refuse_if_taken(to)
        raise Outdated from None


def _replacement(record: BaseRecord) -> dict[str, str] | None:
    """The default base always exists. These are the settings of the empty one that replaces it, if it goes."""
    return asdict(Settings()) if record.name == DEFAULT_BASE else None


def rename(request: Request, registry: Registry) -> None:
    record, to = registry.record(request), request.fields["to"]
    if _replacement(record):
        registry.check_can_create(to)
    else:
        registry.refuse_if_taken(to)
    with detecting_races(registry, record, to), registry.exclusive(request):
        request.claim()
        _upkeep.rename(registry.database, record, to, _replacement(record))


def drop(request: Request, registry: Registry) -> Message:
    database, record = registry.database, registry.record(request)
    size = LogIndex(database, record).mark().size
    with detecting_races(registry, record), registry.exclusive(request):
        request.claim()
        _upkeep.drop(database, record, _replacement(record))
    warnings = reclaim_space(database, size, "the space has not been given back")
    return {"warnings": warnings} if warnings else {}


def prune(request: Request, registry: Registry) -> Message:
    database, record, before = registry.database, registry.record(request), request.fields["before"]
    log = Log(database, record)
    with detecting_races(registry, record):
        newest = log.newest()
        first = log.state_at(read_time(before, "bad_request"), newest) if isinstance(before, str) else before
        if first > newest:
            raise KbError("no_such_state", f"there is no state {first}; {record.name} is at state {newest}")
        first = max(first, record.first)
        reply = {"kb": record.name, "state": newest, "first": first, "pruned": first - record.first}
        if request.fields.get("dry_run") or first == record.first:
            return reply | {"warnings": []} | ({"dry_run": True} if request.fields.get("dry_run") else {})
        freed = log.size(max(0, record.first - 1), first - 1)
        _prune(request, registry, record, first)
    return reply | {"warnings": reclaim_space(database, freed, "the space has not been given back")}


def _prune(request: Request, registry: Registry, record: BaseRecord, first: int) -> None:
    """Derive the checkpoint of the new first state while the base keeps serving, and lock it only to store that."""
    database, log = registry.database, Log(registry.database, record)
    derivation = Derivation(log, Settings(**record.settings), request.context(), thorough=False)
    with collector_paused():
        for _ in derivation.up_to(first):
            if derivation.should_forget:
                derivation.forget()
        derivation.forget()
        layers, seen = derivation.memory.layers(), log.newest()
    layers |= _layers_brought_back(log, first, seen)
    with registry.exclusive(request), database.turn(record.id):
        layers |= _layers_brought_back(log, seen, log.newest())
        request.claim()
        _upkeep.prune(database, record, first, derivation.memory.checkpoint(), layers)


def _layers_brought_back(log: Log, after: int, last: int) -> set[int]:
    """The layers that an `undo` or `restore` in these states refers to. Their authors and times must be kept."""
    effects = (Effect.from_plain(log.effect(state)) for state in given.reversals(log, after, last))
    return {layer for effect in effects for layer in effect.layers()}


def erase(request: Request, registry: Registry) -> Message:
    database, record, term = registry.database, registry.record(request), request.term("term")
    renaming = Renaming(term, request.term("stand_in") if "stand_in" in request.fields else _random_stand_in(term))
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
    def some(items: Sequence[object]) -> str:
        named = ", ".join(clip(str(each), 100) for each in items[:_NAMED])
        return f"{named} and more" if len(items) > _NAMED else named

    leftovers = [*eraser.leftovers]
    if renaming.is_in(record.name):
        leftovers.append(f"the base's name {record.name}")
    warnings = {
        f"nothing in {record.name} has the term {clip(renaming.old, 100)}": not eraser.touched,
        f"these merely contain the value, and stay as they are: {some(leftovers)}. "
        "A name and a string are different terms, and a predicate is none": leftovers,
        f"these updates would come out otherwise with the stand-in, and keep the effects that they had: "
        f"{some(eraser.given)}": eraser.given,
        f"the consistency of these states hung on the spelling, and changes: {some(eraser.flipped)}": eraser.flipped,
        f"these bases share history with this one, and are not touched: {some(others)}": others,
    }
    return [warning for warning, applies in warnings.items() if applies]
