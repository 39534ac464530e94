"""Rules whose arithmetic clingo cannot do. kbd's evaluator does it beforehand, for every instance that is possible.

    due(J,C*2) <- cost(J,C), C > 0.1      due(V0,V2) :- cost(V0,V1); _instance3(V0,V2,V1,Id).
                                          _instance3(a,1,'n("0.5"),0).

The literals stay in the rule, so every semantics is encoded as it would be without the table.

An aggregate over atoms that clingo has to choose gets a helper atom for each outcome. A sum is given to clingo in the
largest unit that divides its weights. If they are too large even so, it is spelt out with an atom for each partial sum.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from fractions import Fraction
from itertools import count
from math import ceil, floor
from typing import Any, NamedTuple

from lups._asp.program import Clause
from lups._asp.text import NARROW_MAX, in_whole_units, opaque, statement
from lups._context import UNBOUNDED, Limits, Meter, never
from lups._decide.causal import STABLE_LOGIC
from lups._errors import KbError, clip, in_rule
from lups._evaluate.aggregates import Accumulator, AggregateInstance
from lups._evaluate.ground import NO_ORIGIN, Atom, Goal, Instance, Origin, Unless
from lups._evaluate.grounder import Grounder
from lups._rules.lowering import Lowered
from lups._state.view import View
from lups._syntax.printer import excerpt, show_atom, show_element, show_term
from lups._syntax.rule import instance_of
from lups._syntax.terms import all_ground
from lups._syntax.traversal import head_elements, map_literal
from lups._syntax.tree import ANSWER, OUTCOME, Literal, Predicate
from lups._values.aggregators import Aggregator
from lups._values.kinds import Pattern, Row, Value
from lups._values.numbers import is_number, rounded
from lups._values.order import Relation, order

_MAX_RULES = 500_000


class _Sum(NamedTuple):
    """A sum whose value is `base` plus `unit` times clingo's aggregate `text`. That has `steps` for its weights."""

    base: Fraction
    unit: Fraction
    steps: list[int]
    text: str

    def compared(self, relation: Relation, bound: Value) -> str:
        if not is_number(bound):
            return "#true" if relation.holds(0, bound) else "#false"
        largest = Fraction(sum(map(abs, self.steps)) + 1)
        exact = max(-largest, min(largest, (Fraction(bound) - self.base) / self.unit))
        if not relation.is_ordering and exact != floor(exact):
            return "#false" if relation is Relation.EQUAL else "#true"
        whole = ceil(exact) if relation in (Relation.LESS, Relation.AT_LEAST) else floor(exact)
        return f"{self.text} {relation.sign} {whole}"


class OpenAggregates:
    def __init__(self, prefix: str) -> None:
        self._prefix, self._serial = prefix, count()
        self._written: dict[int, tuple[Accumulator, _Sum | dict[Value, str]]] = {}
        self._asked: dict[tuple[int, Pattern], list[tuple[Value, str]]] = {}
        self.rules: list[str] = []

    def outcomes(
        self, aggregate: AggregateInstance, accumulator: Accumulator, bounds: Pattern
    ) -> list[tuple[Value, str]]:
        """Return a helper atom for each way to meet the bounds, with the value if a guard is to be bound to it."""
        if (key := (id(accumulator), bounds)) not in self._asked:
            if id(accumulator) not in self._written:
                self._written[id(accumulator)] = accumulator, self._write(aggregate, accumulator)
            self._asked[key] = list(self._outcomes(aggregate, self._written[id(accumulator)][1], bounds))
        return self._asked[key]

    def _outcomes(
        self, aggregate: AggregateInstance, written: _Sum | dict[Value, str], bounds: Pattern
    ) -> Iterator[tuple[Value, str]]:
        if None in bounds:
            values = self._each_sum(aggregate, written) if isinstance(written, _Sum) else written
            yield from ((value, atom) for value, atom in values.items() if aggregate.accepts(value, bounds))
        elif isinstance(written, _Sum):
            guards = zip(aggregate.item.guards, bounds, strict=True)
            met = self._atom(
                [[written.compared(guard.relation, bound) for guard, bound in guards if bound is not None]]
            )
            yield 0, self._atom([["not " + met]]) if aggregate.item.naf else met
        else:
            yield 0, self._atom([[atom] for value, atom in written.items() if aggregate.accepts(value, bounds)])

    def _atom(self, bodies: list[list[str]]) -> str:
        atom = f"{self._prefix}outcome{next(self._serial)}"
        self.rules += [statement(atom, body) for body in bodies]
        return atom

    def _write(self, aggregate: AggregateInstance, accumulator: Accumulator) -> _Sum | dict[Value, str]:
        aggregator = aggregate.item.aggregator
        tuples = [(row, self._atom(list(map(_body, instances)))) for row, instances in accumulator.undecided.items()]
        if not aggregator.adds:
            return self._extreme(
                aggregator, aggregator.of(accumulator.sure), [(row[0], atom) for row, atom in tuples if row]
            )
        base = sum(map(Fraction, map(aggregator.addend, accumulator.sure)), Fraction())
        weighted = [(Fraction(weight), atom) for row, atom in tuples if (weight := aggregator.addend(row))]
        unit, steps = in_whole_units([weight for weight, _ in weighted])
        # clingo adds bounds to weights, so it needs room to spare.
        if sum(map(abs, steps)) >= NARROW_MAX // 4:
            return self._partial_sums(aggregate, base, weighted)
        name = f"{self._prefix}step{next(self._serial)}"
        self.rules += [f"{name}({steps[n]},{n}) :- {atom}." for n, (_, atom) in enumerate(weighted)]
        return _Sum(base, unit, steps, f"#sum{{ W,N : {name}(W,N) }}")

    def _extreme(self, aggregator: Aggregator, sure: Value, weighted: list[tuple[Value, str]]) -> dict[Value, str]:
        """Write a `#min` or a `#max`, whose value is the best weight among the tuples that hold."""
        by_weight: dict[Value, list[list[str]]] = {sure: [[]]}
        for weight, atom in weighted:
            by_weight.setdefault(weight, []).append([atom])
        ranked = sorted(by_weight, key=order, reverse=aggregator is Aggregator.MAX)
        values, none_better = {}, self._atom([[]])
        for weight in ranked[: ranked.index(sure) + 1]:
            values[weight] = self._atom([[none_better, *body] for body in by_weight[weight]])
            none_better = self._atom([[none_better, "not " + values[weight]]])
        return values

    def _each_sum(self, aggregate: AggregateInstance, written: _Sum) -> dict[Value, str]:
        sums = {0}
        for step in written.steps:
            sums |= {each + step for each in sums}
            _check_size(aggregate, len(sums) * len(written.steps) // 10)
        return {rounded(written.base + n * written.unit): self._atom([[f"{written.text} = {n}"]]) for n in sorted(sums)}

    def _partial_sums(
        self, aggregate: AggregateInstance, base: Fraction, weighted: list[tuple[Fraction, str]]
    ) -> dict[Value, str]:
        sums, first = {base: self._atom([[]])}, len(self.rules)
        for weight, atom in weighted:
            bodies: dict[Fraction, list[list[str]]] = {}
            for so_far, reached in sums.items():
                bodies.setdefault(so_far, []).append([reached, "not " + atom])
                bodies.setdefault(so_far + weight, []).append([reached, atom])
            _check_size(aggregate, len(self.rules) - first + 2 * len(sums))
            sums = {value: self._atom(each) for value, each in bodies.items()}
        return {rounded(value): atom for value, atom in sums.items()}


def _body(instance: Instance) -> list[str]:
    return [*map(_shown, instance.pos), *("not " + _shown(atom) for atom in instance.neg)]


def _shown(atom: Atom) -> str:
    if not isinstance(atom, Unless):
        return show_atom(atom.pred, tuple(map(opaque, atom.args)))
    return "not " + show_element(map_literal(atom.literal, opaque))


def _check_size(aggregate: AggregateInstance, rules: int) -> None:
    if rules > _MAX_RULES:
        text = clip(show_element(aggregate.item.source))
        message = f"`{text}` can have too many values over the atoms that clingo has to choose"
        raise KbError("limit", message + "; round its weights, or compare it with a bound")


class Pregrounder(Grounder):
    """With `abductive`, a rule beneath a conflict may be given up, so nothing that rests on one counts as decided."""

    def __init__(
        self, view: View, limits: Limits, fresh: Set[Value], aggregates: OpenAggregates, *, abductive: bool
    ) -> None:
        super().__init__(view, Meter(UNBOUNDED, never), limits, fresh, STABLE_LOGIC._replace(layered=not abductive))
        self.aggregates, self._abductive, dependencies = aggregates, abductive, view.dependencies
        hazards = [*dependencies.constraints, *dependencies.unstratified, *(pred.node for pred in dependencies.opposed)]
        exposed = dependencies.down(hazards) if abductive else ()
        self._exposed = {
            pred for node in exposed if isinstance(node, Predicate) for pred in dependencies.signs_of(node)
        }
        self.derived = self.tabled = dependencies.derived | self._exposed
        self.plans = dependencies.plans.setdefault(Pregrounder, {})
        self._may_be_given_up = self._undecided("")

    def inner(self) -> Grounder:
        return Pregrounder(self.view, self.limits, self.fresh, self.aggregates, abductive=self._abductive)

    def _undecided(self, text: str) -> Atom:
        """Return an atom that the evaluator cannot decide, and that stands for clingo's `text`."""
        atom = Atom(OUTCOME, (text,))
        atom.pro.append(Instance(NO_ORIGIN, (), (atom,), ()))
        return atom

    def open_aggregate(
        self, aggregate: AggregateInstance, accumulator: Accumulator, bounds: Pattern
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        outcomes = self.aggregates.outcomes(aggregate, accumulator, bounds)
        return [(value, (self._undecided(text),)) for value, text in outcomes]

    def emit(self, goal: Goal | Atom, origin: Origin, args: Row, pos: Sequence[Atom], *rest: Any) -> bool:
        return super().emit(
            goal, origin, args, (*pos, self._may_be_given_up) if goal.pred in self._exposed else pos, *rest
        )

    def table(self, name: str, clause: Clause, lowered: Lowered) -> Iterator[str]:
        """Yield a fact for each possible instance: its variables' values, and a number for the ground rule."""
        columns = lowered.all_variables
        own = [columns.index(var) for var in lowered.variables]
        try:
            goal = self.solve(replace(lowered, head=Literal(ANSWER, columns)), (None,) * len(columns))
            self.run()
        except KbError as error:
            raise (in_rule(error, excerpt(clause.rule)) if clause.layer else error) from None
        exact = {hole.pattern for hole in clause.holes if not hole.is_conditional and all_ground(hole.pattern)}
        holes = [hole for hole in clause.holes if hole.is_conditional or hole.pattern not in exact]
        identities: dict[object, int] = {}
        for row, atom in goal.answers.items():
            values = tuple([row[column] for column in own])
            if values in exact or any(
                hole.has(values, self if clause.rule.conclusion else self.view) for hole in holes
            ):
                continue
            number = 0
            if self._abductive:
                head, body = instance_of(clause.rule, values)
                number = identities.setdefault((frozenset(head_elements(head)), frozenset(body)), len(identities))
            conditions = [] if atom.certain else [str(a.args[0]) for a in atom.pro[0].pos if a.pred is OUTCOME]
            yield statement(show_term((name, *map(opaque, row), number)), conditions)
