"""One base's updates, in order. Each is kept as it was sent, beside the effect that it had."""

import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import ClauseElement, ColumnElement, LargeBinary, Select, bindparam, cast, func, select

from kbd_storage._bases import BaseRecord, is_own
from kbd_storage._database import Database, Statement, Transaction, param, parts_in
from kbd_storage._errors import Conflict, Damaged, StorageError, Unsettled
from kbd_storage._packing import pack, unpack
from kbd_storage._tables import STATE_BITS, bases, origins, updates

_SETTLING_SECONDS = 15
# A row's numbers, digest and hash take this many bytes.
_FIXED_BYTES = 76
_PAGE = 2_000
_PAGE_BYTES = 4 << 20


class Entry(NamedTuple):
    """`time` is in microseconds since 1970, and `params` is JSON. `report` is any nested tuples."""

    state: int
    time: int
    author: str | None
    key: str | None
    digest: bytes
    hash: bytes
    params: str | None
    text: str
    report: Any


class Heading(NamedTuple):
    state: int
    time: int
    author: str | None
    hash: bytes


# A range of one base's updates, by position.
WITHIN = (updates.c.position > param("low")) & (updates.c.position <= param("high"))


def _span(*columns: Any) -> Select[Any]:
    return select(*columns).where(WITHIN).order_by(updates.c.position)


_ENTRIES = _span(*updates.c[Entry._fields])
_HEADINGS = _span(*updates.c[Heading._fields])
_EFFECTS = _span(updates.c.state, updates.c.effect)
_EFFECT_SIZES = _span(updates.c.state, func.length(updates.c.effect))
_CONTAINING = _span(updates.c.state).where(updates.c.text.like(param("pattern")))
_NEWEST = select(updates.c.state).where(WITHIN).order_by(updates.c.position.desc()).limit(1)
_KEYED = select(*updates.c[Entry._fields]).where(updates.c.base == param("base"), updates.c.key == param("key"))
_REWRITE = (
    updates.update()
    .where(updates.c.position == param("at"), updates.c.hash == param("own"))
    .values(report=param("report"), effect=param("effect"))
)


def _appending(database: Database, provided: ColumnElement[bool]) -> ClauseElement:
    """Build an insert that fails unless `provided` holds: the hash is otherwise NULL, which the table refuses."""
    values: dict[str, ColumnElement[Any]] = {
        column.name: bindparam(column.name, type_=column.type, required=False) for column in updates.c
    }
    return database.append_statement({**values, "hash": select(values["hash"]).where(provided).scalar_subquery()})


def _is_same_incarnation(database: Database) -> ColumnElement[bool]:
    """Test that a base has kept its incarnation. The lock waits for anyone who is changing it, and then tests anew."""
    return select(bases.c.id).where(is_own(database)).with_for_update(read=True, key_share=True).exists()


def _append(database: Database) -> ClauseElement:
    before = updates.alias("previous")
    follows = (before.c.position == param("after")) & (before.c.hash == param("previous"))
    return _appending(database, follows & _is_same_incarnation(database))


def _append_first(database: Database) -> ClauseElement:
    return _appending(database, _is_same_incarnation(database))


def _head(database: Database) -> ClauseElement:
    mine = select(updates.c.hash).where(updates.c.position == param("position")).scalar_subquery()
    return select(mine, _NEWEST.scalar_subquery()).where(is_own(database))


def _size_of_entry(database: Database) -> ColumnElement[Any]:
    def size(column: ColumnElement[Any]) -> ColumnElement[Any]:
        is_sqlite = database.engine.dialect.name == "sqlite"
        return func.coalesce(func.length(cast(column, LargeBinary)) if is_sqlite else func.octet_length(column), 0)

    return sum(map(size, updates.c["text", "params", "author", "key"]), func.length(updates.c.report))


def _sizes(database: Database) -> ClauseElement:
    return _span(updates.c.state, _size_of_entry(database))


def total_size(database: Database) -> Select[Any]:
    """Select the size in bytes of the updates between the positions `low` and `high`."""
    size = _size_of_entry(database) + func.length(updates.c.effect) + _FIXED_BYTES
    return _span(func.coalesce(func.sum(size), 0)).order_by(None)


# The right report and effect, by state, where the stored ones are damaged.
Mended: TypeAlias = dict[int, tuple[Any, Any]]


class Head(NamedTuple):
    """A log's `newest` state, and the `hash` of the state that was asked about if the log has that state."""

    hash: bytes | None
    newest: int


class Log:
    """`mended` has reports and effects that take the place of damaged ones, where the database cannot be written."""

    def __init__(self, database: Database, record: BaseRecord) -> None:
        self._database, self._base, self._own = database, record.id, record.own
        self._origin, self.first = record.origin, record.first
        self.mended: Mended = {}

    def _between(self, after: int, last: int) -> dict[str, int]:
        return {"low": self._origin + after, "high": self._origin + min(last, (1 << STATE_BITS) - 1)}

    def append(self, written: Sequence[tuple[Entry, object]], previous: bytes) -> None:
        """Store entries with their effects, all or none, after the entry whose hash is `previous`.

        Raises `Conflict` if a state or a key is taken, or if the log does not have that entry.
        """
        rows = []
        for (state, instant, author, key, digest, chained, params, text, report), effect in written:
            rows.append(
                {
                    **self._own,
                    "position": self._origin + state,
                    "after": self._origin + state - 1,
                    "previous": previous,
                    "base": self._base,
                    "state": state,
                    "time": instant,
                    "author": author,
                    "key": key,
                    "digest": digest,
                    "hash": chained,
                    "params": params,
                    "text": text,
                    "report": pack(report),
                    "effect": pack(effect),
                }
            )
            previous = chained
        try:
            self._insert(rows)
        except Unsettled:
            self._settle(rows, written[-1][0])

    def _insert(self, rows: list[dict[str, Any]]) -> None:
        def insert(transaction: Transaction) -> None:
            transaction.run(_append_first if rows[0]["state"] == 1 else _append, rows[0])
            if len(rows) > 1:
                transaction.run_many(_append, rows[1:])

        self._database.write(insert, single=len(rows) == 1)

    def _settle(self, rows: list[dict[str, Any]], last: Entry) -> None:
        """Find out whether an interrupted append was committed, by making it again.

        The second attempt waits for the first to end. If it conflicts, the stored hash tells whose the rows are.
        """
        deadline = time.monotonic() + _SETTLING_SECONDS
        while True:
            try:
                try:
                    self._insert(rows)
                except Conflict:
                    head = self.head(last.state)
                    if head is None or head.hash != last.hash:
                        raise
                return
            except StorageError as error:
                if time.monotonic() > deadline or not error.transient:
                    advice = "the update may or may not be stored; send it again with the same key"
                    raise Unsettled(f"{error}; {advice}", transient=True) from None
                time.sleep(0.1)

    def newest(self) -> int:
        rows = self._database.read(_NEWEST, self._between(0, 1 << STATE_BITS))
        return int(rows[0][0]) if rows else 0

    def head(self, state: int) -> Head | None:
        """Return None if the database does not have the base, or has another incarnation of it."""
        own = {**self._own, "position": self._origin + state}
        rows = self._database.read(_head, {**own, **self._between(0, 1 << STATE_BITS)})
        return Head(rows[0][0], rows[0][1] or 0) if rows else None

    def _page_end(self, sizes: Statement, after: int, last: int, bytes_left: int) -> int:
        """Find the state whose row brings a page past `bytes_left`. Measuring reads text, so steps start small."""
        step = 8
        while last > after + 1:
            end, largest = min(last, after + step), 1
            for state, size in self._database.read(sizes, self._between(after, end)):
                bytes_left, largest = bytes_left - size, max(largest, size)
                if bytes_left < 0:
                    return int(state)
            after, step = end, min(16 * step, 1 + bytes_left // largest)
        return last

    def entries(self, after: int, last: int, max_bytes: int = _PAGE_BYTES) -> list[Entry]:
        """Return the entries from state `after` + 1 to `last`, or up to the one that brings them past `max_bytes`.

        A report that is damaged comes as None.
        """
        rows = self._database.read(_ENTRIES, self._between(after, self._page_end(_sizes, after, last, max_bytes)))
        entries = []
        for row in rows:
            try:
                entries.append(self._entry(row))
            except Damaged:
                entries.append(Entry._make((*row[:-1], None)))
        return entries

    def entry(self, state: int) -> Entry:
        return self._entry(self._only(_ENTRIES, state))

    def _entry(self, row: Sequence[Any]) -> Entry:
        return Entry._make((*row[:-1], self.mended[row[0]][0] if row[0] in self.mended else unpack(row[-1])))

    def heading(self, state: int) -> Heading:
        return Heading._make(self._only(_HEADINGS, state))

    def headings(self, after: int, last: int) -> list[Heading]:
        return list(map(Heading._make, self._database.read(_HEADINGS, self._between(after, last))))

    def effect(self, state: int) -> Any:
        return self.mended[state][1] if state in self.mended else unpack(self._only(_EFFECTS, state)[1])

    def _only(self, statement: Statement, state: int) -> Any:
        rows = self._database.read(statement, self._between(state - 1, state))
        if not rows:
            raise missing(state)
        return rows[0]

    def packed_effects(self, after: int, last: int) -> Iterator[bytes]:
        while after < last:
            end = self._page_end(_EFFECT_SIZES, after, min(after + _PAGE, last), _PAGE_BYTES)
            rows = self._database.read(_EFFECTS, self._between(after, end))
            rows.reverse()
            for expected in range(after + 1, end + 1):
                if not rows or rows[-1][0] != expected:
                    raise missing(expected)
                stored = rows.pop()[1]
                yield pack(self.mended[expected][1]) if expected in self.mended else stored
            after = end

    def effects(self, after: int, last: int) -> Iterator[Any]:
        return map(unpack, self.packed_effects(after, last))

    def rewrite(self, entry: Entry, effect: object) -> None:
        """Replace what was derived from an update. What was sent, and so its hash, stays."""
        row = {
            "at": self._origin + entry.state,
            "own": entry.hash,
            "report": pack(entry.report),
            "effect": pack(effect),
        }
        self._database.write(lambda transaction: transaction.run(_REWRITE, row), single=True)

    def by_key(self, key: str) -> Entry | None:
        rows = self._database.look_up(_KEYED, {"base": self._base, "key": key})
        return self._entry(rows[0]) if rows else None

    def state_at(self, instant: int, newest: int) -> int:
        """Return the last state committed by then, or `first` - 1. Times never decrease, so no index is needed."""
        states = range(max(1, self.first), newest + 1)
        return states.start - 1 + bisect_right(states, instant, key=lambda state: self.heading(state).time)

    def origin(self) -> Iterator[Any]:
        """Yield the parts of a pruned base's oldest state. A base that has not been pruned has none."""
        rows = self._database.read(parts_in(origins), {"base": self._base}) if self.first else []
        if self.first and [part for _, part in reversed(rows)] != list(range(max(1, len(rows)))):
            raise Damaged(f"a part of state {self.first}, the oldest, is missing", self.first)
        while rows:
            yield unpack(rows.pop()[0])

    def states_with(self, word: str, after: int, last: int) -> list[int]:
        """Return the states whose text contains a word, and perhaps some others."""
        rows = self._database.read(_CONTAINING, {**self._between(after, last), "pattern": f"%{word}%"})
        return [state for (state,) in rows]

    def size(self, after: int, last: int) -> int:
        return int(self._database.read(total_size, self._between(after, last))[0][0])


def missing(state: int) -> Damaged:
    return Damaged(f"update {state} is missing", state)
