"""The ground facts of a case: each atom's value, the instance that proves it, and where a rule's body fails."""

from collections.abc import Iterator, Set
from contextlib import suppress
from typing import NamedTuple

from lups._engine.decide import body_value, decide_by_layers
from lups._engine.grounder import FALSE, TRUE, Atom, Instance, Tracer
from lups._engine.plan import Planner
from lups._engine.reasoner import Reasoner
from lups._engine.semantics import WellFounded
from lups._graph import reachable
from lups._syntax.flatten import flatten, range_of
from lups._syntax.printer import show_atom
from lups._syntax.terms import Binding, Op, Row, Undefined, compare, lookup_pattern, match_row, members, substitute
from lups._syntax.tree import KNOWN, Comparison, Element, Literal, Rule


class Attempt(NamedTuple):
    """How far one instance of a rule got. `failed` is None when nothing in its body is false."""

    binding: Binding
    failed: Element | None


class Evidence:
    """Values come from `model` if one is given, and else from the slice itself."""

    def __init__(self, reasoner: Reasoner, tracer: Tracer, model: Set[str] | None = None) -> None:
        self.view, self._tracer, self._model = reasoner.view, tracer, model
        semantics = reasoner.semantics
        self._decide = semantics.decide if isinstance(semantics, WellFounded) else decide_by_layers
        self.abductive = semantics.abductive
        self._valued = 0
        self._proofs: dict[Atom, Instance] = {}

    def atom(self, pred: str, args: Row) -> Atom:
        atom = self._tracer.atom(pred, args)
        self.settle()
        return atom

    def matching(self, literal: Literal, binding: Binding) -> list[Atom]:
        """The possible atoms that a literal can stand for."""
        goal = self._tracer.goal(literal.pred, lookup_pattern(literal.args, binding))
        self.settle()
        self._tracer.meter.spend(len(goal.answers))
        return [atom for atom in goal.answers.values() if match_row(literal.args, atom.args, dict(binding))]

    def settle(self) -> None:
        self._tracer.run()
        new, self._valued = self._tracer.open[self._valued :], len(self._tracer.open)
        if self._model is not None:
            for atom in new:
                atom.value = TRUE if show_atom(atom.pred, atom.args) in self._model else FALSE
        elif new:
            self._decide(list(reachable(new, _beneath)), self._tracer.meter)

    def overrider(self, atom: Atom, layer: int) -> Instance | None:
        """A rule from `layer` on that speaks against the atom, preferably one that does not rest on its own head."""
        rivals = [each for each in atom.con if each[0] >= layer and body_value(each) & TRUE]
        return max(rivals, key=lambda each: (atom not in each[2], each[0]), default=None)

    def proof(self, goal: Atom) -> Instance:
        """The last step of a derivation of a true atom that runs in no circle."""
        if goal not in self._proofs:
            atoms = reachable([goal], lambda atom: () if atom in self._proofs else _positive_support(atom))
            self._chain([(atom, each) for atom in atoms - self._proofs.keys() for each in self._usable(atom)])
        return self._proofs[goal]

    def _usable(self, atom: Atom) -> list[Instance]:
        holding = [each for each in atom.pro if body_value(each) & TRUE]
        if not self.abductive:
            holding = [each for each in holding if not self.overrider(atom, each[0] + 1)]
        return sorted(holding, key=lambda each: -each[0])

    def _chain(self, steps: list[tuple[Atom, Instance]]) -> None:
        missing = [set(instance[1]) - self._proofs.keys() for _, instance in steps]
        waiting: dict[Atom, list[int]] = {}
        for number, atoms in enumerate(missing):
            for atom in atoms:
                waiting.setdefault(atom, []).append(number)
        ready = [number for number, atoms in enumerate(missing) if not atoms]
        for number in ready:
            atom, instance = steps[number]
            if atom not in self._proofs:
                self._proofs[atom] = instance
                for other in waiting.get(atom, ()):
                    missing[other].remove(atom)
                    ready += [other] * (not missing[other])

    def attempts(self, rule: Rule, pattern: Row) -> Iterator[Attempt]:
        """Follow a rule's body, from a head that fits `pattern`, to each point where it fails or ends."""
        flat = flatten(rule)
        start: Binding = {}
        if not match_row(flat.heads[0].args, pattern, start):
            return
        mask = tuple([value is not None for value in pattern])
        planner = Planner(self.view, flat.heads[0], mask, self.view.schema.derived, frozenset())
        steps = [step.element for step in planner.steps(flat.body)]
        stack = [(0, start)]
        while stack:
            done, binding = stack.pop()
            self._tracer.meter.spend(1)
            if done == len(steps):
                yield Attempt(binding, None)
                continue
            passing, failing = self._try(steps[done], binding)
            yield from (Attempt(each, steps[done]) for each in failing or [binding] * (not passing))
            stack += [(done + 1, each) for each in reversed(passing)]

    def _try(self, element: Element, binding: Binding) -> tuple[list[Binding], list[Binding]]:
        """The extensions of `binding` under which an element is not false, and some under which it is."""
        if isinstance(element, Comparison):
            return self._compare(element, binding), []
        if element.pred == KNOWN:
            var = element.args[0]
            terms = [binding[var]] * self._tracer.knows(binding[var]) if var in binding else self._tracer.known()
            return [binding | {var: term} for term in terms], []
        atoms = self.matching(element, binding)
        if element.naf:
            return [binding] * (not any(atom.value & TRUE for atom in atoms)), []
        passing = [atom.args for atom in atoms if not atom.value & FALSE]
        failing = [atom.args for atom in atoms if atom.value & FALSE]
        if passing:
            # A fact that has gone is as likely a reason as any, though others of its kind remain.
            ended = self.view.ended(element.pred, lookup_pattern(element.args, binding))
            failing += [row for row in dict.fromkeys(each.row for each in ended[-5:]) if row not in passing + failing]
        return _extended(element.args, passing, binding), _extended(element.args, failing, binding)

    def _compare(self, comparison: Comparison, binding: Binding) -> list[Binding]:
        with suppress(Undefined):
            left, right = (substitute(arg, binding) for arg in comparison.args)
            if comparison.op != "=":
                return [binding] * compare(comparison.op, left, right)
            if range_of(comparison) and isinstance(right, Op):
                low, high = right.args
                if isinstance(left, int) and isinstance(low, int) and isinstance(high, int):
                    return [binding] * (low <= left <= high)
                return _extended((left,), [(n,) for n in members(low, high, self._tracer.limits.range)], binding)
            return _extended((left,), [(right,)], binding)
        return []


def _extended(args: Row, rows: list[Row], binding: Binding) -> list[Binding]:
    return [extended for row in rows if match_row(args, row, extended := dict(binding))]


def _beneath(atom: Atom) -> Iterator[Atom]:
    for instance in (*atom.pro, *atom.con):
        yield from (*instance[1], *instance[2])
    if atom.rival:
        yield atom.rival


def _positive_support(atom: Atom) -> Iterator[Atom]:
    for instance in atom.pro:
        if body_value(instance) & TRUE:
            yield from instance[1]
