"""The ground rules that a goal can depend on, found top-down with tabling and without recursion.

An atom is *possible* when some rule for it has a possible positive body. Atoms that are not possible are false
under every semantics, and so are left out, with the rules that need them. An atom is *certain* when nothing
opposes it and a rule derives it from facts and certain atoms; those are left out of the bodies that are kept.
"""

from collections.abc import Callable, Container, Iterable, Sequence, Set
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple

from lups._context import Limits, Meter, Undecided
from lups._errors import KbError, clip, in_rule
from lups._evaluate.aggregates import Accumulator, AggregateEvaluator, AggregateInstance, Sites, ground_aggregate
from lups._evaluate.codegen import Join, compile_join
from lups._evaluate.ground import (
    FALSE,
    NO_ORIGIN,
    TRUE,
    TRUTH,
    Atom,
    Goal,
    Instance,
    Logic,
    Origin,
    Unless,
    written_atoms,
)
from lups._evaluate.lookups import Lookups
from lups._evaluate.plan import Planner, Selector, cached_plan, selector_of
from lups._evaluate.sources import SourceFinder, Sources
from lups._rules.lowering import Lowered, lower
from lups._state.in_force import is_cut, stored_rules
from lups._state.keys import Facts, facts_of
from lups._state.layout import evaluated_in, references_headed, rules_headed
from lups._state.stored import StoredRule
from lups._state.table import with_value
from lups._state.versions import NO_STAMP, Stamp
from lups._state.view import View
from lups._syntax.printer import show_atom, show_element
from lups._syntax.templates import Template
from lups._syntax.terms import Anything, Binding, Terms, Var, contains, lookup_pattern, may_match
from lups._syntax.tree import ANSWER, UNDEFINED, Aggregate, Literal, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Mask, Pattern, Row, Value, mask_of
from lups._values.numbers import is_number
from lups._values.order import Span, doubtful_ends, is_doubtful_order

# Finding where a column's values come from costs as much as several goals, so a grounder does it at most this often.
_MAX_SOURCES = 16


@dataclass(slots=True)
class _CompiledRules:
    """A table's rules, compiled for one mask, with the `plans` and the `epoch` that they were compiled under."""

    plans: object
    epoch: object
    joins: list[tuple[Join, Origin]]


class _Call(NamedTuple):
    """A request for the rules with one kind of head. `target` is the goal to answer, or the atom to oppose."""

    head: Facts
    pattern: Pattern
    mask: Mask
    target: Goal | Atom


class Grounder(Lookups):
    # Whether an aggregate over undecided atoms may stay in the slice for a local search, and whether one has.
    keeps_ground_aggregates = has_ground_aggregates = False

    def __init__(self, view: View, meter: Meter, limits: Limits, fresh: Set[Value], logic: Logic) -> None:
        super().__init__(view, meter, limits, fresh)
        self.dependencies = dependencies = view.dependencies
        self.derived: Set[Predicate] = dependencies.derived
        # `tabled` predicates are solved as goals, and the atoms of `doubtful` ones are never taken as certain.
        self.tabled: Container[Predicate] = dependencies.derived
        self.doubtful: Container[Predicate] = dependencies.opposed
        self.plans = dependencies.plans
        self.costly: Set[Predicate] = frozenset()
        self.atoms: dict[Predicate, dict[Row, Atom]] = {}
        # The residual program: the atoms that may need deciding. Some become certain after they are listed.
        self.residual: list[Atom] = []
        self.logic = logic
        self._aggregates: AggregateEvaluator | None = None
        self._accumulators: dict[tuple[AggregateInstance, Row], Accumulator] | None = None
        self._sources: dict[tuple[Predicate, Pattern, int], Sources | None] | None = None
        self._goals: dict[tuple[Predicate, Pattern], Goal] = {}
        self._whole: set[Predicate] = set()
        self._hidden: dict[tuple[Predicate, Terms], Unless] | None = None
        self._work: list[tuple[Callable[..., None], Any, Any]] = []

    def run(self) -> None:
        work, meter = self._work, self.meter
        while work:
            function, first, second = work.pop()
            try:
                function(self, first, second)
                meter.left -= 1
                if meter.left < 0:
                    meter.overdrawn()
            except KbError as error:
                # A join that is resumed carries its origin among its variables.
                origins = [each for each in second or () if isinstance(each, Origin)]
                raise _placed(error, origins[0] if origins else NO_ORIGIN) from None

    def discard(self) -> None:
        """Unlink the atoms, which are then freed in the order in which they were made.

        Left to the cycle collector, a large slice is freed in a scattered order, which slows the next one by half.
        """
        for atom in self.residual:
            atom.pro.clear()
            atom.con, atom.rival = (), None

    def goal(self, pred: Predicate, pattern: Pattern, mask: Mask | None = None) -> Goal:
        goal = self._goals.get((pred, pattern))
        if goal is None:
            atoms = self.atoms.get(pred) or self.atoms.setdefault(pred, {})
            mask = mask or mask_of(pattern)
            goal = self._goals[pred, pattern] = Goal(pred, pattern, mask, atoms, pred in self.doubtful)
            if True not in mask:
                self._whole.add(pred)
            self._work.append((type(self).expand, goal, None))
        return goal

    def atom(self, pred: Predicate, args: Row) -> Atom:
        """Return the atom, whether or not it is possible. Its rules are complete after the next `run`."""
        atoms = self.atoms[pred] if pred in self._whole else self.goal(pred, args).atoms
        atom = atoms.get(args)
        if atom is None:
            atom = atoms[args] = Atom(pred, args)
            self.residual.append(atom)
        return atom

    def solve(self, question: Lowered, pattern: Pattern, source: StoredRule | None = None) -> Goal:
        """Return a goal whose answers are the head's arguments in the instances of a rule that is not in the state.

        `source` is the constraint whose instances these are, if there is one.
        """
        goal = Goal(ANSWER, pattern, mask_of(pattern), {}, False)
        origin = Origin(NO_STAMP, facts_of(ANSWER), source) if source else NO_ORIGIN
        try:
            self._join(question, goal.mask)(self, pattern, goal, origin)
        except KbError as error:
            raise _placed(error, origin) from None
        return goal

    def expand(self, goal: Goal, _: None) -> None:
        pred = goal.pred
        if pred is UNDEFINED:
            # It is defined by `#undefined <- not #undefined`.
            self.emit(goal, Origin(NO_STAMP, facts_of(pred)), (), (), (self.atom(pred, ()),), ())
        else:
            self._apply(facts_of(pred), goal.pattern, goal.mask, goal, goal.doubtful)

    def _oppose(self, atom: Atom, _: None) -> None:
        """Find what conflicts with an atom: the rules against it, or without layers its strong complement."""
        pred, dependencies = atom.pred, self.dependencies
        if self.logic.layered:
            atom.con, mask = [], (True,) * pred.arity
            if pred in dependencies.denied:
                self._apply(Facts(pred, True), atom.args, mask, atom, True)
            if pred.complement in dependencies.seen:
                self._apply(facts_of(pred.complement), atom.args, mask, atom, True)
        elif pred.complement in dependencies.seen:
            atom.rival = self.atom(pred.complement, atom.args)

    def _apply(self, head: Facts, pattern: Pattern, mask: Mask, target: Goal | Atom, stamped: bool) -> None:
        """Start every fact and rule with one kind of head on a pattern: to answer a goal, or to oppose an atom."""
        view = self.view
        if self.meter.is_trial and None in pattern:
            self.scan_within_budget(head, pattern)
        if stamped:
            for row, stamp in view.stamped(head, pattern).items():
                self.emit(target, Origin(stamp, head), row, (), (), ())
        else:
            for row in view.select(head, pattern):
                self.emit(target, NO_ORIGIN, row, (), (), ())
        memo = view.memo(head.rules)
        compiled: _CompiledRules | None = None if memo is None else memo.get((mask, type(self), view.edition))
        if compiled is None or compiled.plans is not self.plans or compiled.epoch != view.epoch:
            if memo is None and (templates := view.crowded_templates(head.rules, rules_headed(pattern))):
                return self._apply_templates(templates, _Call(head, pattern, mask, target))
            # A compiled join tests its own head, so a short table's joins can serve every goal.
            rules = stored_rules(view, head.rules, pattern if memo is None else None)
            compiled = _CompiledRules(self.plans, view.epoch, self._joins(head, rules.items(), mask))
            if memo is not None:
                memo[mask, type(self), view.edition] = compiled
        self.meter.left -= len(compiled.joins)
        for join, origin in compiled.joins:
            try:
                join(self, pattern, target, origin)
            except KbError as error:
                raise _placed(error, origin) from None
        return None

    def _joins(self, head: Facts, rules: Iterable[tuple[StoredRule, Stamp]], mask: Mask) -> list[tuple[Join, Origin]]:
        return [(self._join(self.view.lowered(rule), mask), Origin(stamp, head, rule)) for rule, stamp in rules]

    def _apply_templates(self, templates: dict[Template, int], call: _Call) -> None:
        self.meter.left -= len(templates)
        if any(template.rule.is_composite for template in templates):
            self._start(self.view.keyed(call.head.rules, references_headed(call.pattern)), call)
        for template, members in templates.items():
            binding: Binding = {}
            if not (head := template.rule.conclusion) or not may_match(head.args, call.pattern, binding):
                continue
            is_selected = members > thresholds.short_table and not self.costly
            selector = self._selector(template, call.mask, members) if is_selected else None
            if selector is None:
                self._apply_members(None, (call, template, binding, ()))
            else:
                given = [value for value in call.pattern if value is not None]
                goal = self.solve(selector.question, (*given, *[None] * len(selector.parameters)))
                self._consume(goal, Grounder._apply_members, (call, template, binding, selector.parameters))

    def _selector(self, template: Template, mask: Mask, members: int) -> Selector | None:
        def planned() -> Selector | None:
            planner = Planner(self.view, self.derived, goal=lower(template.rule).conclusion.pred)
            return selector_of(template, mask, members, planner)

        return cached_plan(self.plans, self.view, (template, mask), planned)

    def _apply_members(self, answer: Atom | None, env: tuple[_Call, Template, Binding, tuple[Var, ...]]) -> None:
        """Start the template's rules whose constants agree with the goal, and with a selector's answer if given."""
        call, template, binding, parameters = env
        if answer is not None:
            binding = binding | dict(zip(parameters, answer.args[-len(parameters) :], strict=True))
        self._start(self.view.members(call.head.rules, template, template.pattern(binding)), call)

    def _start(self, rows: dict[Row, Stamp], call: _Call) -> None:
        head, pattern, mask, target = call
        rules = [(rule, stamp) for row, stamp in rows.items() for rule in evaluated_in(head.rules, row, pattern)]
        self.meter.spend(1 + len(rules))
        for join, origin in self._joins(head, rules, mask):
            try:
                join(self, pattern, target, origin)
            except KbError as error:
                raise _placed(error, origin) from None

    def _join(self, rule: Lowered, mask: Mask) -> Join:
        def compiled() -> Join:
            self.meter.spend(len(rule.source.body))
            head = rule.conclusion
            planner = Planner(self.view, self.derived, self.costly, head.pred, narrows=True)
            plan = planner.plan(head.args, mask, rule.body, rule.settled)
            join = compile_join(plan, rule.variables, self.tabled, rule.source)
            is_wide = prod(max(step.rows, 1) for step in plan.steps) > thresholds.wide_join
            stands_alone = head.pred is not ANSWER and head.pred.node not in self.dependencies.cyclic
            is_witnessed = is_wide and stands_alone and all(mask) and not rule.choice
            return partial(_unless_witnessed, rule, join) if is_witnessed else join

        return cached_plan(self.plans, self.view, (rule, mask), compiled)

    @property
    def has_aggregated(self) -> bool:
        """Whether it has evaluated an aggregate. If so, its slice is valid only under the values that `logic` gave."""
        return self._accumulators is not None

    @property
    def is_goal_directed(self) -> bool:
        """Whether constants have restricted some derived predicate, which clingo would ground whole."""
        inner = self._aggregates.grounder if self._aggregates else None
        return any(pred not in self._whole for pred in self.atoms) or (inner is not None and inner.is_goal_directed)

    def inner(self) -> "Grounder":
        """Return a new grounder for the conditions of aggregates."""
        return type(self)(self.view, self.meter, self.limits, self.fresh, self.logic)

    def witness(self, rule: Lowered, args: Row) -> bool | None:
        """Return True if an instance with this head has a true body, False if all are false, and None if unsure."""
        return None

    def accumulate(self, aggregate: AggregateInstance, inputs: Row, sites: Sites) -> Accumulator:
        self._aggregates = self._aggregates or AggregateEvaluator(self.inner())
        accumulator = self._aggregates.accumulate(aggregate, inputs)
        if sites.weight and aggregate.item.aggregator.sums:
            for row in (row for row in accumulator.sure if row and not is_number(row[0])):
                self._note(sites.weight, row[0])
        weights = [] if aggregate.item.aggregator.adds else [row[0] for row in accumulator.sure if row]
        if sites.ordering and (ends := doubtful_ends(weights)):
            self._note(sites.ordering, *ends)
        return accumulator

    def open_aggregate(
        self, aggregate: AggregateInstance, accumulator: Accumulator, bounds: Pattern
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        """Return what `aggregate` returns, in the case that some of the aggregate's instances are undecided."""
        if self.keeps_ground_aggregates and not self.logic.three_valued:
            self.has_ground_aggregates = True
            return ((0, (ground_aggregate(self, aggregate, accumulator, bounds),)),)
        if not self.logic.three_valued:
            raise Undecided
        read = (atom for each in accumulator.undecided.values() for atom in written_atoms(each[0].body))
        atoms = (atom for atom in read if atom.value not in (TRUE, FALSE))
        text, truth = min((show_atom(atom.pred, atom.args), TRUTH[atom.value]) for atom in atoms)
        source = aggregate.item.source
        fault = f"`{clip(show_element(source))}` has no value"
        if isinstance(source, Aggregate) and source.has_lead:
            fault = f"the bounds of `{clip(show_element(source._replace(naf=False)))}` cannot be checked"
        message = f"{fault}, since `{clip(text)}` is {truth}"
        raise KbError("unsupported", message + "; settle that atom, or ask under a stable semantics")

    # The methods below are called by compiled joins.

    def aggregate(
        self, aggregate: AggregateInstance, inputs: Row, bounds: Pattern, sites: Sites
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        if self._accumulators is None:
            self._accumulators = {}
        accumulator = self._accumulators.get((aggregate, inputs))
        if accumulator is None:
            accumulator = self._accumulators[aggregate, inputs] = self.accumulate(aggregate, inputs, sites)
        if (value := accumulator.value) is None:
            return self.open_aggregate(aggregate, accumulator, bounds)
        for guard, bound in zip(aggregate.item.guards, bounds, strict=True):
            if sites.ordering and bound is not None and guard.relation.is_ordering and is_doubtful_order(value, bound):
                self._note(sites.ordering, value, bound)
        return ((value, ()),) if aggregate.accepts(value, bounds) else ()

    def unless(self, pred: Predicate, args: Any) -> Unless:
        if self._hidden is None:
            self._hidden = {}
        if (atom := self._hidden.get((pred, args))) is None:
            atom = self._hidden[pred, args] = Unless(Literal(pred, args))
            self.residual.append(atom)
            if contains(args, Anything):
                pattern = lookup_pattern(args, {})
                self.call(pred, pattern, mask_of(pattern), _add_if_matching, (atom.others, args))
            else:
                atom.others.append(self.atom(pred, args))
        return atom

    def later(self, resume: Callable[..., None], env: Any) -> None:
        self._work.append((resume, None, env))

    def call(self, pred: Predicate, pattern: Pattern, mask: Mask, resume: Callable[..., None], env: Any) -> None:
        self._consume(self.goal(pred, pattern, mask), resume, env)

    def _consume(self, goal: Goal, resume: Callable[..., None], env: Any) -> None:
        goal.consumers.append((resume, env))
        self.meter.left -= 1 + len(goal.answers)
        if goal.answers:
            self._work += [(resume, atom, env) for atom in goal.answers.values()]

    def call_within(
        self,
        pred: Predicate,
        pattern: Pattern,
        mask: Mask,
        column: int,
        span: Span,
        resume: Callable[..., None],
        env: Any,
    ) -> None:
        """Like `call`, for a caller that needs only the atoms whose value in `column` is within `span`."""
        values = self._values_within(pred, pattern, column, span)
        if values is None:
            return self.call(pred, pattern, mask, resume, env)
        mask = (*mask[:column], True, *mask[column + 1 :])
        for value in values:
            self.call(pred, with_value(pattern, column, value), mask, resume, env)
        return None

    def _values_within(self, pred: Predicate, pattern: Pattern, column: int, span: Span) -> list[Value] | None:
        found = self._sources = {} if self._sources is None else self._sources
        if (key := (pred, pattern, column)) not in found and len(found) < _MAX_SOURCES:
            found[key] = SourceFinder(self.view).of_atom(pred, pattern, column, Span())
        sources = found.get(key)
        is_whole = pred in self._whole or pred.node in self.dependencies.cyclic
        if sources is None or is_whole or sources.rows <= thresholds.scanned_rows:
            return None
        if pattern.count(None) == len(pattern):
            most = sources.rows // thresholds.lookups_per_scan
        else:
            # A goal that has a constant already may have far fewer answers than the column has values.
            most = min(sources.rows // 16, thresholds.scanned_rows)
        return sources.within(self.view, span, min(most, self.meter.room) + 1)

    def emit(
        self,
        goal: Goal | Atom,
        origin: Origin,
        args: Row,
        pos: Sequence[Atom],
        neg: Sequence[Atom],
        values: Row,
        wildcards: Iterable[tuple[Predicate, Terms]] = (),
    ) -> bool:
        """Record an instance. Return whether the goal is ground and has become certain, so that its join can stop."""
        self.meter.left -= 1
        holed = self.dependencies.holed
        if holed and origin.rule and origin.head.pred in holed and is_cut(self.view, origin.rule, values, self):
            return False
        if wildcards:
            neg = list(neg)
            for pred, written in wildcards:
                pattern = lookup_pattern(written, {})
                self.call(pred, pattern, mask_of(pattern), _add_if_matching, (neg, written))
        if isinstance(goal, Atom):
            assert isinstance(goal.con, list)
            goal.con.append(Instance(origin, pos, neg, values))
            return False
        atom = goal.atoms.get(args)
        sure = not (pos or neg or wildcards or goal.doubtful)
        if atom is None:
            atom = goal.atoms[args] = Atom(goal.pred, args)
            if not sure:
                self.residual.append(atom)
        if sure:
            atom.certain, atom.value = True, TRUE
        elif not atom.certain:
            if not atom.pro and goal.pred in self.dependencies.opposed:
                self._work.append((Grounder._oppose, atom, None))
            atom.pro.append(Instance(origin, pos, neg, values))
        if args not in goal.answers:
            goal.answers[args] = atom
            for resume, env in goal.consumers:
                self._work.append((resume, atom, env))
        return sure and args == goal.pattern


def _unless_witnessed(rule: Lowered, join: Join, g: Grounder, row: Any, goal: Goal | Atom, origin: Origin) -> None:
    """Answer a ground goal from one proof if that can be found, and otherwise run the whole join."""
    is_plain = isinstance(goal, Goal) and not goal.doubtful and goal.pred not in g.dependencies.holed
    found = g.witness(rule, row) if is_plain else None
    if found is None:
        join(g, row, goal, origin)
    elif found:
        g.emit(goal, origin, row, (), (), ())


def _placed(error: KbError, origin: Origin) -> KbError:
    return in_rule(error, origin.rule.text) if origin.rule else error


def _add_if_matching(_: Grounder, atom: Atom, env: tuple[list[Atom], Terms]) -> None:
    negated, written = env
    if may_match(written, atom.args, {}):
        negated.append(atom)
