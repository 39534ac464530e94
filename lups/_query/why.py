"""`why`: which models to explain a question in, and how their trees fit together."""

from collections.abc import Sequence, Set
from typing import Any

from lups._asp import tasks
from lups._errors import KbError
from lups._evaluate.ground import BEST_FIRST, FALSE, TRUE, TRUTH, Atom
from lups._evaluate.questions import ground_question, nodes_of, values_of
from lups._limits import Meter, OverBudget, Undecided
from lups._query.evidence import Evidence, in_model
from lups._query.holds import with_arithmetic_done
from lups._query.proof import Prover, TreeNode
from lups._settings import check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.stable import StableReasoner
from lups._syntax.printer import show_atom, show_body, show_element
from lups._syntax.tree import Body, Literal, fill_body, variables_of
from lups._values.order import sorted_rows

_MAX_INSTANCES = 5
_MAX_CASES = 6
_MAX_SHOWN = 50
# Explanations are built in the daemon's own memory, which no cap guards.
_MAX_STEPS = 5_000_000


def why(reasoner: Reasoner, written: Body, limit: int) -> dict[str, Any]:
    check_undefined(reasoner.semantics, written)
    body = with_arithmetic_done(written)
    if body is None:
        return {
            "truth": "false",
            "explanation": {"literal": show_body(written), "truth": "false", "reason": "no_value"},
        }
    try:
        explainer = _Explainer(reasoner, body, limit)
        tree = explainer.explain()
    except OverBudget:
        raise KbError(
            "limit", f"the explanation takes more than {_MAX_STEPS} steps; ask about a narrower atom"
        ) from None
    return {"truth": tree["truth"], "explanation": tree} | ({"more": True} if explainer.folded else {})


class _Explainer:
    def __init__(self, reasoner: Reasoner, body: Body, limit: int) -> None:
        self._reasoner, self._body, self._limit = reasoner, body, limit
        self._fresh = reasoner.fresh_terms(body)
        self._tracer = reasoner.tracer(
            Meter(_MAX_STEPS, reasoner.context.interrupt, None, reasoner.context.oddities), self._fresh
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
        node = {"literal": show_body(body), "truth": truth, "reason": reason, "children": trees}
        return self._fold(node) if len(rows) > len(trees) else node

    def _fold(self, node: TreeNode) -> TreeNode:
        self.folded = True
        return node | {"folded": True}

    def _evidence(self, model: Set[str] | None) -> Evidence:
        reasoner = self._reasoner
        logic = reasoner.semantics.logic if model is None else in_model(model)
        if self._tracer.has_aggregated and self._tracer.logic != logic:
            self._tracer = reasoner.tracer(self._tracer.meter, self._fresh)
        self._tracer.logic = logic
        return Evidence(self._tracer, abductive=reasoner.semantics.abductive)

    def _tree(self, body: Body, value: int, model: Set[str] | None) -> tuple[TreeNode, list[Atom]]:
        reasoner = self._reasoner
        prover = Prover(self._evidence(model), self._limit, slx=not reasoner.semantics.layered)
        tree = prover.refutation(body) if value == FALSE else prover.conjunction(body)
        self.folded |= prover.folded
        return tree, list(prover.used)

    def _in_every_model(self, body: Body, value: int) -> TreeNode:
        reasoner = self._reasoner
        if not isinstance(reasoner, StableReasoner):
            return self._tree(body, value, None)[0]
        try:
            if value and self._is_settled(reasoner, body):
                return self._tree(body, value, None)[0]
        except Undecided:
            # It was stopped in the middle of a join.
            self._tracer = reasoner.tracer(self._tracer.meter, self._fresh)
        if self._problem is None:
            self._problem = reasoner.problem(nodes_of(self._body), self._fresh)
        return self._by_cases(body, value) if value else self._disagreement(body)

    def _is_settled(self, reasoner: StableReasoner, body: Body) -> bool:
        if reasoner.semantics.abductive and not reasoner.can_slice(nodes_of(body), self._fresh):
            return False
        evidence = self._evidence(None)
        atoms = ground_question(evidence.tracer, body)
        evidence.settle()
        return all(values_of(atoms).values())

    def _witness(self, wanted: Sequence[Body], unwanted: Sequence[Body]) -> Set[str] | None:
        assert self._problem is not None
        found = self._reasoner.context.run(tasks.witness, self._problem, wanted, unwanted)
        return None if found is None else set(found.atoms)

    def _disagreement(self, body: Body) -> TreeNode:
        children = []
        for value, model in ((TRUE, self._witness([body], [])), (FALSE, self._witness([], [body]))):
            if model is not None:
                tree, used = self._tree(body, value, model)
                shown = sorted(model) if len(model) <= _MAX_SHOWN else sorted(_texts(used) & model)[:_MAX_SHOWN]
                node = {"literal": show_body(body), "truth": TRUTH[value], "reason": "model", "model": shown}
                children.append(node | {"children": [tree]})
        return {"literal": show_body(body), "truth": "unknown", "reason": "disagreement", "children": children}

    def _by_cases(self, body: Body, value: int) -> TreeNode:
        """Explain one model, then look for another in which that explanation does not apply."""
        cases: list[tuple[list[Literal], TreeNode]] = []
        while (model := self._witness([], [tuple(case) for case, _ in cases])) is not None:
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


def _texts(atoms: list[Atom]) -> set[str]:
    return {show_atom(atom.pred, atom.args) for atom in atoms}
