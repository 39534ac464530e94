"""A result that is kept for one state, and brought to another by the change in its questions' answers."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence, Set
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from lups._caches import cached
from lups._errors import KbError
from lups._evaluate.affected import Interest, affected_by
from lups._evaluate.delta_rules import Question
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.patterns import narrowed
from lups._limits import Meter, Undecided
from lups._rules.lowering import Lowered, Node
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.keys import TableKey
from lups._state.materialised import Entry
from lups._state.view_copy import tables_behind
from lups._syntax.predicates import KNOWN
from lups._values.kinds import Pattern, Row

T = TypeVar("T")
_LEAST_STEPS = 1_000


class Turnover(NamedTuple):
    """The instances of one question that hold only after a change, and those that held only before."""

    gained: Set[Row]
    lost: Set[Row]


@cached(1024)
def _beneath(dependencies: DependencyGraph, read: frozenset[Node]) -> tuple[set[Node], list[TableKey]]:
    nodes = dependencies.down(read)
    return nodes, tables_behind(nodes, dependencies)


class Maintainer(ABC, Generic[T]):
    """For a result that follows from the instances, within a pattern each, of some questions.

    It is kept only while every instance that bears on it is plainly true or false. That depends on the instance's slice
    alone, so one that a change does not reach stays as it is. Nothing is kept that came with a warning, which has to be
    given each time.
    """

    def __init__(
        self, evaluator: Evaluator, name: Hashable, questions: Sequence[tuple[Lowered, Pattern]], meter: Meter
    ) -> None:
        self._evaluator, self._questions, self._meter = evaluator, questions, meter
        self._key = name, evaluator.logic, evaluator.view.edition, meter.lints is None

    @abstractmethod
    def changed(self, value: T, turnovers: list[Turnover], old: Evaluator, new: Evaluator, meter: Meter) -> T | None:
        """None if it has to be worked out anew."""

    def rows_in(self, value: T) -> int:
        return 0

    def _beneath(self) -> tuple[set[Node], list[TableKey]]:
        read = frozenset([each.literal.pred.node for question, _ in self._questions for each in question.reads])
        return _beneath(self._evaluator.view.dependencies, read)

    def _is_bound_to_the_request(self) -> bool:
        return bool(self._evaluator.fresh) and KNOWN in self._beneath()[0]

    def recall(self) -> Entry | None:
        """For the evaluator's state, if it can be had for less than it would cost anew."""
        view = self._evaluator.view
        entry = view.materialised.nearest(self._key, view.stored_state, view.latest)
        if entry is None or self._is_bound_to_the_request():
            return None
        return self._meter.within(max(entry.steps, _LEAST_STEPS), partial(self._brought, entry, self._evaluator))

    def _brought(self, entry: Entry, evaluator: Evaluator, meter: Meter) -> Entry | None:
        view = evaluator.view
        is_stored = view.state == view.stored_state
        found = view.since(entry.state if is_stored else view.stored_state, self._beneath()[1], meter.room)
        if found is None:
            return None
        before = evaluator._replace(view=found[0])
        # A draft may never be stored, so what is kept is the result for the state beneath it.
        start = entry if is_stored or entry.state == view.stored_state else self._brought(entry, before, meter)
        value = None if start is None else self._across(start.value, found[1], before, evaluator, meter)
        if value is None:
            return None
        brought = Entry(view.state, value, self.rows_in(value), entry.steps)
        if is_stored and entry.state != view.state and not meter.lints:
            view.materialised.put(self._key, brought)
        return brought

    def _across(self, value: T, effect: Effect, old: Evaluator, new: Evaluator, meter: Meter) -> T | None:
        if not (effect.removed or effect.added or effect.terms):
            return value
        interest = Interest(self._beneath()[0], (), questions=[question for question, _ in self._questions])
        # Only a draft's own schema is sure to cover it.
        affected = affected_by(
            effect, (new, old) if old.view.state == old.view.stored_state else (old, new), interest, meter
        )
        turnovers = []
        try:
            for question, fixed in self._questions:
                patterns = narrowed(affected.readers.get(Question(question), ()), fixed)
                was, now = (each.true_rows(question, patterns, meter) if patterns else set() for each in (old, new))
                turnovers.append(Turnover(now - was, was - now))
            return self.changed(value, turnovers, old, new, meter) if any(map(any, turnovers)) else value
        except (Undecided, KbError):
            return None

    def keep(self, value: T, steps: int) -> None:
        """`value` is that of the evaluator's state, and took so many steps."""
        view = self._evaluator.view
        if self._meter.lints or self._is_bound_to_the_request():
            return
        kept = value if view.state == view.stored_state else self._beneath_the_draft(value, steps)
        if kept is not None:
            view.materialised.put(self._key, Entry(view.stored_state, kept, self.rows_in(kept), steps))

    def _beneath_the_draft(self, value: T, steps: int) -> T | None:
        def taken_back(trial: Meter) -> T | None:
            draft = self._evaluator
            found = draft.view.since(draft.view.stored_state, self._beneath()[1], trial.room)
            if found is None:
                return None
            kept = self._across(value, found[1], draft, draft._replace(view=found[0]), trial)
            return None if trial.lints else kept

        allowed = min(max(steps // 8, _LEAST_STEPS), self._meter.room)
        return self._meter.within(allowed, taken_back, quiet=self._meter.lints is not None)
