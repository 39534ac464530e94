"""A grounder that does not read a whole group for one value.

Counts and sums are kept running. An extreme is the first row of a listing, and so is the proof that a rule applies.
"""

from collections.abc import Set

from lups._evaluate.aggregates import Accumulator, AggregateInstance, Part, Sites
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.ground import Logic
from lups._evaluate.grounder import Grounder
from lups._evaluate.listing import Listing, first_rows, has_instance
from lups._evaluate.maintained import Maintainer, Turnover
from lups._limits import Limits, Meter, Undecided
from lups._rules.lowering import Lowered
from lups._state.view import View
from lups._syntax.terms import variables
from lups._thresholds import thresholds
from lups._values.aggregators import Aggregator
from lups._values.kinds import Row, Value
from lups._values.numbers import Number, is_number, negated, total
from lups._values.order import SortKey, doubtful_ends

# Groups that are tallied together share their subgoals, so once this many were read whole anyway, the rest go so.
_WHOLE_GROUPS = 8


class RunningGrounder(Grounder):
    """For questions and checks, which want values and not the instances behind them."""

    _whole_groups = 0

    def tally(self, gathering: AggregateInstance, inputs: Row, sites: Sites) -> Accumulator:
        evaluator = evaluator_for(self.view, self.limits, self.logic, self.fresh)
        if not gathering.item.aggregator.adds:
            extreme = self._extreme(evaluator, gathering, inputs) if self._whole_groups < _WHOLE_GROUPS else None
            return super().tally(gathering, inputs, sites) if extreme is None else Accumulator(extreme, [], {})
        keeper = _TotalKeeper(evaluator, gathering, inputs, self.meter)
        if entry := keeper.recall():
            return Accumulator(entry.value, [], {})
        spent = self.meter.spent
        tally = super().tally(gathering, inputs, sites)
        if (
            (steps := self.meter.spent - spent) > thresholds.materialised_aggregate_steps
            and not tally.was_open
            and is_number(tally.value)
        ):
            keeper.keep(tally.value, steps)
        return tally

    def witness(self, rule: Lowered, args: Row) -> bool | None:
        if self._whole_groups >= _WHOLE_GROUPS:
            return None
        evaluator, question = Evaluator(self.view, self.limits, self.fresh, self.logic, _Beneath), rule.with_values
        listing = Listing(question, (*args, *[None] * len(rule.variables)), ())
        try:
            rows, made_all = first_rows(evaluator, listing, 1, None, self.meter)
        except Undecided:
            self._whole_groups = _WHOLE_GROUPS
            return None
        self._whole_groups += made_all
        return bool(rows)

    def _extreme(self, evaluator: Evaluator, gathering: AggregateInstance, inputs: Row) -> Value | None:
        aggregator, weights = gathering.item.aggregator, list[Row]()
        try:
            for part in (each for each in gathering.parts if each.selected.terms):
                key = SortKey(part.inputs, aggregator is Aggregator.MAX)
                listing = Listing(part.question, part.pattern(inputs), (key,), compared=1)
                rows, made_all = first_rows(evaluator, listing, 1, None, self.meter)
                weights += rows
                self._whole_groups += made_all
        except Undecided:
            self._whole_groups = _WHOLE_GROUPS
            return None
        return None if doubtful_ends([weight for (weight,) in weights]) else aggregator.of(weights)


class _Beneath(RunningGrounder):
    """Rules can chain far deeper than Python's stack, so one search for a witness starts no other."""

    def witness(self, rule: Lowered, args: Row) -> None:
        return None


def evaluator_for(view: View, limits: Limits, logic: Logic, fresh: Set[Value] = frozenset()) -> Evaluator:
    return Evaluator(view, limits, fresh, logic, RunningGrounder)


class _TotalKeeper(Maintainer[Number]):
    def __init__(self, evaluator: Evaluator, gathering: AggregateInstance, inputs: Row, meter: Meter) -> None:
        questions = [(part.question, part.pattern(inputs)) for part in gathering.parts]
        super().__init__(evaluator, (gathering.name, inputs), questions, meter)
        self._parts, self._aggregator, self._inputs = gathering.parts, gathering.item.aggregator, inputs

    def changed(
        self, value: Number, turnovers: list[Turnover], old: Evaluator, new: Evaluator, meter: Meter
    ) -> Number | None:
        gained, lost = (
            {instance[part.tuple_at] for part, each in zip(self._parts, turnovers, strict=True) for instance in each[n]}
            for n in range(2)
        )
        if self._aggregator.sums and not all(is_number(row[0]) for row in gained if row):
            return None
        came = [row for row in gained - lost if not self._has_otherwise(old, row, meter)]
        went = [row for row in lost - gained if not self._has_otherwise(new, row, meter)]
        addend = self._aggregator.addend
        return total([value, *map(addend, came), *(negated(addend(row)) for row in went)])

    def _has_otherwise(self, evaluator: Evaluator, row: Row, meter: Meter) -> bool:
        """Whether a state that lacks one instance for a tuple has another."""
        parts = [part for part in self._parts if len(part.selected.terms) == len(row)]
        if len(parts) == 1 and _is_keyed(parts[0]):
            return False
        return any(
            has_instance(evaluator, part.question, (*self._inputs, *row, *[None] * len(part.selected.locals)), meter)
            for part in parts
        )


def _is_keyed(part: Part) -> bool:
    return set(variables(part.selected.terms)).issuperset(var for _, var in part.selected.locals)
