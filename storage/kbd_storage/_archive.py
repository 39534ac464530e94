"""What a base has moved out of memory: ended versions, old terms, and a checkpoint of its live rows.

A version is a row with the span of states that had it. It is stored under a hash of its key and under its *cell*, the
smallest aligned block of 8**level states that holds its span. Cells are grouped into *eras*, which come first in the
primary key so that writing stays near the end of the index however long the history grows.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial
from hashlib import blake2b
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import ClauseElement, func, select

from kbd_storage._bases import BaseRecord, is_own
from kbd_storage._database import Database, Statement, Transaction, clearing, inserting, param, parts_in
from kbd_storage._errors import Conflict, Damaged
from kbd_storage._log import Log
from kbd_storage._packing import pack, packer, unpack
from kbd_storage._tables import STATE_BITS, bases, checkpoints, terms, updates, versions

_ERA_LEVEL = 5
# A statement takes up to this many cells or eras, which is one cell of each level in a history of 2**40 states.
_LIST = 16
_ERAS, _CELLS = ([f"{name}{n}" for n in range(_LIST)] for name in ("era", "cell"))
_RECENT = 20
_SHORT_TERM = 200
_REPEATED_KEYS = 1000

_ARCHIVED = select(bases.c.archived).where(bases.c.id == param("base"))
_MARK_ARCHIVED = bases.update().where(bases.c.id == param("base")).values(archived=param("state"))
_IN_ERA = versions.c.base == param("base"), versions.c.era == param("era"), versions.c.last < param("before")
_ALL_VERSIONS = select(*versions.c["key", "cell", "first", "last", "data"]).where(*_IN_ERA)
_DROP_VERSIONS = versions.delete().where(*_IN_ERA, versions.c.last >= param("low"))
_TERM = select(terms.c.first).where(terms.c.base == param("base"), terms.c.key == param("key"))
_TERMS = select(terms.c.key, terms.c.data, terms.c.first).where(terms.c.base == param("base"))
_LAST_POSITION = select(func.max(updates.c.position)).where(updates.c.position < param("end")).scalar_subquery()
# This deletes the terms that became known up to `state`, and damaged ones, whose state the log does not have.
_DROP_TERMS = terms.delete().where(
    terms.c.base == param("base"),
    (terms.c.first <= param("state")) | (terms.c.first > _LAST_POSITION - param("origin")),
)
_CHECKPOINT_STATE = select(func.max(checkpoints.c.state)).where(checkpoints.c.base == param("base"))
_ADD_CHECKPOINT = checkpoints.insert()

# A version: its key, cell, first and last states and data, and a serial number among those alike in key and states.
Record: TypeAlias = tuple[object, int, int, int, object, int]


class Basis(NamedTuple):
    """The state from which something was derived. That is stored only if the log still has this hash for the state."""

    state: int
    hash: bytes


def _hashed(key: object, packed: Callable[[object], bytes] = pack) -> int:
    return int.from_bytes(blake2b(packed(key), digest_size=8).digest(), signed=True)


def _era(cell: int) -> int:
    """Return the era that holds a cell. Each is written as its number times 32, plus its level."""
    level = cell & 31
    return cell if level >= _ERA_LEVEL else cell >> 5 + 3 * (_ERA_LEVEL - level) << 5 | _ERA_LEVEL


def _eras(low: int, high: int, before: int) -> list[int]:
    """Return every era that can hold a span which meets `low`..`high` and ends before `before`, the latest first."""
    top = max(_ERA_LEVEL, -(-before.bit_length() // 3))
    spans = (
        (level, range(min(high, before) >> 3 * level, (low >> 3 * level) - 1, -1))
        for level in range(top, _ERA_LEVEL - 1, -1)
    )
    return [number << 5 | level for level, numbers in spans for number in numbers]


@cache
def _versions_in(eras: int, cells: int, latest: bool, most: int | None) -> Statement:
    columns = versions.c
    query = select(columns.data).where(
        columns.base == param("base"),
        columns.era.in_(list(map(param, _ERAS[:eras]))),
        columns.key == param("key"),
        columns.last >= param("low"),
        columns.last < param("before"),
        columns.first <= param("high"),
    )
    if cells:
        query = query.where(columns.cell.in_(list(map(param, _CELLS[:cells]))))
    return query.order_by(columns.last.desc()).limit(_RECENT) if latest else query.limit(most)


def _claim_base(database: Database) -> ClauseElement:
    own = select(updates.c.hash).where(updates.c.position == param("position")).scalar_subquery()
    return select(bases.c.archived, own).where(is_own(database)).with_for_update(key_share=True)


def claim(transaction: Transaction, record: BaseRecord, basis: Basis) -> int:
    """Lock out other writers of a base's derived tables, and return its `archived`.

    Raises `Conflict` if the log is not the one that `basis` comes from.
    """
    rows = transaction.run(_claim_base, {**record.own, "position": record.origin + basis.state})
    if not rows or rows[0][1] != basis.hash:
        raise Conflict
    return int(rows[0][0])


def _term_key(term: object) -> tuple[bytes, bytes | None]:
    """A short term is its own key, with its checksum last so that counters stay in order."""
    data = pack(term)
    return (data[4:] + data[:4], None) if len(data) <= _SHORT_TERM else (blake2b(data).digest(), data)


class Archive:
    """One base's archive. `reads` counts lookups, whose results hold only while the base keeps its incarnation."""

    def __init__(self, database: Database, record: BaseRecord, log: Log) -> None:
        self._database, self._record, self._base, self._log = database, record, record.id, log
        self._mine = {"base": record.id}
        self._generation = database.generation
        self.reads = 0

    def _claim(self, transaction: Transaction, basis: Basis) -> int:
        if self._generation != self._database.generation:
            raise Conflict
        return claim(transaction, self._record, basis)

    def effect(self, state: int) -> Any:
        self.reads += 1
        return self._log.effect(state)

    def archived(self) -> int:
        """Return the state before which every ended version is in the archive."""
        return int(self._database.read(_ARCHIVED, self._mine)[0][0])

    def add_versions(self, records: Iterable[Record], basis: Basis, *, completes: bool = True) -> None:
        """Add versions, but for any that are there. Readers ignore them until a call `completes` the batch."""
        rows = self._version_rows(records)

        def add(transaction: Transaction) -> None:
            done = self._claim(transaction, basis)
            if done < basis.state:
                transaction.run_many(inserting(versions), [row for row in rows if row["last"] >= done])
            if done < basis.state and completes:
                transaction.run(_MARK_ARCHIVED, {**self._mine, "state": basis.state})

        self._database.write(add)

    def replace_versions(self, records: Iterable[Record], low: int, basis: Basis) -> None:
        """Atomically replace all the versions that ended from state `low` up to the state of `basis`."""
        rows = self._version_rows(records)

        def replace(transaction: Transaction) -> None:
            done = self._claim(transaction, basis)
            for era in _eras(low, basis.state, basis.state):
                transaction.run(_DROP_VERSIONS, {**self._mine, "era": era, "low": low, "before": basis.state})
            transaction.run_many(inserting(versions), rows)
            transaction.run(_MARK_ARCHIVED, {**self._mine, "state": max(done, basis.state)})

        self._database.write(replace)

    def _version_rows(self, records: Iterable[Record]) -> list[dict[str, Any]]:
        records = list(records)
        return [
            {
                **self._mine,
                "era": _era(cell),
                "key": key,
                "cell": cell,
                "last": last,
                "serial": record[-1],
                "first": first,
                "data": data,
            }
            for record, (key, cell, first, last, data) in zip(records, stored_form(records), strict=True)
        ]

    def versions(
        self, key: object, cells: Sequence[int] | None, low: int, high: int, before: int, most: int | None = None
    ) -> list[Any] | None:
        """Return a key's versions that meet `low`..`high`, or None if there are more than `most`.

        Each value of `most` compiles a statement of its own, so callers use few.
        """
        eras = list(dict.fromkeys(map(_era, cells))) if cells else _eras(low, high, before)
        rows = self._find(key, eras, cells or (), {"low": low, "high": high, "before": before}, most=most and most + 1)
        return None if most and len(rows) > most else [unpack(data) for (data,) in rows]

    def latest_versions(self, key: object, before: int) -> list[Any]:
        found: list[Any] = []
        for era in _eras(0, before, before):
            some = self._find(key, [era], (), {"low": 0, "high": before, "before": before}, latest=True)
            found += [unpack(data) for (data,) in some]
            if some and era & 31 == _ERA_LEVEL:
                break
        return found

    def _find(
        self,
        key: object,
        eras: list[int],
        cells: Sequence[int],
        span: dict[str, int],
        latest: bool = False,
        most: int | None = None,
    ) -> list[Any]:
        self.reads += 1
        params = {**self._mine, **span, "key": _hashed(key)}
        params.update(zip(_CELLS, cells, strict=False))
        rows, read = [], self._database.look_up if cells else self._database.read
        for start in range(0, len(eras), _LIST):
            some = eras[start : start + _LIST]
            params.update(zip(_ERAS, some, strict=False))
            rows += read(_versions_in(len(some), len(cells), latest, most), params)
        return rows

    def all_versions(self, before: int) -> Iterator[tuple[int, int, int, int, bytes]]:
        """Yield the versions that ended before a state, in the form that `stored_form` gives."""
        for era in _eras(0, before, before):
            yield from self._database.read(_ALL_VERSIONS, {**self._mine, "era": era, "before": before})

    def add_terms(self, firsts: Iterable[tuple[object, int]], basis: Basis, *, replacing: bool = False) -> None:
        """Add terms, each with the state that first knew it. With `replacing` they are all that `basis` knows."""
        keyed = ((_term_key(term), first) for term, first in firsts)
        rows = [{**self._mine, "key": key, "data": data, "first": first} for (key, data), first in keyed]
        span = {"state": basis.state, "origin": self._base << STATE_BITS, "end": self._base + 1 << STATE_BITS}

        def add(transaction: Transaction) -> None:
            self._claim(transaction, basis)
            if replacing:
                transaction.run(_DROP_TERMS, {**self._mine, **span})
            transaction.run_many(inserting(terms), rows)

        self._database.write(add)

    def first_known(self, term: object) -> int | None:
        self.reads += 1
        rows = self._database.look_up(_TERM, {**self._mine, "key": _term_key(term)[0]})
        return int(rows[0][0]) if rows else None

    def terms(self) -> list[tuple[Any, int]]:
        self.reads += 1
        return [
            (unpack(data or key[-4:] + key[:-4]), first) for key, data, first in self._database.read(_TERMS, self._mine)
        ]

    def checkpoint(self) -> Iterator[Any]:
        rows = self._database.read(parts_in(checkpoints), self._mine)
        if [part for _, part in reversed(rows)] != list(range(len(rows))):
            raise Damaged("a part of a checkpoint is missing")
        while rows:
            yield unpack(rows.pop()[0])

    def save_checkpoint(self, parts: Iterable[object], basis: Basis, *, replacing: bool = False) -> None:
        rows = [{**self._mine, "part": n, "state": basis.state, "data": pack(part)} for n, part in enumerate(parts)]

        def save(transaction: Transaction) -> None:
            self._claim(transaction, basis)
            if replacing or (transaction.run(_CHECKPOINT_STATE, self._mine)[0][0] or 0) < basis.state:
                transaction.run(clearing(checkpoints), self._mine)
                transaction.run_many(_ADD_CHECKPOINT, rows)

        self._database.write(save)

    def drop_checkpoint(self) -> None:
        self._database.write(lambda transaction: transaction.run(clearing(checkpoints), self._mine), single=True)


def stored_form(records: Iterable[Record]) -> Iterator[tuple[int, int, int, int, bytes]]:
    previous, data, packed = None, b"", packer()
    hashed = lru_cache(_REPEATED_KEYS)(partial(_hashed, packed=packed))
    for key, cell, first, last, record, _ in records:
        if record is not previous:
            previous, data = record, packed(record)
        yield hashed(key), cell, first, last, data
