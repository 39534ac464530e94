"""What a change can reach: patterns that cover every atom whose value may differ, and who reads those.

A change is followed upward through the rules that read it, and joined into each body. An instance that matters before
or after has all its positive literals possible in one of the two states, so both are joined. Whoever wants to know
what did change then asks each state about the patterns, top-down.

Following is *exact* at first. But an edge near the root of a tree changes the ancestors of all below it, of which
`<- anc(X,X)` cares about one. So a *coarse* reach takes turns with it: where a rule gives many atoms, that goes on with
one wide pattern, such as `anc(_,n)`, and it wins if the readers at the top make little of that.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias, assert_never

from lups._blame import in_command, in_rule
from lups._caches import remembered
from lups._edition import CURRENT
from lups._errors import KbError
from lups._evaluate.evaluator import Evaluator
from lups._evaluate.lookups import Lookups
from lups._evaluate.walks import Joining, PossibleAtoms, Question, Reader, concludes, outputs_of, walk_from
from lups._limits import Meter, OverBudget, Undecided
from lups._rules.lowering import ConstraintGroup, Lowered, Node
from lups._state import layout
from lups._state.effect import Effect, Rows
from lups._state.in_force import stamp_of, stored_rules
from lups._state.keys import (
    ConditionUses,
    Constraints,
    Facts,
    Holes,
    Notes,
    Rules,
    RuleUses,
    Standing,
    TableKey,
    Waiting,
    uses_of,
)
from lups._state.stored import StandingCommand, Stored, StoredRule, Use
from lups._state.view import SHORT, View
from lups._syntax.predicates import KNOWN, Predicate
from lups._syntax.terms import Terms, lookup_pattern, variables
from lups._values.kinds import Pattern, Row, mask_of

# A set that keeps its order, so that the same fault is reported each time.
Patterns: TypeAlias = dict[Pattern, None]
_BULK, _BULK_TERMS = 200, 20_000
_EXACT_STEPS, _COARSE_STEPS, _SCALES = 200, 500, (1, 8, 64)
# Of a coarse reach's steps, the part that one rule may take, and the part that is the most patterns of a predicate.
_WALK_SHARE, _PATTERN_SHARE = 4, 16


class Place(NamedTuple):
    """A reader, and the position of one of its reads. None stands for the reader as a whole."""

    reader: Reader
    position: int | None


class Interest(NamedTuple):
    """Only the rules about `followed` nodes are followed, and of the other readers only these.

    `wanted` are the nodes whose atoms the caller will ask about. None means all, which leaves no room to be coarse.
    """

    followed: Container[Node]
    wanted: Container[Node] | None = None
    conditions: frozenset[StandingCommand] = frozenset()
    questions: Sequence[Lowered] = ()


class Reach:
    """`readers` maps each constraint, condition and question to the patterns of its outputs to look at again.

    `dropped` is the same for the constraints that have gone. The rules of the first evaluator's state are followed.
    """

    def __init__(self, evaluators: Sequence[Evaluator], interest: Interest, *, coarse_steps: int = 0) -> None:
        self._evaluators, self._interest, self._coarse_steps = evaluators, interest, coarse_steps
        self._view, self._schema = evaluators[0].view, evaluators[0].view.schema
        self._conditions = uses_by_predicate(interest.conditions)
        self._questions: dict[Predicate, list[Place]] = {}
        for question in interest.questions:
            for position, read in enumerate(question.reads):
                self._questions.setdefault(read.literal.pred, []).append(Place(Question(question), position))
        self.atoms: dict[Predicate, Patterns] = {}
        self.readers: dict[Reader, Patterns] = {}
        self.dropped: dict[StoredRule, Patterns] = {}
        self._changed: list[tuple[Predicate, Pattern]] = []
        self._work: list[tuple[Place, Pattern]] = []
        self._possible: list[Lookups] = []

    @property
    def nodes(self) -> list[Node]:
        return [pred.node for pred in self.atoms]

    @property
    def constraints(self) -> dict[StoredRule, Patterns]:
        return {reader: patterns for reader, patterns in self.readers.items() if isinstance(reader, StoredRule)}

    @property
    def has_work(self) -> bool:
        return bool(self._work or self._changed)

    def add(self, pred: Predicate, pattern: Pattern) -> None:
        for each in (pred, pred.complement) if pred in self._schema.opposed else (pred,):
            if _widen(self.atoms.setdefault(each, {}), pattern):
                self._changed.append((each, pattern))

    def add_reader(self, reader: Reader, pattern: Pattern | None = None) -> None:
        """Without a pattern, all of it."""
        if pattern is None:
            pattern = (None,) * len(outputs_of(reader, reader.lowered(self._view.edition)))
        _widen(self.readers.setdefault(reader, {}), pattern)

    def add_whole(self, node: Node) -> None:
        if isinstance(node, ConstraintGroup):
            for constraint in stored_rules(self._view, Constraints(node)):
                self.add_reader(constraint)
        else:
            for pred in self._schema.signs_of(node):
                self.add(pred, (None,) * pred.arity)

    def add_effect(self, effect: Effect) -> None:
        after, followed = self._view, self._interest.followed
        for table, rows in _real_changes(effect, after):
            match table:
                case Facts():
                    if table.pred.node in followed:
                        bulk = len(rows) > _BULK and len(rows) * 10 > after.size(table)
                        for pattern in [layout.everything(table)] if bulk else rows:
                            self.add(table.pred, pattern)
                case Rules() | Constraints():
                    for row in rows:
                        self._add_rule(layout.stored_in(row), None, bulk=len(rows) > _BULK)
                case Holes():
                    for row in rows:
                        self._add_rule(layout.holed_in(row), layout.hole_in(row).pattern, bulk=len(rows) > _BULK)
                case Standing() | Waiting() | RuleUses() | ConditionUses() | Notes():
                    pass
                case _:
                    assert_never(table)
        if KNOWN in followed:
            views = [each.view for each in self._evaluators]
            terms = [term for term in dict.fromkeys(effect.all_terms()) if not all(v.knows(term) for v in views)]
            for pattern in [(None,)] if len(terms) > _BULK_TERMS else [(term,) for term in terms]:
                self.add(KNOWN, pattern)

    def _add_rule(self, stored: Stored, values: Terms | None, *, bulk: bool) -> None:
        """Start from a rule that came or went, or from its instances with these values."""
        if not isinstance(stored, StoredRule):
            return
        lowered = stored.lowered(self._view.edition)
        if lowered.owner.node not in self._interest.followed:
            return
        pattern = lookup_pattern(lowered.variables if values is None else values, {})
        if not isinstance(lowered.owner, Predicate):
            _widen((self.readers if stamp_of(self._view, stored) else self.dropped).setdefault(stored, {}), pattern)
            return
        binding = {var: value for var, value in zip(lowered.variables, pattern, strict=True) if value is not None}
        head = lookup_pattern(lowered.conclusion.args, binding)
        if bulk or None not in head:
            self.add(lowered.owner, head)
        else:
            self._work.append((Place(stored, None), pattern))

    def run(self, meter: Meter) -> "Reach":
        """After `OverBudget` it can be run again, and goes on from where it was."""
        self._possible = []
        while self._work or self._changed:
            if self._work:
                self._follow(*self._work[-1], meter)
                self._work.pop()
            else:
                pred, pattern = self._changed.pop()
                self._work += [(place, pattern) for place in self._places(pred, pattern)]
            meter.spend(1)
        if self._coarse_steps:
            self._try_wanted(meter)
        return self

    def give_up(self) -> "Reach":
        """Take all that lies above what has been reached."""
        started = [reader.owner.node for (reader, _), _ in self._work if isinstance(reader, StoredRule)]
        for node in self._schema.up([*self.nodes, *started]):
            if node in self._interest.followed:
                self.add_whole(node)
        for pred in self.atoms:
            for reader, _ in (*self._conditions.get(pred, ()), *self._questions.get(pred, ())):
                self.add_reader(reader)
        self._work, self._changed = [], []
        return self

    def _places(self, pred: Predicate, pattern: Pattern) -> list[Place]:
        conditions = self._conditions.get(pred, ())
        if len(conditions) > SHORT:
            conditions = uses_in(self._view, ConditionUses(pred), pattern)
        followed, uses = self._interest.followed, uses_in(self._view, uses_of(pred), pattern)
        uses = [use for use in uses if use.reader.lowered(self._view.edition).owner.node in followed]
        return [*(Place(*use) for use in (*uses, *conditions)), *self._questions.get(pred, ())]

    def _follow(self, place: Place, pattern: Pattern, meter: Meter) -> None:
        reader = place.reader
        lowered = reader.lowered(self._view.edition)
        head = concludes(reader, lowered)
        joining = self._joining(place, lowered, pattern)
        try:
            if head is None:
                found = self._outputs(place, pattern, joining, meter)
                for values in islice(found, 1) if joining is Joining.FACTS else found:
                    self.add_reader(reader, values)
                return
            if self._coarse_steps:
                found = iter(self._few_outputs(place, pattern, joining, meter, len(self.atoms.get(head, ()))))
            else:
                found = self._outputs(place, pattern, joining, meter)
            for values in found:
                self.add(head, values)
        except KbError as error:
            raise (in_rule if head else in_command)(error, reader.text) from None

    def _joining(self, place: Place, lowered: Lowered, pattern: Pattern) -> Joining:
        if place.position is None:
            return Joining.EVERYTHING
        literal, _, beside = lowered.reads[place.position]
        given = variables(tuple([arg for arg, value in zip(literal.args, pattern, strict=True) if value is not None]))
        is_rule = concludes(place.reader, lowered) is not None
        if self._coarse_steps and not is_rule:
            return Joining.EVERYTHING
        is_blank = bool(pattern) and pattern.count(None) == len(pattern)
        # A constraint or a question is itself run top-down from what the change fixes, but for its aggregates.
        is_read_off = not (is_rule or beside or set(given).difference(lowered.variables))
        if is_blank or is_read_off or set(given).issuperset(variables(outputs_of(place.reader, lowered))):
            return Joining.FACTS
        # A denial matters only where the atom has a rule too, which asking about a wide pattern soon finds out.
        return Joining.EVERYTHING if is_rule and not (beside or lowered.conclusion.naf) else Joining.LINKED

    def _outputs(self, place: Place, pattern: Pattern, joining: Joining, meter: Meter) -> Iterator[Pattern]:
        mask = mask_of(pattern)
        if joining in (Joining.LINKED, Joining.EVERYTHING):
            walk = walk_from(self._view, *place, mask, joining)
            if not self._possible or self._possible[0].meter is not meter:
                self._possible = [PossibleAtoms(each.grounder(meter)) for each in self._evaluators]
            # What the join meets may be no concern of this change, so it is left to whoever asks about the patterns.
            with suppress(Undecided, KbError):
                yield from (values for lookups in self._possible for _, values in walk(lookups, pattern))
                return
            self._possible, joining = [], Joining.FACTS
        walk = walk_from(self._view, *place, mask, joining)
        for each in self._evaluators:
            yield from (values for _, values in walk(Lookups(each.view, meter, each.limits), pattern))

    def _few_outputs(self, place: Place, pattern: Pattern, joining: Joining, meter: Meter, had: int) -> list[Pattern]:
        room = self._coarse_steps // _PATTERN_SHARE - had

        def few(trial: Meter) -> list[Pattern] | None:
            found = list(dict.fromkeys(self._outputs(place, pattern, joining, trial)))
            return found if len(found) <= max(room, 1) else None

        found = meter.within(self._coarse_steps // _WALK_SHARE, few) if room > 0 else None
        return list(self._outputs(place, pattern, Joining.NOTHING, meter)) if found is None else found

    def _try_wanted(self, meter: Meter) -> None:
        """A coarse reach has not won if it leaves much work to the caller."""
        wanted = self._interest.wanted
        assert wanted is not None
        grounder = self._evaluators[0].grounder(meter)
        for pred, patterns in self.atoms.items():
            for pattern in patterns if pred.node in wanted else ():
                grounder.goal(pred, pattern)
        with suppress(Undecided, KbError):
            grounder.run()


def reach_of(effect: Effect, evaluators: Sequence[Evaluator], interest: Interest, meter: Meter) -> Reach:
    """Where the meter runs out, it has all that the change may reach."""
    exact = Reach(evaluators, interest)
    exact.add_effect(effect)
    if not exact.has_work:
        return exact

    def coarse(steps: int, trial: Meter) -> Reach:
        reach = Reach(evaluators, interest, coarse_steps=steps)
        reach.add_effect(effect)
        return reach.run(trial)

    with suppress(OverBudget):
        for scale in _SCALES if interest.wanted is not None else ():
            steps = scale * _COARSE_STEPS
            if found := (
                meter.within(scale * _EXACT_STEPS, exact.run, quiet=True)
                or meter.within(steps, partial(coarse, steps), quiet=True)
            ):
                return found
        return meter.quietly(exact.run)
    return exact.give_up()


def _widen(patterns: Patterns, pattern: Pattern) -> bool:
    """Add a pattern, and return whether that was news."""
    whole = (None,) * len(pattern)
    if pattern in patterns or whole in patterns:
        return False
    if pattern == whole:
        patterns.clear()
    patterns[pattern] = None
    return True


def narrowed(patterns: Iterable[Pattern], fixed: Pattern) -> list[Pattern]:
    """What each of some patterns has in common with another."""
    met = ([*zip(pattern, fixed, strict=True)] for pattern in patterns)
    agreeing = (pairs for pairs in met if all(a is None or b is None or a == b for a, b in pairs))
    return list(dict.fromkeys(tuple([b if a is None else a for a, b in pairs]) for pairs in agreeing))


def uses_in(view: View, table: RuleUses | ConditionUses, pattern: Pattern) -> list[Use]:
    return list(map(layout.use_in, view.keyed(table, layout.uses_fitting(pattern))))


@remembered(256)
def uses_by_predicate(conditions: frozenset[StandingCommand]) -> Mapping[Predicate, Sequence[Use]]:
    uses: dict[Predicate, list[Use]] = {}
    for reader in conditions:
        for position, read in enumerate(reader.lowered(CURRENT).reads):
            uses.setdefault(read.literal.pred, []).append(Use(reader, position))
    return uses


def _real_changes(effect: Effect, after: View) -> Iterator[tuple[TableKey, Rows]]:
    """A fact that nothing opposes means the same in any layer, so moving it changes nothing."""
    if not effect.removed:
        yield from effect.changes()
        return
    changed: dict[TableKey, set[Row]] = {}
    for table, rows in effect.changes():
        if isinstance(table, Facts) and table.pred not in after.schema.opposed:
            changed.setdefault(table, set()).symmetric_difference_update(rows)
        else:
            yield table, rows
    yield from ((table, list(rows)) for table, rows in changed.items())
