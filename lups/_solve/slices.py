"""What clingo must be given when a slice has no single model.

Whatever is connected to an undecided choice and can remove a model has to be included. `neighbourhood` finds that among
ground atoms, which keeps a local choice cheap in a large base. `component` finds it among predicates.
"""

from collections.abc import Iterable, Sequence

from lups._asp.program import Clause, Program
from lups._decide.causal import decide_by_layers
from lups._evaluate.affected import AffectedSet, PropagationScope
from lups._evaluate.aggregates import GroundAggregate
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.ground import Atom, Instance
from lups._evaluate.grounder import Grounder
from lups._evaluate.violations import Check, ground_checks
from lups._graph import reachable
from lups._rules.lowering import ConstraintGroup, Node
from lups._solve.semantics import Stable
from lups._state.dependencies import DependencyGraph
from lups._syntax.rule import Rule
from lups._syntax.tree import HIDDEN, Aggregate, Constraint, Literal, Predicate, Selection, predicate
from lups._values.aggregators import Aggregator

ASKED = predicate("asked", 1)


def hazards_among(nodes: Iterable[Node], dependencies: DependencyGraph, *, overrides: bool) -> set[Node]:
    """Return the nodes that can remove a model. With `overrides`, so can any in which a rule may be given up."""
    return {
        node
        for node in nodes
        if isinstance(node, ConstraintGroup)
        or node in dependencies.hazards
        or (overrides and node in dependencies.opposed)
    }


def component(nodes: Iterable[Node], dependencies: DependencyGraph, semantics: Stable) -> set[Node]:
    """Return the nodes beneath these, with the hazards above any choice among them, and so on to a fixpoint."""
    included = dependencies.down(nodes)
    while True:
        choices = included if semantics.abductive else included & dependencies.unstratified
        more = hazards_among(dependencies.up(choices), dependencies, overrides=semantics.gives_up) - included
        if not more:
            return included
        included |= dependencies.down(more)


def neighbourhood(
    grounder: Grounder, evaluator: Evaluator, semantics: Stable, checks: list[Check], asked: Sequence[Atom] = ()
) -> Program:
    """Extend a decided slice to all that is connected to its choices, and write it as a program.

    In the program, `asked(N)` holds when `asked[N]` does.
    """
    dependencies, followed = grounder.dependencies, set[Atom]()
    while undecided := [a for a in grounder.residual if not a.value and a.pred not in HIDDEN and a not in followed]:
        followed.update(undecided)
        above = dependencies.up({atom.pred.node for atom in undecided})
        hazards = hazards_among(above, dependencies, overrides=semantics.gives_up)
        affected = AffectedSet((evaluator,), PropagationScope(dependencies.down(hazards)))
        for atom in undecided:
            affected.add(atom.pred, atom.args)
        affected.run(grounder.meter)
        checks = checks + ground_checks(grounder, affected.atoms, affected.constraints, hazards)
        _add_complements(grounder)
        decide_by_layers(grounder.residual, grounder.meter)
    _add_complements(grounder)
    return _GroundWriter(grounder).program(checks, asked)


def _add_complements(grounder: Grounder) -> None:
    """A rule for -a opposes a. clingo derives that from the rule for -a itself, so -a must be in the slice."""
    done = 0
    while done < len(grounder.residual):
        atoms, done = grounder.residual[done:], len(grounder.residual)
        for atom in atoms:
            if atom.con and atom.pred.complement in grounder.dependencies.seen:
                grounder.atom(atom.pred.complement, atom.args)
        grounder.run()


class _GroundWriter:
    """Writes a slice with its atoms renamed to propositions, which clingo grounds in linear time."""

    def __init__(self, grounder: Grounder) -> None:
        self._grounder = grounder
        self._names: dict[object, Predicate] = {}

    def _literal(self, atom: Atom, naf: bool = False) -> Literal:
        key = atom if atom.pred in HIDDEN else (atom.pred.node, atom.args)
        pred = self._names.get(key) or self._names.setdefault(key, predicate(f"a{len(self._names)}", 0))
        return Literal(pred.complement if atom.pred.negative else pred, (), naf)

    def _body(self, instance: Instance) -> tuple[Literal, ...]:
        return (*map(self._literal, instance.pos), *(self._literal(atom, True) for atom in instance.neg))

    def _aggregate(self, ground: GroundAggregate) -> Aggregate:
        selections = [
            Selection((weight, number), self._body(instance))
            for number, (weight, instances) in enumerate(ground.tuples)
            for instance in instances
        ]
        left, right = (None, *ground.guards)[-2:]
        return Aggregate(Aggregator.SUM, tuple(selections), left, right, ground.naf)

    def program(self, checks: list[Check], asked: Sequence[Atom]) -> Program:
        clauses = [Clause(Rule(Literal(ASKED, (n,)), (self._literal(atom),)), 0) for n, atom in enumerate(asked)]
        roots = [*self._grounder.residual, *asked]
        for check in checks:
            head = Constraint(tuple(self._literal(atom, naf) for atom, naf in check.options))
            clauses.append(Clause(Rule(head, (self._literal(check.body),)), 0))
            roots += [check.body, *(atom for atom, _ in check.options)]
        atoms = reachable(roots, lambda a: () if a.certain else (b for each in (*a.pro, *a.con) for b in each.body))
        for atom in dict.fromkeys([*roots, *atoms]):
            if atom.certain:
                clauses.append(Clause(Rule(self._literal(atom)), 0))
                continue
            if isinstance(atom, GroundAggregate):
                clauses.append(Clause(Rule(self._literal(atom), (self._aggregate(atom),)), 0))
                continue
            denials = [each for each in atom.con if each.origin.head.naf]
            for naf, instances in ((False, atom.pro), (True, denials)):
                clauses += [Clause(Rule(self._literal(atom, naf), self._body(each)), each.layer) for each in instances]
        return Program(self._grounder.view.state, clauses=list(dict.fromkeys(clauses)))
