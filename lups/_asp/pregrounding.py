"""Rules whose arithmetic clingo cannot do. kbd's evaluator does it beforehand, for every instance that is possible.

    due(J,C*2) <- cost(J,C), C > 0.1      due(V0,V2) :- cost(V0,V1); _instance3(V0,V2,V1,Id).
                                          _instance3(a,1,'n("0.5"),0).

The literals stay in the rule, so every semantics is encoded as it would be without the table.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from typing import Any

from lups._asp.opaque import opaque
from lups._asp.open_aggregates import OpenAggregates
from lups._asp.program import Clause
from lups._asp.text import statement
from lups._context import UNBOUNDED, never
from lups._decide.causal import STABLE_LOGIC
from lups._errors import KbError, in_rule
from lups._evaluate.aggregates import Accumulator, AggregateInstance
from lups._evaluate.ground import NO_ORIGIN, Atom, Goal, Instance, Origin
from lups._evaluate.grounder import Grounder
from lups._limits import Limits, Meter
from lups._rules.lowering import Lowered
from lups._state.view import View
from lups._syntax.predicates import ANSWER, OUTCOME, Predicate
from lups._syntax.printer import excerpt, show_term
from lups._syntax.terms import all_ground
from lups._syntax.traversal import instance_of
from lups._syntax.tree import Literal, head_elements
from lups._values.kinds import Pattern, Row, Value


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
