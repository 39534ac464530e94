"""What both families of semantics share: grounding a question under a budget, and reading off its answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence, Set
from typing import Any, TypeAlias

from lups._engine.checks import Violation, answer_value
from lups._engine.context import Context
from lups._engine.decide import decide_plainly
from lups._engine.grounder import ANSWER, FALSE, NO_STAMP, TRUE, Atom, Grounder, Tracer, answer_pattern, answer_rule
from lups._engine.reach import Reach
from lups._engine.semantics import Semantics
from lups._limits import Meter, OverBudget
from lups._state.schema import node_of
from lups._state.snapshot import tables_of
from lups._state.view import View
from lups._syntax.printer import show_atom
from lups._syntax.terms import Binding, Row, Term, Var, is_ground, lookup_pattern
from lups._syntax.tree import KNOWN, UNDEFINED, Body, Element, Literal, Rule, literals, written_terms

# The instances of a conjunction that are not false, as values of its variables in order, each with its value.
Answers: TypeAlias = dict[Row, int]
TRUTH = {TRUE: "true", TRUE | FALSE: "contradictory", 0: "unknown", FALSE: "false"}
NO_TERMS: Set[Term] = frozenset()
# Per stored row, clingo's route costs about as much as this many direct steps. Giving up sooner would be a loss.
_STEPS_PER_ROW = 3
_PLAIN_STEPS = 1_000
_SIMPLE = frozenset([str, int])


def nodes_of(body: Body) -> list[str]:
    return [node_of(each.pred) for each in literals(body)]


class Reasoner(ABC):
    """One state under one semantics. `searched` turns true once an answer has needed more than its own slice."""

    layered = True

    def __init__(self, view: View, semantics: Semantics, context: Context) -> None:
        self.view, self.semantics, self.context = view, semantics, context
        self.searched = False

    @abstractmethod
    def answers(self, body: Body, *, every_possible: bool = False) -> Answers:
        """The state must have a model. Unless `every_possible`, unknown instances may be left out beside true ones."""

    @abstractmethod
    def direct_answers(self, body: Body, bindings: Sequence[Binding]) -> Answers | None:
        """The answers that extend one of `bindings`, or None if they take a worker."""

    @abstractmethod
    def violation(self, reach: Reach | None) -> Violation | None:
        """Check what a change to a consistent state has reached, or with None the whole state."""

    @abstractmethod
    def models(self, count: int) -> dict[str, Any]:
        """The fields of the reply to `models`."""

    def plain_value(self, element: Element) -> int | None:
        """The commonest question by the shortest way: a simple atom whose slice is small and has no cycle or tie.

        None means that `answers` must be asked.
        """
        view, context = self.view, self.context
        if not isinstance(element, Literal) or element.naf or not context.direct or self.semantics.abductive:
            return None
        pred, args, _ = element
        if not _SIMPLE.issuperset(map(type, args)) or pred == UNDEFINED:
            return None
        if pred not in view.schema.derived:
            return TRUE if view.has(pred, args) else FALSE
        if KNOWN in view.schema.above and not all(map(view.knows, args)):
            return None
        meter = Meter(min(_PLAIN_STEPS, context.limits.direct_steps), context.interrupt)
        grounder = Grounder(view, meter, context.limits, NO_TERMS, layered=self.layered, rivals=not self.layered)
        goal = grounder.goal(pred, args)
        try:
            grounder.run()
        except OverBudget:
            return None
        if not goal.answers:
            return FALSE
        if not self.layered and any(atom.rival and atom.rival.pro for atom in grounder.open):
            return None
        return goal.answers[args].value if decide_plainly(grounder.open) else None

    def has_proof(self, body: Body) -> bool:
        """Whether some instance of a conjunction is plainly true. It stops at the first, and False proves nothing."""
        if not self.context.direct or self.semantics.abductive or self.fresh_terms(body):
            return False
        grounder = self.grounder(nodes_of(body))
        try:
            goal = grounder.solve(Rule((Literal(ANSWER, ()),), body), ())
            if not goal.answers:
                grounder.run()
        except OverBudget:
            return False
        return any(atom.certain for atom in goal.answers.values())

    def stored_rows(self, nodes: Iterable[str]) -> int:
        return int(sum(map(self.view.size, tables_of(nodes, self.view.schema))))

    def meter(self, nodes: Iterable[str]) -> Meter:
        return self.context.meter(lambda: _STEPS_PER_ROW * self.stored_rows(self.view.schema.down(nodes)))

    def grounder(self, nodes: Iterable[str], fresh: Set[Term] = NO_TERMS) -> Grounder:
        layered = self.layered
        return Grounder(self.view, self.meter(nodes), self.context.limits, fresh, layered=layered, rivals=not layered)

    def tracer(self, meter: Meter, fresh: Set[Term] = NO_TERMS) -> Tracer:
        return Tracer(self.view, meter, self.context.limits, fresh, layered=self.layered)

    def fresh_terms(self, body: Body) -> Set[Term]:
        if not self.view.schema.has_open_rules:
            return NO_TERMS
        return {term for term in written_terms(body) if not self.view.knows(term)}

    def all_nodes(self) -> set[str]:
        return {node_of(pred) for pred in self.view.schema.seen} | self.view.schema.constraints

    def whole_reach(self, hazards: Iterable[str]) -> Reach:
        reach = Reach((self.view,), self.context.meter(), ())
        for node in hazards:
            reach.add_whole(node)
        return reach

    def ground_everything(self) -> Grounder:
        """The slice of every predicate. It gets no more steps for being large, since it must all be printed anyway."""
        grounder = self.grounder(())
        for pred in sorted(self.view.schema.seen):
            if pred[0] != "#":
                grounder.goal(pred, (None,) * int(pred.rpartition("/")[2]))
        grounder.run()
        return grounder


def ground_question(grounder: Grounder, body: Body, bindings: Sequence[Binding]) -> dict[Row, Atom]:
    """An atom for each possible instance of a conjunction. Read its value with `value_of`."""
    if len(body) == 1 and isinstance(only := body[0], Literal) and not only.naf:
        free = [column for column, arg in enumerate(only.args) if not is_ground(arg)]
        if len({arg for column in free if isinstance(arg := only.args[column], Var)}) == len(free):
            goals = [grounder.goal(only.pred, lookup_pattern(only.args, binding)) for binding in bindings]
            grounder.run()
            if len(free) == len(only.args) and len(goals) == 1:
                return goals[0].answers
            return {tuple([args[c] for c in free]): atom for goal in goals for args, atom in goal.answers.items()}
    if all(isinstance(each, Literal) and all(map(is_ground, each.args)) for each in body):
        whole = Atom(ANSWER, ())
        pos, neg = ([grounder.atom(*each[:2]) for each in literals(body) if each.naf == naf] for naf in (False, True))
        whole.pro.append((0, pos, neg, (whole, NO_STAMP, ANSWER, None, None), ()))
        grounder.run()
        return {(): whole}
    asked = answer_rule(Rule((), body))
    goals = [grounder.solve(asked, answer_pattern(asked, binding)) for binding in bindings]
    grounder.run()
    return {args: atom for goal in goals for args, atom in goal.answers.items()}


def values_of(atoms: dict[Row, Atom]) -> Answers:
    values = ((row, answer_value(atom) if atom.pred == ANSWER else atom.value) for row, atom in atoms.items())
    return {row: value for row, value in values if value != FALSE}


def atoms_with(grounder: Grounder, value: int) -> list[str]:
    tables = (atoms for pred, atoms in grounder.atoms.items() if pred[0] != "#")
    return sorted(show_atom(a.pred, a.args) for atoms in tables for a in atoms.values() if a.value == value)
