"""The row versions of every state of one base, and what changed between two states.

The live rows and the recently ended ones are in memory, and the rest are in the archive. One thread writes and any
number read. A row carries the number of its first state, so an effect that is half applied, or applied but not yet
durable, cannot be seen from an earlier state. The lock guards single lookups only. Finding what changed costs in
proportion to the changes, and not to the size of the tables.
"""

from collections.abc import Callable, Collection
from itertools import islice
from threading import Lock
from typing import Any

from lups._context import UNBOUNDED
from lups._state.archive import Archive, archived_versions
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect, Rows
from lups._state.keys import KNOWN_TERMS, TableKey
from lups._state.layout import everything
from lups._state.materialised import MaterialisedViews
from lups._state.table import Table
from lups._state.versions import NO_STAMP, Stamp, Version
from lups._state.view import View
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value

_PLENTY = 1 << 40


class VersionStore:
    """All that the readers of a base share. `Memory` adds the writer's side."""

    def __init__(self, archive: Archive | None) -> None:
        self.archive = archive
        self.lock = Lock()
        self.tables: dict[TableKey, Table] = {}
        # Each known term with the state that first wrote it. Every term newer than `terms_kept_from` is here.
        self.terms: dict[Value, int] = {}
        self.terms_archived = False
        self.terms_kept_from = 0
        # The owner raises this to the newest state that will not be taken back. The log has the states up to it.
        self.settled = 0
        # The states before this one have been pruned.
        self.first = 0
        # The owner keeps effects here for `undo` and `restore` while the log cannot give them.
        self.held: dict[int, Effect] = {}
        self.materialised = MaterialisedViews()
        self.dependencies = DependencyGraph()
        self.effect = Effect(0)
        self.epoch = 0
        # All tables that have never had a row share this memo.
        self.absent: dict[object, Any] = {}

    @property
    def state(self) -> int:
        return self.effect.state

    def known_from(self, term: Value) -> list[int]:
        """Return some states in which a term was written, which include the first. An unknown term has none."""
        archived = self.archive.first_known(term) if self.terms_archived and self.archive else None
        return [state for state in (archived, self.terms.get(term)) if state is not None]

    def known_since(self) -> dict[Value, int]:
        since = self.terms.copy()
        if self.terms_archived and self.archive:
            since.update({term: min(first, since.get(term, first)) for term, first in self.archive.terms()})
        return since

    def newest_terms(self, count: int) -> list[tuple[Value, int]]:
        """Return the terms that should leave memory first. Those that stay in use mostly come early in a history."""
        return list(islice(reversed(self.terms.items()), count))


def turning_points(store: VersionStore, table: TableKey, pattern: Pattern, low: int, high: int) -> list[int]:
    """Return, in order, some states that include each one in `low < state <= high` that changed a fitting row."""
    if table is KNOWN_TERMS:
        (term,) = pattern
        if term is not None:
            return sorted(store.known_from(term))
        return sorted(set((_terms(store, low, UNBOUNDED, on_disk=True) or {}).values()))
    return _turns(_versions(store, table, pattern, low, high, UNBOUNDED, on_disk=True) or [])


def turning_points_of(store: VersionStore, table: TableKey, rows: Collection[Row], low: int, high: int) -> list[int]:
    """Return the `turning_points` of some whole rows."""
    most = thresholds.rows_per_effect * len(rows)
    if (versions := _versions(store, table, everything(table), low, high, most, on_disk=True)) is not None:
        return _turns([each for each in versions if each.row in rows])
    return sorted({state for row in rows for state in turning_points(store, table, row, low, high)})


def _turns(versions: list[Version]) -> list[int]:
    return sorted({each.stamp.first for each in versions} | {e.last + 1 for e in versions if e.last is not None})


def net_effect(
    store: VersionStore, at: Callable[[int], View], start: int, end: int, tables: Collection[TableKey], most: int
) -> Effect | None:
    """Return the rows that only one of two states has, or that they have in different layers. Either may be earlier.

    With `KNOWN_TERMS` among the tables, the effect's terms include those that only one state knows. Return None if more
    than about `most` rows would have to be read.
    """
    low, high = sorted((start, end))
    changed = [
        table
        for table in (tables if low < high else ())
        if table is KNOWN_TERMS or (table in store.tables and store.tables[table].changed > low)
    ]
    if not changed:
        return Effect(end)
    by_log = thresholds.rows_per_effect * (high - low)
    is_logged = high - low <= thresholds.logged_states and by_log <= most and store.archive and high <= store.settled
    if not is_logged:
        return _from_tables(store, start, end, changed, most, on_disk=True)
    return _from_tables(store, start, end, changed, by_log, on_disk=False) or _from_log(at, start, end, changed, most)


def _from_tables(
    store: VersionStore, start: int, end: int, tables: list[TableKey], most: int, *, on_disk: bool
) -> Effect | None:
    low, high = sorted((start, end))
    sides, terms = {}, list[Value]()
    for table in tables:
        if table is KNOWN_TERMS:
            if (firsts := _terms(store, low, most, on_disk=on_disk)) is None:
                return None
            terms = [term for term, first in firsts.items() if first <= high]
        elif (versions := _versions(store, table, everything(table), low, high, most, on_disk=on_disk)) is None:
            return None
        else:
            turned = [each for each in versions if each.spans(start) != each.spans(end)]
            sides[table] = [{e.row: e.stamp.read_in(state) for e in turned if e.spans(state)} for state in (start, end)]
    return _net(end, sides, terms)


def _from_log(at: Callable[[int], View], start: int, end: int, tables: list[TableKey], most: int) -> Effect | None:
    touched: dict[TableKey, dict[Row, None]] = {table: {} for table in tables}
    terms: list[Value] = []
    for state in range(min(start, end) + 1, max(start, end) + 1):
        effect = at(state).effect()
        terms += effect.all_terms() if KNOWN_TERMS in touched else ()
        for table, rows in effect.changes():
            if table in touched:
                touched[table].update(dict.fromkeys(rows))
                most -= len(rows)
        if most < 0:
            return None
    views, sides = (at(start), at(end)), {}
    for table, changed in touched.items():
        is_bulk = len(changed) > thresholds.logged_states and 10 * len(changed) > views[0].size(table)
        patterns = [everything(table)] if is_bulk else changed
        sides[table] = [{r: s for each in patterns for r, s in view.stamped(table, each).items()} for view in views]
    return _net(end, sides, terms)


def _net(state: int, sides: dict[TableKey, list[dict[Row, Stamp]]], terms: list[Value]) -> Effect:
    def only_in(ours: dict[Row, Stamp], theirs: dict[Row, Stamp]) -> Rows:
        return [row for row, stamp in ours.items() if row not in theirs or theirs[row].layer != stamp.layer]

    removed = [(table, rows) for table, (old, new) in sides.items() if (rows := only_in(old, new))]
    added = [(table, NO_STAMP, rows) for table, (old, new) in sides.items() if (rows := only_in(new, old))]
    return Effect(state, removed, added, terms)


def _versions(
    store: VersionStore, name: TableKey, pattern: Pattern, low: int, high: int, most: int, *, on_disk: bool
) -> list[Version] | None:
    """Return some versions that fit, which include all that began or ended between two states."""
    table = store.tables.get(name)
    if table is None or table.changed <= low:
        return []
    with store.lock:
        found = [Version(row, table.live[row], None) for row in islice(table.begun_after(pattern, low), most + 1)]
        is_whole, archived = pattern.count(None) == len(pattern), table.archived
        found += table.ended.since(low, most + 1) if is_whole else table.ended.fitting(pattern)
    if low < archived and store.archive:
        if not on_disk:
            return None
        bound = most if most < _PLENTY else None
        stored = archived_versions(store.archive, name, pattern, low, high, archived, bound, {})
        if stored is None:
            return None
        found += stored
    return found if len(found) <= most else None


def _terms(store: VersionStore, low: int, most: int, *, on_disk: bool) -> dict[Value, int] | None:
    """Return some terms with the states that wrote them, which include all that state `low` did not know."""
    if low < store.terms_kept_from:
        firsts = store.known_since() if on_disk and most > len(store.terms) else None
        return firsts and {term: first for term, first in firsts.items() if first > low}
    size = 16
    # The writer adds terms without the lock, so they are copied in one step.
    while len(newest := store.newest_terms(size)) == size and newest[-1][1] > low:
        if size > most:
            return None
        size *= 4
    return {term: first for term, first in newest if first > low}
