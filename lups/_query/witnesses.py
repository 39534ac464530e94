"""The models in which `why` explains a literal, where a slice has more than one."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from lups._asp import tasks
from lups._asp.listing import Found
from lups._asp.tasks import Demand
from lups._decide.causal import STABLE_LOGIC
from lups._evaluate.evaluator import ground_question
from lups._evaluate.ground import FALSE, TRUE, Atom, Logic, Unless, answer_value, beneath, written_atoms
from lups._graph import reachable
from lups._limits import Meter, OverBudget
from lups._rules.lowering import Node
from lups._solve.slices import ASKED
from lups._solve.stable import StableReasoner
from lups._syntax.predicates import ANSWER
from lups._syntax.printer import show_atom
from lups._syntax.tree import Body, Literal


class Witness(NamedTuple):
    """`logic` gives atoms their values in the model. `atoms` are all that it has, if that is known."""

    logic: Logic
    atoms: list[str] | None


class Outgrown(Exception):
    """An explanation has come upon a choice that its model says nothing about."""


class TooFar(Exception):
    """The choices that bear on a question are too many to gather one by one."""


def in_whole(reasoner: StableReasoner, problem: tasks.Problem, demands: Sequence[Demand]) -> list[Witness | None]:
    def witness(found: Found) -> Witness:
        model = set(found.atoms)
        return Witness(_logic(lambda atom: show_atom(atom.pred, atom.args) in model), found.atoms)

    return [found and witness(found) for found in reasoner.context.run(tasks.witnesses, problem, demands)]


def _logic(has: Callable[[Atom], bool], prepare: Callable[[list[Atom]], None] | None = None) -> Logic:
    def decide(atoms: list[Atom], _: Meter) -> None:
        if prepare:
            prepare(atoms)
        for atom in atoms:
            holds = (
                not any(map(has, atom.others)) if isinstance(atom, Unless) else atom.pred is not ANSWER and has(atom)
            )
            atom.value = TRUE if holds else FALSE

    return STABLE_LOGIC._replace(decide=decide)


class Nearby:
    """Models of the choices around the atoms that an explanation has met. Each is part of a model of the state.

    It has a slice of its own, whose values are those that all models share.
    """

    def __init__(self, reasoner: StableReasoner, nodes: Iterable[Node]) -> None:
        self._reasoner, self._grounder = reasoner, reasoner.grounder(nodes)
        self._decided = 0
        # The open atoms that have been met, each with its number in `asked(N)`.
        self._asked: dict[Atom, int] = {}

    def meet(self, atoms: Iterable[Atom]) -> None:
        """They may be of any slice."""
        own = [self._own(atom) for atom in written_atoms(atoms) if atom.pred is not ANSWER]
        self._decide()
        for atom in own:
            if not atom.value:
                self._asked.setdefault(atom, len(self._asked))

    def _own(self, atom: Atom) -> Atom:
        return self._grounder.atom(atom.pred, atom.args)

    def _decide(self) -> None:
        grounder = self._grounder
        try:
            grounder.run()
            new, self._decided = grounder.open[self._decided :], len(grounder.open)
            if new:
                self._reasoner.decide(list(reachable(new, beneath)), grounder.meter)
        except OverBudget:
            raise TooFar from None

    def find(self, demands: Sequence[Demand]) -> list[Witness | None]:
        asked = [Demand(*([self._as_asked(body) for body in bodies] for bodies in each)) for each in demands]
        if all(() in each.unwanted for each in asked):
            return [None] * len(asked)
        if (problem := self._reasoner.local_problem(self._grounder, [], list(self._asked))) is None:
            raise TooFar
        models = self._reasoner.context.run(tasks.witnesses, problem, asked)
        return [found and self._witness(set(found.atoms)) for found in models]

    def _as_asked(self, body: Body) -> Body:
        """A ground conjunction that some model has."""
        try:
            atom = ground_question(self._grounder, body)[()]
        except OverBudget:
            raise TooFar from None
        self._decide()
        if (answer_value(atom) if atom.pred is ANSWER else atom.value) == TRUE:
            return ()
        return (Literal(ASKED, (self._asked.setdefault(atom, len(self._asked)),)),)

    def _witness(self, model: set[str]) -> Witness:
        chosen = {atom for atom, number in self._asked.items() if show_atom(ASKED, (number,)) in model}

        def has(atom: Atom) -> bool:
            own = self._own(atom)
            return own.value == TRUE or own in chosen

        return Witness(_logic(has, partial(self._cover, len(self._asked))), None)

    def _cover(self, covered: int, atoms: list[Atom]) -> None:
        self.meet(atoms)
        if len(self._asked) > covered:
            raise Outgrown
