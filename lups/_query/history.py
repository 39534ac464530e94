"""One question across states, for `history` and `watch`. Only the states that changed something it reads are visited.

A *narrow* question is asked anew in each of those, and notes the very rows that it read. For a *wide* one, each change
to the tables beneath it is followed upward to its answers.

An update that is assumed on top of each state of a history in turn.
"""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from lups._context import Context
from lups._errors import KbError
from lups._evaluate.evaluator import nodes_of
from lups._query.delta import Delta, between, can_follow, delta, is_within
from lups._query.holds import LAST_ROW, Page, Reading, Verdict, answer_page, read, verdict_of
from lups._settings import Settings
from lups._solve.changes import bearing_on
from lups._state.between import turning_points
from lups._state.keys import MetaTable, TableKey
from lups._state.layout import everything
from lups._state.memory import Memory
from lups._state.read_sets import ReadRecorder, ReadSet, touches
from lups._state.view import View
from lups._state.view_copy import tables_behind
from lups._syntax.statements import Occasion, Query, Update
from lups._thresholds import thresholds
from lups._update.step import attempt
from lups._values.kinds import Pattern

# Gives the state that an assumed update would make on top of one, and whether that may differ from state to state
# though nothing that it reads has changed.
Supposing: TypeAlias = Callable[[View], tuple[View, bool]]


class Turn(NamedTuple):
    """A state in which the answer has changed. `verdict` is there if the whole answer was made anyway."""

    reading: Reading
    delta: Delta | None
    verdict: Verdict | None

    @property
    def state(self) -> int:
        return self.reading.reasoner.view.stored_state

    def fields(self, query: Query, page: Page) -> dict[str, Any]:
        """With `page.delta`, a first turn has gained all its answers."""
        if page.delta and self.delta is not None:
            return self._truth(query) | self.delta.fields(query, page)
        fields = self.verdict.fields(page) if self.verdict else answer_page(self.reading, query, page)
        if page.delta:
            fields |= {"gained": fields.pop("answers", [{}] * fields["holds"]), "lost": []}
        return fields

    def _truth(self, query: Query) -> dict[str, Any]:
        if self.verdict:
            return {"holds": self.verdict.holds, "truth": self.verdict.truth}
        return {"holds": True, "truth": "true"} if self.delta and self.delta.is_true else _truth(self.reading, query)


def _truth(reading: Reading, query: Query) -> dict[str, Any]:
    fields = answer_page(reading, query if query.limit is not None else query._replace(order=()), Page(0))
    return {"holds": fields["holds"], "truth": fields["truth"]}


class Follower:
    """Follows a question from the state `low` up to `high`. `first` is how it stands at `low`."""

    def __init__(
        self,
        memory: Memory,
        settings: Settings,
        query: Query,
        low: int,
        high: int,
        context: Context,
        supposing: Supposing | None = None,
    ) -> None:
        self._memory, self._settings, self._query, self._context = memory, settings, query, context
        self._supposing = supposing
        self._state, self._high = low, high
        self._turns: dict[tuple[TableKey, Pattern], list[int]] = {}
        self._verdict: Verdict | None = None
        self._reads: ReadSet = set()
        self._must_visit_next = self._is_large = False
        reading = self._read(memory.at(low)) if self._may_widen else None
        if reading and can_follow(reading, query) and not is_within(reading.reasoner, query, thresholds.question_steps):
            self._widen(reading)
        else:
            reading = self._ask(low, is_touched=True)
        self.first = Turn(reading, None, self._verdict)

    @property
    def _is_own_semantics(self) -> bool:
        """Under another, whether a state has a model may depend on anything in it."""
        return self._query.under in (None, self._settings.semantics)

    @property
    def _may_widen(self) -> bool:
        return self._is_own_semantics and not self._supposing

    def _read(self, view: View) -> Reading:
        return read(view, self._settings, self._query.under, self._context)

    def _widen(self, reading: Reading) -> None:
        reasoner, self._verdict, self._must_visit_next = reading.reasoner, None, False
        tables = tables_behind(bearing_on(reasoner, nodes_of(self._query.body)), reasoner.view.dependencies)
        self._reads = {
            (table, everything(table)) for table in (*tables, MetaTable.INCONSISTENT, MetaTable.DEPENDENCIES)
        }

    def _ask(self, state: int, *, is_touched: bool) -> Reading:
        view = ReadRecorder(self._memory.at(state))
        asked, is_restless = self._supposing(view) if self._supposing else (view, False)
        reading = self._read(asked)
        self._verdict, reasoner = verdict_of(reading, self._query), reading.reasoner
        # A layer's rules are firm only in its own state under `abductive`, and carried rules pass them in the next. So
        # that state can differ by itself.
        self._must_visit_next = is_restless or (is_touched and reasoner.searched and reasoner.semantics.weighs_layers)
        self._reads = view.all_reads(
            far=reasoner.searched or not self._is_own_semantics or reasoner.semantics.abductive
        )
        if self._supposing:
            # The assumed update ends whatever events a state has, and any of those may be what keeps it consistent.
            self._reads |= {
                (table, everything(table)) for table in tables_behind(view.dependencies.watched, view.dependencies)
            }
        self._is_large = view.rows > thresholds.history_rows
        return reading

    def next_turn(self) -> Turn | None:
        while self._state < self._high:
            self._context.interrupt()
            touched = self._next_touched()
            state = self._state + 1 if self._must_visit_next else touched
            if state > self._high:
                break
            self._state, was = state, self._verdict
            if was is None:
                if turn := self._followed(state):
                    return turn
                continue
            reading = self._ask(state, is_touched=state == touched)
            now = self._verdict
            assert now is not None
            if self._is_large and self._may_widen and can_follow(reading, self._query):
                self._widen(reading)
            if now != was:
                return Turn(reading, between(was, now), now)
        self._state = self._high
        return None

    def _followed(self, state: int) -> Turn | None:
        old, new = (self._read(self._memory.at(each)) for each in (state - 1, state))
        found = delta(old, new, self._query, is_wide=True)
        differs = (
            found.gained or found.lost or (found.may_differ and _truth(old, self._query) != _truth(new, self._query))
        )
        return Turn(new, found, None) if differs else None

    def _next_touched(self) -> int:
        state, high = self._state, self._high
        if self._verdict is None and not self._turns:
            for later in range(state + 1, min(high, state + thresholds.history_lookahead) + 1):
                if touches(self._memory.at(later).effect(), self._reads):
                    return later
            if state + thresholds.history_lookahead >= high:
                return high + 1
        following = high + 1
        # The past is read with the newest schema.
        for key in (each for each in self._reads if each[0] is not MetaTable.DEPENDENCIES):
            if key not in self._turns:
                self._turns[key] = turning_points(self._memory, *key, state, high)
            position = bisect_right(self._turns[key], state)
            following = min([following, *self._turns[key][position : position + 1]])
        return following

    def reads(self) -> ReadSet | None:
        """What an update after `high` must change to matter, once there is no next turn. None means anything."""
        if self._verdict is None:
            reading = self._read(self._memory.at(self._high))
            if not reading.has_model or is_within(reading.reasoner, self._query, thresholds.history_rows):
                self._ask(self._high, is_touched=True)
        return None if self._must_visit_next else self._reads


def history(follower: Follower, query: Query, page: Page) -> dict[str, Any]:
    changes: list[dict[str, Any]] = []
    turn: Turn | None = follower.first
    while turn:
        if len(changes) == page.limit:
            return {"changes": changes, "more": True, "next": turn.state}
        fields = turn.fields(query, page)
        changes.append({"state": turn.state} | {k: v for k, v in fields.items() if k not in ("holds", LAST_ROW)})
        turn = follower.next_turn()
    return {"changes": changes}


def supposing(update: Update, time_of: Callable[[int], int], settings: Settings, context: Context) -> Supposing:
    def suppose(view: View) -> tuple[View, bool]:
        timed = update._replace(occasion=Occasion(time_of(view.state)))
        try:
            after, transition = attempt(view, None, timed, settings, context)
        except KbError as error:
            raise KbError(error.code, f"in `assume`, on top of state {view.state}, {error}", error.details) from None
        # Behind an event, what lasts can change while every row stays as it is.
        effect = view.effect()
        return after, bool(transition.is_timed or update.reversal or effect.undo or effect.expiring)

    return suppose
