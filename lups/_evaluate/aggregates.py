"""The tuples of an aggregate, in one instance of its rule.

Nothing depends on itself through an aggregate, so its conditions are grounded and decided to the end, by a grounder of
their own, before the rule's join goes on. To that join an aggregate is then a function of its inputs.

Counts and sums over open atoms, kept as ground aggregates, so that a choice's bounds can be searched locally.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from lups._caches import cached
from lups._evaluate.ground import FALSE, NO_ORIGIN, TRUE, Atom, Instance, Unless, beneath
from lups._graph import reachable
from lups._limits import Undecided
from lups._rules.items import Aggregation, Selected
from lups._rules.lowering import Lowered
from lups._runtime_lints import LintSite
from lups._syntax.predicates import ANSWER, OUTCOME
from lups._syntax.terms import variables
from lups._syntax.tree import Constraint, Guard, Literal, Rule
from lups._values.kinds import Pattern, Row, Value

if TYPE_CHECKING:
    from lups._evaluate.grounder import Grounder


class Part(NamedTuple):
    """One element as a question. An answer has the aggregate's inputs, then the tuple, then the local variables."""

    question: Lowered
    selected: Selected
    inputs: int

    def pattern(self, inputs: Row) -> Pattern:
        return inputs + (None,) * (len(self.selected.terms) + len(self.selected.locals))

    @property
    def tuple_at(self) -> slice:
        return slice(self.inputs, self.inputs + len(self.selected.terms))

    @property
    def tuple_columns(self) -> tuple[int, ...]:
        return tuple(range(self.inputs, self.inputs + len(self.selected.terms)))


@dataclass(frozen=True, eq=False)
class AggregateInstance:
    """An aggregation, ready to be run. It hashes by identity, which is fast."""

    item: Aggregation

    @cached_property
    def parts(self) -> list[Part]:
        item, source = self.item, Rule(Constraint(), (self.item.source,))
        parts = []
        for each in item.selections:
            head = Literal(ANSWER, (*item.inputs, *each.terms, *(var for _, var in each.locals)))
            parts.append(Part(Lowered(source, head, each.body, (), (), variables(item.inputs)), each, len(item.inputs)))
        return parts

    @cached_property
    def name(self) -> Hashable:
        """What its value depends on. A frozen set remembers its hash."""
        return frozenset([(self.item.aggregator, self.item.inputs, self.item.selections)])

    def accepts(self, value: Value, bounds: Pattern) -> bool:
        """`bounds` has a value for each guard, or None where the guard is to be bound."""
        guards = zip(self.item.guards, bounds, strict=True)
        return all(bound is None or guard.relation.holds(value, bound) for guard, bound in guards) != self.item.naf


@cached(4096)
def gathering_of(item: Aggregation) -> AggregateInstance:
    return AggregateInstance(item)


class Sites(NamedTuple):
    ordering: LintSite | None
    weight: LintSite | None


class Accumulator(NamedTuple):
    """`value` is that of the `sure` tuples, if no instance is open. `open` has the undecided instances, by tuple.

    It `was_open` if any instance was undecided, even one whose tuple is sure by another.
    """

    value: Value | None
    sure: list[Row]
    open: dict[Row, list[Instance]]
    was_open: bool = False


class AggregateEvaluator:
    def __init__(self, grounder: "Grounder") -> None:
        self.grounder = grounder
        self._decided, self._has_contradiction = 0, False

    def tally(self, gathering: AggregateInstance, inputs: Row) -> Accumulator:
        grounder = self.grounder
        goals = [(part.tuple_at, grounder.solve(part.question, part.pattern(inputs))) for part in gathering.parts]
        grounder.run()
        self._decide()
        sure: dict[Row, None] = {}
        undecided: dict[Row, list[Instance]] = {}
        for own, goal in goals:
            for args, atom in goal.answers.items():
                value = TRUE if atom.certain else atom.pro[0].body_value
                if value == TRUE:
                    sure[args[own]] = None
                elif value != FALSE:
                    undecided.setdefault(args[own], []).append(atom.pro[0])
        if (was_open := bool(undecided)) and not grounder.logic.three_valued:
            undecided = {row: instances for row, instances in undecided.items() if row not in sure}
        value_of_all = None if undecided else gathering.item.aggregator.of(sure)
        return Accumulator(value_of_all, list(sure), undecided, was_open)

    def _decide(self) -> None:
        """What is decided is cut off from its rules, so that a slice which many instances share is decided once."""
        grounder = self.grounder
        new, self._decided = [a for a in grounder.open[self._decided :] if a.pred is not ANSWER], len(grounder.open)
        if not new:
            return
        atoms: list[Atom] = list(reachable(new, beneath))
        grounder.logic.decide(atoms, grounder.meter)
        # Above a contradiction, a value does not say all that the well-founded model needs of an atom.
        self._has_contradiction = self._has_contradiction or any(atom.value == TRUE | FALSE for atom in atoms)
        for atom in () if self._has_contradiction else atoms:
            if atom.value == TRUE:
                atom.certain = True
            elif atom.value == FALSE:
                atom.pro, atom.con, atom.rival = [], (), None


if TYPE_CHECKING:
    from lups._evaluate.grounder import Grounder

# Well within clingo's integers.
_MOST = 2**28


class Outcome(Atom):
    """It holds when the weights of the `tuples` that have an instance add up to within its `guards`.

    Its one rule denies itself, so nothing but search decides it.
    """

    __slots__ = ("guards", "naf", "tuples")

    def __init__(self, tuples: list[tuple[int, list[Instance]]], guards: list[Guard], naf: bool) -> None:
        super().__init__(OUTCOME, ("",))
        self.tuples, self.guards, self.naf = tuples, guards, naf
        self.pro.append(Instance(NO_ORIGIN, (), (self,), ()))


def outcome_of(grounder: "Grounder", gathering: AggregateInstance, tally: Accumulator, bounds: Pattern) -> Outcome:
    """Raises `Undecided` for an aggregate that binds a variable, seeks an extreme, or has other than small integers."""
    item = gathering.item
    if not item.aggregator.adds or not bounds:
        raise Undecided
    base, tuples = item.aggregator.of(tally.sure), []
    for row, instances in tally.open.items():
        grounder.meter.spend(len(instances))
        tuples.append((_small(item.aggregator.addend(row)), [_brought(grounder, each) for each in instances]))
    _small(sum(abs(weight) for weight, _ in tuples))
    guards = [
        Guard(guard.relation, _small(bound) - _small(base)) for guard, bound in zip(item.guards, bounds, strict=True)
    ]
    grounder.open.append(outcome := Outcome(tuples, guards, item.naf))
    return outcome


def _small(value: Value | None) -> int:
    if type(value) is not int or abs(value) > _MOST:
        raise Undecided
    return value


def _brought(grounder: "Grounder", instance: Instance) -> Instance:
    """From the slice in which the aggregate was gathered."""

    def own(atom: Atom) -> Atom:
        if isinstance(atom, Unless):
            return grounder.unless(atom.literal.pred, atom.literal.args)
        return grounder.atom(atom.pred, atom.args)

    return Instance(NO_ORIGIN, list(map(own, instance.pos)), list(map(own, instance.neg)), ())
