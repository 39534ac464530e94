"""What both families of semantics share: grounding a question under a budget, and deciding its slice."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence, Set
from functools import partial
from typing import Any

from lups._context import Context
from lups._edition import Edition
from lups._evaluate.checks import Violation
from lups._evaluate.ground import FALSE, TRUE, Atom
from lups._evaluate.grounder import Grounder, Tracer
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.questions import Answers, nodes_of
from lups._evaluate.reach import Reach
from lups._limits import Meter, OverBudget
from lups._rules.lowering import Node, lower
from lups._solve.semantics import Semantics
from lups._solve.subterms import brought_terms, listable
from lups._state.keys import facts_of
from lups._state.snapshot import tables_of
from lups._state.view import View
from lups._syntax.predicates import ANSWER, BUILT_IN, UNDEFINED
from lups._syntax.printer import show_atom
from lups._syntax.tree import Body, Literal, Rule, variables_of, written_terms
from lups._values.kinds import ATOMIC, Pattern, Value

# Per stored row, clingo's route costs about as much as this many direct steps. Giving up sooner would be a loss.
_STEPS_PER_ROW = 3
_EARLY_EXIT_STEPS = 1_000


class Reasoner(ABC):
    """One state under one semantics. `searched` turns true once an answer has needed more than its own slice."""

    def __init__(self, view: View, semantics: Semantics, context: Context) -> None:
        self.view, self.semantics, self.context = view, semantics, context
        self.searched = False

    @abstractmethod
    def decide(self, atoms: list[Atom], meter: Meter) -> object:
        """Give a slice's atoms the values that follow without search."""

    @abstractmethod
    def instances(self, body: Body, fresh: Set[Value], *, every_possible: bool) -> Answers:
        """`answers`, with just these terms known beside the state's."""

    @abstractmethod
    def direct_answers(self, body: Body, patterns: Sequence[Pattern]) -> Answers | None:
        """The answers that fit one of `patterns`, or None if they take a worker. The body must bring no terms."""

    @abstractmethod
    def violation(self, reach: Reach | None) -> Violation | None:
        """Check what a change to a consistent state has reached, or with None the whole state."""

    @abstractmethod
    def models(self, count: int) -> dict[str, Any]:
        """The fields of the reply to `models`."""

    def answers(self, body: Body, *, every_possible: bool = False) -> Answers:
        """The state must have a model. Unless `every_possible`, unknown instances may be left out beside true ones."""
        fresh = self.fresh_terms(body)
        hidden = fresh and fresh - set(written_terms(body))
        if not hidden or not variables_of(body):
            return self.instances(body, fresh, every_possible=every_possible)
        unaided = partial(self.instances, fresh=fresh - hidden, every_possible=True)
        return listable(self.instances(body, fresh, every_possible=True), body, hidden, unaided)

    def single_atom(self, body: Body) -> bool | None:
        """An early exit of `answers` for the commonest question: one ground atom, which a small slice decides.

        It grounds and decides as `answers` does, and leaves out what only other questions need. None means that
        `answers` must be asked.
        """
        view, context, only = self.view, self.context, body[0]
        if len(body) > 1 or not isinstance(only, Literal) or not context.direct or self.semantics.abductive:
            return None
        pred = only.pred
        row: Any = only.args
        if only.naf or not ATOMIC.issuperset(map(type, row)) or pred is UNDEFINED:
            return None
        if pred not in view.schema.derived:
            return view.has(facts_of(pred), row)
        if view.schema.has_open_rules and not all(map(view.knows, row)):
            return None
        meter = Meter(min(_EARLY_EXIT_STEPS, context.limits.direct_steps), context.interrupt, None, context.oddities)
        grounder = Grounder(view, meter, context.limits, NO_TERMS, self.semantics.logic)
        goal = grounder.goal(pred, row, (True,) * len(row))
        try:
            grounder.run()
            if not goal.answers:
                return False
            self.decide(grounder.open, meter)
        except OverBudget:
            return None
        value = goal.answers[row].value
        return value == TRUE if value in (TRUE, FALSE) else None

    def has_proof(self, body: Body) -> bool:
        """Whether some instance of a conjunction is certain. It stops at the first, and False proves nothing."""
        if not self.context.direct or self.semantics.abductive or self.fresh_terms(body):
            return False
        grounder = self.grounder(nodes_of(body))
        try:
            goal = grounder.solve(lower(Rule(Literal(ANSWER, ()), body)), ())
            if not goal.answers:
                grounder.run()
        except OverBudget:
            return False
        return any(atom.certain for atom in goal.answers.values())

    def stored_rows(self, nodes: Iterable[Node]) -> int:
        return int(sum(map(self.view.size, tables_of(nodes, self.view.schema))))

    def meter(self, nodes: Iterable[Node]) -> Meter:
        return self.context.meter(lambda: _STEPS_PER_ROW * self.stored_rows(self.view.schema.down(nodes)))

    def grounder(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> Grounder:
        return Grounder(self.view, self.meter(nodes), self.context.limits, fresh, self.semantics.logic)

    def tracer(self, meter: Meter, fresh: Set[Value] = NO_TERMS) -> Tracer:
        return Tracer(self.view, meter, self.context.limits, fresh, self.semantics.logic)

    def fresh_terms(self, body: Body) -> Set[Value]:
        """The terms that are known only while this question is judged."""
        if not self.view.schema.has_open_rules:
            return NO_TERMS
        terms = written_terms(body) if self.view.edition is Edition.FIRST else brought_terms(body)
        return {term for term in terms if not self.view.knows(term)}

    def whole_reach(self, nodes: Iterable[Node]) -> Reach:
        reach = Reach((self.view,), self.context.meter(), self.context.limits, ())
        for node in nodes:
            reach.add_whole(node)
        return reach

    def ground_everything(self) -> Grounder:
        """The slice of every predicate. It gets no more steps for being large, since it must all be printed anyway."""
        grounder = self.grounder(())
        for pred in sorted(self.view.schema.seen, key=str):
            if pred not in BUILT_IN:
                grounder.goal(pred, (None,) * pred.arity)
        grounder.run()
        return grounder


def atoms_with(grounder: Grounder, value: int) -> list[str]:
    tables = (atoms for pred, atoms in grounder.atoms.items() if pred not in BUILT_IN)
    return sorted(show_atom(a.pred, a.args) for atoms in tables for a in atoms.values() if a.value == value)
