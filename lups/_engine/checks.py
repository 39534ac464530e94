"""The ground instances of the constraints and hazards that a `Reach` points at."""

from collections.abc import Container, Iterator
from contextlib import suppress
from typing import NamedTuple

from lups._engine.decide import body_value
from lups._engine.grounder import FALSE, TRUE, Atom, Goal, Grounder, answer_pattern, answer_rule
from lups._engine.reach import Reach, Reader
from lups._state.holes import is_cut
from lups._state.layout import owner_of
from lups._state.schema import node_of
from lups._syntax.parser import read_rule
from lups._syntax.terms import Undefined
from lups._syntax.tree import Rule, fill


class Check(NamedTuple):
    """A ground constraint. `body` stands for its body, and `heads` are the atoms of `rule.heads`."""

    reader: Reader
    rule: Rule
    body: Atom
    heads: list[Atom]

    @property
    def body_holds(self) -> bool:
        return bool(answer_value(self.body) & TRUE)

    def head_values(self) -> Iterator[int]:
        """The value of each head literal."""
        for literal, atom in zip(self.rule.heads, self.heads, strict=True):
            yield (atom.value >> 1 | (atom.value & TRUE) << 1) if literal.naf else atom.value


class Violation(NamedTuple):
    """Why a state is inconsistent: a constraint's instance, a contradictory atom, or only the nodes to blame.

    With none of them, the state before was inconsistent, and still is for the same reason.
    """

    nodes: frozenset[str]
    constraint: tuple[Reader, Rule] | None = None
    atom: tuple[str, tuple[object, ...]] | None = None


def violated(check: Check) -> Violation:
    return Violation(frozenset([owner_of(check.rule)]), constraint=(check.reader, check.rule))


def contradiction(atom: Atom) -> Violation:
    return Violation(frozenset([node_of(atom.pred)]), atom=(atom.pred, atom.args))


def answer_value(atom: Atom) -> int:
    """The value of a conjunction's instance, given the atom that `Grounder.solve` made for it."""
    return TRUE if atom.certain else body_value(atom.pro[0]) if atom.pro else FALSE


def ground_checks(grounder: Grounder, reach: Reach, hazards: Container[str]) -> list[Check]:
    """Ground what was reached of `hazards`, and return the reached constraints' instances."""
    for pred, patterns in reach.atoms.items():
        if node_of(pred) in hazards:
            for pattern in patterns:
                grounder.goal(pred, pattern)
    goals: list[tuple[Reader, Rule, Goal]] = []
    for reader, bindings in reach.readers.items():
        if reader[1][0] == "r":
            rule = read_rule(reader[0])
            asked = answer_rule(rule)
            for pattern in dict.fromkeys(answer_pattern(asked, binding) for binding in bindings):
                goals.append((reader, rule, grounder.solve(asked, pattern)))
    grounder.run()
    checks = []
    for reader, rule, goal in goals:
        for values, atom in goal.answers.items():
            if not is_cut(grounder.view, reader[1], values):
                with suppress(Undefined):
                    instance = fill(rule, dict(zip(answer_rule(rule).heads[0].args, values, strict=True)))
                    checks.append(Check(reader, instance, atom, [grounder.atom(*h[:2]) for h in instance.heads]))
    grounder.run()
    return checks
