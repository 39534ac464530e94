"""The affected set of a change: patterns that cover every atom whose value may differ, and the readers of those atoms.

A change is propagated upward through the rules that read it, by joining it into each body (`delta_rules.py`). An
instance that matters before or after the change has all its positive literals possible in one of the two states, so
both states are joined. To learn what did change, a caller then asks each state about the patterns, top-down.

Propagation is exact at first. But an edge near the root of a tree changes the ancestors of every node below it, and `<-
anc(X,X)` cares about only one of them. So an approximation is run in turns with the exact propagation, under a growing
budget. Where a rule gives many atoms, the approximation goes on with one wide pattern, such as `anc(_,n)`. The first of
the two to finish is used, and the approximation must also leave its caller little work.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import filterfalse, islice
from typing import NamedTuple, TypeVar, assert_never

from lups._caches import cached
from lups._context import Meter, OverBudget, Undecided
from lups._errors import KbError, in_command, in_rule
from lups._evaluate.delta_rules import (
    DeltaPlan,
    JoinScope,
    Place,
    PossibleAtoms,
    QueryReader,
    Reader,
    TemplateReader,
    delta_plan,
    outputs_of,
)
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.lookups import Lookups
from lups._evaluate.maintained import MaintainedQuery
from lups._evaluate.patterns import Patterns
from lups._rules.edition import CURRENT
from lups._rules.lowering import ConstraintGroup, Node, lower
from lups._state import layout
from lups._state.effect import Effect, Rows
from lups._state.in_force import stamp_of, stored_rules
from lups._state.keys import Constraints, Facts, Holes, Rules, RuleUses, node_of, uses_of
from lups._state.stored import StoredRule, Use
from lups._state.view import View
from lups._state.view_copy import tables_of
from lups._syntax.terms import Terms, lookup_pattern
from lups._syntax.tree import KNOWN, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Mask, Pattern, Row, Value, mask_of

Q = TypeVar("Q", bound=QueryReader, covariant=True)
# An effect with more new terms than this is treated as a change to all known terms.
_BULK_TERMS = 20_000
# The steps for an approximation, and the factors by which both budgets grow from turn to turn.
_APPROXIMATE_STEPS, _SCALES = 500, (1, 8, 64)
# One rule may take one in this many of an approximation's steps.
_RULE_SHARE = 4


class QueryIndex(frozenset[Q]):
    """A set of queries, indexed by what they read. A changed atom costs nothing for those whose constants it misses.

    The index is built when it is first needed, and lives as long as the set.
    """

    @cached_property
    def _places(self) -> dict[Predicate, dict[Place, Pattern]]:
        places: dict[Predicate, dict[Place, Pattern]] = {}
        for query in self:
            # A read has the same position in every edition, since stored rows refer to it by that.
            for position, (literal, *_) in enumerate(query.lowered(CURRENT).reads):
                places.setdefault(literal.pred, {})[Place(query, position)] = lookup_pattern(literal.args, {})
        return places

    @cached_property
    def _by_constant(self) -> dict[tuple[Predicate, int], dict[Value | None, list[Place]]]:
        return {}

    @cached_property
    def nodes(self) -> frozenset[Node]:
        """The nodes that the queries read directly."""
        return frozenset([pred.node for pred in self._places])

    def reading(self, pred: Predicate) -> Collection[Place]:
        return self._places.get(pred, ())

    def fitting(self, pred: Predicate, pattern: Pattern) -> Collection[Place]:
        """Return the places that may read an atom of the pattern, and perhaps a few others."""
        places = self._places.get(pred, {})
        given = [(column, value) for column, value in enumerate(pattern) if value is not None]
        if len(places) <= thresholds.short_table or not given:
            return places
        by_column = (self._having(pred, column, value) for column, value in given)
        same, variable = min(by_column, key=lambda pair: sum(map(len, pair)))
        return [each for each in (*same, *variable) if all(places[each][c] in (None, value) for c, value in given)]

    def _having(self, pred: Predicate, column: int, value: Value) -> tuple[Sequence[Place], Sequence[Place]]:
        """Return the places whose literal has this constant in the column, and those where it has no constant."""
        if (index := self._by_constant.get((pred, column))) is None:
            index = {}
            for place, constants in self._places[pred].items():
                index.setdefault(constants[column], []).append(place)
            # Other threads share this object, so the index is published only when it is complete.
            self._by_constant[pred, column] = index
        return index.get(value, ()), index.get(None, ())


@cached(1024)
def query_index(queries: frozenset[MaintainedQuery]) -> QueryIndex[MaintainedQuery]:
    """Return a shared index. Do not use it for a large set that changes, since every version would stay cached."""
    return QueryIndex(queries)


class PropagationScope(NamedTuple):
    """How far a change is propagated: through the rules about the `followed` nodes, and up to the `queries`.

    `wanted` are the nodes whose atoms the caller will ask about. None means all, which rules out an approximation.
    """

    followed: Container[Node]
    wanted: Container[Node] | None = None
    queries: QueryIndex[QueryReader] = QueryIndex()


class AffectedSet:
    """`atoms` has the patterns of each predicate's atoms whose values may differ.

    `readers` has those of each constraint's and each query's instances, and `dropped` those of the constraints that
    have been retracted. The change is propagated through the rules of the first evaluator's state.
    """

    def __init__(self, evaluators: Sequence[Evaluator], scope: PropagationScope, *, approximate_steps: int = 0) -> None:
        self._evaluators, self._scope, self._approximate_steps = evaluators, scope, approximate_steps
        self._view, self._dependencies = evaluators[0].view, evaluators[0].view.dependencies
        self._queries = scope.queries
        self.atoms = defaultdict[Predicate, Patterns](Patterns)
        self.readers = defaultdict[Reader, Patterns](Patterns)
        self.dropped = defaultdict[StoredRule, Patterns](Patterns)
        # A new pattern waits in `_changed` until it is queued in `_work`, once for each place that reads it.
        self._changed = defaultdict[Predicate, list[Pattern]](list)
        self._work: list[tuple[Place, Mask, list[Pattern]]] = []
        self._with_facts = evaluators
        self._possible: list[Lookups] = []

    @property
    def nodes(self) -> list[Node]:
        return [pred.node for pred in self.atoms]

    @property
    def constraints(self) -> dict[StoredRule, Patterns]:
        return {reader: patterns for reader, patterns in self.readers.items() if isinstance(reader, StoredRule)}

    def patterns_of(self, query: QueryReader) -> Iterable[Pattern]:
        return self.readers.get(query, ())

    @property
    def has_work(self) -> bool:
        return bool(self._work or self._changed)

    def add(self, pred: Predicate, pattern: Pattern) -> None:
        for each in (pred, pred.complement) if pred in self._dependencies.opposed else (pred,):
            if self.atoms[each].add(pattern):
                self._changed[each].append(pattern)

    def _add_whole_reader(self, reader: Reader) -> None:
        self.readers[reader].add((None,) * len(outputs_of(reader, self._view.lowered(reader))))

    def add_whole(self, node: Node) -> None:
        if isinstance(node, ConstraintGroup):
            for constraint in stored_rules(self._view, Constraints(node)):
                self._add_whole_reader(constraint)
        else:
            for pred in self._dependencies.signs_of(node):
                self.add(pred, (None,) * pred.arity)

    def add_effect(self, effect: Effect) -> None:
        after, followed = self._view, self._scope.followed
        # If no row was removed, every join of facts in the earlier state is also one in the later state.
        self._with_facts = self._evaluators if effect.removed else self._evaluators[:1]
        for table, rows in _real_changes(effect, after):
            bulk = len(rows) > thresholds.bulk_change
            match table:
                case Facts():
                    if table.pred.node in followed:
                        is_whole = bulk and len(rows) * 10 > after.size(table)
                        for pattern in [layout.everything(table)] if is_whole else rows:
                            self.add(table.pred, pattern)
                case Rules() | Constraints():
                    if node_of(table) in followed:
                        for stored in (each for row in rows for each in layout.evaluated_in(table, row)):
                            self._add_rule(stored, None, bulk=bulk)
                case Holes():
                    for row in rows:
                        if isinstance(holed := layout.holed_in(row), StoredRule):
                            for each in holed.evaluated:
                                self._add_rule(each, each.of_part(layout.hole_in(row).pattern), bulk=bulk)
                case _:
                    assert_never(table)
        if KNOWN in followed:
            views = [each.view for each in self._evaluators]
            terms = [term for term in dict.fromkeys(effect.all_terms()) if not all(v.knows(term) for v in views)]
            for pattern in [(None,)] if len(terms) > _BULK_TERMS else [(term,) for term in terms]:
                self.add(KNOWN, pattern)

    def _add_rule(self, stored: StoredRule, values: Terms | None, *, bulk: bool) -> None:
        """Start from a rule that was asserted or retracted, or from just its instances with these values."""
        lowered = self._view.lowered(stored)
        if lowered.owner.node not in self._scope.followed:
            return
        pattern = lookup_pattern(lowered.variables if values is None else values, {})
        if not isinstance(lowered.owner, Predicate):
            (self.readers if stamp_of(self._view, stored) else self.dropped)[stored].add(pattern)
            return
        binding = {var: value for var, value in zip(lowered.variables, pattern, strict=True) if value is not None}
        head = lookup_pattern(lowered.conclusion.args, binding)
        if bulk or None not in head:
            self.add(lowered.owner, head)
        else:
            self._work.append((Place(stored, None), mask_of(pattern), [pattern]))

    def run(self, meter: Meter) -> "AffectedSet":
        """Propagate all that has been added. After `OverBudget`, another call continues where this one stopped."""
        self._possible = []
        while self._work or self._changed:
            if self._work:
                self._follow(*self._work[-1], meter)
                self._work.pop()
            else:
                self._distribute(*self._changed.popitem())
        if self._approximate_steps:
            self._try_wanted(meter)
        return self

    def give_up(self) -> "AffectedSet":
        """Stop propagating, and mark every predicate and reader above the affected atoms as wholly affected."""
        whole = (reader for (reader, position), _, _ in self._work if position is None)
        started = [reader.owner.node for reader in whole if isinstance(reader, StoredRule)]
        for node in self._dependencies.up([*self.nodes, *started]):
            if node in self._scope.followed:
                self.add_whole(node)
        for pred in self.atoms:
            for reader, _ in self._queries.reading(pred):
                self._add_whole_reader(reader)
        self._work.clear()
        self._changed.clear()
        return self

    def _distribute(self, pred: Predicate, patterns: list[Pattern]) -> None:
        """Queue the changed patterns of a predicate at each place that may read them."""
        groups = defaultdict[tuple[Place, Mask], list[Pattern]](list)
        # A delta rule tests the pattern itself, so if the predicate has few readers, they all get every pattern.
        places, queries = None, self._queries
        if len(patterns) > 1 and self._view.size(uses_of(pred)) + len(queries.reading(pred)) <= thresholds.short_table:
            places = self._places(pred, (None,) * pred.arity)
        for pattern in filterfalse(self.atoms[pred].has_wider, patterns):
            mask = mask_of(pattern)
            for place in self._places(pred, pattern) if places is None else places:
                groups[place, mask].append(pattern)
        self._work += [(place, mask, own[::-1]) for (place, mask), own in groups.items()]

    def _places(self, pred: Predicate, pattern: Pattern) -> list[Place]:
        places = self._by_template(pred, pattern)
        if places is None:
            followed, uses = self._scope.followed, uses_in(self._view, uses_of(pred), pattern)
            places = [Place(*use) for use in uses if self._view.lowered(use.reader).owner.node in followed]
        return [*places, *self._queries.fitting(pred, pattern)]

    def _by_template(self, pred: Predicate, pattern: Pattern) -> list[Place] | None:
        """If many rules read the atom and they have few templates, return the templates' places instead of theirs."""
        view, dependencies = self._view, self._dependencies
        rows = view.keyed_rows(uses_of(pred), layout.uses_fitting(pattern))
        if rows <= thresholds.untemplated_rules or pred is KNOWN:
            return None
        owners = [node for node in dependencies.above.get(pred.node, ()) if node in self._scope.followed]
        tables = [table for table in tables_of(dict.fromkeys(owners), dependencies) if not isinstance(table, Facts)]
        if any(isinstance(table, Constraints) for table in tables) or 4 * len(tables) > rows:
            return None
        templates = [template for table in tables for template in view.templates(table)]
        if any(template.rule.is_composite for template in templates):
            return None
        return [
            Place(TemplateReader(template), position)
            for template in templates
            for position, read in enumerate(lower(template.rule).reads)
            if read.literal.pred is pred
        ]

    def _follow(self, place: Place, mask: Mask, patterns: list[Pattern], meter: Meter) -> None:
        """Run one place's delta rule. A pattern leaves the list only when it is done, so that `run` can resume."""
        plan = delta_plan(self._view, place, mask)
        if self._approximate_steps and plan.head is None:
            plan = delta_plan(self._view, place, mask, JoinScope.EVERYTHING)
        elif self._approximate_steps and plan.head:
            if (few := self._few_outputs(plan, place, patterns, meter)) is not None:
                for values in few:
                    self.add(plan.head, values)
                return
            plan = delta_plan(self._view, place, mask, JoinScope.NOTHING)
        head, is_test = plan.head, plan.head is None and plan.scope is JoinScope.FACTS
        try:
            while patterns:
                meter.spend(2)
                for values in islice(self._outputs(plan, place, patterns[-1], meter), 1 if is_test else None):
                    if head:
                        self.add(head, values)
                    else:
                        self.readers[place.reader].add(values)
                patterns.pop()
        except KbError as error:
            raise (in_rule if head else in_command)(error, place.reader.text) from None

    def _outputs(self, plan: DeltaPlan, place: Place, pattern: Pattern, meter: Meter) -> Iterator[Pattern]:
        if not self._possible or self._possible[0].meter is not meter:
            self._possible = [PossibleAtoms(each.grounder(meter)) for each in self._evaluators]
        try:
            for lookups in self._possible if plan.reads_derived else self._possible[: len(self._with_facts)]:
                for _, values in plan.run(lookups, pattern):
                    yield values
        except (Undecided, KbError):
            if plan.scope in (JoinScope.FACTS, JoinScope.NOTHING):
                raise
            # The choice or error that the join met may have nothing to do with this change. So only facts are joined,
            # and the caller will meet it again if it lies within the wider patterns.
            self._possible = []
            plan = delta_plan(self._view, place, mask_of(pattern), JoinScope.FACTS)
            yield from self._outputs(plan, place, pattern, meter)

    def _few_outputs(
        self, plan: DeltaPlan, place: Place, patterns: list[Pattern], meter: Meter
    ) -> list[Pattern] | None:
        """Return what a delta rule gives, or None if that is more than an approximation may keep."""
        assert plan.head is not None
        most = self._approximate_steps // thresholds.steps_per_pattern - len(self.atoms.get(plan.head, ()))

        def few(trial: Meter) -> list[Pattern] | None:
            found = {values: None for each in patterns for values in self._outputs(plan, place, each, trial)}
            return list(found) if len(found) <= most else None

        return meter.within(self._approximate_steps // _RULE_SHARE, few) if most > 0 else None

    def _try_wanted(self, meter: Meter) -> None:
        """Charge an approximation for the work that its wide patterns will cause, by grounding the wanted ones."""
        wanted = self._scope.wanted
        assert wanted is not None
        grounder = self._evaluators[0].grounder(meter)
        for pred, patterns in self.atoms.items():
            if pred.node in wanted:
                for pattern in patterns:
                    grounder.goal(pred, pattern)
        with suppress(Undecided, KbError):
            grounder.run()


def affected_by(effect: Effect, evaluators: Sequence[Evaluator], scope: PropagationScope, meter: Meter) -> AffectedSet:
    """Propagate an effect. If the meter runs out, the result has everything that lies above the change."""
    exact = AffectedSet(evaluators, scope)
    exact.add_effect(effect)
    if not exact.has_work:
        return exact

    def approximate(steps: int, trial: Meter) -> AffectedSet:
        affected = AffectedSet(evaluators, scope, approximate_steps=steps)
        affected.add_effect(effect)
        return affected.run(trial)

    with suppress(OverBudget):
        for scale in _SCALES if scope.wanted is not None else ():
            steps = scale * _APPROXIMATE_STEPS
            if found := (
                meter.within(scale * thresholds.exact_steps, exact.run, quiet=True)
                or meter.within(steps, partial(approximate, steps), quiet=True)
            ):
                return found
        return meter.quietly(exact.run)
    return exact.give_up()


def uses_in(view: View, table: RuleUses, pattern: Pattern) -> list[Use]:
    """Return the places in stored rules that may read an atom of the pattern."""
    rows = view.keyed(table, layout.uses_fitting(pattern))
    return [use for row in rows for use in layout.uses_of_row(table.pred, row, pattern)]


def _real_changes(effect: Effect, after: View) -> Iterator[tuple[Facts | Rules | Constraints | Holes, Rows]]:
    """Leave out facts that have only moved to another layer, if nothing opposes them, since they mean the same."""
    if not effect.removed:
        yield from effect.rule_changes()
        return
    changed: dict[Facts, set[Row]] = {}
    for table, rows in effect.rule_changes():
        if isinstance(table, Facts) and table.pred not in after.dependencies.opposed:
            changed.setdefault(table, set()).symmetric_difference_update(rows)
        else:
            yield table, rows
    yield from ((table, list(rows)) for table, rows in changed.items())
