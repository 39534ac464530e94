"""The index by which a log is searched: for each word, the states whose updates have it. A word is stored as a hash.

Updates are indexed in batches, long after their commits, so commits cost no more. States are grouped into eras so
that a batch writes to few pages however long the history grows.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from hashlib import blake2b
from typing import NamedTuple

from sqlalchemy import ClauseElement, ColumnElement, FromClause, func, select

from kbd_storage._archive import Basis, claim
from kbd_storage._bases import BaseRecord, is_own
from kbd_storage._database import Database, Statement, Transaction, clearing, inserting, param
from kbd_storage._log import total_size
from kbd_storage._tables import bases, mentions

ERA_BITS = 15
_PAGE = 200


class Mark(NamedTuple):
    """How far a log is indexed: up to `state`. Those updates and the base's origin take `size` bytes."""

    state: int
    size: int


def hashed(word: str) -> int:
    return int.from_bytes(blake2b(word.encode(), digest_size=8).digest(), signed=True)


def _mark(database: Database) -> ClauseElement:
    return select(bases.c.catalogued, bases.c.size).where(is_own(database))


def _move_mark(database: Database) -> ClauseElement:
    size = bases.c.size + total_size(database).scalar_subquery()
    return bases.update().where(bases.c.id == param("own_id")).values(catalogued=param("state"), size=size)


def _reset_mark(database: Database) -> ClauseElement:
    size = bases.c.size - total_size(database).scalar_subquery()
    return bases.update().where(bases.c.id == param("own_id")).values(catalogued=param("state"), size=size)


def _has_key(table: FromClause, key: str) -> ColumnElement[bool]:
    return (table.c.base == param("base")) & (table.c.era == param("era")) & (table.c.key == param(key))


_REMOVE = mentions.delete().where(_has_key(mentions, "key"), mentions.c.state == param("state"))
_COUNT = select(func.count()).select_from(
    select(mentions.c.state).where(_has_key(mentions, "key0")).limit(_PAGE).subquery()
)
_ALL = select(mentions.c.key, mentions.c.state).where(
    mentions.c.base == param("base"), mentions.c.era == param("era"), mentions.c.state <= param("high")
)


@cache
def _states(words: int, newest_first: bool, page: int) -> Statement:
    state = mentions.c.state
    query = select(state).where(_has_key(mentions, "key0"), state > param("low"), state <= param("high"))
    for number in range(1, words):
        other = mentions.alias(f"other{number}")
        query = query.where(
            select(other.c.state).where(_has_key(other, f"key{number}"), other.c.state == state).exists()
        )
    return query.order_by(state.desc() if newest_first else state).limit(page)


class LogIndex:
    def __init__(self, database: Database, record: BaseRecord) -> None:
        self._database, self._record = database, record
        self._start = max(0, record.first - 1)

    def mark(self) -> Mark:
        rows = self._database.read(_mark, self._record.own) if self._database.has_added_tables else ()
        return Mark(*rows[0]) if rows else Mark(self._start, 0)

    def _rows(self, words: Iterable[tuple[str, int]]) -> list[dict[str, int]]:
        keys = sorted((state >> ERA_BITS, hashed(word), state) for word, state in words)
        return [{"base": self._record.id, "era": era, "key": key, "state": state} for era, key, state in keys]

    def _span(self, after: int, last: int) -> dict[str, int]:
        return {**self._record.own, "low": self._record.origin + after, "high": self._record.origin + last}

    def extend(self, words: Iterable[tuple[str, int]], after: int, basis: Basis) -> None:
        """Index the updates from the mark `after` up to `basis`, unless someone else has moved the mark."""
        rows = self._rows(words)

        def extend(transaction: Transaction) -> None:
            claim(transaction, self._record, basis)
            if transaction.run(_mark, self._record.own)[0][0] == after:
                transaction.run_many(inserting(mentions), rows)
                transaction.run(_move_mark, {**self._span(after, basis.state), "state": basis.state})

        self._database.write(extend)

    def amend(self, words: Iterable[str], basis: Basis, instead_of: str | None = None) -> None:
        """Index the update of `basis` under more words, and no longer under the word `instead_of`."""
        rows = self._rows((word, basis.state) for word in words)
        gone = self._rows([(instead_of, basis.state)] if instead_of else [])

        def amend(transaction: Transaction) -> None:
            claim(transaction, self._record, basis)
            transaction.run_many(inserting(mentions), rows)
            transaction.run_many(_REMOVE, gone)

        self._database.write(amend)

    def clear(self, basis: Basis) -> None:
        def clear(transaction: Transaction) -> None:
            claim(transaction, self._record, basis)
            mark = transaction.run(_mark, self._record.own)[0][0]
            transaction.run(clearing(mentions), {"base": self._record.id})
            transaction.run(_reset_mark, {**self._span(self._start, mark), "state": self._start})

        if self._database.has_added_tables:
            self._database.write(clear)

    def states(self, words: Collection[str], after: int, last: int, newest_first: bool = False) -> Iterator[int]:
        """Yield the states past `after` and up to `last` that are indexed under all the words."""
        eras = range(after + 1 >> ERA_BITS, (last >> ERA_BITS) + 1) if after < last else range(0)
        for era in reversed(eras) if newest_first else eras:
            place = {"base": self._record.id, "era": era}
            params = {**place, "low": after, "high": last}
            params.update((f"key{n}", key) for n, key in enumerate(self._rarest_first(list(map(hashed, words)), place)))
            while rows := self._database.read(_states(len(words), newest_first, _PAGE), params):
                yield from (state for (state,) in rows)
                if len(rows) < _PAGE:
                    break
                params.update({"high": rows[-1][0] - 1} if newest_first else {"low": rows[-1][0]})

    def _rarest_first(self, keys: list[int], place: dict[str, int]) -> Sequence[int]:
        def count(key: int) -> int:
            return int(self._database.read(_COUNT, {**place, "key0": key})[0][0])

        return sorted(keys, key=count) if len(keys) > 1 else keys

    def everything(self, era: int, last: int) -> list[tuple[int, int]]:
        """Return each word's hash with each of its states, for one era and up to the state `last`."""
        return self._database.read(_ALL, {"base": self._record.id, "era": era, "high": last})
