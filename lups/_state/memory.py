"""Every state of one base: the live rows, the recently ended ones, and a way to the rest on disk.

One thread writes and any number read. A state's rows carry its number, so an effect that is half applied, or
applied but not yet durable, cannot be seen from an earlier state. The lock guards single lookups only.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from threading import Lock
from typing import Any, Protocol

from lups._edition import CURRENT, Edition
from lups._state.effect import Effect
from lups._state.keys import Notes, TableKey
from lups._state.layout import indexed_columns, schema_fact_in, schema_row, table_name, table_named
from lups._state.schema import Schema
from lups._state.schema_facts import SchemaFact
from lups._state.table import WHOLE, Stamp, Table, Version, cell_of, cells_around, fitting, key_of
from lups._state.timetable import Timetable
from lups._state.view import SHORT, View, estimate, fitting_versions, stamps
from lups._values.kinds import Pattern, Row, Value

_CHUNK = 5_000


class Archive(Protocol):
    """What no longer fits in memory. Keys, terms and records are nested tuples, which come back as they went."""

    def versions(self, key: Pattern, cells: Sequence[int] | None, low: int, high: int, before: int) -> Iterable[Any]:
        """The records under `key`, in those cells or in any, with first <= high and low <= last < before."""

    def latest_versions(self, key: Pattern, before: int) -> Iterable[Any]:
        """Some records under `key` with last < before, the latest of them included."""

    def first_known(self, term: Value) -> int | None: ...

    def terms(self) -> Iterable[tuple[Value, int]]: ...

    def effect(self, state: int) -> Sequence[Any]: ...


class Memory:
    def __init__(self, archive: Archive | None = None) -> None:
        self.archive = archive
        self.lock = Lock()
        self.tables: dict[TableKey, Table] = {}
        self.terms: dict[Value, int] = {}
        self.terms_archived = False
        self.schema = Schema()
        self.effect = Effect(0)
        self.timetable = Timetable()
        self.epoch = 0
        # The memo of every table that has never had a row.
        self.absent: dict[object, Any] = {}
        self.live_rows = 0
        self.ended_rows = 0
        self.changed_rows = 0

    @property
    def state(self) -> int:
        return self.effect.state

    def at(self, state: int, edition: Edition = CURRENT) -> "Moment":
        return Moment(self, state, edition)

    def apply(self, effect: Effect, schema: Schema | None = None) -> None:
        """Make the next state. `schema` saves working it out again."""
        state = effect.state
        for name, rows in effect.removed:
            table = self.tables[name]
            table.changed = state
            for row in rows:
                with self.lock:
                    table.end(row, state - 1)
                if self.timetable.size:
                    self.timetable.remove(name, row, table.ended[-1].stamp)
            self.ended_rows += len(rows)
            self._resized(table, -len(rows))
        for name, stamp, rows in effect.added:
            self._add(name, rows, stamp).changed = state
            if name is Notes.SCHEMA:
                self.schema = schema or self.schema.extended(list(map(schema_fact_in, rows)))
        claim = self.terms.setdefault
        for term in effect.all_terms():
            claim(term, state)
        self._arrive(effect)

    def _arrive(self, effect: Effect) -> None:
        if effect.undo or self.timetable.returning:
            self.timetable.expect(effect.undo)
        self.effect = effect

    def _add(self, name: TableKey, rows: Sequence[Row], stamp: Stamp) -> Table:
        table = self.tables.get(name) or self.tables.setdefault(name, Table())
        table.changed = max(table.changed, stamp.first)
        for start in range(0, len(rows), _CHUNK):
            with self.lock:
                table.add(rows[start : start + _CHUNK], stamp)
        if stamp.due is not None:
            self.timetable.add(name, rows, stamp)
        self._resized(table, len(rows))
        return table

    def _resized(self, table: Table, change: int) -> None:
        self.live_rows += change
        self.changed_rows += abs(change)
        if outgrown(table.planned, len(table.live)):
            table.planned = len(table.live)
            self.epoch += 1

    def revert(self, previous: Effect, schema: Schema) -> None:
        """Take back the newest state, which could not be stored."""
        effect = self.effect
        with self.lock:
            for name, _, rows in effect.added:
                for row in rows:
                    self.timetable.remove(name, row, self.tables[name].remove(row))
                self.live_rows -= len(rows)
            for name, rows in effect.removed:
                table = self.tables[name]
                for row, stamp, _ in table.ended[-len(rows) :]:
                    table.add((row,), stamp)
                    self.timetable.add(name, (row,), stamp)
                table.keep_ended(table.ended[: -len(rows)])
                self.live_rows += len(rows)
                self.ended_rows -= len(rows)
        for term in effect.all_terms():
            if self.terms.get(term) == effect.state:
                del self.terms[term]
        self.schema = schema
        self._arrive(previous)

    def versions(self, name: TableKey, pattern: Pattern, low: int, high: int) -> list[Version]:
        """Every version that fits and holds in some state from `low` to `high`."""
        table = self.tables.get(name)
        if table is None:
            return []
        with self.lock:
            live = [Version(row, stamp, None) for row, stamp in stamps(table, pattern).items()]
            ended, archived = table.ended_with(pattern, None), table.archived
        if low < archived and self.archive:
            ended += _unpacked(name, self.archive.versions(_archive_key(name, pattern), None, low, high, archived))
        ended = [version for version in fitting_versions(ended, pattern) if (version.last or 0) >= low]
        return [version for version in live + ended if version.stamp.first <= high]

    def known_from(self, term: Value) -> list[int]:
        """Some states in which a term was written, the first one included. Empty if it never was."""
        archived = self.archive.first_known(term) if self.terms_archived and self.archive else None
        return [state for state in (archived, self.terms.get(term)) if state is not None]

    def known_since(self) -> dict[Value, int]:
        since = self.terms.copy()
        if self.terms_archived and self.archive:
            since.update({term: min(first, since.get(term, first)) for term, first in self.archive.terms()})
        return since

    def ended_records(self) -> Iterator[tuple[Pattern, int, int, int, Any]]:
        """Each ended version once for each key under which it is sought: key, cell, first, last and record."""
        for table_key, table in self.tables.items():
            name, columns = table_name(table_key), indexed_columns(table_key)
            for row, stamp, last in table.ended:
                assert last is not None
                # `verify` compares records as bytes, and those of format 0001 have no place for a deadline.
                plain = stamp[:-1] if stamp.due is None else stamp
                cell, record = cell_of(stamp.first, last), (name, row, plain, last)
                for key in (WHOLE, *((column, row[column]) for column in columns)):
                    yield (name, *key), cell, stamp.first, last, record

    def forget_ended(self) -> None:
        """Call once the archive has all of `ended_records`."""
        for table in self.tables.values():
            if table.ended:
                with self.lock:
                    table.archived = (table.ended[-1].last or 0) + 1
                    table.keep_ended([])
        self.ended_rows = 0

    def newest_terms(self, count: int) -> list[tuple[Value, int]]:
        """These leave memory first, since the terms that stay in use mostly come early in a base's life."""
        return list(islice(reversed(self.terms.items()), count))

    def forget_terms(self, terms: Iterable[tuple[Value, int]]) -> None:
        """Call once the archive has them."""
        self.terms_archived = True
        for term, _ in terms:
            del self.terms[term]

    def checkpoint(self) -> Iterator[tuple[object, ...]]:
        """The newest state as plain parts of bounded size. Nothing ended may be left in memory."""
        assert not self.ended_rows
        yield ("state", self.terms_archived, self.state)
        for table_key, table in self.tables.items():
            name = table_name(table_key)
            yield ("table", name, table.changed, table.archived)
            for part in _parts(table.live.items()):
                groups: dict[Stamp, list[Row]] = {}
                for row, stamp in part:
                    groups.setdefault(stamp, []).append(row)
                yield ("rows", name, list(groups.items()))
        for part in _parts(self.terms.items()):
            yield ("terms", *zip(*part, strict=True))

    def restore(self, parts: Iterable[Any]) -> None:
        for part in parts:
            match part:
                case "state", terms_archived, state:
                    assert self.archive is not None
                    self.terms_archived, self.effect = terms_archived, Effect.from_plain(self.archive.effect(state))
                case "table", name, changed, archived:
                    table = self.tables[table_named(name)] = Table()
                    table.changed, table.archived = changed, archived
                case "rows", name, groups:
                    for stamp, rows in groups:
                        self._add(table_named(name), rows, Stamp(*stamp))
                case "terms", terms, states:
                    self.terms.update(zip(terms, states, strict=True))
                case _:
                    raise ValueError(f"a checkpoint has no part {part[0]!r}")
        self._arrive(self.effect)
        if Notes.SCHEMA in self.tables:
            self.schema = Schema().extended(list(map(schema_fact_in, self.tables[Notes.SCHEMA].live)))


def outgrown(planned: int, size: int) -> bool:
    return size > 2 * planned + 8 or planned > 4 * size + 32


def _parts(items: Iterable[tuple[Any, Any]]) -> Iterator[list[tuple[Any, Any]]]:
    iterator = iter(items)
    while part := list(islice(iterator, 10 * _CHUNK)):
        yield part


def _archive_key(table: TableKey, pattern: Pattern) -> Pattern:
    return table_name(table), *key_of(pattern)


def _unpacked(table_key: TableKey, records: Iterable[Any]) -> list[Version]:
    name = table_name(table_key)
    # The archive files keys by hash, so a record may belong to another table.
    return [Version(row, Stamp(*stamp), last) for table, row, stamp, last in records if table == name]


class Moment(View):
    """One state of a `Memory`."""

    def __init__(self, memory: Memory, state: int, edition: Edition) -> None:
        self._memory = memory
        self._tables = memory.tables
        self._lock = memory.lock
        self.state, self.edition = state, edition
        self.schema = memory.schema
        self.epoch = memory.epoch
        self._fetched: dict[tuple[Pattern, int], list[Version]] = {}

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        stored = self._tables.get(table)
        if stored is None:
            return ()
        with self._lock:
            if stored.changed <= self.state:
                return stored.select(pattern)
        return list(self.stamped(table, pattern))

    # These two take no lock. A writer raises `changed` before it touches a table, and they test it after looking.

    def has(self, table: TableKey, row: Row) -> bool:
        stored = self._tables.get(table)
        if stored is None:
            return False
        stamp = stored.live.get(row)
        if stamp is not None and stamp.first <= self.state:
            return True
        return stored.changed > self.state and bool(self.stamped(table, row))

    def having(self, table: TableKey, pattern: Pattern, column: int) -> Sequence[Row]:
        stored = self._tables.get(table)
        if stored is not None and column in stored.indexes:
            bucket = stored.indexes[column].get(pattern[column])
            rows = () if bucket is None else (bucket,) if isinstance(bucket, tuple) else list(bucket)
            if stored.changed <= self.state:
                return rows
        return self.select(table, pattern)

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        stored, state = self._tables.get(table), self.state
        if stored is None:
            return {}
        with self._lock:
            if stored.changed <= state:
                return stamps(stored, pattern)
            live = stored.live
            found = {row: live[row] for row in stored.select(pattern) if live[row].first <= state}
            if found and None not in pattern:
                return found
            ended, archived = stored.ended_with(pattern, state) if stored.ended else [], stored.archived
        if state < archived and (archive := self._memory.archive):
            key = _archive_key(table, pattern)
            if (key, archived) not in self._fetched:
                records = archive.versions(key, cells_around(state, archived), state, state, archived)
                self._fetched[key, archived] = _unpacked(table, records)
            ended += self._fetched[key, archived]
        for row, stamp, _ in ended:
            if fitting((row,), pattern):
                found[row] = stamp
        return found

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        stored = self._tables.get(table)
        if stored is None:
            return self._memory.absent
        if (memo := stored.memo) is not None and stored.changed <= self.state:
            return memo
        with self._lock:
            if stored.changed > self.state or len(stored.live) > SHORT:
                return None
            if stored.memo is None:
                stored.memo = {}
            return stored.memo

    def knows(self, term: Value) -> bool:
        memory, state = self._memory, self.state
        return memory.terms.get(term, state + 1) <= state or any(first <= state for first in memory.known_from(term))

    def recalls(self, term: Value) -> bool:
        return self._memory.terms.get(term, self.state + 1) <= self.state

    def learnt_in(self, fact: SchemaFact) -> int | None:
        stamp = self._tables[Notes.SCHEMA].live.get(schema_row(fact)) if fact in self.schema.facts else None
        return stamp.first if stamp else None

    def known(self) -> list[Value]:
        return [term for term, first in self._memory.known_since().items() if first <= self.state]

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        with self._lock:
            return estimate(self._tables.get(table), column, value)

    def tables(self) -> list[TableKey]:
        return list(self._tables)

    def effect(self) -> Effect:
        newest = self._memory.effect
        if newest.state == self.state:
            return newest
        assert self._memory.archive is not None
        return Effect.from_plain(self._memory.archive.effect(self.state)) if self.state else Effect(0)

    def ended(self, table: TableKey, pattern: Pattern) -> list[Version]:
        stored = self._tables.get(table)
        if stored is None:
            return []
        with self._lock:
            ended, archived = stored.ended_with(pattern, None), stored.archived
        if archived and (archive := self._memory.archive):
            ended += _unpacked(table, archive.latest_versions(_archive_key(table, pattern), min(archived, self.state)))
        return [version for version in fitting_versions(ended, pattern) if (version.last or 0) < self.state]
