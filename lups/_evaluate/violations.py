"""The ground instances of the constraints and hazards that a change affects, and how they can be violated."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from lups._evaluate.ground import TRUE, Atom, answer_value, negated
from lups._evaluate.grounder import Grounder
from lups._rules.lowering import Node
from lups._state.in_force import is_cut
from lups._state.keys import facts_of
from lups._state.stored import StoredRule
from lups._syntax.rule import Fact, Rule, instance_of
from lups._syntax.templates import as_member
from lups._syntax.terms import Undefined
from lups._syntax.traversal import head_literals, outer_literals
from lups._syntax.tree import Predicate
from lups._values.kinds import Pattern


class Check(NamedTuple):
    """An instance of a constraint. The atom `body` stands for its body, and `options` are its head's literals."""

    constraint: StoredRule
    instance: Rule
    body: Atom
    options: list[tuple[Atom, bool]]

    @property
    def body_holds(self) -> bool:
        return bool(answer_value(self.body) & TRUE)

    def option_values(self) -> Iterator[int]:
        return (negated(atom.value) if naf else atom.value for atom, naf in self.options)


class Violation(NamedTuple):
    """Why a state is inconsistent: a constraint's instance, a contradictory atom, or only the nodes to blame.

    If it has none of these, the state before was inconsistent, and this one still is for the same reason.
    """

    nodes: frozenset[Node]
    constraint: tuple[StoredRule, Rule] | None = None
    atom: Fact | None = None


def violated(check: Check) -> Violation:
    return Violation(frozenset([check.constraint.owner]), constraint=(check.constraint, check.instance))


def contradiction(atom: Atom) -> Violation:
    return Violation(frozenset([atom.pred.node]), atom=Fact(atom.pred, atom.args, False))


def ground_checks(
    grounder: Grounder,
    atoms: Mapping[Predicate, Iterable[Pattern]],
    constraints: Mapping[StoredRule, Iterable[Pattern]],
    hazards: Container[Node],
) -> list[Check]:
    """Ground the affected atoms that belong to `hazards`, and return the affected instances of the constraints."""
    for pred, patterns in atoms.items():
        if pred.node in hazards:
            for pattern in patterns:
                grounder.goal(pred, pattern)
    goals = [
        (constraint, grounder.solve(grounder.view.lowered(constraint).instances, pattern, constraint))
        for constraint, patterns in constraints.items()
        if not _lacks_a_fact(grounder, constraint.rule)
        for pattern in patterns
    ]
    grounder.run()
    checks = []
    for constraint, goal in goals:
        for values, body in goal.answers.items():
            # Constraints do not see the terms that a question brings, so the view is asked and not the grounder.
            if not is_cut(grounder.view, constraint, values, grounder.view):
                with suppress(Undefined):
                    instance = instance_of(constraint.rule, values)
                    facts = filter(None, (Rule(each).fact for each in head_literals(instance.head)))
                    options = [(grounder.atom(pred, row), naf) for pred, row, naf in facts]
                    checks.append(Check(constraint, instance, body, options))
    grounder.run()
    return checks


def _lacks_a_fact(grounder: Grounder, rule: Rule) -> bool:
    """Whether a constraint of ground literals needs a fact that is absent, in which case it is not worth compiling."""
    needed: Any = (each for each in outer_literals(rule.body) if not each.naf and each.pred not in grounder.derived)
    is_plain = not rule.variables and as_member(rule).template.is_relational
    return is_plain and not all(grounder.has(facts_of(each.pred), each.args) for each in needed)
