"""What both families of semantics share: grounding a question under a budget, and deciding its slice.

The subterms of a question are known while it is judged, and may be used in its proofs. They are never its answers. With
`owner(user(U),U).`, the question `owner(user(zed),X)` therefore has no answer. But with the fact `p(f(zed))`,
`p(f(zed)), p(f(X))` does list zed, since the state gives X that value with no help from the question.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from functools import cache, partial
from typing import Any, Self, TypeVarTuple

from lups._context import Context, Meter, OverBudget, T, Undecided, granted, in_worker
from lups._evaluate.affected import AffectedSet, PropagationScope
from lups._evaluate.evaluator import Answers, Evaluator, Tracer, nodes_of
from lups._evaluate.ground import FALSE, TRUE, Atom
from lups._evaluate.grounder import Grounder
from lups._evaluate.listing import Listing
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.materialised import IncrementalGrounder, evaluator_for, first_rows
from lups._evaluate.violations import Violation
from lups._rules.lowering import Node
from lups._runtime_lints import RuntimeLints
from lups._solve.semantics import Semantics
from lups._state.effect import Effect
from lups._state.in_force import stored_rules
from lups._state.keys import Rules, facts_of
from lups._state.materialised import Entry
from lups._state.view import View
from lups._state.view_copy import ViewCopy, tables_of
from lups._syntax.printer import show_atoms
from lups._syntax.rule import listed_by
from lups._syntax.terms import Binding, Var, lookup_pattern, substitute_all, variables
from lups._syntax.traversal import outer_literals, variables_of, written_terms
from lups._syntax.tree import BUILT_IN, LISTED, SHOWN, UNDEFINED, Body, Literal, Predicate
from lups._values.kinds import ATOMIC, Pattern, Row, Value, show_value
from lups._values.order import SortKey

Args = TypeVarTuple("Args")
# When its budget runs out, evaluation in this process gets more steps for each stored row, since a worker would first
# have to be sent those rows. The larger allowance is bounded, because nothing caps the daemon's own memory.
_STEPS_PER_ROW, _MORE_PER_ROW, _MOST_MORE = 3, 7, 700_000
_EARLY_EXIT_STEPS, _LOCAL_STEPS = 1_000, 10_000


class Reasoner(ABC):
    """One state under one semantics. `searched` turns true once an answer has needed more than its own slice."""

    def __init__(self, view: View, semantics: Semantics, context: Context) -> None:
        self.view, self.semantics, self.context = view, semantics, context
        self.dependencies, self.searched = view.dependencies, False

    def decide(self, atoms: list[Atom], meter: Meter) -> object:
        """Give a slice's atoms the values that follow without search."""
        return self.semantics.logic.decide(atoms, meter)

    @abstractmethod
    def instances(
        self, body: Body, fresh: Set[Value], *, every_possible: bool, patterns: Sequence[Pattern] | None = None
    ) -> Answers:
        """Return the answers when the `fresh` terms are known too. With `patterns`, return only those that fit."""

    @abstractmethod
    def can_slice(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> bool:
        """Whether a value that a slice beneath these nodes decides is the value in every model."""

    @abstractmethod
    def snapshot(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> ViewCopy:
        """Copy all of the state that bears on some nodes, for a worker."""

    @abstractmethod
    def violation(self, affected: AffectedSet | None) -> Violation | None:
        """Check what a change to a consistent state has affected, or the whole state if that is None."""

    @abstractmethod
    def models(self, count: int) -> dict[str, Any]:
        """Return the fields of the reply to `models`."""

    def cleared(self, effect: Effect) -> set[Node]:
        """Return the hazards that are shown to leave a model after a change, which need not be propagated there."""
        return set()

    def answers(self, body: Body, *, every_possible: bool = False) -> Answers:
        """The state must have a model. Unless `every_possible`, unknown instances may be left out beside true ones."""
        fresh = self.fresh_terms(body)
        hidden = fresh and fresh - set(written_terms(body))
        if not hidden or not variables_of(body):
            return self.instances(body, fresh, every_possible=every_possible)
        unaided = partial(self.instances, fresh=fresh - hidden, every_possible=True)
        return _listable(self.instances(body, fresh, every_possible=True), body, hidden, unaided)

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
        if pred not in self.dependencies.derived:
            return view.has(facts_of(pred), row)
        if self.dependencies.has_open_rules and not all(map(view.knows, row)):
            return None
        meter = Meter(min(_EARLY_EXIT_STEPS, context.limits.direct_steps), context.interrupt, None, context.lints)
        grounder = IncrementalGrounder(view, meter, context.limits, NO_TERMS, self.semantics.logic)
        goal = grounder.goal(pred, row, (True,) * len(row))
        try:
            grounder.run()
            if not goal.answers:
                return False
            self.decide(grounder.residual, meter)
        except OverBudget:
            return None
        value = goal.answers[row].value
        return value == TRUE if value in (TRUE, FALSE) else None

    def within(self, body: Body, patterns: Sequence[Pattern], *, every_possible: bool = True) -> Answers:
        """Return the answers that fit one of `patterns`. The body must have no terms that the state does not know."""
        return self.instances(body, NO_TERMS, every_possible=every_possible, patterns=patterns)

    def first(
        self, body: Body, keys: tuple[SortKey, ...], compared: int, count: int, after: Row | None
    ) -> list[Row] | None:
        """Return the first rows of a `Listing`, or None if they cannot be known without all the answers."""
        nodes, fresh = nodes_of(body), self.fresh_terms(body)
        if not self.can_slice(nodes, fresh) or (fresh and not fresh <= set(written_terms(body))):
            return None
        question = self.view.lower_question(body)
        listing = Listing(question, (None,) * len(question.variables), keys, compared)
        try:
            return first_rows(self.evaluator(fresh), listing, count, after, self.meter(nodes)).rows
        except Undecided:
            return None
        except OverBudget:
            return self.in_worker(nodes, fresh, Reasoner.first, body, keys, compared, count, after)

    def has_proof(self, body: Body) -> bool | None:
        """Return True if an instance is true, False if all are false, and None if it takes all the answers to say."""
        rows = self.first(body, (), 0, 1, None)
        return None if rows is None else bool(rows)

    def in_worker(self, nodes: Iterable[Node], fresh: Set[Value], work: Callable[[Self, *Args], T], *args: *Args) -> T:
        """Have a worker's reasoner do some work on these nodes, and take over its warnings and materialised views."""
        view, context = self.view, self.context
        result, searched, lints, materialised = context.run(_worked, self.for_worker(nodes, fresh), work, args)
        self.searched |= searched
        if context.lints is not None:
            context.lints.update(lints or {})
        if view.state == view.stored_state:
            for key, entry in materialised:
                view.materialised.put(key, entry)
        return result

    def for_worker(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> Self:
        return type(self)(self.snapshot(nodes, fresh), self.semantics, in_worker(self.context))

    def stored_rows(self, nodes: Iterable[Node]) -> int:
        return int(sum(map(self.view.size, tables_of(nodes, self.dependencies))))

    def rows_beneath(self, nodes: Iterable[Node]) -> int:
        return self.stored_rows(self.dependencies.down(nodes))

    def meter(self, nodes: Iterable[Node], deserves_more: Callable[[], bool] = granted) -> Meter:
        """Return a meter for work on these nodes. `deserves_more` says whether it gets the larger allowance."""

        def refill() -> int:
            rows = self.rows_beneath(nodes)
            more = min(_MORE_PER_ROW * rows, _MOST_MORE) if deserves_more() else 0
            return _STEPS_PER_ROW * rows + more

        return self.context.meter(refill)

    def local_meter(self, nodes: Iterable[Node]) -> Meter:
        """Return a small meter for collecting connected choices. Past it, clingo grounds whole predicates faster."""
        context, steps = self.context, min(self.context.limits.direct_steps, _LOCAL_STEPS)
        return Meter(steps, context.interrupt, lambda: _STEPS_PER_ROW * self.rows_beneath(nodes), context.lints)

    def evaluator(self, fresh: Set[Value] = NO_TERMS) -> Evaluator:
        return evaluator_for(self.view, self.context.limits, self.semantics.logic, fresh)

    def grounder(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> Grounder:
        return self.evaluator(fresh).grounder(self.meter(nodes))

    def tracer(self, meter: Meter, fresh: Set[Value] = NO_TERMS) -> Tracer:
        return Tracer(self.view, meter, self.context.limits, fresh, self.semantics.logic)

    def fresh_terms(self, body: Body) -> Set[Value]:
        """Return the terms that are known only while this question is judged."""
        if not self.dependencies.has_open_rules:
            return NO_TERMS
        return {term for term in self.view.edition.question_terms(body) if not self.view.knows(term)}

    def all_affected(self, nodes: Iterable[Node]) -> AffectedSet:
        affected = AffectedSet((self.evaluator(),), PropagationScope(()))
        for node in nodes:
            affected.add_whole(node)
        return affected

    def ground_everything(self) -> Grounder:
        """Ground every predicate. A large state gets no extra steps, since all of it must be printed anyway."""
        grounder = self.grounder(())
        for pred in sorted(self.dependencies.seen, key=str):
            if pred not in BUILT_IN or pred is SHOWN:
                grounder.goal(pred, (None,) * pred.arity)
        grounder.run()
        return grounder


def _worked(
    reasoner: Reasoner, work: Callable[..., T], args: tuple[object, ...]
) -> tuple[T, bool, RuntimeLints | None, list[tuple[Hashable, Entry]]]:
    return work(reasoner, *args), reasoner.searched, reasoner.context.lints, reasoner.view.materialised.items()


def _listable(answers: Answers, body: Body, hidden: Set[Value], unaided: Callable[[Body], Answers]) -> Answers:
    """Keep the answers in which no named variable owes its value to a `hidden` term.

    `unaided` answers a question without knowing those terms.
    """
    own = variables_of(body)
    positive = [each for each in outer_literals(body) if not each.naf]
    binders = {var: [each for each in positive if var in variables(each.args)] for var in own}

    @cache
    def possible(pred: Predicate, pattern: Pattern) -> Answers:
        args = tuple([Var(f"A{column}") if value is None else value for column, value in enumerate(pattern)])
        return unaided((Literal(pred, args),))

    def gives(literal: Literal, var: Var, binding: Binding) -> bool:
        pattern, args = lookup_pattern(literal.args, {var: binding[var]}), substitute_all(literal.args, binding)
        rest = tuple([arg for arg, value in zip(args, pattern, strict=True) if value is None])
        return rest in possible(literal.pred, pattern)

    def is_listable(row: Row) -> bool:
        binding = dict(zip(own, row, strict=True))
        doubtful = (var for var, value in binding.items() if value in hidden and not var.anonymous and binders[var])
        return all(any(gives(literal, var, binding) for literal in binders[var]) for var in doubtful)

    return {row: value for row, value in answers.items() if hidden.isdisjoint(row) or is_listable(row)}


def listed_predicates(view: View) -> set[Predicate] | None:
    """Return the predicates that `#show p/1` names. With no such statement and no bare `#show`, None means all."""
    rules = stored_rules(view, Rules(LISTED, False)) if LISTED in view.dependencies.seen else {}
    return {pred for each in rules for pred in listed_by(each.rule)} if rules else None


def atoms_with(grounder: Grounder, value: int) -> list[str]:
    """Print the shown atoms that have a value. All that is shown must have been grounded and decided."""
    listed, found = listed_predicates(grounder.view), set[str]()
    for pred, atoms in grounder.atoms.items():
        rows = [atom.args for atom in atoms.values() if atom.value == value]
        if pred is SHOWN:
            found.update(show_value(term) for (term,) in rows)
        elif pred not in BUILT_IN and (listed is None or pred in listed):
            found.update(show_atoms(pred, rows))
    return sorted(found)
