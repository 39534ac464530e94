"""The tuples of an aggregate, in one instance of its rule.

Nothing depends on itself through an aggregate. So its conditions are grounded and decided completely, by a grounder of
their own, before the rule's join goes on. To that join an aggregate is then a function of its inputs.

A count or a sum over undecided atoms can stay in the slice as a ground aggregate, so that the bounds of a choice can be
checked by a local search.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from lups._caches import cached
from lups._context import Undecided
from lups._evaluate.ground import FALSE, NO_ORIGIN, TRUE, Atom, Instance, Unless, beneath
from lups._graph import reachable
from lups._rules.items import Aggregation, Selected
from lups._rules.lowering import Lowered
from lups._runtime_lints import LintSite
from lups._syntax.rule import Rule
from lups._syntax.terms import variables
from lups._syntax.tree import ANSWER, OUTCOME, Constraint, Guard, Literal
from lups._values.kinds import Pattern, Row, Value

if TYPE_CHECKING:
    from lups._evaluate.grounder import Grounder

# The largest weight or bound of a ground aggregate. It is well within clingo's integers.
_MOST = 2**28


class ElementQuery(NamedTuple):
    """One element as a question. An instance has the aggregate's `inputs`, the tuple, and the local variables."""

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
    """An aggregation that is prepared for evaluation. It hashes by identity, which is fast."""

    item: Aggregation

    @cached_property
    def elements(self) -> list[ElementQuery]:
        item, source = self.item, Rule(Constraint(), (self.item.source,))
        elements = []
        for each in item.selections:
            head = Literal(ANSWER, (*item.inputs, *each.terms, *(var for _, var in each.locals)))
            question = Lowered(source, head, each.body, (), (), variables(item.inputs))
            elements.append(ElementQuery(question, each, len(item.inputs)))
        return elements

    @cached_property
    def name(self) -> Hashable:
        """A key for all that the value depends on. It is a frozen set because that caches its hash."""
        return frozenset([(self.item.aggregator, self.item.inputs, self.item.selections)])

    def accepts(self, value: Value, bounds: Pattern) -> bool:
        """Whether a value passes the guards. `bounds` has each guard's value, or None for one that is to be bound."""
        guards = zip(self.item.guards, bounds, strict=True)
        return all(bound is None or guard.relation.holds(value, bound) for guard, bound in guards) != self.item.naf


@cached(4096)
def prepared_aggregate(item: Aggregation) -> AggregateInstance:
    return AggregateInstance(item)


class Sites(NamedTuple):
    """Where to report values of mixed kinds that are ordered, and weights that are not numbers."""

    ordering: LintSite | None
    weight: LintSite | None


class Accumulator(NamedTuple):
    """`sure` are the tuples that have a true instance, and `undecided` has the other tuples' instances.

    `value` is None if `undecided` has any. `had_undecided` is set if any instance was undecided, even one whose tuple
    is sure. Under a three-valued logic, such an instance stays in `undecided`.
    """

    value: Value | None
    sure: list[Row]
    undecided: dict[Row, list[Instance]]
    had_undecided: bool = False


class AggregateEvaluator:
    def __init__(self, grounder: "Grounder") -> None:
        self.grounder = grounder
        self._decided, self._has_contradiction = 0, False

    def accumulate(self, aggregate: AggregateInstance, inputs: Row) -> Accumulator:
        grounder = self.grounder
        goals = [(each.tuple_at, grounder.solve(each.question, each.pattern(inputs))) for each in aggregate.elements]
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
        if (had_undecided := bool(undecided)) and not grounder.logic.three_valued:
            undecided = {row: instances for row, instances in undecided.items() if row not in sure}
        value_of_all = None if undecided else aggregate.item.aggregator.of(sure)
        return Accumulator(value_of_all, list(sure), undecided, had_undecided)

    def _decide(self) -> None:
        """Decide the new atoms, and detach them from their rules, so that a shared slice is decided only once."""
        grounder = self.grounder
        new = [atom for atom in grounder.residual[self._decided :] if atom.pred is not ANSWER]
        self._decided = len(grounder.residual)
        if not new:
            return
        atoms: list[Atom] = list(reachable(new, beneath))
        grounder.logic.decide(atoms, grounder.meter)
        # Above a contradictory atom, the well-founded model needs an atom's rules and not only its value.
        self._has_contradiction = self._has_contradiction or any(atom.value == TRUE | FALSE for atom in atoms)
        if self._has_contradiction:
            return
        for atom in atoms:
            if atom.value == TRUE:
                atom.certain = True
            elif atom.value == FALSE:
                atom.pro, atom.con, atom.rival = [], (), None


class GroundAggregate(Atom):
    """An atom that holds when the weights of the `tuples` that have a true instance add up to within its `guards`.

    Its one rule denies the atom itself, so that only a search can decide it.
    """

    __slots__ = ("guards", "naf", "tuples")

    def __init__(self, tuples: list[tuple[int, list[Instance]]], guards: list[Guard], naf: bool) -> None:
        super().__init__(OUTCOME, ("",))
        self.tuples, self.guards, self.naf = tuples, guards, naf
        self.pro.append(Instance(NO_ORIGIN, (), (self,), ()))


def ground_aggregate(
    grounder: "Grounder", aggregate: AggregateInstance, accumulator: Accumulator, bounds: Pattern
) -> GroundAggregate:
    """Raise `Undecided` unless it is a count or a sum that binds no variable, and has only small integers."""
    item = aggregate.item
    if not item.aggregator.adds or not bounds:
        raise Undecided
    base, tuples = item.aggregator.of(accumulator.sure), []
    for row, instances in accumulator.undecided.items():
        grounder.meter.spend(len(instances))
        tuples.append((_small(item.aggregator.addend(row)), [_imported(grounder, each) for each in instances]))
    _small(sum(abs(weight) for weight, _ in tuples))
    guards = [
        Guard(each.relation, _small(bound) - _small(base)) for each, bound in zip(item.guards, bounds, strict=True)
    ]
    grounder.residual.append(ground := GroundAggregate(tuples, guards, item.naf))
    return ground


def _small(value: Value | None) -> int:
    if type(value) is not int or abs(value) > _MOST:
        raise Undecided
    return value


def _imported(grounder: "Grounder", instance: Instance) -> Instance:
    """Copy an instance from the aggregate's own slice into that of `grounder`."""

    def own(atom: Atom) -> Atom:
        if isinstance(atom, Unless):
            return grounder.unless(atom.literal.pred, atom.literal.args)
        return grounder.atom(atom.pred, atom.args)

    return Instance(NO_ORIGIN, list(map(own, instance.pos)), list(map(own, instance.neg)), ())
