"""One question across states, for `history`, `watch` and `diff ... of`.

Only the states that changed something that the question reads are visited. A narrow question is asked again in each,
and a wide one is maintained by deltas; `_solve/maintenance.py` defines both.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

from lups._context import UNBOUNDED, Context
from lups._errors import KbError
from lups._evaluate.evaluator import nodes_of
from lups._evaluate.maintained import Delta, MaintainedQuery
from lups._query.holds import (
    LAST_ROW,
    Page,
    QueryResult,
    QueryState,
    answer_page,
    named_columns,
    query_state,
    result_of,
    shown,
    with_arithmetic_done,
)
from lups._rules.lowering import lower_question
from lups._settings import Settings, check_undefined
from lups._solve.maintenance import can_maintain, deltas, is_cheap, read_set_if_narrow, tables_bearing_on
from lups._solve.reasoner import Reasoner
from lups._state.keys import MetaTable, TableKey
from lups._state.layout import everything
from lups._state.memory import Memory
from lups._state.read_sets import ReadRecorder, ReadSet, touches
from lups._state.store import turning_points
from lups._state.view import View
from lups._state.view_copy import tables_behind
from lups._syntax.statements import Occasion, Query, QueryKind, Update
from lups._thresholds import thresholds
from lups._update.step import attempt
from lups._values.kinds import Pattern
from lups._values.order import ordered_rows

# Applies an assumed update to a state. It returns the result, and whether that may differ from one state to the next
# even though nothing that the update reads has changed.
Assumption: TypeAlias = Callable[[View], tuple[View, bool]]


def _maintained(query: Query) -> MaintainedQuery | None:
    """Return None if the query has a `limit`, or ground arithmetic with no value. Such a one is always asked again."""
    if query.limit is not None or (body := with_arithmetic_done(query.body)) is None:
        return None
    columns = tuple(named_columns(query).columns)
    return MaintainedQuery(lower_question(body), columns, query.kind is QueryKind.POSSIBLY)


def _allows_deltas(queried: QueryState, query: Query) -> bool:
    return queried.has_model and queried.reasoner.context.direct and can_maintain(queried.reasoner, query.body)


def query_delta(old: QueryState, new: QueryState, query: Query, *, is_wide: bool = False) -> Delta:
    """The old state must be a stored one. `is_wide` says that asking both states is known to be costly."""
    check_undefined(new.reasoner.semantics, query.body)
    maintained = _maintained(query)
    if maintained and _allows_deltas(old, query) and _allows_deltas(new, query):
        is_wide = is_wide or not is_cheap(new.reasoner, maintained, thresholds.question_steps)
        if is_wide and (delta := _propagated(old.reasoner, new.reasoner, maintained)) is not None:
            return delta
    return _compared(result_of(old, query), result_of(new, query))


def _propagated(old: Reasoner, new: Reasoner, query: MaintainedQuery) -> Delta | None:
    """Return None if the change is larger than the query, so that asking both states is cheaper."""
    tables = tables_bearing_on(new, frozenset(nodes_of(query.question.source.body)))
    found = new.view.since(old.view.state, tables, UNBOUNDED)
    assert found is not None
    size = sum(len(rows) for _, rows in found[1].changes())
    if size > thresholds.question_steps and is_cheap(new, query, size):
        return None
    return deltas(old, new, found[1], frozenset([query])).get(query, Delta())


def _compared(old: QueryResult, new: QueryResult) -> Delta:
    was, now = (each.rows if each.names or not each.holds else frozenset([()]) for each in (old, new))
    return Delta(now - was, was - now, old != new, new.truth == "true")


def delta_fields(delta: Delta, query: Query, page: Page) -> dict[str, Any]:
    _, names, order = named_columns(query)
    fields: dict[str, Any] = {"typed": True} if page.typed else {}
    for name, rows in (("gained", delta.gained), ("lost", delta.lost)):
        fields[name] = shown(names, ordered_rows(rows, order)[page.offset : page.offset + page.limit], page)
        if len(rows) > page.offset + page.limit:
            fields["more"] = True
    return fields


class AnswerChange(NamedTuple):
    """A state in which the answer has changed. `result` is set if the whole answer was computed anyway."""

    queried: QueryState
    delta: Delta | None
    result: QueryResult | None

    @property
    def state(self) -> int:
        return self.queried.reasoner.view.stored_state

    def fields(self, query: Query, page: Page) -> dict[str, Any]:
        """With `page.delta`, the first state of a history counts as having gained all its answers."""
        if page.delta and self.delta is not None:
            return self._truth(query) | delta_fields(self.delta, query, page)
        fields = self.result.fields(page) if self.result else answer_page(self.queried, query, page)
        if page.delta:
            fields |= {"gained": fields.pop("answers", [{}] * fields["holds"]), "lost": []}
        return fields

    def _truth(self, query: Query) -> dict[str, Any]:
        if self.result:
            return {"holds": self.result.holds, "truth": self.result.truth}
        return {"holds": True, "truth": "true"} if self.delta and self.delta.is_true else _truth(self.queried, query)


def _truth(queried: QueryState, query: Query) -> dict[str, Any]:
    fields = answer_page(queried, query if query.limit is not None else query._replace(order=()), Page(0))
    return {"holds": fields["holds"], "truth": fields["truth"]}


class QueryHistory:
    """The changes to a question's answer from the state `low` to `high`. `first` is its answer at `low`."""

    def __init__(
        self,
        memory: Memory,
        settings: Settings,
        query: Query,
        low: int,
        high: int,
        context: Context,
        assumption: Assumption | None = None,
    ) -> None:
        self._memory, self._settings, self._query, self._context = memory, settings, query, context
        self._assumption = assumption
        self._state, self._high = low, high
        # Under another semantics than the base's own, whether a state has a model may depend on anything in it.
        self._is_own_semantics = query.under in (None, settings.semantics)
        self._maintained = _maintained(query) if self._is_own_semantics and not assumption else None
        # For each lookup, the states in which a row that fits it may have changed.
        self._changes: dict[tuple[TableKey, Pattern], list[int]] = {}
        # The current answer of a narrow question. It is None while the question is wide.
        self._result: QueryResult | None = None
        self._reads: ReadSet = set()
        self._must_visit_next = False
        self.first = self._start(low)

    def _start(self, state: int) -> AnswerChange:
        if self._maintained:
            queried = self._query_state(self._memory.at(state))
            is_allowed = _allows_deltas(queried, self._query)
            if is_allowed and not is_cheap(queried.reasoner, self._maintained, thresholds.question_steps):
                self._widen(queried.reasoner)
                return AnswerChange(queried, None, None)
        queried, result = self._ask(state, is_touched=True)
        return AnswerChange(queried, None, result)

    def _query_state(self, view: View) -> QueryState:
        return query_state(view, self._settings, self._query.under, self._context)

    def _widen(self, reasoner: Reasoner) -> None:
        self._result, self._must_visit_next = None, False
        tables = tables_bearing_on(reasoner, frozenset(nodes_of(self._query.body)))
        self._reads = _all_rows([*tables, MetaTable.INCONSISTENT, MetaTable.DEPENDENCIES])

    def _ask(self, state: int, *, is_touched: bool, may_widen: bool = False) -> tuple[QueryState, QueryResult]:
        """Answer the question in full, and note what must change for the answer to change."""
        recorder = ReadRecorder(self._memory.at(state))
        asked, is_volatile = self._assumption(recorder) if self._assumption else (recorder, False)
        queried = self._query_state(asked)
        result, reasoner = result_of(queried, self._query), queried.reasoner
        may_widen = may_widen and self._maintained is not None and queried.has_model and self._context.direct
        reads = read_set_if_narrow(recorder, reasoner, self._query.body, thresholds.history_rows if may_widen else None)
        if reads is None:
            self._widen(reasoner)
            return queried, result
        if not self._is_own_semantics:
            reads.add((MetaTable.DEPENDENCIES, ()))
        if self._assumption:
            # The assumed update ends whatever events a state has, and any of those may be what keeps it consistent.
            reads |= _all_rows(tables_behind(recorder.dependencies.watched, recorder.dependencies))
        self._result, self._reads = result, reads
        # Where the order of layers counts, the next state can differ though nothing has changed: under `abductive` a
        # layer's rules are firm only in their own state, and rules that are fired again overtake them in the next.
        self._must_visit_next = is_volatile or (is_touched and reasoner.searched and reasoner.semantics.weighs_layers)
        return queried, result

    def next_change(self) -> AnswerChange | None:
        while self._state < self._high:
            self._context.interrupt()
            touched = self._next_touched()
            state = self._state + 1 if self._must_visit_next else touched
            if state > self._high:
                break
            self._state, was = state, self._result
            if was is not None:
                queried, now = self._ask(state, is_touched=state == touched, may_widen=True)
                if now != was:
                    return AnswerChange(queried, _compared(was, now), now)
            elif change := self._by_delta(state):
                return change
        self._state = self._high
        return None

    def _by_delta(self, state: int) -> AnswerChange | None:
        old, new = (self._query_state(self._memory.at(each)) for each in (state - 1, state))
        delta = query_delta(old, new, self._query, is_wide=True)
        if delta.gained or delta.lost or (delta.may_differ and _truth(old, self._query) != _truth(new, self._query)):
            return AnswerChange(new, delta, None)
        return None

    def _next_touched(self) -> int:
        """Return the next state whose effect touches the read set, or `high + 1` if there is none."""
        state, high = self._state, self._high
        if self._result is None and not self._changes:
            for later in range(state + 1, min(high, state + thresholds.history_lookahead) + 1):
                if touches(self._memory.at(later).effect(), self._reads):
                    return later
            if state + thresholds.history_lookahead >= high:
                return high + 1
        following = high + 1
        # Past states are read with the newest dependency graph, so its changes do not matter here.
        for key in (each for each in self._reads if each[0] is not MetaTable.DEPENDENCIES):
            if key not in self._changes:
                self._changes[key] = turning_points(self._memory, *key, state, high)
            position = bisect_right(self._changes[key], state)
            following = min([following, *self._changes[key][position : position + 1]])
        return following

    def reads(self) -> ReadSet | None:
        """Return what an update after `high` must change to matter, or None if any may. Call after the last change."""
        if self._result is None and self._maintained:
            queried = self._query_state(self._memory.at(self._high))
            if not queried.has_model or is_cheap(queried.reasoner, self._maintained, thresholds.history_rows):
                self._ask(self._high, is_touched=True)
        return None if self._must_visit_next else self._reads


def _all_rows(tables: Iterable[TableKey]) -> ReadSet:
    return {(table, everything(table)) for table in tables}


def history(answers: QueryHistory, query: Query, page: Page) -> dict[str, Any]:
    changes: list[dict[str, Any]] = []
    change: AnswerChange | None = answers.first
    while change:
        if len(changes) == page.limit:
            return {"changes": changes, "more": True, "next": change.state}
        fields = change.fields(query, page)
        changes.append({"state": change.state} | {k: v for k, v in fields.items() if k not in ("holds", LAST_ROW)})
        change = answers.next_change()
    return {"changes": changes}


def assumption_of(update: Update, time_of: Callable[[int], int], settings: Settings, context: Context) -> Assumption:
    """Return the function that applies an assumed update on top of each state of a history in turn."""

    def suppose(view: View) -> tuple[View, bool]:
        timed = update._replace(occasion=Occasion(time_of(view.state)))
        try:
            after, transition = attempt(view, None, timed, settings, context)
        except KbError as error:
            raise KbError(error.code, f"in `assume`, on top of state {view.state}, {error}", error.details) from None
        # While an event hides a row, what will come back after it can change though no row does.
        effect = view.effect()
        return after, bool(transition.is_timed or update.reversal or effect.undo or effect.expiring)

    return suppose
