"""A snapshot is one state of a `VersionStore`.

A table that has not changed since that state is answered from its live rows, and any other from its ended ones too.
"""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any, Self

from lups._rules.edition import Edition
from lups._state.archive import Fetched, archived_versions, latest_versions
from lups._state.dependencies import DependencyFact, dependency_row
from lups._state.effect import Effect
from lups._state.keys import MetaTable, TableKey
from lups._state.layout import everything
from lups._state.materialised import Entry
from lups._state.store import VersionStore, net_effect, turning_points, turning_points_of
from lups._state.table import SortedValues, Table, ValueRange, estimate, fitting, stamps, values_in_range
from lups._state.templates import TemplateIndex, live_members, template_index
from lups._state.versions import Stamp, Version, read_in
from lups._state.view import StoredView, View
from lups._syntax.templates import Template
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value


class Snapshot(StoredView):
    def __init__(self, store: VersionStore, state: int, edition: Edition) -> None:
        self._store = store
        self._tables = store.tables
        self._lock = store.lock
        self.state, self.edition = state, edition
        # This is read before the dependency graph, so that the graph covers every state up to it.
        self._settled = store.settled
        self.dependencies = store.dependencies
        self.epoch = store.epoch
        self.materialised = store.materialised
        self._fetched: Fetched = {}

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        stored = self._tables.get(table)
        if stored is None:
            return ()
        with self._lock:
            if stored.changed <= self.state:
                return stored.select(pattern)
            ended = stored.ended.all
            if self.state >= stored.archived and (not ended or (ended[-1].last or 0) < self.state):
                return list(stored.begun_by(pattern, self.state))
        return list(self.stamped(table, pattern))

    # `has` and `having` take no lock. A writer raises `changed` before it touches a table, and they test it afterwards.

    def has(self, table: TableKey, row: Row) -> bool:
        stored = self._tables.get(table)
        if stored is None:
            return False
        stamp = stored.live.get(row)
        if stamp is not None and stamp.first <= self.state:
            return True
        return stored.changed > self.state and bool(self.select(table, row))

    def having(self, table: TableKey, pattern: Pattern, column: int) -> Sequence[Row]:
        stored = self._tables.get(table)
        if stored is not None and column in stored.indexes:
            bucket = stored.indexes[column].get(pattern[column])
            rows = () if bucket is None else (bucket,) if isinstance(bucket, tuple) else list(bucket)
            if stored.changed <= self.state:
                return rows
        return self.select(table, pattern)

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        stored = self._tables.get(table)
        if stored is None:
            return {}
        with self._lock:
            if stored.changed <= self.state:
                return read_in(stamps(stored, pattern), self.state) if stored.carries else stamps(stored, pattern)
        return read_in(self._past(table, stored, pattern, None) or {}, self.state)

    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        stored = self._tables.get(table)
        if stored is None:
            return ()
        with self._lock:
            if stored.changed <= self.state:
                return list(bucket) if len(bucket := stored.bucket(pattern)) <= most else None
        found = self._past(table, stored, pattern, most)
        return None if found is None or len(found) > most else list(found)

    def _past(self, table: TableKey, stored: Table, pattern: Pattern, most: int | None) -> dict[Row, Stamp] | None:
        state, enough = self.state, None if most is None else most + 1
        if state < stored.archived and (copy := self._copy(table)):
            with self._lock:
                return None if enough and len(copy.bucket(pattern)) >= enough else stamps(copy, pattern)
        with self._lock:
            found = {row: stored.live[row] for row in islice(stored.begun_by(pattern, state), enough)}
            if found and None not in pattern:
                return found
            ended, archived = list(islice(stored.ended.at(pattern, state), enough)), stored.archived
        if most is not None and len(found) + len(ended) > most:
            return None
        if state < archived and (archive := self._store.archive):
            older = archived_versions(archive, table, pattern, state, state, archived, most, self._fetched)
            if older is None:
                return None
            ended += older
        found.update([version[:2] for version in ended])
        if state < archived and pattern.count(None) == len(pattern) and len(found) > thresholds.near_changes:
            copy = Table()
            copy.live = found.copy()
            self.materialised.put((Table, table), Entry(state, copy, 2 * len(found), 0))
        return found

    def _copy(self, table: TableKey) -> Table | None:
        """Return a table that was read whole from the database. It is cached, since a listing then looks rows up."""
        entry = self.materialised.nearest((Table, table), self.state, self.state)
        return entry.value if entry and entry.state == self.state else None

    def count(self, table: TableKey, pattern: Pattern) -> int:
        stored = self._tables.get(table)
        with self._lock:
            return 0 if stored is None else len(stored.bucket(pattern))

    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        stored, state = self._tables.get(table), self.state
        if stored is None:
            return []
        with self._lock:
            if stored.changed <= state:
                return stored.values(pattern, value_range)
            gone = [version.row for version in stored.ended.since(state, thresholds.near_changes)]
            changes = len(gone) + len(list(islice(stored.begun_after(pattern, state), thresholds.near_changes)))
            if state >= stored.archived and changes < thresholds.near_changes:
                ended = [row[value_range.column] for row in fitting(gone, pattern)]
                return values_in_range([*stored.values(pattern, value_range), *ended], value_range)
        return self._sorted_values(table, pattern, value_range.column).read(value_range)

    def _sorted_values(self, table: TableKey, pattern: Pattern, column: int) -> SortedValues:
        key = SortedValues, table, pattern, column
        entry = self.materialised.nearest(key, self.state, self.state)
        if entry is None or entry.state != self.state:
            values = SortedValues([row[column] for row in self.select(table, pattern)])
            self.materialised.put(key, entry := Entry(self.state, values, len(values), len(values)))
        found: SortedValues = entry.value
        return found

    def templates(self, table: TableKey) -> dict[Template, int]:
        stored = self._tables.get(table)
        if stored is None:
            return {}
        with self._lock:
            sizes, is_past = template_index(stored).sizes(), stored.changed > self.state
        return self._ended_rules(table, stored)[1].sizes() | sizes if is_past else sizes

    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]:
        stored = self._tables.get(table)
        if stored is None:
            return {}
        with self._lock:
            found = live_members(stored, template, constants)
            if stored.changed <= self.state:
                return read_in(found, self.state)
        ended, templates = self._ended_rules(table, stored)
        found = {row: stamp for row, stamp in found.items() if stamp.first <= self.state}
        return read_in(found | {row: ended[row] for row in templates.members(template, constants)}, self.state)

    def _ended_rules(self, table: TableKey, stored: Table) -> tuple[dict[Row, Stamp], TemplateIndex]:
        """Return the rules of this state that have ended since, with their index."""
        key, state, blank = (TemplateIndex, table), self.state, everything(table)
        with self._lock:
            # The writer ends a state's rows one by one, and may take the state back and end others.
            mark, archived = (stored.ended.identity, len(stored.ended.all)), stored.archived
            entry = self.materialised.nearest(key, state, state)
            if entry and entry.state == state and entry.value[0] == mark:
                found: tuple[dict[Row, Stamp], TemplateIndex] = entry.value[1]
                return found
            versions = list(stored.ended.at(blank, state))
        if state < archived and (archive := self._store.archive):
            versions += archived_versions(archive, table, blank, state, state, archived, None, self._fetched) or ()
        ended = {row: stamp for row, stamp, _ in versions}
        found = ended, TemplateIndex(ended)
        self.materialised.put(key, Entry(state, (mark, found), 10 * len(ended), 0))
        return found

    @property
    def latest(self) -> int:
        return max(self.state, self._settled)

    def since(self, state: int, tables: Collection[TableKey], most: int) -> tuple[View, Effect] | None:
        effect = net_effect(self._store, self.at, state, self.state, tables, most)
        return effect and (self if state == self.state else self.at(state), effect)

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        stored = self._tables.get(table)
        if stored is None:
            return self._store.absent
        if (memo := stored.memo) is not None and stored.changed <= self.state:
            return memo
        with self._lock:
            if stored.changed > self.state or len(stored.live) > thresholds.short_table or stored.carries:
                return None
            if stored.memo is None:
                stored.memo = {}
            return stored.memo

    def knows(self, term: Value) -> bool:
        store, state = self._store, self.state
        return store.terms.get(term, state + 1) <= state or any(first <= state for first in store.known_from(term))

    def recalls(self, term: Value) -> bool:
        return self._store.terms.get(term, self.state + 1) <= self.state

    def learnt_in(self, fact: DependencyFact) -> int | None:
        if fact not in self.dependencies.facts:
            return None
        stamp = self._tables[MetaTable.DEPENDENCIES].live.get(dependency_row(fact))
        return stamp.first if stamp else None

    def known(self) -> list[Value]:
        return [term for term, first in self._store.known_since().items() if first <= self.state]

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        with self._lock:
            return estimate(self._tables.get(table), column, value)

    def tables(self) -> list[TableKey]:
        return list(self._tables)

    def effect(self) -> Effect:
        newest = self._store.effect
        if newest.state == self.state:
            return newest
        if found := self._store.held.get(self.state) if self.state else Effect(0):
            return found
        assert self._store.archive is not None
        return Effect.from_plain(self._store.archive.effect(self.state))

    @property
    def stored(self) -> Self:
        return self

    @property
    def oldest(self) -> int:
        return self._store.first

    def at(self, state: int, edition: Edition | None = None) -> "Snapshot":
        return Snapshot(self._store, state, edition or self.edition)

    def turning_points(self, table: TableKey, pattern: Pattern, after: int) -> list[int]:
        return turning_points(self._store, table, pattern, after, self.state)

    def turning_points_of(self, table: TableKey, rows: Collection[Row], after: int) -> list[int]:
        return turning_points_of(self._store, table, rows, after, self.state)

    def ended(self, table: TableKey, pattern: Pattern) -> list[Version]:
        stored = self._tables.get(table)
        if stored is None:
            return []
        with self._lock:
            ended, archived = stored.ended.fitting(pattern), stored.archived
        if archived and (archive := self._store.archive):
            ended += latest_versions(archive, table, pattern, min(archived, self.state))
        return [Version(row, stamp.read_in(last), last) for row, stamp, last in ended if last and last < self.state]
