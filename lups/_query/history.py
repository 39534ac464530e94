"""One question across states. Only the states that changed something it read are evaluated."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

from lups._context import Context
from lups._query.holds import Page, Verdict, read, verdict
from lups._settings import Settings
from lups._state.between import turning_points
from lups._state.keys import Notes, TableKey
from lups._state.memory import Memory
from lups._state.reads import Reads, Recorder
from lups._syntax.tree import Query
from lups._values.kinds import Pattern


class Visit(NamedTuple):
    """`reads` is None where the very next state may answer otherwise, whatever it changes."""

    state: int
    verdict: Verdict
    reads: Reads | None


def visits(memory: Memory, settings: Settings, query: Query, low: int, high: int, context: Context) -> Iterator[Visit]:
    """State `low`, and each later one up to `high` in which the answer may have changed."""
    turns: dict[tuple[TableKey, Pattern], list[int]] = {}
    state, touched = low, True
    while state <= high:
        context.interrupt()
        view = Recorder(memory.at(state))
        reasoner, has_model = read(view, settings, query.under, context)
        found = verdict(reasoner, query) if has_model else Verdict(False, "inconsistent")
        # Under `abductive` a layer's rules are firm only in its own state, so the next state can differ by itself.
        visit_next = touched and reasoner.searched and reasoner.semantics.abductive
        reads = view.all_reads(far=reasoner.searched or query.under is not None or reasoner.semantics.abductive)
        yield Visit(state, found, None if visit_next else reads)
        following = high + 1
        for key in reads if state < high else ():
            if key not in turns:
                turns[key] = [] if key[0] is Notes.SCHEMA else turning_points(memory, *key, state, high)
            position = bisect_right(turns[key], state)
            following = min([following, *turns[key][position : position + 1]])
        touched = not visit_next or following == state + 1
        state = state + 1 if visit_next else following


def history(
    memory: Memory, settings: Settings, query: Query, low: int, high: int, page: Page, context: Context
) -> dict[str, Any]:
    changes: list[dict[str, Any]] = []
    previous = None
    for visit in visits(memory, settings, query, low, high, context):
        if visit.verdict != previous:
            if len(changes) == page.limit:
                return {"changes": changes, "more": True, "next": visit.state}
            fields = visit.verdict.fields(page)
            del fields["holds"]
            changes.append({"state": visit.state, **fields})
            previous = visit.verdict
    return {"changes": changes}
