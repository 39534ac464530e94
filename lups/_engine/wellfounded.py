"""Reasoning under the well-founded semantics. Work past the budget is done in a worker, by this same code."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Concatenate

from lups._engine.checks import Violation, contradiction, ground_checks, violated
from lups._engine.context import Context, P, T, in_worker
from lups._engine.grounder import FALSE, TRUE
from lups._engine.reach import Reach, Reader
from lups._engine.reasoner import Answers, Reasoner, atoms_with, ground_question, nodes_of, values_of
from lups._engine.semantics import WellFounded
from lups._limits import OverBudget
from lups._state.layout import owner_of
from lups._state.schema import node_of
from lups._state.snapshot import Snapshot
from lups._state.view import View
from lups._syntax.parser import read_rule
from lups._syntax.terms import Binding, Row
from lups._syntax.tree import Body


class WellFoundedReasoner(Reasoner):
    semantics: WellFounded

    def __init__(self, view: View, semantics: WellFounded, context: Context) -> None:
        super().__init__(view, semantics, context)
        self.layered = semantics.layered

    def anywhere(
        self,
        nodes: Iterable[str],
        work: Callable[Concatenate["WellFoundedReasoner", P], T],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> T:
        """Do work that reads only below `nodes`: here if the budget allows, and else in a worker."""
        if self.context.direct:
            with suppress(OverBudget):
                return work(self, *args, **kwargs)
        return self.context.run(work, self.for_worker(nodes), *args, **kwargs)

    def for_worker(self, nodes: Iterable[str]) -> "WellFoundedReasoner":
        snapshot = Snapshot(self.view, self.view.schema.down(nodes))
        return WellFoundedReasoner(snapshot, self.semantics, in_worker(self.context.limits))

    def answers(self, body: Body, *, every_possible: bool = False) -> Answers:
        return self.anywhere(nodes_of(body), _answers, body, ({},))

    def direct_answers(self, body: Body, bindings: Sequence[Binding]) -> Answers | None:
        if self.context.direct:
            with suppress(OverBudget):
                return _answers(self, body, bindings)
        return None

    def violation(self, reach: Reach | None) -> Violation | None:
        schema = self.view.schema
        # Cycles leave atoms undefined here, and only a conflict that no layer settles makes one contradictory.
        conflicts = schema.contested if self.layered else schema.opposed
        reach = reach or self.whole_reach({*map(node_of, conflicts), *schema.constraints})
        atoms = {pred: patterns for pred, patterns in reach.atoms.items() if node_of(pred) in conflicts}
        readers = {reader: bindings for reader, bindings in reach.readers.items() if reader[1][0] == "r"}
        nodes = [*map(node_of, atoms), *(owner_of(read_rule(text)) for text, _ in readers)]
        return self.anywhere(nodes, _violation, nodes, atoms, readers) if nodes else None

    def models(self, count: int) -> dict[str, Any]:
        return {"model": self.anywhere(self.all_nodes(), _model)}


def _answers(reasoner: WellFoundedReasoner, body: Body, bindings: Sequence[Binding]) -> Answers:
    grounder = reasoner.grounder(nodes_of(body), reasoner.fresh_terms(body))
    atoms = ground_question(grounder, body, bindings)
    reasoner.semantics.decide(grounder.open, grounder.meter)
    return values_of(atoms)


def _violation(
    reasoner: WellFoundedReasoner, nodes: list[str], atoms: dict[str, set[Row]], readers: dict[Reader, list[Binding]]
) -> Violation | None:
    grounder = reasoner.grounder(nodes)
    reach = reasoner.whole_reach(())
    reach.atoms, reach.readers = atoms, readers
    checks = ground_checks(grounder, reach, set(nodes))
    reasoner.semantics.decide(grounder.open, grounder.meter)
    both = [atom for atom in grounder.open if atom.value == TRUE | FALSE and atom.pred in atoms]
    if both:
        return contradiction(both[0])
    broken = (each for each in checks if each.body_holds and not any(value & TRUE for value in each.head_values()))
    return next(map(violated, broken), None)


def _model(reasoner: WellFoundedReasoner) -> dict[str, list[str]]:
    grounder = reasoner.ground_everything()
    reasoner.semantics.decide(grounder.open, grounder.meter)
    values = {"true": TRUE, "unknown": 0, "contradictory": TRUE | FALSE}
    return {name: atoms_with(grounder, value) for name, value in values.items()}
