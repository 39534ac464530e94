"""Materialised views: costly results that are stored for one state, and brought to another by a delta.

Two kinds are materialised: the first rows of a listing, and the value of a count or a sum. After `cost(x,3).` the
stored value of `#sum{ C,J : cost(J,C) }` gains 3, and the other rows of `cost` are not read.

`IncrementalGrounder` uses them so that it need not read a whole group for one value. A minimum or a maximum is the
first row of a listing, and so is the proof that a rule applies to a ground goal.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Set
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

from lups._caches import cached
from lups._context import Limits, Meter, Undecided
from lups._errors import KbError
from lups._evaluate.affected import AffectedSet, PropagationScope, affected_by, query_index
from lups._evaluate.aggregates import Accumulator, AggregateInstance, Sites
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.ground import Logic
from lups._evaluate.grounder import Grounder
from lups._evaluate.listing import Listing, OrderedScan
from lups._evaluate.maintained import DirectSource, MaintainedQuery
from lups._rules.lowering import Lowered, Node
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.keys import TableKey
from lups._state.materialised import Entry
from lups._state.view import View
from lups._state.view_copy import tables_behind
from lups._syntax.tree import KNOWN
from lups._thresholds import thresholds
from lups._values.aggregators import Aggregator
from lups._values.kinds import Pattern, Row, Value
from lups._values.numbers import Number, is_number, negated, total
from lups._values.order import SortKey, doubtful_ends

T = TypeVar("T")
# A refresh may take this many steps even where computing the value took fewer.
_LEAST_STEPS = 1_000
# Groups that one grounder accumulates share their subgoals. So once listings have had to read this many groups whole,
# the remaining groups are accumulated without trying a listing.
_WHOLE_GROUPS = 8


@cached(1024)
def _beneath(dependencies: DependencyGraph, read: frozenset[Node]) -> tuple[set[Node], list[TableKey]]:
    nodes = dependencies.down(read)
    return nodes, tables_behind(nodes, dependencies)


class _MaterialisedView(ABC, Generic[T]):
    """A value that follows from the answers of some maintained queries.

    It is stored only while every instance that bears on it is either true or false. That depends only on the
    instance's slice, so an instance that a change does not reach keeps its value. A value that came with a warning is
    not stored, because the warning has to be given each time.
    """

    def __init__(self, evaluator: Evaluator, name: Hashable, meter: Meter) -> None:
        self._evaluator, self._meter = evaluator, meter
        self._key = name, evaluator.logic, evaluator.view.edition, meter.lints is None

    @property
    @abstractmethod
    def _queries(self) -> Mapping[MaintainedQuery, Pattern]:
        """The queries, each with the pattern of the instances that count."""

    @abstractmethod
    def _updated(self, value: T, affected: AffectedSet, old: DirectSource, new: DirectSource) -> T | None:
        """Apply the queries' deltas to a value. None means that it has to be computed again."""

    def _rows_in(self, value: T) -> int:
        return 0

    def _beneath(self) -> tuple[set[Node], list[TableKey]]:
        return _beneath(self._evaluator.view.dependencies, query_index(frozenset(self._queries)).nodes)

    def _depends_on_fresh_terms(self) -> bool:
        return bool(self._evaluator.fresh) and KNOWN in self._beneath()[0]

    def load(self) -> Entry | None:
        """Return the value in the evaluator's state, if refreshing a stored one is cheaper than computing it."""
        view = self._evaluator.view
        entry = view.materialised.nearest(self._key, view.stored_state, view.latest)
        if entry is None or self._depends_on_fresh_terms():
            return None
        return self._meter.within(max(entry.steps, _LEAST_STEPS), partial(self._refreshed, entry, self._evaluator))

    def _refreshed(self, entry: Entry, evaluator: Evaluator, meter: Meter) -> Entry | None:
        view = evaluator.view
        is_stored = view.state == view.stored_state
        found = view.since(entry.state if is_stored else view.stored_state, self._beneath()[1], meter.room)
        if found is None:
            return None
        before = evaluator._replace(view=found[0])
        # A draft may never be committed, so the entry is first refreshed and stored for the state beneath it.
        start = entry if is_stored or entry.state == view.stored_state else self._refreshed(entry, before, meter)
        value = None if start is None else self._across(start.value, found[1], before, evaluator, meter)
        if value is None:
            return None
        refreshed = Entry(view.state, value, self._rows_in(value), entry.steps)
        if is_stored and entry.state != view.state and not meter.lints:
            view.materialised.put(self._key, refreshed)
        return refreshed

    def _across(self, value: T, effect: Effect, old: Evaluator, new: Evaluator, meter: Meter) -> T | None:
        if not (effect.removed or effect.added or effect.terms):
            return value
        scope = PropagationScope(self._beneath()[0], (), query_index(frozenset(self._queries)))
        # The first evaluator's rules are followed, and only a draft's own dependency graph is sure to cover a draft.
        evaluators = (new, old) if old.view.state == old.view.stored_state else (old, new)
        affected = affected_by(effect, evaluators, scope, meter)
        try:
            return self._updated(value, affected, DirectSource(old, meter), DirectSource(new, meter))
        except (Undecided, KbError):
            return None

    def store(self, value: T, steps: int) -> None:
        """`value` is that of the evaluator's state, and took `steps` to compute."""
        view = self._evaluator.view
        if self._meter.lints or self._depends_on_fresh_terms():
            return
        stored = value if view.state == view.stored_state else self._before_the_draft(value, steps)
        if stored is not None:
            view.materialised.put(self._key, Entry(view.stored_state, stored, self._rows_in(stored), steps))

    def _before_the_draft(self, value: T, steps: int) -> T | None:
        def taken_back(trial: Meter) -> T | None:
            draft = self._evaluator
            found = draft.view.since(draft.view.stored_state, self._beneath()[1], trial.room)
            if found is None:
                return None
            earlier = self._across(value, found[1], draft, draft._replace(view=found[0]), trial)
            return None if trial.lints else earlier

        allowed = min(max(steps // 8, _LEAST_STEPS), self._meter.room)
        return self._meter.within(allowed, taken_back, quiet=self._meter.lints is not None)


class _Prefix(NamedTuple):
    """The rows of a listing up to `until`, in order. If `until` is None, they are all its rows."""

    rows: list[Row]
    until: Row | None

    def cut(self, most: int) -> "_Prefix":
        return self if len(self.rows) <= most else _Prefix(self.rows[:most], self.rows[most - 1])


class _MaterialisedPrefix(_MaterialisedView[_Prefix]):
    def __init__(self, evaluator: Evaluator, listing: Listing, count: int, meter: Meter) -> None:
        question, *rest = listing
        super().__init__(evaluator, (question.head, question.body, *rest), meter)
        self._listing, self._count = listing, count

    @cached_property
    def _queries(self) -> Mapping[MaintainedQuery, Pattern]:
        listing = self._listing
        return {MaintainedQuery(listing.question, tuple([key.column for key in listing.keys])): listing.pattern}

    def _rows_in(self, value: _Prefix) -> int:
        return len(value.rows)

    def _updated(self, value: _Prefix, affected: AffectedSet, old: DirectSource, new: DirectSource) -> _Prefix:
        listing, [(query, fixed)] = self._listing, self._queries.items()
        # The prefix shows which rows the old state had, and rows beyond it do not matter. So few need confirming.
        delta = query.candidates(affected.patterns_of(query), old, new, fixed)
        if not (delta.gained or delta.lost):
            return value
        rows, until = value.cut(10 * (self._count + thresholds.spare_rows))
        listing.check_kinds([*delta.gained, *rows[:1], *([until] if until else ())])
        rows, end = rows.copy(), None if until is None else listing.rank(until)
        for row in (*delta.gained, *delta.lost):
            if end is not None and end < listing.rank(row):
                continue
            new.meter.spend(2)
            position = listing.position_after(row, rows)
            is_there = rows[position - 1 : position] == [row]
            if row in delta.gained:
                if not is_there:
                    rows.insert(position, row)
            elif is_there and query.confirmed({row}, new, fixed):
                del rows[position - 1]
        return _Prefix(rows, until)


class FirstRows(NamedTuple):
    """`made_all` says that every row of the listing had to be computed."""

    rows: list[Row]
    made_all: bool


def first_rows(evaluator: Evaluator, listing: Listing, count: int, after: Row | None, meter: Meter) -> FirstRows:
    """Return up to `count` rows that follow `after`. An instance that is neither true nor false raises `Undecided`."""
    materialised = _MaterialisedPrefix(evaluator, listing, count, meter)
    entry = materialised.load()
    prefix: _Prefix | None = entry.value if entry else None
    known: list[Row] = []
    if prefix is not None:
        start = listing.position_after(after, prefix.rows)
        known = prefix.rows[start : start + count]
        if prefix.until is None or len(known) == count:
            return FirstRows(known, False)
        if after is not None and listing.rank(prefix.until) < listing.rank(after):
            prefix = None
    spent, scan, found = meter.spent, OrderedScan(evaluator, listing, count, meter), list[Row]()
    for batch in scan.batches(listing.pattern, listing.keys, prefix.until if prefix else after):
        found += batch
        if len(known) + len(found) >= count:
            break
    until = found[-1] if len(known) + len(found) >= count else None
    steps = max(meter.spent - spent, entry.steps if entry else 0)
    for_the_rows = thresholds.listing_steps_per_value * count if scan.whole is None else 0
    if entry or steps > thresholds.materialised_listing_steps + for_the_rows:
        if scan.whole is not None:
            # A client that has come back for a second page will probably come for more, so all rows are stored.
            whole = _Prefix(scan.whole, None)
            materialised.store(whole if after else whole.cut(2 * count + thresholds.spare_rows), steps)
        elif prefix or after is None:
            materialised.store(_Prefix([*(prefix.rows if prefix else ()), *found], until), steps)
    return FirstRows((known + found)[:count], scan.whole is not None)


class _MaterialisedTotal(_MaterialisedView[Number]):
    """A count or a sum. Each element of the aggregate is a query whose answers are tuples."""

    def __init__(self, evaluator: Evaluator, aggregate: AggregateInstance, inputs: Row, meter: Meter) -> None:
        super().__init__(evaluator, (aggregate.name, inputs), meter)
        self._aggregate, self._inputs = aggregate, inputs

    @cached_property
    def _queries(self) -> Mapping[MaintainedQuery, Pattern]:
        elements = self._aggregate.elements
        return {MaintainedQuery(each.question, each.tuple_columns): each.pattern(self._inputs) for each in elements}

    def _updated(self, value: Number, affected: AffectedSet, old: DirectSource, new: DirectSource) -> Number | None:
        aggregator = self._aggregate.item.aggregator
        came, went = set[Row](), set[Row]()
        for query, fixed in self._queries.items():
            delta = query.delta(affected.patterns_of(query), old, new, fixed)
            came |= delta.gained
            went |= delta.lost
        if len(self._queries) > 1:
            came, went = self._in_no_element(old, came - went), self._in_no_element(new, went - came)
        if aggregator.sums and not all(is_number(row[0]) for row in came if row):
            return None
        return total([value, *map(aggregator.addend, came), *(negated(aggregator.addend(row)) for row in went)])

    def _in_no_element(self, source: DirectSource, tuples: set[Row]) -> set[Row]:
        """Return the tuples that no element gives in a state. A tuple counts once, however many elements give it."""
        for query, fixed in self._queries.items():
            fitting = {row for row in tuples if len(row) == len(query.columns)}
            tuples -= fitting - query.missing_from(source, fitting, fixed)
        return tuples


class IncrementalGrounder(Grounder):
    """The grounder for questions and checks, which need values and not the instances behind them."""

    _whole_groups = 0

    def accumulate(self, aggregate: AggregateInstance, inputs: Row, sites: Sites) -> Accumulator:
        evaluator = evaluator_for(self.view, self.limits, self.logic, self.fresh)
        if not aggregate.item.aggregator.adds:
            extreme = self._extreme(evaluator, aggregate, inputs) if self._whole_groups < _WHOLE_GROUPS else None
            return super().accumulate(aggregate, inputs, sites) if extreme is None else Accumulator(extreme, [], {})
        materialised = _MaterialisedTotal(evaluator, aggregate, inputs, self.meter)
        if entry := materialised.load():
            return Accumulator(entry.value, [], {})
        spent = self.meter.spent
        result = super().accumulate(aggregate, inputs, sites)
        steps = self.meter.spent - spent
        if steps > thresholds.materialised_aggregate_steps and not result.had_undecided and is_number(result.value):
            materialised.store(result.value, steps)
        return result

    def witness(self, rule: Lowered, args: Row) -> bool | None:
        if self._whole_groups >= _WHOLE_GROUPS:
            return None
        evaluator = Evaluator(self.view, self.limits, self.fresh, self.logic, _WitnessGrounder)
        listing = Listing(rule.with_values, (*args, *[None] * len(rule.variables)), ())
        rows = self._first_row(evaluator, listing)
        return None if rows is None else bool(rows)

    def _extreme(self, evaluator: Evaluator, aggregate: AggregateInstance, inputs: Row) -> Value | None:
        """Find a minimum or a maximum by listing each element's first weight. None leaves it to the accumulator."""
        aggregator, weights = aggregate.item.aggregator, list[Row]()
        for element in (each for each in aggregate.elements if each.selected.terms):
            key = SortKey(element.inputs, aggregator is Aggregator.MAX)
            rows = self._first_row(evaluator, Listing(element.question, element.pattern(inputs), (key,), compared=1))
            if rows is None:
                return None
            weights += rows
        return None if doubtful_ends([weight for (weight,) in weights]) else aggregator.of(weights)

    def _first_row(self, evaluator: Evaluator, listing: Listing) -> list[Row] | None:
        """Return at most one row, or None if an instance is undecided. No listing is tried after that."""
        try:
            rows, made_all = first_rows(evaluator, listing, 1, None, self.meter)
        except Undecided:
            self._whole_groups = _WHOLE_GROUPS
            return None
        self._whole_groups += made_all
        return rows


class _WitnessGrounder(IncrementalGrounder):
    """Rules can chain far deeper than Python's stack, so one search for a witness starts no other."""

    def witness(self, rule: Lowered, args: Row) -> None:
        return None


def evaluator_for(view: View, limits: Limits, logic: Logic, fresh: Set[Value] = frozenset()) -> Evaluator:
    return Evaluator(view, limits, fresh, logic, IncrementalGrounder)
