"""One state under one logic, for work that asks it many small questions, each with a grounder of its own."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from lups._evaluate.ground import TRUE, Logic
from lups._evaluate.grounder import Grounder
from lups._evaluate.questions import Answers, ground_lowered, values_of
from lups._limits import Limits, Meter, Undecided
from lups._rules.lowering import Lowered
from lups._state.view import View
from lups._values.kinds import Pattern, Row, Value


class Evaluator(NamedTuple):
    view: View
    limits: Limits
    fresh: Set[Value]
    logic: Logic
    kind: type[Grounder]

    def grounder(self, meter: Meter) -> Grounder:
        return self.kind(self.view, meter, self.limits, self.fresh, self.logic)

    def instances(self, question: Lowered, patterns: Sequence[Pattern], meter: Meter) -> Answers:
        """Those that fit a pattern, with the values that follow without search."""
        grounder = self.grounder(meter)
        atoms = ground_lowered(grounder, question, patterns)
        if grounder.open:
            self.logic.decide(grounder.open, meter)
        answers = values_of(atoms)
        grounder.discard()
        return answers

    def true_rows(self, question: Lowered, patterns: Sequence[Pattern], meter: Meter) -> Set[Row]:
        """Raises `Undecided` unless each instance is plainly true or false."""
        answers = self.instances(question, patterns, meter)
        if not {TRUE}.issuperset(answers.values()):
            raise Undecided
        return answers.keys()
