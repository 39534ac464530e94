"""Reasoning under the stable semantics: by kbd's evaluator where a slice has one model, and otherwise by clingo."""

from collections.abc import Callable, Collection, Iterable, Sequence, Set
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

from lups._asp import tasks
from lups._asp.listing import Found
from lups._asp.program import Program
from lups._context import Meter, OverBudget, Undecided
from lups._decide.causal import Unsettled, decide_by_layers
from lups._errors import KbError, is_limit, is_unplaced
from lups._evaluate.affected import AffectedSet, PropagationScope
from lups._evaluate.evaluator import Answers, ground_question, nodes_of, values_of
from lups._evaluate.ground import FALSE, TRUE, Atom
from lups._evaluate.grounder import Grounder
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.patterns import Patterns
from lups._evaluate.violations import Check, Violation, contradiction, ground_checks, violated
from lups._rules.lowering import Node
from lups._solve.reasoner import Reasoner, atoms_with, listed_predicates
from lups._solve.semantics import Stable
from lups._solve.slices import ASKED, component, hazards_among, neighbourhood
from lups._state.dependencies import DependencyGraph, Edge
from lups._state.effect import Effect
from lups._state.keys import Constraints, Rules
from lups._state.stored import StoredRule
from lups._state.table import fits_any
from lups._state.view_copy import ViewCopy, tables_of
from lups._syntax.terms import Var, is_ground
from lups._syntax.traversal import literals, terms_of, variables_of
from lups._syntax.tree import COST, KNOWN, Body, Element, Literal, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value, mask_of

_ASKED_BODY = (Literal(ASKED, (Var("N"),)),)
# Writing an undecided atom for clingo costs as much as this many plain facts. Up to `_FEW_ATOMS` are always written.
_ROWS_PER_ATOM = 20
_FEW_ATOMS = 12
# A join with no constant that scans one in this many of all the rows is not selective.
_SCANNED_SHARE = 10


class StableReasoner(Reasoner):
    semantics: Stable

    def decide(self, atoms: list[Atom], meter: Meter) -> Unsettled:
        return decide_by_layers(atoms, meter)

    def problem(self, rules: Iterable[Node] | Program, fresh: Set[Value] = NO_TERMS) -> tasks.Problem:
        """Prepare a problem for clingo, from a ground program or from everything that bears on some nodes."""
        self.searched = True
        if isinstance(rules, Program):
            return tasks.Problem(rules, (), self.semantics, self.context.limits)
        snapshot = ViewCopy(self.view, self._bearing(rules, fresh), with_uses=False)
        return tasks.Problem(snapshot, list(fresh), self.semantics, self.context.limits)

    def snapshot(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> ViewCopy:
        return ViewCopy(self.view, self._bearing(nodes, fresh))

    def _bearing(self, nodes: Iterable[Node], fresh: Set[Value]) -> set[Node]:
        endangered = self._hazards(self.dependencies.up([KNOWN])) if fresh else ()
        return component([*nodes, *endangered], self.dependencies, self.semantics)

    def _hazards(self, nodes: Iterable[Node]) -> set[Node]:
        return hazards_among(nodes, self.dependencies, overrides=self.semantics.abductive)

    def can_slice(self, nodes: Iterable[Node], fresh: Set[Value] = NO_TERMS) -> bool:
        dependencies = self.dependencies
        may_give_up = self.semantics.abductive and self._hazards(dependencies.up(dependencies.down(nodes)))
        return self.context.direct and not may_give_up and (not fresh or self._harmless(fresh))

    def _harmless(self, fresh: Set[Value]) -> bool:
        """Whether the state is sure to keep its models when a question brings new terms."""
        if KNOWN not in (watched := self.dependencies.watched):
            return True
        with suppress(OverBudget):
            grounder = self.grounder([KNOWN], fresh)
            affected = AffectedSet((self.evaluator(fresh), self.evaluator()), PropagationScope(watched))
            for term in fresh:
                affected.add(KNOWN, (term,))
            affected.run(grounder.meter)
            checks = ground_checks(grounder, affected.atoms, affected.constraints, self._hazards(affected.nodes))
            unsettled = self.decide(grounder.residual, grounder.meter)
            broken = [check for check in checks if _is_broken(check) and fresh.isdisjoint(check.body.args)]
            return not (broken or unsettled.conflicts or unsettled.undecided)
        return False

    def instances(
        self, body: Body, fresh: Set[Value], *, every_possible: bool, patterns: Sequence[Pattern] | None = None
    ) -> Answers:
        nodes = nodes_of(body)
        if self.can_slice(nodes, fresh):
            has_constants = partial(_has_constants, body, patterns or ())
            grounder = self._grounder(nodes, fresh, has_constants)
            try:
                atoms = ground_question(grounder, body, patterns)
                self.decide(grounder.residual, grounder.meter)
            except OverBudget as stopped:
                if self._stays_direct(grounder, stopped, nodes, has_constants()):
                    work = partial(StableReasoner.instances, every_possible=every_possible, patterns=patterns)
                    return self.in_worker(nodes, fresh, work, body, fresh)
            else:
                if (answers := self._settled(grounder, atoms, every_possible)) is not None:
                    return answers
        answers = self._search(self.problem(nodes, fresh), body, every_possible)
        return answers if patterns is None else {row: answers[row] for row in filter(fits_any(patterns), answers)}

    def _grounder(self, nodes: Collection[Node], fresh: Set[Value], has_constants: Callable[[], bool]) -> Grounder:
        """Return a grounder whose budget is smaller if clingo would be the better one to take over."""
        grounder = self.grounder(nodes, fresh)
        grounder.keeps_ground_aggregates = True
        grounder.meter = self.meter(nodes, lambda: self._is_selective(grounder, nodes, has_constants()))
        return grounder

    def _is_selective(self, grounder: Grounder, nodes: Iterable[Node], has_constants: bool) -> bool:
        """Whether the evaluator should go on. clingo is faster, but grounds whole predicates and stores no totals."""
        if grounder.has_ground_aggregates:
            return False
        if grounder.has_aggregated or has_constants:
            return True
        return _SCANNED_SHARE * grounder.widest_scan < self.rows_beneath(nodes)

    def _stays_direct(self, grounder: Grounder, stopped: OverBudget, nodes: Iterable[Node], constants: bool) -> bool:
        """Whether work that ran out of steps should go on with the evaluator in a worker, and not with clingo."""
        is_spared = grounder.is_goal_directed or grounder.has_aggregated
        return not isinstance(stopped, Undecided) and is_spared and self._is_selective(grounder, nodes, constants)

    def _settled(self, grounder: Grounder, atoms: dict[Row, Atom], every_possible: bool) -> Answers | None:
        """Return a decided slice's answers, after searching the connected choices, or None if those are too many."""
        answers = values_of(atoms)
        if all(answers.values()):
            grounder.discard()
            return answers
        undecided = [row for row, value in answers.items() if not value]
        local = None if grounder.fresh else self.local_problem(grounder, [], [atoms[row] for row in undecided])
        if local is None:
            return None
        found = self._search(local, _ASKED_BODY, every_possible)
        decided = {row: value for row, value in answers.items() if value}
        return decided | {row: found[n,] for n, row in enumerate(undecided) if (n,) in found}

    def local_problem(
        self, grounder: Grounder, checks: list[Check], asked: Sequence[Atom] = ()
    ) -> tasks.Problem | None:
        """Prepare the undecided atoms' neighbourhood for clingo, or return None if whole predicates are cheaper."""
        nodes = self.dependencies.down(pred.node for pred in grounder.atoms)
        atoms = grounder.residual
        written = sum(not atom.value for atom in atoms) if grounder.is_goal_directed else len(atoms)
        if written > min(thresholds.local_atoms, _FEW_ATOMS + self.stored_rows(nodes) // _ROWS_PER_ATOM):
            return None
        grounder.meter, grounder.keeps_ground_aggregates = self.local_meter(nodes), True
        with suppress(OverBudget):
            return self.problem(neighbourhood(grounder, self.evaluator(), self.semantics, checks, asked))
        return None

    def _search(self, problem: tasks.Problem, body: Body, every_possible: bool) -> Answers:
        found = self.context.run(tasks.answers, problem, body, every_possible)
        if found is None:
            # Only the question's own terms can have left the state without a model. The answer is then unknown.
            return {} if variables_of(body) else {(): 0}
        certain, possible = found
        return dict.fromkeys(possible, 0) | dict.fromkeys(certain, TRUE)

    def cleared(self, effect: Effect) -> set[Node]:
        """If an update brings most of a search problem, clingo checks it at once, and the change is not propagated."""
        dependencies = self.dependencies
        ruled = {table.pred.node for table, _, _ in effect.added if isinstance(table, Rules)}
        choices = {node for node in ruled & dependencies.unstratified if _chooses(node, dependencies)}
        if not choices or self.semantics.abductive or not self.view.edition.searches_eagerly:
            return set()
        nodes = component(choices, dependencies, self.semantics)
        tables = set(tables_of(nodes, dependencies))
        added = sum(len(rows) for table, _, rows in effect.added if table in tables)
        is_constrained = any(isinstance(each, Constraints) for each in tables)
        if not is_constrained or thresholds.rows_per_new_row * added < self.stored_rows(nodes):
            return set()
        try:
            return self._hazards(nodes) if self.context.run(tasks.satisfiable, self.problem(nodes)) else set()
        except KbError as error:
            # The evaluator may need only a part of a long range, so it still gets its try.
            if is_limit(error) and not is_unplaced(error):
                return set()
            raise

    def violation(self, affected: AffectedSet | None) -> Violation | None:
        if self.semantics.always_consistent:
            return None
        if affected is None or self.semantics.abductive:
            affected = self.all_affected(self._hazards(self.dependencies.all_nodes()))
        hazards = self._hazards(affected.nodes)
        hazards.update(each.owner for each in affected.constraints)
        atoms = {pred: patterns for pred, patterns in affected.atoms.items() if pred.node in hazards}
        return self._violation(hazards, atoms, affected.constraints) if hazards else None

    def _violation(
        self, hazards: set[Node], atoms: dict[Predicate, Patterns], constraints: dict[StoredRule, Patterns]
    ) -> Violation | None:
        problem = None
        if self.context.direct and not self.semantics.abductive:
            written = [element for each in constraints for element in each.rule.elements]
            has_constants = partial(_has_constants, written, [*chain(*atoms.values(), *constraints.values())])
            grounder = self._grounder(hazards, NO_TERMS, has_constants)
            try:
                checks = ground_checks(grounder, atoms, constraints, hazards)
                unsettled = self.decide(grounder.residual, grounder.meter)
            except OverBudget as stopped:
                if self._stays_direct(grounder, stopped, hazards, has_constants()):
                    return self.in_worker(hazards, NO_TERMS, StableReasoner._violation, hazards, atoms, constraints)
            else:
                if unsettled.conflicts:
                    return contradiction(unsettled.conflicts[0])
                if broken := next(filter(_is_broken, checks), None):
                    return violated(broken)
                if not unsettled.undecided:
                    return None
                problem = self.local_problem(grounder, checks)
        if self.context.run(tasks.satisfiable, problem or self.problem(hazards)):
            return None
        return Violation(frozenset(self._hazards(component(hazards, self.dependencies, self.semantics))))

    def models(self, count: int) -> dict[str, Any]:
        if not self.semantics.gives_up and self.context.direct and (model := self._only_model()) is not None:
            return {"models": [model]}
        problem = self.problem(self.dependencies.all_nodes() - {COST})
        found = self.context.run(tasks.models, problem, listed_predicates(self.view), count + 1)
        return self.listed(sorted(found), count)

    def listed(self, found: list[Found], count: int) -> dict[str, Any]:
        reply: dict[str, Any] = {"models": [each.atoms for each in found[:count]]}
        if self.semantics.gives_up:
            reply["given_up"] = [[{"rule": r, "since": t} for r, t in each.given_up] for each in found[:count]]
        return reply | {"more": True} if len(found) > count else reply

    def _only_model(self) -> list[str] | None:
        dependencies = self.dependencies
        constrained = dependencies.unstratified & dependencies.down(dependencies.constraints)
        # Choices under constraints are a search problem, which grounding here would only put off.
        if self.stored_rows(dependencies.chosen | {node for node in constrained if _chooses(node, dependencies)}):
            return None
        with suppress(OverBudget):
            grounder = self.ground_everything()
            if not self.decide(grounder.residual, grounder.meter).undecided:
                return atoms_with(grounder, TRUE)
        return None


def _chooses(node: Node, dependencies: DependencyGraph) -> bool:
    """Whether an unstratified node is a real choice, and not just a recursion that has exceptions."""
    below = dependencies.unstratified.intersection(dependencies.below.get(node, ()))
    return node in dependencies.chosen or any(Edge(node, read, True) in dependencies.facts for read in below)


def _has_constants(elements: Iterable[Element], patterns: Iterable[Pattern]) -> bool:
    return any(map(is_ground, terms_of(literals(elements)))) or any(map(any, map(mask_of, patterns)))


def _is_broken(check: Check) -> bool:
    return check.body_holds and all(value == FALSE for value in check.option_values())
