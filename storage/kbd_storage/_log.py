"""One base's updates, in order. Each is kept as it was sent, beside the effect that it had."""

import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ClauseElement, Select, func, select

from kbd_storage._database import Database, param
from kbd_storage._errors import Conflict, StorageError, Unsettled
from kbd_storage._packing import pack, unpack
from kbd_storage._tables import STATE_BITS, updates

_SETTLING_SECONDS = 15
_PAGE = 2_000


class Entry(NamedTuple):
    """`time` is in microseconds since 1970, and `params` is JSON. `report` is nested tuples of the caller's."""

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


def _span(*columns: Any) -> Select[Any]:
    within = (updates.c.position > param("low")) & (updates.c.position <= param("high"))
    return select(*columns).where(within).order_by(updates.c.position)


def _append(database: Database) -> ClauseElement:
    return database.append_statement()


def _entries(_: Database) -> ClauseElement:
    return _span(*(updates.c[name] for name in Entry._fields))


def _sizes(_: Database) -> ClauseElement:
    return _span(updates.c.state, func.length(updates.c.text))


def _headings(_: Database) -> ClauseElement:
    return _span(*(updates.c[name] for name in Heading._fields))


def _effects(_: Database) -> ClauseElement:
    return _span(updates.c.state, updates.c.effect)


def _newest(_: Database) -> ClauseElement:
    return _span(updates.c.state).order_by(None).order_by(updates.c.position.desc()).limit(1)


def _keyed(_: Database) -> ClauseElement:
    mine = (updates.c.base == param("base")) & (updates.c.key == param("key"))
    return select(*(updates.c[name] for name in Entry._fields)).where(mine)


def _entry(row: Sequence[Any]) -> Entry:
    return Entry._make((*row[:-1], unpack(row[-1])))


class Log:
    def __init__(self, database: Database, base: int) -> None:
        self._database, self._base = database, base
        self._origin = base << STATE_BITS

    def _between(self, after: int, last: int) -> dict[str, int]:
        return {"low": self._origin + after, "high": self._origin + min(last, (1 << STATE_BITS) - 1)}

    def append(self, written: Sequence[tuple[Entry, object]]) -> None:
        """Store entries with their effects, all or none. Raises `Conflict` if a state or a key is taken."""
        rows = [
            {
                "position": self._origin + state,
                "base": self._base,
                "state": state,
                "time": moment,
                "author": author,
                "key": key,
                "digest": digest,
                "hash": chained,
                "params": params,
                "text": text,
                "report": pack(report),
                "effect": pack(effect),
            }
            for (state, moment, author, key, digest, chained, params, text, report), effect in written
        ]
        try:
            self._insert(rows)
        except Unsettled:
            self._settle(rows, written[-1][0])

    def _insert(self, rows: list[dict[str, Any]]) -> None:
        with self._database.writing(single=len(rows) == 1) as transaction:
            if len(rows) == 1:
                transaction.run(_append, rows[0])
            else:
                transaction.run_many(_append, rows)

    def _settle(self, rows: list[dict[str, Any]], last: Entry) -> None:
        """Write the same rows again. That waits for the first attempt's fate, and the key then tells whose they are."""
        deadline = time.monotonic() + _SETTLING_SECONDS
        while True:
            try:
                try:
                    self._insert(rows)
                except Conflict:
                    stored = (
                        self.by_key(last.key)
                        if last.key
                        else next(iter(self.entries(last.state - 1, last.state, 0)), None)
                    )
                    if stored is None or stored.hash != last.hash:
                        raise
                return
            except StorageError as error:
                if time.monotonic() > deadline or not error.transient:
                    advice = "the update may or may not be stored; send it again with the same key"
                    raise Unsettled(f"{error}; {advice}", transient=True) from None
                time.sleep(0.1)

    def newest(self) -> int:
        rows = self._database.read(_newest, self._between(0, 1 << STATE_BITS))
        return int(rows[0][0]) if rows else 0

    def entries(self, after: int, last: int, characters: int) -> list[Entry]:
        """From state `after` + 1 to `last`, stopping after the entry that brings their text past `characters`."""
        for state, size in self._database.read(_sizes, self._between(after, last)):
            characters -= size
            if characters < 0:
                last = state
                break
        return [_entry(row) for row in self._database.read(_entries, self._between(after, last))]

    def entry(self, state: int) -> Entry:
        return _entry(self._only(_entries, state))

    def heading(self, state: int) -> Heading:
        return Heading._make(self._only(_headings, state))

    def effect(self, state: int) -> Any:
        return unpack(self._only(_effects, state)[1])

    def _only(self, statement: Any, state: int) -> Any:
        rows = self._database.read(statement, self._between(state - 1, state))
        if not rows:
            raise self._gap(state)
        return rows[0]

    def _gap(self, state: int) -> StorageError:
        return StorageError(f"{self._database.name} is damaged: update {state} is missing; restore a backup")

    def effects(self, after: int, last: int) -> Iterator[Any]:
        while after < last:
            rows = self._database.read(_effects, self._between(after, min(after + _PAGE, last)))
            rows.reverse()
            for expected in range(after + 1, min(after + _PAGE, last) + 1):
                if not rows or rows[-1][0] != expected:
                    raise self._gap(expected)
                yield unpack(rows.pop()[1])
            after += _PAGE

    def by_key(self, key: str) -> Entry | None:
        rows = self._database.look_up(_keyed, {"base": self._base, "key": key})
        return _entry(rows[0]) if rows else None

    def state_at(self, moment: int, newest: int) -> int:
        """The last state committed by then. Times never decrease, so no index is needed."""
        return bisect_right(range(1, newest + 1), moment, key=lambda state: self.heading(state).time)
