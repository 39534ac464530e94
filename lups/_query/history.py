"""One question across states. Only the states that changed something it read are evaluated."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

from lups._engine.context import Context
from lups._query.holds import Outcome, outcome, read
from lups._settings import Settings
from lups._state.layout import SCHEMA
from lups._state.memory import Memory
from lups._state.reads import Reads, Recorder
from lups._syntax.terms import Row
from lups._syntax.tree import KNOWN, Query


class Visit(NamedTuple):
    """`reads` is None where the very next state may answer otherwise, whatever it changes."""

    state: int
    outcome: Outcome
    reads: Reads | None


def visits(memory: Memory, settings: Settings, query: Query, low: int, high: int, context: Context) -> Iterator[Visit]:
    """State `low`, and each later one up to `high` in which the answer may have changed."""
    turns: dict[tuple[str, Row], list[int]] = {}
    state, touched = low, True
    while state <= high:
        context.interrupt()
        view = Recorder(memory.at(state))
        reasoner, has_model = read(view, settings, query.under, context)
        found = outcome(reasoner, query) if has_model else Outcome(False, "inconsistent")
        # A layer's rules are firm under `abductive` in its own state alone.
        restless = touched and reasoner.searched and reasoner.semantics.abductive
        reads = view.all_reads(far=reasoner.searched or query.under is not None or reasoner.semantics.abductive)
        yield Visit(state, found, None if restless else reads)
        following = high + 1
        for key in reads if state < high else ():
            if key not in turns:
                turns[key] = _turning_points(memory, *key, state, high)
            position = bisect_right(turns[key], state)
            following = min([following, *turns[key][position : position + 1]])
        touched = not restless or following == state + 1
        state = state + 1 if restless else following


def _turning_points(memory: Memory, table: str, pattern: Row, low: int, high: int) -> list[int]:
    if table == SCHEMA:
        # The past is read with the newest schema.
        return []
    if table == KNOWN:
        return sorted(set(memory.known_since().values()) if pattern == (None,) else memory.known_from(pattern[0]))
    versions = memory.versions(table, pattern, low, high)
    return sorted(
        {each.stamp.first for each in versions} | {each.last + 1 for each in versions if each.last is not None}
    )


def history(
    memory: Memory, settings: Settings, query: Query, low: int, high: int, limit: int, context: Context
) -> dict[str, Any]:
    changes: list[dict[str, Any]] = []
    previous = None
    for visit in visits(memory, settings, query, low, high, context):
        if visit.outcome != previous:
            if len(changes) == limit:
                return {"changes": changes, "more": True, "next": visit.state}
            fields = visit.outcome.fields(limit)
            del fields["holds"]
            changes.append({"state": visit.state, **fields})
            previous = visit.outcome
    return {"changes": changes}
