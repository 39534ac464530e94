"""`why`: which models to explain a question in, and how their trees fit together."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

from lups._asp import tasks
from lups._asp.tasks import Demand
from lups._errors import KbError
from lups._evaluate.evaluator import ground_question, nodes_of, values_of
from lups._evaluate.ground import BEST_FIRST, FALSE, TRUE, TRUTH, Atom
from lups._limits import Meter, OverBudget, Undecided
from lups._query.evidence import Evidence
from lups._query.holds import with_arithmetic_done
from lups._query.proof import Prover, TreeNode
from lups._query.witnesses import Nearby, Outgrown, TooFar, Witness, in_whole
from lups._settings import check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.slices import component
from lups._solve.stable import StableReasoner
from lups._syntax.printer import show_atom, show_body, show_element, show_question
from lups._syntax.traversal import fill_body
from lups._syntax.tree import Body, Literal, variables_of
from lups._thresholds import thresholds
from lups._values.order import sorted_rows

_MAX_INSTANCES = 5
_MAX_CASES = 6
_MAX_SHOWN = 50
# Explanations are built in the daemon's own memory, which no cap guards.
_MAX_STEPS = 5_000_000
_MAX_WIDENINGS = 12

_Finder: TypeAlias = Callable[[Sequence[Demand]], list[Witness | None]]


def why(reasoner: Reasoner, written: Body, limit: int, *, every: bool = False) -> dict[str, Any]:
    check_undefined(reasoner.semantics, written)
    body = with_arithmetic_done(written)
    if body is None:
        return {
            "truth": "false",
            "explanation": {"literal": show_body(written), "truth": "false", "reason": "no_value"},
        }
    try:
        explainer = _Explainer(reasoner, body, limit, every)
        tree = explainer.explain()
    except OverBudget:
        raise KbError(
            "limit", f"the explanation takes more than {_MAX_STEPS} steps; ask about a narrower atom"
        ) from None
    return {"truth": tree["truth"], "explanation": tree} | ({"more": True} if explainer.folded else {})


class _Explainer:
    def __init__(self, reasoner: Reasoner, body: Body, limit: int, every: bool) -> None:
        self._reasoner, self._body, self._limit, self._every = reasoner, body, limit, every
        self._fresh = reasoner.fresh_terms(body)
        self._tracer = reasoner.tracer(
            Meter(_MAX_STEPS, reasoner.context.interrupt, None, reasoner.context.lints), self._fresh
        )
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

    def _evidence(self, model: Witness | None) -> Evidence:
        reasoner = self._reasoner
        logic = reasoner.semantics.logic if model is None else model.logic
        if self._tracer.has_aggregated and self._tracer.logic != logic:
            self._trace_anew()
        self._tracer.logic = logic
        return Evidence(self._tracer, abductive=reasoner.semantics.abductive)

    def _tree(self, body: Body, value: int, model: Witness | None) -> tuple[TreeNode, list[Atom]]:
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
        # An exception leaves the tracer in the middle of a join.
        try:
            if self._is_settled(reasoner, body) and value:
                return self._tree(body, value, None)[0]
            if self._problem is None and self._keeps_near(reasoner):
                return self._nearby(reasoner, explain)
        except (Undecided, TooFar):
            self._trace_anew()
        if self._problem is None:
            self._problem = reasoner.problem(nodes_of(self._body), self._fresh)
        return explain(partial(in_whole, reasoner, self._problem))

    def _keeps_near(self, reasoner: StableReasoner) -> bool:
        nodes = nodes_of(self._body)
        if self._fresh or not reasoner.can_slice(nodes):
            return False
        return (
            reasoner.stored_rows(component(nodes, reasoner.view.dependencies, reasoner.semantics))
            > thresholds.explained_rows
        )

    def _nearby(self, reasoner: StableReasoner, explain: Callable[[_Finder], TreeNode]) -> TreeNode:
        nearby = Nearby(reasoner, nodes_of(self._body))
        nearby.meet(self._tracer.open)
        folded = self.folded
        for _ in range(_MAX_WIDENINGS):
            with suppress(Outgrown):
                return explain(nearby.find)
            self.folded = folded
            self._trace_anew()
        raise TooFar

    def _is_settled(self, reasoner: StableReasoner, body: Body) -> bool:
        if reasoner.semantics.abductive and not reasoner.can_slice(nodes_of(body), self._fresh):
            return False
        evidence = self._evidence(None)
        atoms = ground_question(evidence.tracer, body)
        evidence.settle()
        return all(values_of(atoms).values())

    def _disagreement(self, body: Body, find: _Finder) -> TreeNode:
        children = []
        for value, model in zip((TRUE, FALSE), find([Demand(wanted=[body]), Demand(unwanted=[body])]), strict=True):
            if model is not None:
                tree, used = self._tree(body, value, model)
                node = {"literal": show_body(body), "truth": TRUTH[value], "reason": "model"}
                children.append(node | {"model": _shown(model, used), "children": [tree]})
        return {"literal": show_body(body), "truth": "unknown", "reason": "disagreement", "children": children}

    def _by_cases(self, body: Body, value: int, find: _Finder) -> TreeNode:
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


def _shown(model: Witness, used: list[Atom]) -> list[str]:
    if model.atoms is not None and len(model.atoms) <= _MAX_SHOWN:
        return model.atoms
    return sorted({show_atom(atom.pred, atom.args) for atom in used if atom.value == TRUE})[:_MAX_SHOWN]
