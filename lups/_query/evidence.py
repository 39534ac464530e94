"""What an explanation is drawn from, within one model.

`Evidence` has each atom's value, and the instance that proves a true one. `attempts` finds where a rule's body fails,
by running it in the evaluator with a report at each step. `members_of` lists the tuples of an aggregate. `departures`
finds the facts and rules that could have given a literal, and are no longer in force.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

from lups._decide.causal import NO_LAYER, overriders
from lups._evaluate.aggregates import AggregateInstance, Sites, prepared_aggregate
from lups._evaluate.codegen import DeltaRule, compile_delta_rule
from lups._evaluate.evaluator import Tracer
from lups._evaluate.ground import FALSE, TRUE, Atom, Instance, beneath, written_atoms
from lups._evaluate.lookups import Lookups
from lups._evaluate.plan import Planner, cached_plan
from lups._graph import reachable
from lups._rules.binding import bound_by, can_run
from lups._rules.holes import KnownTerms
from lups._rules.items import Aggregation, Item, Positive
from lups._rules.lowering import Lowered, lower_question
from lups._rules.unify import covers
from lups._state import layout
from lups._state.in_force import hole_rows, homes
from lups._state.keys import Facts, Holes, Rules, TableKey, facts_of
from lups._state.stored import StoredRule
from lups._state.versions import Stamp, Version
from lups._state.view import View
from lups._syntax.rule import Rule, fill
from lups._syntax.terms import (
    Binding,
    Local,
    Terms,
    Undefined,
    Var,
    locals_in,
    lookup_pattern,
    may_match,
    replacing,
    substitute_all,
    substitute_leniently,
)
from lups._syntax.traversal import map_selection, terms_of
from lups._syntax.tree import ANSWER, Aggregate, Conditional, Literal, Predicate, Selection
from lups._values.aggregators import Aggregator
from lups._values.kinds import Mask, Pattern, Row, Value, mask_of
from lups._values.order import order

_RECENTLY_ENDED, _MAX_DEPARTURES = 5, 3


class Evidence:
    """Atoms get their values from the tracer's logic, which reads them off the slice itself or off a model."""

    def __init__(self, tracer: Tracer, *, abductive: bool) -> None:
        self.view, self.tracer, self.abductive = tracer.view, tracer, abductive
        self._valued = 0
        self._proofs: dict[Atom, Instance] = {}

    def atom(self, pred: Predicate, args: Row) -> Atom:
        atom = self.tracer.atom(pred, args)
        self.settle()
        return atom

    def possible(self, pred: Predicate, pattern: Pattern) -> Collection[Atom]:
        goal = self.tracer.goal(pred, pattern)
        self.settle()
        self.tracer.meter.spend(len(goal.answers))
        return goal.answers.values()

    def matching(self, literal: Literal) -> list[Atom]:
        """Return the possible atoms that a literal can stand for."""
        atoms = self.possible(literal.pred, lookup_pattern(literal.args, {}))
        return [atom for atom in atoms if may_match(literal.args, atom.args, {})]

    def settle(self) -> None:
        self.tracer.run()
        new, self._valued = self.tracer.residual[self._valued :], len(self.tracer.residual)
        if new:
            self.tracer.logic.decide(list(reachable(new, beneath)), self.tracer.meter)

    def overrider(self, atom: Atom, layer: int) -> Instance | None:
        """Find a rule that stops one of `layer` from concluding the atom, preferably not one resting on its own head.

        Under the abductive semantics, a rule of any layer can be the reason for giving another up.
        """
        rivals = overriders(atom.con, NO_LAYER if self.abductive else layer, ties=True)
        return max(rivals, key=lambda each: (atom not in each.neg, each.layer), default=None)

    def proof(self, goal: Atom) -> Instance:
        """Return the last step of a derivation of a true atom. The derivation is not circular."""
        if goal not in self._proofs:
            atoms = reachable([goal], lambda atom: () if atom in self._proofs else _positive_support(atom))
            self._chain([(atom, each) for atom in atoms - self._proofs.keys() for each in self._usable(atom)])
        return self._proofs[goal]

    def _usable(self, atom: Atom) -> list[Instance]:
        holding = [each for each in atom.pro if each.body_value & TRUE]
        if not self.abductive:
            holding = [each for each in holding if not overriders(atom.con, each.layer)]
        return sorted(holding, key=lambda each: -each.layer)

    def _chain(self, steps: list[tuple[Atom, Instance]]) -> None:
        """Choose a proof for each atom by forward chaining, so that every step rests on earlier ones."""
        missing = [set(instance.pos) - self._proofs.keys() for _, instance in steps]
        waiting: dict[Atom, list[int]] = {}
        for number, atoms in enumerate(missing):
            for atom in atoms:
                waiting.setdefault(atom, []).append(number)
        ready = [number for number, atoms in enumerate(missing) if not atoms]
        for number in ready:
            atom, instance = steps[number]
            if atom not in self._proofs:
                self._proofs[atom] = instance
                for other in waiting.get(atom, ()):
                    missing[other].remove(atom)
                    if not missing[other]:
                        ready.append(other)


def _positive_support(atom: Atom) -> Iterator[Atom]:
    return (each for instance in atom.pro if instance.body_value & TRUE for each in instance.pos)


class Attempt(NamedTuple):
    """How far one instance of a rule got. `failed` is None when nothing in its body is false."""

    binding: Binding
    failed: Item | None


class _InModel(Lookups):
    """Lookups that find every atom that is not false. `false_rows` are the atoms that the last lookup rejected."""

    def __init__(self, evidence: Evidence) -> None:
        tracer = evidence.tracer
        super().__init__(tracer.view, tracer.meter, tracer.limits, tracer.fresh)
        self._evidence = evidence
        self.has = lambda table, row: bool(self.scan(table, row))
        self.false_rows: list[Row] = []

    def scan(self, table: Facts, pattern: Pattern, column: int = -1) -> Sequence[Row]:
        atoms = self._evidence.possible(table.pred, pattern)
        passing = [atom.args for atom in atoms if not atom.value & FALSE]
        self.false_rows = [atom.args for atom in atoms if atom.value & FALSE]
        if passing:
            # A fact that was retracted is a likely reason, even though others of its kind remain.
            ended = dict.fromkeys(each.row for each in self.view.ended(table, pattern)[-_RECENTLY_ENDED:])
            self.false_rows += [row for row in ended if row not in passing and row not in self.false_rows]
        return passing

    def aggregate(
        self, aggregate: AggregateInstance, inputs: Row, bounds: Pattern, sites: Sites
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        return self._evidence.tracer.aggregate(aggregate, inputs, bounds, sites)

    def has_any(self, table: Facts, args: Terms) -> bool:
        return any(atom.value & TRUE for atom in self._evidence.matching(table.literal(args)))


def attempts(evidence: Evidence, rule: Lowered, pattern: Pattern) -> Iterator[Attempt]:
    """Follow a rule's body, from a head that fits `pattern`, to each point where it fails or ends."""
    items, names, run = _traced(evidence, rule, mask_of(pattern))
    model = _InModel(evidence)
    # The step that was reached last. It has failed unless the next report comes from beyond it.
    reached: tuple[int, Binding] | None = None

    def failures(passed: bool) -> Iterator[Attempt]:
        if reached is not None:
            item, binding = items[reached[0]], reached[1]
            rows, model.false_rows = model.false_rows, []
            args, rows = (item.args, rows) if isinstance(item, Positive) else ((), [])
            false = [extended for row in rows if may_match(args, row, extended := dict(binding))]
            yield from (Attempt(each, item) for each in false)
            if not false and not passed:
                yield Attempt(binding, item)

    for done, values in run(model, pattern):
        model.meter.spend(1)
        yield from failures(passed=reached is not None and done > reached[0])
        binding = {var: value for var, value in zip(names, values, strict=True) if value is not None}
        reached = (done, binding) if done < len(items) else None
        if reached is None:
            yield Attempt(binding, None)
    yield from failures(passed=False)


def further_failures(
    evidence: Evidence, rule: Lowered, binding: Binding, failed: Item
) -> Iterator[tuple[Binding, Item]]:
    """Yield what else would stop an instance after `failed`, leaving out the items that need a value from it."""
    body = list(rule.body)
    while True:
        body = [each for each in body if each != failed]
        bound = bound_by(body, binding)
        body = [each for each in body if can_run(each, bound)]
        rest = replace(rule, head=Literal(ANSWER, tuple(binding)), body=tuple(body))
        first = None
        for attempt in attempts(evidence, rest, tuple(binding.values())):
            if attempt.failed is None:
                return
            first = first or attempt
        if first is None or first.failed is None:
            return
        binding, failed = binding | first.binding, first.failed
        yield binding, failed


def _traced(evidence: Evidence, rule: Lowered, mask: Mask) -> tuple[list[Item], tuple[Var, ...], DeltaRule]:
    view, head = evidence.view, rule.conclusion

    def compiled() -> tuple[list[Item], tuple[Var, ...], DeltaRule]:
        plan = Planner(view, view.dependencies.derived, goal=head.pred).plan(head.args, mask, rule.body)
        names = rule.all_variables
        return [step.item for step in plan.steps], names, compile_delta_rule(plan, names, each_step=True)

    return cached_plan(view.dependencies.plans, view, (attempts, rule, mask), compiled)


class Member(NamedTuple):
    """One instance for a tuple: the element as it was written, and values for its local variables."""

    written: Selection
    values: dict[Local, Value]

    @property
    def instance(self) -> Selection:
        fill = replacing(Local, lambda local: self.values.get(local, local))
        return map_selection(self.written, lambda term: substitute_leniently(fill(term), {}))


class Members(NamedTuple):
    """An aggregate's value and its tuples, heaviest first. `read` are all the atoms that could have changed it."""

    value: Value
    members: list[Member]
    read: list[Atom]


def members_of(evidence: Evidence, element: Aggregate | Conditional) -> Members:
    """The element's global variables must be filled in. The members of a conditional literal are its exceptions."""
    item = next(each for each in lower_question((element,)).body if isinstance(each, Aggregation))
    found: dict[tuple[Row, Row], Member] = {}
    read: list[Atom] = []
    for query, written in zip(prepared_aggregate(item).elements, cycle(element.selections), strict=False):
        goal = evidence.tracer.solve(query.question, query.pattern(()))
        evidence.settle()
        for args, atom in goal.answers.items():
            read += written_atoms(atom.pro[0].body) if atom.pro else ()
            if atom.certain or atom.pro[0].body_value == TRUE:
                own = args[query.tuple_at.stop :]
                values = {local: value for (local, _), value in zip(query.selected.locals, own, strict=True)}
                key = args[query.tuple_at], own if isinstance(element, Conditional) else ()
                found.setdefault(key, Member(written, values))
    if isinstance(element, Conditional) and item.aggregator is Aggregator.SUM:
        met = {row[1:] for row, _ in found if row[0] == -1}
        found = {key: member for key, member in found.items() if key[0][1:] not in met}
    descending = item.aggregator not in (Aggregator.COUNT, Aggregator.MIN)
    ranked = sorted(found, key=lambda key: [order(value) for value in (*key[0], *key[1])], reverse=descending)
    return Members(item.aggregator.of({row for row, _ in found}), [found[key] for key in ranked], read)


def cases_of(evidence: Evidence, conditional: Conditional) -> list[Member]:
    """Return the instances of a conditional literal's condition, each with the literal in front."""
    own = tuple(dict.fromkeys(locals_in(terms_of(conditional.condition))))
    cases = members_of(evidence, Aggregate(Aggregator.COUNT, (Selection(own, conditional.condition),)))
    return [Member(conditional.selections[0], each.values) for each in cases.members]


class Departure(NamedTuple):
    """An instance that has left. `until` is the first state without it, and `text` is its rule if that is wider."""

    instance: Rule
    text: str | None
    stamp: Stamp
    reason: str
    until: int


def partly_filled(rule: Rule, binding: Binding) -> Rule:
    with suppress(Undefined):
        return fill(rule, binding)
    return rule


def may_conclude(instance: Rule, literal: Literal) -> bool:
    head = instance.conclusion
    return head is not None and may_match(literal.args, lookup_pattern(head.args, {}), {})


def cutting_hole(view: View, stored: StoredRule, binding: Binding, terms: KnownTerms) -> tuple[Row, Stamp] | None:
    """Find the row of a hole that contains a ground instance of a rule."""
    values = tuple([binding[var] for var in stored.rule.variables])
    holes = hole_rows(view, stored, values).items()
    return next(((row, stamp) for row, stamp in holes if layout.hole_in(row).has(stored.of_whole(values), terms)), None)


def cut_out(
    view: View, stored: StoredRule, stamp: Stamp, binding: Binding, hole: tuple[Row, Stamp], terms: KnownTerms
) -> Departure | None:
    """Describe an instance in a hole, unless it has only moved to another rule or the hole is older than this one."""
    (row, cut), instance = hole, partly_filled(stored.rule, binding)
    if cut.layer <= stamp.layer or any(homes(view, _as_stored(stored, instance, binding), terms)):
        return None
    reason = "suspended" if _is_undone_next(view, Holes(len(stored.whole.rule.variables)), row) else "retracted"
    return Departure(instance, stored.text, stamp, reason, cut.layer)


def _as_stored(stored: StoredRule | None, instance: Rule, binding: Binding) -> Rule:
    """Return the instance of the whole choice or disjunction that a rule is implied by, since only that is stored."""
    return instance if stored is None or stored.part is None else partly_filled(stored.whole.rule, binding)


def departures(view: View, literal: Literal, terms: KnownTerms) -> Iterator[Departure]:
    """Yield the facts and rules for a literal that most recently left the state as a whole."""
    facts, pattern = facts_of(literal.pred), lookup_pattern(literal.args, {})
    gone: list[tuple[Facts | Rules, Version]] = [(facts, version) for version in view.ended(facts, pattern)]
    gone += [
        (facts.rules, version)
        for version in view.ended(facts.rules, layout.everything(facts.rules))
        # A rule that has come back, as after an event, is explained as it is now.
        if layout.keys_fit(version.row, layout.rules_headed(pattern)) and not view.has(facts.rules, version.row)
    ]
    shown: list[Rule] = []
    settled: set[Rule] = set()
    latest = sorted(gone, key=lambda pair: -(pair[1].last or 0))
    for table, version, stored, rule in _rules_in(latest, pattern):
        row, stamp, last = version
        binding: Binding = {}
        if rule in settled or not rule.conclusion or not may_match(rule.conclusion.args, pattern, binding):
            continue
        until = (stored and _cut_at(view, stored, version, binding)) or (last or 0) + 1
        if until <= stamp.layer:
            continue
        settled.add(rule)
        # Other instances of the rule may be in force still, or have left later.
        instance = partly_filled(rule, binding)
        is_new = may_conclude(instance, literal) and not any(covers(each, instance) for each in shown)
        if is_new and not any(homes(view, _as_stored(stored, instance, binding), terms)):
            expired = stamp.event and until == stamp.layer + 1
            reason = "suspended" if _is_undone_next(view, table, row) else "expired" if expired else "retracted"
            text = stored.text if stored and (instance != rule or stored.part is not None) else None
            yield Departure(instance, text, stamp, reason, until)
            shown.append(instance)
            if len(shown) == _MAX_DEPARTURES:
                return


def _rules_in(
    versions: list[tuple[Facts | Rules, Version]], head: Pattern
) -> Iterator[tuple[Facts | Rules, Version, StoredRule | None, Rule]]:
    for table, version in versions:
        if isinstance(table, Facts):
            yield table, version, None, Rule(table.literal(version.row))
        else:
            yield from ((table, version, each, each.rule) for each in layout.evaluated_in(table, version.row, head))


def _cut_at(view: View, stored: StoredRule, version: Version, binding: Binding) -> int | None:
    """For a rule that has ended, return the state in which a hole had already removed this instance, if any."""
    values = substitute_all(stored.whole.rule.variables, binding)
    holes = view.ended(Holes(len(values)), layout.holes_meeting(stored, (None,) * len(values)))
    lasting = (hole for hole in holes if hole.last == version.last and layout.hole_in(hole.row).contains(values))
    return min((hole.stamp.layer for hole in lasting), default=None)


def _is_undone_next(view: View, table: TableKey, row: Row) -> bool:
    """Whether an event of this very state changed the row, so that it changes back when the event ends."""
    if isinstance(table, Facts) and view.is_withheld(table, row):
        return True
    return any((changed, old) == (table, row) for changed, old, _ in view.effect().undo)
