"""Forking, renaming, dropping, pruning and rewriting a base. Each is one transaction, so a crash does all or nothing.

All but a fork give the base a new incarnation, which stops whoever has loaded the old one from writing. Each raises
`Conflict` if the base is no longer that of its record, or if a name is taken.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import islice, pairwise
from typing import Any

from sqlalchemy import ClauseElement, Table, case, func, select

from kbd_storage._bases import BaseRecord, add_base, is_own, new_incarnation
from kbd_storage._database import Database, Statement, Transaction, clearing, inserting, param
from kbd_storage._errors import Conflict
from kbd_storage._log import WITHIN, Entry, Heading, total_size
from kbd_storage._log_index import ERA_BITS
from kbd_storage._packing import pack
from kbd_storage._sqlite import SCRUB, Sqlite
from kbd_storage._tables import STATE_BITS, bases, checkpoints, chores, mentions, origins, terms, updates, versions

_DERIVED = (checkpoints, versions, terms, mentions)
_END = (1 << STATE_BITS) - 1
_ROWS_AT_ONCE = 10_000
# All that a pruned update keeps is its state, time and author. The last of them also keeps its hash.
_BLANK = {"key": None, "params": None, "text": "", "digest": b"", "report": b"", "effect": b""}

_LAST = select(func.max(updates.c.position)).where(WITHIN)
_DROP_UPDATES = updates.delete().where(WITHIN)
_DROP_BASE = bases.delete().where(bases.c.id == param("own_id"))
_MOVED = {"position": updates.c.position + param("shift"), "base": param("to")}
_MOVED_UPDATES = select(*(_MOVED.get(each.name, each) for each in updates.c)).where(WITHIN)
_COPY_UPDATES = updates.insert().from_select(list(updates.c), _MOVED_UPDATES).inline()
_LAST_HASH = case((updates.c.position == param("high"), updates.c.hash), else_=param("digest"))
_BLANK_UPDATES = updates.update().where(WITHIN).values({**{name: param(name) for name in _BLANK}, "hash": _LAST_HASH})


def _hold(database: Database) -> ClauseElement:
    return select(bases.c.archived, bases.c.catalogued).where(is_own(database)).with_for_update()


def _hold_for_copying(database: Database) -> ClauseElement:
    """Lock a base against upkeep and archiving, but let updates be appended."""
    return select(bases.c.archived, bases.c.catalogued).where(is_own(database)).with_for_update(key_share=True)


@cache
def _set(*names: str) -> Statement:
    return bases.update().where(bases.c.id == param("own_id")).values({name: param(name) for name in names})


def _resize(database: Database) -> ClauseElement:
    origin = select(func.coalesce(func.sum(func.length(origins.c.data)), 0)).where(origins.c.base == param("own_id"))
    size = total_size(database).scalar_subquery() + origin.scalar_subquery()
    return bases.update().where(bases.c.id == param("own_id")).values(size=size)


@cache
def _copy(table: Table, column: str, bound: str) -> Statement:
    """Copy to the base `to` the rows whose `column` is at most the parameter `bound`."""
    rows = select(*(param("to") if each.name == "base" else each for each in table.c))
    rows = rows.where(table.c.base == param("own_id"), table.c[column] <= param(bound))
    return table.insert().from_select(list(table.c), rows).inline()


@cache
def _drop_before(table: Table, column: str) -> Statement:
    early = [table.c.era <= param("era")] if table is mentions else []
    return table.delete().where(table.c.base == param("own_id"), *early, table.c[column] < param("first"))


@cache
def _change(*names: str) -> Statement:
    return updates.update().where(updates.c.position == param("at")).values({n: param(n) for n in names})


class _Change:
    """Runs statements about one base within a transaction."""

    def __init__(self, transaction: Transaction, record: BaseRecord) -> None:
        self._transaction, self.record = transaction, record

    def run(self, statement: Statement, **params: Any) -> list[Any]:
        return self._transaction.run(statement, {**self.record.own, "base": self.record.id, **params})

    def run_many(self, statement: Statement, rows: Iterable[dict[str, Any]]) -> None:
        left = iter(rows)
        while some := list(islice(left, _ROWS_AT_ONCE)):
            self._transaction.run_many(statement, some)

    def span(self, after: int, last: int) -> dict[str, int]:
        return {"low": self.record.origin + after, "high": self.record.origin + last}

    def hold(self, statement: Statement = _hold) -> tuple[int, int]:
        """Lock the base's row, and return the states up to which it is archived and indexed."""
        if not (rows := self.run(statement)):
            raise Conflict
        return rows[0][0], rows[0][1]

    def newest(self) -> int:
        return int(self.run(_LAST, **self.span(0, _END))[0][0] or self.record.origin) - self.record.origin

    def set(self, **values: Any) -> None:
        self.run(_set(*values), **values)

    def set_marks(self, first: int, archived: int, indexed: int) -> None:
        indexed = max(indexed, first - 1, 0)
        self.set(first=first, archived=max(archived, first), catalogued=indexed)
        self.run(_resize, **self.span(0, indexed))

    def set_origin(self, parts: Sequence[bytes]) -> None:
        self.run(clearing(origins))
        self.run_many(inserting(origins), ({"base": self.record.id, "part": n, "data": p} for n, p in enumerate(parts)))

    def add_successor(self, settings: dict[str, str] | None) -> None:
        if settings is not None:
            add_base(self._transaction, self.record.name, settings)

    def change(self, names: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> None:
        """Set some columns of some updates. Each row is a state, and then its new values."""
        origin = self.record.origin
        self.run_many(_change(*names), ({"at": origin + at, **dict(zip(names, row, strict=True))} for at, *row in rows))


def _reincarnate(database: Database, record: BaseRecord, work: Callable[[_Change, tuple[int, int]], None]) -> None:
    """Give a base a new incarnation, and do some work in the same transaction. The work gets the marks of `hold`."""

    def write(transaction: Transaction) -> None:
        change = _Change(transaction, record)
        marks = change.hold()
        change.set(life=new_incarnation())
        work(change, marks)
        database.announce(transaction, record.id)

    database.write(write)


def fork(database: Database, record: BaseRecord, to: BaseRecord, at: int, last_report: object | None = None) -> None:
    """Copy a base up to state `at`. `to` has the name, settings and notes. `last_report` replaces that of `at`."""

    def write(transaction: Transaction) -> None:
        parent = _Change(transaction, record)
        archived, indexed = (min(each, at) for each in parent.hold(_hold_for_copying))
        child = _Change(transaction, add_base(transaction, to.name, to.settings, to.notes))
        given = {"to": child.record.id, "at": at, "ended": archived - 1, "indexed": indexed}
        parent.run(_COPY_UPDATES, to=child.record.id, shift=child.record.origin - record.origin, **parent.span(0, at))
        for copy in (
            _copy(origins, "base", "own_id"),
            _copy(checkpoints, "state", "at"),
            _copy(versions, "last", "ended"),
            _copy(terms, "first", "at"),
            _copy(mentions, "state", "indexed"),
        ):
            parent.run(copy, **given)
        if last_report:
            child.change(("report",), [(at, pack(last_report))])
        child.set_marks(record.first, archived, indexed)

    database.write(write)


def rename(database: Database, record: BaseRecord, to: str, successor: dict[str, str] | None) -> None:
    """Rename a base. If the settings of a `successor` are given, an empty base with those takes the old name."""

    def work(change: _Change, _: object) -> None:
        change.set(name=to)
        change.add_successor(successor)

    _reincarnate(database, record, work)


def drop(database: Database, record: BaseRecord, successor: dict[str, str] | None) -> None:
    def work(change: _Change, _: object) -> None:
        change.run(_DROP_UPDATES, **change.span(0, _END))
        for table in (origins, *_DERIVED):
            change.run(clearing(table))
        change.run(_DROP_BASE)
        change.add_successor(successor)

    _reincarnate(database, record, work)


def prune(
    database: Database, record: BaseRecord, first: int, origin: Iterable[object], signed: Collection[int]
) -> None:
    """`origin` is the state `first`, in parts. The earlier updates that are `signed` keep their time and author."""
    parts, kept = list(map(pack, origin)), sorted({0, first - 1, *(state for state in signed if state < first)})

    def work(change: _Change, marks: tuple[int, int]) -> None:
        change.run_many(_DROP_UPDATES, (change.span(low, high - 1) for low, high in pairwise(kept) if high > low + 1))
        change.run(_BLANK_UPDATES, **change.span(max(0, record.first - 2), first - 1), **_BLANK)
        for table, column in ((checkpoints, "state"), (versions, "last"), (mentions, "state")):
            change.run(_drop_before(table, column), first=first, era=first >> ERA_BITS)
        change.set_origin(parts)
        change.set_marks(first, *marks)

    _reincarnate(database, record, work)


def plant(
    database: Database,
    record: BaseRecord,
    signed: Iterable[Heading],
    first: tuple[Entry, object],
    origin: Iterable[object],
) -> None:
    """Start an empty base at the oldest state of one that was pruned."""
    (entry, effect), parts = first, list(map(pack, origin))
    rows: list[dict[str, Any]] = [_BLANK | each._asdict() for each in signed]
    rows.append(entry._asdict() | {"report": pack(entry.report), "effect": pack(effect)})

    def work(change: _Change, _: object) -> None:
        if change.newest():
            raise Conflict
        placed = ({**row, "base": record.id, "position": record.origin + row["state"]} for row in rows)
        change.run_many(inserting(updates), placed)
        change.set_origin(parts)
        change.set_marks(entry.state, 0, 0)

    _reincarnate(database, record, work)


class Rewriting:
    """What is to change in a base's history. `hashes` are those of the last updates, up to the state `newest`."""

    def __init__(self) -> None:
        self.entries: list[tuple[Any, ...]] = []
        self.authors: list[tuple[int, str]] = []
        self.origin: list[bytes] | None = None
        self.hashes: list[bytes] = []
        self.newest = 0

    def replace(self, entry: Entry, effect: object) -> None:
        state, _, author, key, digest, _, params, text, report = entry
        self.entries.append((state, author, key, digest, params, text, pack(report), pack(effect)))


def rewrite(database: Database, record: BaseRecord, rewriting: Rewriting, notes: Mapping[str, Any]) -> None:
    """Store a rewritten history, and drop all that was derived from the old. Raises `Conflict` if the log has grown."""

    def work(change: _Change, _: object) -> None:
        if change.newest() != rewriting.newest:
            raise Conflict
        change.change(("author", "key", "digest", "params", "text", "report", "effect"), rewriting.entries)
        change.change(("author",), rewriting.authors)
        change.change(("hash",), enumerate(rewriting.hashes, rewriting.newest - len(rewriting.hashes) + 1))
        if rewriting.origin is not None:
            change.set_origin(rewriting.origin)
        for table in _DERIVED:
            change.run(clearing(table))
        change.set(notes=json.dumps(dict(notes)))
        change.set_marks(record.first, 0, 0)
        if isinstance(database, Sqlite):
            change.run_many(inserting(chores), [{"name": SCRUB}])

    _reincarnate(database, record, work)


def annotate(database: Database, record: BaseRecord, notes: Mapping[str, Any]) -> None:
    _reincarnate(database, record, lambda change, _: change.set(notes=json.dumps(dict(notes))))
