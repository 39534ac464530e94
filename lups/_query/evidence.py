"""What an explanation is drawn from: each atom's value, and the instance that proves a true one."""

from collections.abc import Collection, Iterator

from lups._decide.causal import NO_LAYER, overriders
from lups._evaluate.evaluator import Tracer
from lups._evaluate.ground import TRUE, Atom, Instance, beneath
from lups._graph import reachable
from lups._syntax.predicates import Predicate
from lups._syntax.terms import lookup_pattern, may_match
from lups._syntax.tree import Literal
from lups._values.kinds import Pattern, Row


class Evidence:
    """Values come from the tracer's logic: from the slice itself, or from a model."""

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
        """The possible atoms that a literal can stand for."""
        atoms = self.possible(literal.pred, lookup_pattern(literal.args, {}))
        return [atom for atom in atoms if may_match(literal.args, atom.args, {})]

    def settle(self) -> None:
        self.tracer.run()
        new, self._valued = self.tracer.open[self._valued :], len(self.tracer.open)
        if new:
            self.tracer.logic.decide(list(reachable(new, beneath)), self.tracer.meter)

    def overrider(self, atom: Atom, layer: int) -> Instance | None:
        """A rule that stops one of `layer` from concluding the atom, preferably one that does not rest on its own head.

        Under the abductive semantics, a rule of any layer can be the reason for giving another up.
        """
        rivals = overriders(atom.con, NO_LAYER if self.abductive else layer, ties=True)
        return max(rivals, key=lambda each: (atom not in each.neg, each.layer), default=None)

    def proof(self, goal: Atom) -> Instance:
        """The last step of a derivation of a true atom that runs in no circle."""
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
                    ready += [other] * (not missing[other])


def _positive_support(atom: Atom) -> Iterator[Atom]:
    for instance in atom.pro:
        if instance.body_value & TRUE:
            yield from instance.pos
