"""What lies between two states of a memory, at a cost that follows the changes and not the size of the tables."""

from collections.abc import Collection
from itertools import islice
from typing import TYPE_CHECKING

from lups._context import UNBOUNDED
from lups._state.archive import archived_versions
from lups._state.effect import Effect, Rows
from lups._state.keys import KNOWN_TERMS, TableKey
from lups._state.layout import everything
from lups._state.versions import Stamp, Version
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value

if TYPE_CHECKING:
    from lups._state.memory import Memory

_PLENTY = 1 << 40
_NO_STAMP = Stamp(0, 0)


def turning_points(memory: "Memory", table: TableKey, pattern: Pattern, low: int, high: int) -> list[int]:
    """In order, some states that include each one past `low` and up to `high` in which a row that fits changed."""
    if table is KNOWN_TERMS:
        (term,) = pattern
        if term is not None:
            return sorted(memory.known_from(term))
        return sorted(set((_terms(memory, low, UNBOUNDED, on_disk=True) or {}).values()))
    return _turns(_versions(memory, table, pattern, low, high, UNBOUNDED, on_disk=True) or [])


def turning_points_of(memory: "Memory", table: TableKey, rows: Collection[Row], low: int, high: int) -> list[int]:
    """`turning_points` for some whole rows."""
    most = thresholds.rows_per_effect * len(rows)
    if (versions := _versions(memory, table, everything(table), low, high, most, on_disk=True)) is not None:
        return _turns([each for each in versions if each.row in rows])
    return sorted({state for row in rows for state in turning_points(memory, table, row, low, high)})


def _turns(versions: list[Version]) -> list[int]:
    return sorted({each.stamp.first for each in versions} | {e.last + 1 for e in versions if e.last is not None})


def net_effect(memory: "Memory", start: int, end: int, tables: Collection[TableKey], most: int) -> Effect | None:
    """The rows that only one of two states has, or that they have in different layers. Either may be the earlier.

    With `KNOWN_TERMS` among the tables, its terms include those that only one knows. It is None if more than about
    `most` rows would have to be looked at.
    """
    low, high = sorted((start, end))
    changed = [
        table
        for table in (tables if low < high else ())
        if table is KNOWN_TERMS or (table in memory.tables and memory.tables[table].changed > low)
    ]
    if not changed:
        return Effect(end)
    by_log = thresholds.rows_per_effect * (high - low)
    is_logged = high - low <= thresholds.logged_states and by_log <= most and memory.archive and high <= memory.settled
    if not is_logged:
        return _from_tables(memory, start, end, changed, most, on_disk=True)
    return _from_tables(memory, start, end, changed, by_log, on_disk=False) or _from_log(
        memory, start, end, changed, most
    )


def _from_tables(
    memory: "Memory", start: int, end: int, tables: list[TableKey], most: int, *, on_disk: bool
) -> Effect | None:
    low, high = sorted((start, end))
    sides, terms = {}, list[Value]()
    for table in tables:
        if table is KNOWN_TERMS:
            if (firsts := _terms(memory, low, most, on_disk=on_disk)) is None:
                return None
            terms = [term for term, first in firsts.items() if first <= high]
        elif (versions := _versions(memory, table, everything(table), low, high, most, on_disk=on_disk)) is None:
            return None
        else:
            turned = [each for each in versions if each.spans(start) != each.spans(end)]
            sides[table] = [{e.row: e.stamp.read_in(state) for e in turned if e.spans(state)} for state in (start, end)]
    return _net(end, sides, terms)


def _from_log(memory: "Memory", start: int, end: int, tables: list[TableKey], most: int) -> Effect | None:
    touched: dict[TableKey, dict[Row, None]] = {table: {} for table in tables}
    terms: list[Value] = []
    for state in range(min(start, end) + 1, max(start, end) + 1):
        effect = memory.at(state).effect()
        terms += effect.all_terms() if KNOWN_TERMS in touched else ()
        for table, rows in effect.changes():
            if table in touched:
                touched[table].update(dict.fromkeys(rows))
                most -= len(rows)
        if most < 0:
            return None
    views, sides = (memory.at(start), memory.at(end)), {}
    for table, changed in touched.items():
        is_bulk = len(changed) > thresholds.logged_states and 10 * len(changed) > views[0].size(table)
        patterns = [everything(table)] if is_bulk else changed
        sides[table] = [{r: s for each in patterns for r, s in view.stamped(table, each).items()} for view in views]
    return _net(end, sides, terms)


def _net(state: int, sides: dict[TableKey, list[dict[Row, Stamp]]], terms: list[Value]) -> Effect:
    def only_in(ours: dict[Row, Stamp], theirs: dict[Row, Stamp]) -> Rows:
        return [row for row, stamp in ours.items() if row not in theirs or theirs[row].layer != stamp.layer]

    removed = [(table, rows) for table, (old, new) in sides.items() if (rows := only_in(old, new))]
    added = [(table, _NO_STAMP, rows) for table, (old, new) in sides.items() if (rows := only_in(new, old))]
    return Effect(state, removed, added, terms)


def _versions(
    memory: "Memory", name: TableKey, pattern: Pattern, low: int, high: int, most: int, *, on_disk: bool
) -> list[Version] | None:
    """Some versions that fit, among them all that began or ended between two states."""
    table = memory.tables.get(name)
    if table is None or table.changed <= low:
        return []
    with memory.lock:
        found = [Version(row, table.live[row], None) for row in islice(table.begun_after(pattern, low), most + 1)]
        is_whole, archived = pattern.count(None) == len(pattern), table.archived
        found += table.ended.since(low, most + 1) if is_whole else table.ended.fitting(pattern)
    if low < archived and memory.archive:
        if not on_disk:
            return None
        bound = most if most < _PLENTY else None
        stored = archived_versions(memory.archive, name, pattern, low, high, archived, bound, {})
        if stored is None:
            return None
        found += stored
    return found if len(found) <= most else None


def _terms(memory: "Memory", low: int, most: int, *, on_disk: bool) -> dict[Value, int] | None:
    """Some terms with the states in which they were written, among them all that a state did not know."""
    if low < memory.terms_kept_from:
        firsts = memory.known_since() if on_disk and most > len(memory.terms) else None
        return firsts and {term: first for term, first in firsts.items() if first > low}
    size = 16
    # The writer adds terms without the lock, so they are copied in one step.
    while len(newest := memory.newest_terms(size)) == size and newest[-1][1] > low:
        if size > most:
            return None
        size *= 4
    return {term: first for term, first in newest if first > low}
