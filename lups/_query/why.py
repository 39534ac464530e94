"""`why`: which models to explain a question in, and how their trees fit together.

If the question's slice has one model, one tree explains it. Otherwise clingo is asked for *witnesses*: a model on each
side for a literal that is unknown, and one for each case of a literal that has different proofs in different models. In
a large state, a witness covers only the choices that the explanation meets.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from lups._asp import tasks
from lups._asp.listing import Found
from lups._asp.tasks import Demand
from lups._context import Meter, OverBudget, Undecided
from lups._decide.causal import STABLE_LOGIC
from lups._errors import KbError
from lups._evaluate.evaluator import ground_question, nodes_of, values_of
from lups._evaluate.ground import (
    BEST_FIRST,
    FALSE,
    TRUE,
    TRUTH,
    Atom,
    Logic,
    Unless,
    answer_value,
    beneath,
    written_atoms,
)
from lups._graph import reachable
from lups._query.evidence import Evidence
from lups._query.holds import with_arithmetic_done
from lups._query.proof import Prover, TreeNode
from lups._rules.lowering import Node
from lups._settings import check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.slices import ASKED, component
from lups._solve.stable import StableReasoner
from lups._syntax.printer import show_atom, show_body, show_element, show_question
from lups._syntax.rule import fill_body
from lups._syntax.traversal import variables_of
from lups._syntax.tree import ANSWER, Body, Literal
from lups._thresholds import thresholds
from lups._values.order import sorted_rows

_MAX_INSTANCES = 5
_MAX_CASES = 6
_MAX_SHOWN = 50
# Explanations are built in the daemon's own memory, which no cap guards.
_MAX_STEPS = 5_000_000
_MAX_WIDENINGS = 12


class _Witness(NamedTuple):
    """One model. `logic` gives atoms their values in it, and `atoms` lists all its atoms if those are known."""

    logic: Logic
    atoms: list[str] | None


class _UncoveredChoice(Exception):
    """An explanation has met a choice that its local model does not cover."""


class _TooManyChoices(Exception):
    """The choices that bear on a question are too many to collect one by one."""


_ModelFinder: TypeAlias = Callable[[Sequence[Demand]], list[_Witness | None]]


def why(reasoner: Reasoner, written: Body, limit: int, *, every: bool = False) -> dict[str, Any]:
    check_undefined(reasoner.semantics, written)
    body = with_arithmetic_done(written)
    if body is None:
        node = {"literal": show_body(written), "truth": "false", "reason": "no_value"}
        return {"truth": "false", "explanation": node}
    try:
        explainer = _Explainer(reasoner, body, limit, every)
        tree = explainer.explain()
    except OverBudget:
        message = f"the explanation takes more than {_MAX_STEPS} steps; ask about a narrower atom"
        raise KbError("limit", message) from None
    return {"truth": tree["truth"], "explanation": tree} | ({"more": True} if explainer.folded else {})


class _Explainer:
    def __init__(self, reasoner: Reasoner, body: Body, limit: int, every: bool) -> None:
        self._reasoner, self._body, self._limit, self._every = reasoner, body, limit, every
        self._fresh = reasoner.fresh_terms(body)
        meter = Meter(_MAX_STEPS, reasoner.context.interrupt, None, reasoner.context.lints)
        self._tracer = reasoner.tracer(meter, self._fresh)
        self._problem: tasks.Problem | None = None
        self.folded = False

    def explain(self) -> TreeNode:
        body = self._body
        answers = listed = self._reasoner.answers(body)
        if not listed and self._fresh and variables_of(body):
            answers = self._reasoner.instances(body, self._fresh, every_possible=False)
        if not answers:
            return self._in_every_model(body, FALSE)
        best = next(value for value in BEST_FIRST if value in answers.values())
        rows = sorted_rows([row for row, value in answers.items() if value == best])
        own = variables_of(body)
        instances = [fill_body(body, dict(zip(own, row, strict=True))) for row in rows[:_MAX_INSTANCES]]
        trees = [self._in_every_model(each, best) for each in instances]
        if not own:
            return trees[0]
        truth, reason = (TRUTH[best], "instances") if listed else ("false", "unlisted")
        node = {"literal": show_question(body), "truth": truth, "reason": reason, "children": trees}
        return self._fold(node) if len(rows) > len(trees) else node

    def _fold(self, node: TreeNode) -> TreeNode:
        self.folded = True
        return node | {"folded": True}

    def _trace_anew(self) -> None:
        self._tracer = self._reasoner.tracer(self._tracer.meter, self._fresh)

    def _evidence(self, model: _Witness | None) -> Evidence:
        reasoner = self._reasoner
        logic = reasoner.semantics.logic if model is None else model.logic
        if self._tracer.has_aggregated and self._tracer.logic != logic:
            self._trace_anew()
        self._tracer.logic = logic
        return Evidence(self._tracer, abductive=reasoner.semantics.abductive)

    def _tree(self, body: Body, value: int, model: _Witness | None) -> tuple[TreeNode, list[Atom]]:
        reasoner = self._reasoner
        prover = Prover(self._evidence(model), self._limit, slx=not reasoner.semantics.layered, every=self._every)
        tree = prover.refutation(body) if value == FALSE else prover.conjunction(body)
        self.folded |= prover.folded
        return tree, list(prover.used)

    def _in_every_model(self, body: Body, value: int) -> TreeNode:
        reasoner = self._reasoner
        if not isinstance(reasoner, StableReasoner):
            return self._tree(body, value, None)[0]
        explain = partial(self._by_cases, body, value) if value else partial(self._disagreement, body)
        # An exception leaves the tracer in the middle of a join, so the handler replaces it.
        try:
            if self._is_settled(reasoner, body) and value:
                return self._tree(body, value, None)[0]
            if self._problem is None and self._prefers_local_models(reasoner):
                return self._in_local_models(reasoner, explain)
        except (Undecided, _TooManyChoices):
            self._trace_anew()
        if self._problem is None:
            self._problem = reasoner.problem(nodes_of(self._body), self._fresh)
        return explain(partial(_in_whole_models, reasoner, self._problem))

    def _prefers_local_models(self, reasoner: StableReasoner) -> bool:
        nodes = nodes_of(self._body)
        if self._fresh or not reasoner.can_slice(nodes):
            return False
        rows = reasoner.stored_rows(component(nodes, reasoner.dependencies, reasoner.semantics))
        return rows > thresholds.explained_rows

    def _in_local_models(self, reasoner: StableReasoner, explain: Callable[[_ModelFinder], TreeNode]) -> TreeNode:
        local = _LocalModels(reasoner, nodes_of(self._body))
        local.meet(self._tracer.residual)
        folded = self.folded
        for _ in range(_MAX_WIDENINGS):
            with suppress(_UncoveredChoice):
                return explain(local.find)
            self.folded = folded
            self._trace_anew()
        raise _TooManyChoices

    def _is_settled(self, reasoner: StableReasoner, body: Body) -> bool:
        if reasoner.semantics.abductive and not reasoner.can_slice(nodes_of(body), self._fresh):
            return False
        evidence = self._evidence(None)
        atoms = ground_question(evidence.tracer, body)
        evidence.settle()
        return all(values_of(atoms).values())

    def _disagreement(self, body: Body, find: _ModelFinder) -> TreeNode:
        children = []
        for value, model in zip((TRUE, FALSE), find([Demand(wanted=[body]), Demand(unwanted=[body])]), strict=True):
            if model is not None:
                tree, used = self._tree(body, value, model)
                node = {"literal": show_body(body), "truth": TRUTH[value], "reason": "model"}
                children.append(node | {"model": _shown(model, used), "children": [tree]})
        return {"literal": show_body(body), "truth": "unknown", "reason": "disagreement", "children": children}

    def _by_cases(self, body: Body, value: int, find: _ModelFinder) -> TreeNode:
        """Explain one model, then look for another in which that explanation does not apply."""
        cases: list[tuple[list[Literal], TreeNode]] = []
        while (model := find([Demand(unwanted=[tuple(case) for case, _ in cases])])[0]) is not None:
            if len(cases) == _MAX_CASES:
                break
            tree, used = self._tree(body, value, model)
            cases.append(([Literal(atom.pred, atom.args, atom.value == FALSE) for atom in used], tree))
        if len(cases) == 1:
            return cases[0][1]
        shared = set(cases[0][0]).intersection(*(case for case, _ in cases)) if cases else set()
        node: TreeNode = {"literal": show_body(body), "truth": TRUTH[value]}
        children = [
            node | {"reason": "case", "when": [show_element(e) for e in case if e not in shared], "children": [tree]}
            for case, tree in cases
        ]
        node |= {"reason": "cases", "children": children}
        return node if model is None else self._fold(node)


def _shown(model: _Witness, used: list[Atom]) -> list[str]:
    if model.atoms is not None and len(model.atoms) <= _MAX_SHOWN:
        return model.atoms
    return sorted({show_atom(atom.pred, atom.args) for atom in used if atom.value == TRUE})[:_MAX_SHOWN]


def _in_whole_models(
    reasoner: StableReasoner, problem: tasks.Problem, demands: Sequence[Demand]
) -> list[_Witness | None]:
    def witness(found: Found) -> _Witness:
        model = set(found.atoms)
        return _Witness(_logic(lambda atom: show_atom(atom.pred, atom.args) in model), found.atoms)

    return [found and witness(found) for found in reasoner.context.run(tasks.witnesses, problem, demands)]


def _logic(has: Callable[[Atom], bool], prepare: Callable[[list[Atom]], None] | None = None) -> Logic:
    def decide(atoms: list[Atom], _: Meter) -> None:
        if prepare:
            prepare(atoms)
        for atom in atoms:
            if isinstance(atom, Unless):
                atom.value = FALSE if any(map(has, atom.others)) else TRUE
            else:
                atom.value = TRUE if atom.pred is not ANSWER and has(atom) else FALSE

    return STABLE_LOGIC._replace(decide=decide)


class _LocalModels:
    """Models of the choices around the atoms that an explanation has met. Each is part of a model of the state.

    This object grounds a slice of its own, in which the atoms have the values that all models share.
    """

    def __init__(self, reasoner: StableReasoner, nodes: Iterable[Node]) -> None:
        self._reasoner, self._grounder = reasoner, reasoner.grounder(nodes)
        self._decided = 0
        # The undecided atoms that have been met, each with its number in `asked(N)`.
        self._asked: dict[Atom, int] = {}

    def meet(self, atoms: Iterable[Atom]) -> None:
        """Make later models cover these atoms, which may come from any slice."""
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
            new, self._decided = grounder.residual[self._decided :], len(grounder.residual)
            if new:
                self._reasoner.decide(list(reachable(new, beneath)), grounder.meter)
        except OverBudget:
            raise _TooManyChoices from None

    def find(self, demands: Sequence[Demand]) -> list[_Witness | None]:
        asked = [Demand(*([self._as_asked(body) for body in bodies] for bodies in each)) for each in demands]
        if all(() in each.unwanted for each in asked):
            return [None] * len(asked)
        if (problem := self._reasoner.local_problem(self._grounder, [], list(self._asked))) is None:
            raise _TooManyChoices
        models = self._reasoner.context.run(tasks.witnesses, problem, asked)
        return [found and self._witness(set(found.atoms)) for found in models]

    def _as_asked(self, body: Body) -> Body:
        """Restate a ground conjunction in terms of `asked(N)`. The conjunction must hold in some model."""
        try:
            atom = ground_question(self._grounder, body)[()]
        except OverBudget:
            raise _TooManyChoices from None
        self._decide()
        if (answer_value(atom) if atom.pred is ANSWER else atom.value) == TRUE:
            return ()
        return (Literal(ASKED, (self._asked.setdefault(atom, len(self._asked)),)),)

    def _witness(self, model: set[str]) -> _Witness:
        chosen = {atom for atom, number in self._asked.items() if show_atom(ASKED, (number,)) in model}

        def has(atom: Atom) -> bool:
            own = self._own(atom)
            return own.value == TRUE or own in chosen

        return _Witness(_logic(has, partial(self._cover, len(self._asked))), None)

    def _cover(self, covered: int, atoms: list[Atom]) -> None:
        self.meet(atoms)
        if len(self._asked) > covered:
            raise _UncoveredChoice
