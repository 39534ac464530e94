"""Making the next state of a base, taking it back, and saving and restoring checkpoints."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from sys import maxsize
from typing import Any

from lups._rules.edition import CURRENT, Edition
from lups._state.archive import Archive, Record, records_of
from lups._state.deadlines import DeadlineIndex
from lups._state.dependencies import DependencyGraph, dependency_fact_in
from lups._state.effect import Effect
from lups._state.keys import MetaTable, Standing, TableKey, Waiting, table_name, table_named
from lups._state.layout import layers_in, renamed_row, renamed_stamp
from lups._state.snapshot import Snapshot
from lups._state.store import VersionStore
from lups._state.table import Ended, Table, outgrown
from lups._state.versions import Stamp
from lups._syntax.renaming import Renaming
from lups._values.kinds import Row, Value

_CHUNK = 5_000


class Memory(VersionStore):
    """A `VersionStore` with the operations of its one writer, who alone may use `deadlines` and the counts."""

    def __init__(self, archive: Archive | None = None) -> None:
        super().__init__(archive)
        self.deadlines = DeadlineIndex()
        self.has_had_commands = False
        self.live_rows = self.ended_rows = self.changed_rows = 0

    def at(self, state: int, edition: Edition = CURRENT) -> Snapshot:
        return Snapshot(self, state, edition)

    def apply(self, effect: Effect, dependencies: DependencyGraph | None = None) -> None:
        """Make the next state. Pass the new dependency graph if it is at hand, to save building it again."""
        state = effect.state
        for name, rows in effect.removed:
            table = self.tables[name]
            table.changed = state
            for row in rows:
                with self.lock:
                    table.end(row, state - 1)
                if self.deadlines.size:
                    self.deadlines.remove(name, row, table.ended.all[-1].stamp)
            self.ended_rows += len(rows)
            self._resized(table, -len(rows))
        for name, stamp, rows in effect.added:
            self._add(name, rows, stamp).changed = state
            if name is MetaTable.DEPENDENCIES:
                self.dependencies = dependencies or self.dependencies.extended(list(map(dependency_fact_in, rows)))
        claim = self.terms.setdefault
        for term in effect.all_terms():
            claim(term, state)
        self._make_newest(effect)

    def apply_and_hold(self, effect: Effect, dependencies: DependencyGraph | None) -> tuple[Effect, DependencyGraph]:
        """Apply an effect that no log has, and keep it for readers. Return what `revert` needs to take it back."""
        before = self.effect, self.dependencies
        self.apply(effect, dependencies)
        self.held[effect.state] = effect
        return before

    def _make_newest(self, effect: Effect) -> None:
        if effect.undo or self.deadlines.returning:
            self.deadlines.expect(effect.undo)
        self.effect = effect

    def _add(self, name: TableKey, rows: Sequence[Row], stamp: Stamp) -> Table:
        table = self.tables.get(name) or self._new_table(name)
        table.changed = max(table.changed, stamp.first)
        for start in range(0, len(rows), _CHUNK):
            with self.lock:
                table.add(rows[start : start + _CHUNK], stamp)
        if stamp.due is not None:
            self.deadlines.add(name, rows, stamp)
        self._resized(table, len(rows))
        return table

    def _new_table(self, name: TableKey) -> Table:
        self.has_had_commands |= isinstance(name, Standing | Waiting)
        return self.tables.setdefault(name, Table())

    def _resized(self, table: Table, change: int) -> None:
        self.live_rows += change
        self.changed_rows += abs(change)
        if outgrown(table.planned, len(table.live)):
            table.planned = len(table.live)
            self.epoch += 1

    def revert(self, previous: Effect, dependencies: DependencyGraph) -> None:
        """Take back the newest state, which could not be stored."""
        effect = self.effect
        with self.lock:
            for name, _, rows in effect.added:
                for row, stamp in zip(rows, self.tables[name].take_back(rows, effect.state), strict=True):
                    self.deadlines.remove(name, row, stamp)
                self.live_rows -= len(rows)
            for name, rows in effect.removed:
                table = self.tables[name]
                for row, stamp, _ in table.ended.all[-len(rows) :]:
                    table.add((row,), stamp)
                    self.deadlines.add(name, (row,), stamp)
                table.ended = Ended(table.ended.all[: -len(rows)])
                self.live_rows += len(rows)
                self.ended_rows -= len(rows)
        for term in effect.all_terms():
            if self.terms.get(term) == effect.state:
                del self.terms[term]
        self.materialised.forget_from(effect.state)
        self.held.pop(effect.state, None)
        self.dependencies = dependencies
        self._make_newest(previous)

    @property
    def unstored_rows(self) -> int:
        return self.ended_rows - sum(table.ended.stored for table in self.tables.values())

    def ended_records(self, most: int = maxsize) -> Iterator[Record]:
        """Yield the records of up to `most` ended versions that the archive does not have yet."""
        for name, ended, count in self._unstored(most):
            yield from records_of(name, ended.all, ended.stored, ended.stored + count)

    def note_stored(self, most: int) -> None:
        for _, ended, count in self._unstored(most):
            ended.stored += count

    def _unstored(self, most: int) -> Iterator[tuple[TableKey, Ended, int]]:
        for name, table in self.tables.items():
            if count := min(most, len(table.ended.all) - table.ended.stored):
                yield name, table.ended, count
                most -= count

    def forget_ended(self) -> None:
        """Drop the ended versions from memory. Call this once the archive has all of `ended_records`."""
        for table in self.tables.values():
            if table.ended.all:
                with self.lock:
                    table.archived = (table.ended.all[-1].last or 0) + 1
                    table.ended = Ended([])
        if self.archive is None:
            self.materialised.forget_from(0)
        self.ended_rows = 0

    def forget_terms(self, terms: Iterable[tuple[Value, int]]) -> None:
        """Drop known terms from memory. Call this once the archive has them."""
        self.terms_archived, self.terms_kept_from = True, self.state
        for term, _ in terms:
            del self.terms[term]

    def layers(self) -> set[int]:
        """Return the layers of the rows in force, and of the rows that an event hides."""
        live = ((name, row, stamp) for name, table in self.tables.items() for row, stamp in table.live.items())
        return {layer for each in live for layer in layers_in(*each)} | self.effect.layers()

    def checkpoint(self) -> Iterator[tuple[object, ...]]:
        """Yield the newest state as plain parts of bounded size. No ended version may be left in memory."""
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

    def restore(self, parts: Iterable[Any], effect_of: Callable[[int], Sequence[Any]]) -> None:
        for part in parts:
            match part:
                case "state", terms_archived, state:
                    self.terms_archived, self.effect = terms_archived, Effect.from_plain(effect_of(state))
                    self.terms_kept_from = state * terms_archived
                case "table", name, changed, archived:
                    table = self._new_table(table_named(name))
                    table.changed, table.archived = changed, archived
                case "rows", name, groups:
                    for stamp, rows in groups:
                        self._add(table_named(name), rows, Stamp(*stamp))
                case "terms", terms, states:
                    self.terms.update(zip(terms, states, strict=True))
                case _:
                    raise ValueError(f"a checkpoint has no part {part[0]!r}")
        self._make_newest(self.effect)
        if MetaTable.DEPENDENCIES in self.tables:
            rows = self.tables[MetaTable.DEPENDENCIES].live
            self.dependencies = DependencyGraph().extended(list(map(dependency_fact_in, rows)))


def renamed_part(part: Any, renaming: Renaming) -> object:
    """Return a part of a checkpoint with one term replaced by another."""
    match part:
        case "rows", name, groups:
            table = table_named(name)
            renamed = [
                (renamed_stamp(Stamp(*stamp), renaming), [renamed_row(table, row, renaming) for row in rows])
                for stamp, rows in groups
            ]
            return "rows", name, renamed
        case "terms", terms, states:
            return "terms", renaming.row(terms), states
        case "state" | "table", *_:
            return part
        case _:
            raise ValueError(f"a checkpoint has no part {part[0]!r}")


def _parts(items: Iterable[tuple[Any, Any]]) -> Iterator[list[tuple[Any, Any]]]:
    iterator = iter(items)
    while part := list(islice(iterator, 10 * _CHUNK)):
        yield part
