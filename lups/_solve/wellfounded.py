"""Reasoning under the well-founded semantics. Work past the budget is done in a worker, by this same code."""

from collections.abc import Callable, Iterable, Sequence, Set
from contextlib import suppress
from typing import Any, Self

from lups._context import OverBudget, T
from lups._evaluate.affected import AffectedSet
from lups._evaluate.evaluator import Answers, ground_question, nodes_of, values_of
from lups._evaluate.ground import FALSE, TRUE
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.patterns import Patterns
from lups._evaluate.violations import Violation, contradiction, ground_checks, violated
from lups._rules.lowering import Node
from lups._solve.reasoner import Args, Reasoner, atoms_with
from lups._solve.semantics import WellFounded
from lups._state.stored import StoredRule
from lups._state.view_copy import ViewCopy
from lups._syntax.tree import Body, Predicate
from lups._values.kinds import Pattern, Value


class WellFoundedReasoner(Reasoner):
    semantics: WellFounded

    def _here_or_in_worker(self, nodes: Iterable[Node], work: Callable[[Self, *Args], T], *args: *Args) -> T:
        """Do work that reads only beneath `nodes`: in this process if the budget allows, and otherwise in a worker."""
        if self.context.direct:
            with suppress(OverBudget):
                return work(self, *args)
        return self.in_worker(nodes, NO_TERMS, work, *args)

    def can_slice(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> bool:
        return self.context.direct

    def snapshot(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> ViewCopy:
        return ViewCopy(self.view, self.dependencies.down(nodes))

    def instances(
        self, body: Body, fresh: Set[Value], *, every_possible: bool, patterns: Sequence[Pattern] | None = None
    ) -> Answers:
        return self._here_or_in_worker(nodes_of(body), _answers, body, fresh, patterns)

    def violation(self, affected: AffectedSet | None) -> Violation | None:
        dependencies = self.dependencies
        # Cycles leave atoms undefined here, and only a conflict that no layer settles makes one contradictory.
        conflicts = dependencies.contested if self.semantics.layered else dependencies.opposed
        affected = affected or self.all_affected({each.node for each in (*conflicts, *dependencies.constraints)})
        atoms = {pred: patterns for pred, patterns in affected.atoms.items() if pred.node in conflicts}
        nodes = [*(pred.node for pred in atoms), *(each.owner for each in affected.constraints)]
        return self._here_or_in_worker(nodes, _violation, nodes, atoms, affected.constraints) if nodes else None

    def models(self, count: int) -> dict[str, Any]:
        return {"model": self._here_or_in_worker(self.dependencies.all_nodes(), _model)}


def _answers(
    reasoner: WellFoundedReasoner, body: Body, fresh: Set[Value], patterns: Sequence[Pattern] | None
) -> Answers:
    grounder = reasoner.grounder(nodes_of(body), fresh)
    atoms = ground_question(grounder, body, patterns)
    reasoner.decide(grounder.residual, grounder.meter)
    answers = values_of(atoms)
    grounder.discard()
    return answers


def _violation(
    reasoner: WellFoundedReasoner,
    nodes: list[Node],
    atoms: dict[Predicate, Patterns],
    constraints: dict[StoredRule, Patterns],
) -> Violation | None:
    grounder = reasoner.grounder(nodes)
    checks = ground_checks(grounder, atoms, constraints, set(nodes))
    reasoner.decide(grounder.residual, grounder.meter)
    if both := [atom for atom in grounder.residual if atom.value == TRUE | FALSE and atom.pred in atoms]:
        return contradiction(both[0])
    broken = (each for each in checks if each.body_holds and not any(value & TRUE for value in each.option_values()))
    return next(map(violated, broken), None)


def _model(reasoner: WellFoundedReasoner) -> dict[str, list[str]]:
    grounder = reasoner.ground_everything()
    reasoner.decide(grounder.residual, grounder.meter)
    values = {"true": TRUE, "unknown": 0, "contradictory": TRUE | FALSE}
    return {name: atoms_with(grounder, value) for name, value in values.items()}
