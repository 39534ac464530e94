"""Reasoning under the stable semantics: directly where a slice has one model, and by clingo where it has not."""

from collections.abc import Iterable, Sequence, Set
from contextlib import suppress
from typing import Any

from lups._asp import tasks
from lups._asp.program import Program
from lups._decide.layers import Trouble, decide_by_layers
from lups._evaluate.checks import Check, Violation, contradiction, ground_checks, violated
from lups._evaluate.ground import FALSE, TRUE, Atom
from lups._evaluate.grounder import Grounder
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.questions import Answers, ground_question, nodes_of, values_of
from lups._evaluate.reach import Reach
from lups._limits import Meter, OverBudget
from lups._rules.lowering import Node
from lups._solve.reasoner import Reasoner, atoms_with
from lups._solve.semantics import Stable
from lups._solve.slices import ASKED, component, hazards_among, neighbourhood
from lups._state.snapshot import Snapshot
from lups._syntax.predicates import KNOWN
from lups._syntax.terms import Var
from lups._syntax.tree import Body, Literal, variables_of
from lups._values.kinds import Pattern, Value

_ASKED_BODY = (Literal(ASKED, (Var("N"),)),)
# Past this many open atoms, grounding is better left to clingo. Writing one costs as much as this many plain facts.
_LOCAL_ATOMS, _ROWS_PER_ATOM = 3_000, 20
_FEW_ATOMS = 12


class StableReasoner(Reasoner):
    semantics: Stable

    def decide(self, atoms: list[Atom], meter: Meter) -> Trouble:
        return decide_by_layers(atoms, meter)

    def problem(self, rules: Iterable[Node] | Program, fresh: Set[Value] = NO_TERMS) -> tasks.Problem:
        """For clingo: a ground program, or everything that bears on some nodes."""
        self.searched = True
        if isinstance(rules, Program):
            return tasks.Problem(rules, (), self.semantics, self.context.limits)
        schema = self.view.schema
        endangered = self._hazards(schema.up([KNOWN])) if fresh else ()
        snapshot = Snapshot(self.view, component([*rules, *endangered], schema, self.semantics))
        return tasks.Problem(snapshot, list(fresh), self.semantics, self.context.limits)

    def _hazards(self, nodes: Iterable[Node]) -> set[Node]:
        return hazards_among(nodes, self.view.schema, overrides=self.semantics.abductive)

    def can_slice(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> bool:
        schema = self.view.schema
        if not self.context.direct or (self.semantics.abductive and self._hazards(schema.up(schema.down(nodes)))):
            return False
        return not fresh or self._harmless(fresh)

    def _harmless(self, fresh: Set[Value]) -> bool:
        """Whether the state is sure to keep its models when a question brings new terms."""
        schema = self.view.schema
        if KNOWN not in schema.watched:
            return True
        with suppress(OverBudget):
            grounder = self.grounder([KNOWN], fresh)
            reach = Reach((self.view,), grounder.meter, grounder.limits, schema.watched)
            for term in fresh:
                reach.add(KNOWN, (term,))
            reach.run()
            checks = ground_checks(grounder, reach.atoms, reach.constraints, self._hazards(reach.nodes))
            trouble = self.decide(grounder.open, grounder.meter)
            broken = [check for check in checks if _is_broken(check) and fresh.isdisjoint(check.body.args)]
            return not (broken or trouble.conflicts or trouble.undecided)
        return False

    def direct_answers(self, body: Body, patterns: Sequence[Pattern]) -> Answers | None:
        with suppress(OverBudget):
            if self.can_slice(nodes := nodes_of(body)):
                grounder = self.grounder(nodes)
                atoms = ground_question(grounder, body, patterns)
                self.decide(grounder.open, grounder.meter)
                answers = values_of(atoms)
                return answers if all(answers.values()) else None
        return None

    def instances(self, body: Body, fresh: Set[Value], *, every_possible: bool) -> Answers:
        nodes = nodes_of(body)
        if self.can_slice(nodes, fresh):
            try:
                grounder = self.grounder(nodes, fresh)
                atoms = ground_question(grounder, body)
                self.decide(grounder.open, grounder.meter)
                answers = values_of(atoms)
                if all(answers.values()):
                    grounder.discard()
                    return answers
                if not fresh:
                    undecided = [row for row, value in answers.items() if not value]
                    local = self.local_problem(grounder, [], [atoms[row] for row in undecided])
                    found = self._search(local, _ASKED_BODY, every_possible)
                    decided = {row: value for row, value in answers.items() if value}
                    return decided | {row: found[n,] for n, row in enumerate(undecided) if (n,) in found}
            except OverBudget:
                pass
        return self._search(self.problem(nodes, fresh), body, every_possible)

    def local_problem(self, grounder: Grounder, checks: list[Check], asked: Sequence[Atom] = ()) -> tasks.Problem:
        """Raises `OverBudget` where the open atoms are many, or are much of what the whole predicates hold."""
        nodes = self.view.schema.down(pred.node for pred in grounder.atoms)
        if len(grounder.open) > min(_LOCAL_ATOMS, _FEW_ATOMS + self.stored_rows(nodes) // _ROWS_PER_ATOM):
            raise OverBudget
        return self.problem(neighbourhood(grounder, self.semantics, checks, asked))

    def _search(self, problem: tasks.Problem, body: Body, every_possible: bool) -> Answers:
        found = self.context.run(tasks.answers, problem, body, every_possible)
        if found is None:
            # Only the question's own terms can have left no model. The answer stays open.
            return {} if variables_of(body) else {(): 0}
        certain, possible = found
        return dict.fromkeys(possible, 0) | dict.fromkeys(certain, TRUE)

    def violation(self, reach: Reach | None) -> Violation | None:
        if self.semantics.always_consistent:
            return None
        if reach is None or self.semantics.abductive:
            reach = self.whole_reach(self._hazards(self.view.schema.all_nodes()))
        hazards = self._hazards(reach.nodes)
        hazards.update(each.owner for each in reach.constraints)
        if not hazards:
            return None
        problem = None
        if self.context.direct and not self.semantics.abductive:
            try:
                grounder = self.grounder(hazards)
                checks = ground_checks(grounder, reach.atoms, reach.constraints, hazards)
                trouble = self.decide(grounder.open, grounder.meter)
                if trouble.conflicts:
                    return contradiction(trouble.conflicts[0])
                if broken := next(filter(_is_broken, checks), None):
                    return violated(broken)
                if not trouble.undecided:
                    return None
                problem = self.local_problem(grounder, checks)
            except OverBudget:
                pass
        if self.context.run(tasks.satisfiable, problem or self.problem(hazards)):
            return None
        return Violation(frozenset(self._hazards(component(hazards, self.view.schema, self.semantics))))

    def models(self, count: int) -> dict[str, Any]:
        if not self.semantics.gives_up and self.context.direct and (model := self._only_model()) is not None:
            return {"models": [model]}
        found = sorted(self.context.run(tasks.models, self.problem(self.view.schema.all_nodes()), count + 1))
        reply: dict[str, Any] = {"models": [each.atoms for each in found[:count]]}
        if self.semantics.gives_up:
            reply["given_up"] = [[{"rule": r, "since": t} for r, t in each.given_up] for each in found[:count]]
        return reply | {"more": True} if len(found) > count else reply

    def _only_model(self) -> list[str] | None:
        with suppress(OverBudget):
            grounder = self.ground_everything()
            if not self.decide(grounder.open, grounder.meter).undecided:
                return atoms_with(grounder, TRUE)
        return None


def _is_broken(check: Check) -> bool:
    return check.body_holds and all(value == FALSE for value in check.option_values())
