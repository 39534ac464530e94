"""The instances of a conjunction in one state, grounded as atoms and then decided without search."""

from collections.abc import Sequence, Set
from typing import NamedTuple, TypeAlias

from lups._context import Limits, Meter, Undecided
from lups._evaluate.ground import FALSE, NO_ORIGIN, TRUE, Atom, Instance, Logic, answer_value
from lups._evaluate.grounder import Grounder
from lups._rules.items import Positive
from lups._rules.lowering import Lowered, Node
from lups._state.view import View
from lups._syntax.terms import Terms, Var, as_row, is_ground, lookup_pattern, variables
from lups._syntax.traversal import literals, variables_of
from lups._syntax.tree import ANSWER, Body, Literal, Predicate
from lups._values.kinds import Pattern, Row, Value

# The instances of a conjunction that are not false, as values of its variables in order, each with its truth value.
Answers: TypeAlias = dict[Row, int]


class Evaluator(NamedTuple):
    """One state under one logic, for work that asks it many small questions, each with a new grounder of `kind`."""

    view: View
    limits: Limits
    fresh: Set[Value]
    logic: Logic
    kind: type[Grounder]

    def grounder(self, meter: Meter) -> Grounder:
        return self.kind(self.view, meter, self.limits, self.fresh, self.logic)

    def instances(self, question: Lowered, patterns: Sequence[Pattern], meter: Meter) -> Answers:
        """Return the instances that fit one of the patterns, with the values that follow without search."""
        grounder = self.grounder(meter)
        atoms = ground_lowered(grounder, question, patterns)
        if grounder.residual:
            self.logic.decide(grounder.residual, meter)
        answers = values_of(atoms)
        grounder.discard()
        return answers

    def true_instances(self, question: Lowered, patterns: Sequence[Pattern], meter: Meter) -> Answers:
        """Return the true instances that fit. Raise `Undecided` if another that fits is not false."""
        answers = self.instances(question, patterns, meter)
        if not {TRUE}.issuperset(answers.values()):
            raise Undecided
        return answers


class _Everything:
    def __contains__(self, _: object) -> bool:
        return True


class Tracer(Grounder):
    """A grounder that keeps every instance whole, facts included, so that proofs can be read off."""

    def __init__(self, view: View, meter: Meter, limits: Limits, fresh: Set[Value], logic: Logic) -> None:
        super().__init__(view, meter, limits, fresh, logic)
        self.tabled = self.doubtful = _Everything()
        self.plans = view.dependencies.plans.setdefault(Tracer, {})


def nodes_of(body: Body) -> list[Node]:
    return [each.pred.node for each in literals(body)]


def ground_question(grounder: Grounder, body: Body, patterns: Sequence[Pattern] | None = None) -> dict[Row, Atom]:
    """Return an atom for each possible instance, or only for those whose variables fit one of `patterns`."""
    own = variables_of(body)
    patterns = [(None,) * len(own)] if patterns is None else patterns
    # Two kinds of question have nothing to join, and are answered without the cost of compiling them.
    only = body[0] if len(body) == 1 else None
    if isinstance(only, Literal) and not only.naf and _lists(only.args, own):
        return _one_literal(grounder, only.pred, only.args, patterns)
    if not own and (whole := _ground_literals(grounder, body)):
        return {(): whole}
    return ground_lowered(grounder, grounder.view.lower_question(body), patterns)


def ground_lowered(grounder: Grounder, question: Lowered, patterns: Sequence[Pattern]) -> dict[Row, Atom]:
    only = question.body[0] if len(question.body) == 1 else None
    if isinstance(only, Positive) and _lists(only.args, question.conclusion.args):
        return _one_literal(grounder, only.pred, only.args, patterns)
    goals = [grounder.solve(question, pattern) for pattern in patterns]
    grounder.run()
    return {args: atom for goal in goals for args, atom in goal.answers.items()}


def _lists(args: Terms, head: Terms) -> bool:
    """Whether the arguments that are not ground are distinct variables, and the same as the head's."""
    return tuple([arg for arg in args if not is_ground(arg)]) == head == variables(head)


def _one_literal(grounder: Grounder, pred: Predicate, args: Terms, patterns: Sequence[Pattern]) -> dict[Row, Atom]:
    columns = [column for column, arg in enumerate(args) if not is_ground(arg)]
    if len(columns) < len(args):
        own = [arg for arg in args if isinstance(arg, Var)]
        bindings = ({var: v for var, v in zip(own, each, strict=True) if v is not None} for each in patterns)
        patterns = [lookup_pattern(args, binding) for binding in bindings]
    goals = [grounder.goal(pred, pattern) for pattern in patterns]
    grounder.run()
    if len(columns) < len(args):
        return {tuple([row[c] for c in columns]): atom for goal in goals for row, atom in goal.answers.items()}
    return goals[0].answers if len(goals) == 1 else {row: a for goal in goals for row, a in goal.answers.items()}


def _ground_literals(grounder: Grounder, body: Body) -> Atom | None:
    """Return an atom for the whole body, or None unless it consists of ground literals."""
    rows = [(each, args) for each in body if isinstance(each, Literal) and (args := as_row(each.args)) is not None]
    if len(rows) < len(body):
        return None
    pos, neg = ([grounder.atom(each.pred, row) for each, row in rows if each.naf == naf] for naf in (False, True))
    grounder.run()
    whole = Atom(ANSWER, ())
    whole.pro.append(Instance(NO_ORIGIN, pos, neg, ()))
    return whole


def values_of(atoms: dict[Row, Atom]) -> Answers:
    """Return the instances that are not false. The slice must have been decided."""
    values = (answer_value(atom) if atom.pred is ANSWER and not atom.certain else atom.value for atom in atoms.values())
    return {row: value for row, value in zip(atoms, values, strict=True) if value != FALSE}
