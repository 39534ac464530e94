"""Where a rule's body fails in a model. The body is run by the evaluator, which reports each step that it reaches.

The instances of an aggregate's elements that hold in a model, for an explanation to list.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

from lups._evaluate.aggregates import AggregateInstance, Sites, gathering_of
from lups._evaluate.codegen import DeltaRule, compile_delta_rule
from lups._evaluate.ground import FALSE, TRUE, Atom, written_atoms
from lups._evaluate.lookups import Lookups
from lups._evaluate.plan import Planner, cached_plan
from lups._query.evidence import Evidence
from lups._rules.binding import bound_by, can_run
from lups._rules.items import Aggregation, Item, Positive
from lups._rules.lowering import Lowered, lower_question
from lups._state.keys import Facts
from lups._syntax.predicates import ANSWER
from lups._syntax.terms import Binding, Local, Term, Terms, Var, locals_in, map_parts, may_match, substitute_leniently
from lups._syntax.traversal import map_selection
from lups._syntax.tree import Aggregate, Conditional, Literal, Selection, terms_of
from lups._values.aggregators import Aggregator
from lups._values.kinds import Mask, Pattern, Row, Value, mask_of
from lups._values.order import order

_RECENTLY_ENDED = 5


class Attempt(NamedTuple):
    """How far one instance of a rule got. `failed` is None when nothing in its body is false."""

    binding: Binding
    failed: Item | None


class _InModel(Lookups):
    """Lets every atom pass that is not false. `false_rows` are those that the last lookup turned away."""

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
        self, gathering: AggregateInstance, inputs: Row, bounds: Pattern, sites: Sites
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        return self._evidence.tracer.aggregate(gathering, inputs, bounds, sites)

    def has_any(self, table: Facts, args: Terms) -> bool:
        return any(atom.value & TRUE for atom in self._evidence.matching(table.literal(args)))


def attempts(evidence: Evidence, rule: Lowered, pattern: Pattern) -> Iterator[Attempt]:
    """Follow a rule's body, from a head that fits `pattern`, to each point where it fails or ends."""
    items, names, walk = _traced(evidence, rule, mask_of(pattern))
    model = _InModel(evidence)
    # The step that was reached last. It has failed unless the next report comes from beyond it.
    reached: tuple[int, Binding] | None = None

    def failures(passed: bool) -> Iterator[Attempt]:
        if reached is not None:
            item, binding = items[reached[0]], reached[1]
            rows, model.false_rows = model.false_rows, []
            args, rows = (item.args, rows) if isinstance(item, Positive) else ((), [])
            false = [extended for row in rows if may_match(args, row, extended := dict(binding))]
            yield from (Attempt(each, item) for each in false or [binding] * (not passed))

    for done, values in walk(model, pattern):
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
    """What else stops an instance, had it got past `failed`. What needs a value from that one is left out."""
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
        def fill(term: Term) -> Term:
            return self.values.get(term, term) if isinstance(term, Local) else map_parts(term, fill)

        return map_selection(self.written, lambda term: substitute_leniently(fill(term), {}))


class Members(NamedTuple):
    """The tuples that weigh most come first. `read` are all the atoms that could have made a difference."""

    value: Value
    members: list[Member]
    read: list[Atom]


def members_of(evidence: Evidence, element: Aggregate | Conditional) -> Members:
    """Its global variables must be filled in. Those of a conditional literal are its exceptions."""
    item = next(each for each in lower_question((element,)).body if isinstance(each, Aggregation))
    found: dict[tuple[Row, Row], Member] = {}
    read: list[Atom] = []
    for part, written in zip(gathering_of(item).parts, cycle(element.selections), strict=False):
        goal = evidence.tracer.solve(part.question, part.pattern(()))
        evidence.settle()
        for args, atom in goal.answers.items():
            read += written_atoms(atom.pro[0].body) if atom.pro else ()
            if atom.certain or atom.pro[0].body_value == TRUE:
                own = args[part.tuple_at.stop :]
                values = {local: value for (local, _), value in zip(part.selected.locals, own, strict=True)}
                key = args[part.tuple_at], own if isinstance(element, Conditional) else ()
                found.setdefault(key, Member(written, values))
    if isinstance(element, Conditional) and item.aggregator is Aggregator.SUM:
        met = {row[1:] for row, _ in found if row[0] == -1}
        found = {key: member for key, member in found.items() if key[0][1:] not in met}
    descending = item.aggregator not in (Aggregator.COUNT, Aggregator.MIN)
    ranked = sorted(found, key=lambda key: [order(value) for value in (*key[0], *key[1])], reverse=descending)
    return Members(item.aggregator.of({row for row, _ in found}), [found[key] for key in ranked], read)


def cases_of(evidence: Evidence, conditional: Conditional) -> list[Member]:
    """The instances of its condition, each with the claim in front."""
    own = tuple(dict.fromkeys(locals_in(terms_of(conditional.condition))))
    cases = members_of(evidence, Aggregate(Aggregator.COUNT, (Selection(own, conditional.condition),)))
    return [Member(conditional.selections[0], each.values) for each in cases.members]
