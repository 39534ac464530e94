"""What a change can reach: patterns that cover every atom whose value may differ, and who reads those.

A change is followed upward through the rules that read it. Joining with the rule's stored facts keeps the patterns
narrow. An instance that mattered before or after has all its facts in one of the two states, so both are joined.
"""

from collections.abc import Container, Iterator, Mapping, Sequence, Set
from itertools import chain, islice
from typing import TypeAlias, assert_never

from lups._blame import in_command, in_rule
from lups._caches import remembered
from lups._edition import CURRENT
from lups._errors import KbError
from lups._evaluate.codegen import Walk, compile_walk
from lups._evaluate.lookups import Lookups
from lups._evaluate.plan import Planner, cached_plan
from lups._graph import reachable
from lups._limits import Limits, Meter, OverBudget
from lups._rules.items import Positive, Temporary, item_variables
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
from lups._values.kinds import Mask, Pattern, Row, mask_of

# A set that keeps its order, so that the same fault is reported each time.
Patterns: TypeAlias = dict[Pattern, None]
_BULK = 200
_UNBOUND = Temporary("")


class Reach:
    """`readers` maps each constraint and standing command to the values of its variables that must be looked at again.

    Only the rules about `followed` nodes are followed, and of the standing commands only those in `conditions`.
    """

    def __init__(
        self,
        views: Sequence[View],
        meter: Meter,
        limits: Limits,
        followed: Container[Node],
        conditions: frozenset[StandingCommand] = frozenset(),
    ) -> None:
        self._conditions = uses_by_predicate(conditions)
        self._lookups = [Lookups(view, meter, limits) for view in views]
        self._view, self._schema, self._meter, self._followed = views[0], views[0].schema, meter, followed
        self.atoms: dict[Predicate, Patterns] = {}
        self.readers: dict[Stored, Patterns] = {}
        self._work: list[tuple[Predicate, Pattern]] = []

    @property
    def nodes(self) -> list[Node]:
        return [pred.node for pred in self.atoms]

    @property
    def constraints(self) -> dict[StoredRule, Patterns]:
        return {reader: patterns for reader, patterns in self.readers.items() if isinstance(reader, StoredRule)}

    def add(self, pred: Predicate, pattern: Pattern) -> None:
        for each in (pred, pred.complement) if pred in self._schema.opposed else (pred,):
            if _widen(self.atoms.setdefault(each, {}), pattern):
                self._work.append((each, pattern))

    def add_reader(self, reader: Stored, pattern: Pattern | None = None) -> None:
        """Without a pattern, all of it."""
        whole = (None,) * len(reader.lowered(self._view.edition).variables)
        _widen(self.readers.setdefault(reader, {}), whole if pattern is None else pattern)

    def add_whole(self, node: Node) -> None:
        if isinstance(node, ConstraintGroup):
            for constraint in stored_rules(self._view, Constraints(node)):
                self.add_reader(constraint)
        else:
            for pred in self._schema.signs_of(node):
                self.add(pred, (None,) * pred.arity)

    def run(self) -> None:
        try:
            while self._work:
                self._follow(*self._work.pop())
        except OverBudget:
            for node in self._schema.up(self.nodes):
                if node in self._followed:
                    self.add_whole(node)
            for use in chain.from_iterable(self._conditions.get(pred, ()) for pred in self.atoms):
                self.add_reader(use.reader)
            self._work.clear()

    def _follow(self, pred: Predicate, pattern: Pattern) -> None:
        conditions = self._conditions.get(pred, ())
        if len(conditions) > SHORT:
            conditions = uses_in(self._view, ConditionUses(pred), pattern)
        uses = uses_in(self._view, uses_of(pred), pattern)
        self._meter.spend(1 + len(conditions) + len(uses))
        for use in (*conditions, *uses):
            owner = use.reader.owner if isinstance(use.reader, StoredRule) else None
            if owner and owner.node not in self._followed:
                continue
            walk = walk_from(self._view, use, mask_of(pattern))
            found = chain.from_iterable(walk(lookups, pattern) for lookups in self._lookups)
            try:
                if isinstance(owner, Predicate):
                    for _, head in found:
                        self.add(owner, head)
                else:
                    for _, values in islice(found, 1):
                        self.add_reader(use.reader, values)
            except KbError as error:
                raise (in_rule if owner else in_command)(error, use.reader.text) from None


def _widen(patterns: Patterns, pattern: Pattern) -> bool:
    """Add a pattern, and return whether that was news."""
    whole = (None,) * len(pattern)
    if pattern in patterns or whole in patterns:
        return False
    if pattern == whole:
        patterns.clear()
    patterns[pattern] = None
    return True


def uses_in(view: View, table: RuleUses | ConditionUses, pattern: Pattern) -> list[Use]:
    return list(map(layout.use_in, view.keyed(table, layout.uses_fitting(pattern))))


@remembered(256)
def uses_by_predicate(conditions: frozenset[StandingCommand]) -> Mapping[Predicate, Sequence[Use]]:
    uses: dict[Predicate, list[Use]] = {}
    for reader in conditions:
        for position, read in enumerate(reader.lowered(CURRENT).reads):
            uses.setdefault(read.literal.pred, []).append(Use(reader, position))
    return uses


def walk_from(view: View, use: Use, mask: Mask) -> Walk:
    """A walk over the instances that read an atom of a pattern at one place, and whose other stored facts are there.

    For a rule it gives patterns of the head. For a constraint or a condition it gives the values that the pattern
    fixes for its variables, which are the same each time.
    """
    return cached_plan(view.schema.plans, view, (use, mask, view.edition), lambda: _compile(view, use, mask))


def _compile(view: View, use: Use, mask: Mask) -> Walk:
    lowered, schema = use.reader.lowered(view.edition), view.schema
    if use.position >= len(lowered.reads):
        # The first edition stored this use for a variable that it left open, and that arithmetic binds now.
        return lambda *_: iter(())
    literal, own_item, beside = lowered.reads[use.position]
    given = variables(tuple([arg for arg, known in zip(literal.args, mask, strict=True) if known]))
    stored = {
        item: item_variables(item)
        for item in (*lowered.body, *beside)
        if isinstance(item, Positive) and item is not own_item and item.pred not in schema.derived
    }
    # A literal that shares no variable with the change would be a scan of its whole table, and narrow nothing.
    linked = reachable(given, lambda var: (other for own in stored.values() if var in own for other in own))
    body = [item for item, own in stored.items() if linked.issuperset(own)]
    outputs: Terms
    if isinstance(use.reader, StoredRule) and isinstance(lowered.owner, Predicate):
        # Around a cycle, a head that builds terms would give ever deeper patterns.
        cyclic = lowered.owner.node in schema.cyclic
        outputs = tuple([_UNBOUND if cyclic and isinstance(arg, tuple) else arg for arg in lowered.conclusion.args])
    else:
        outputs = tuple([var if var in given else _UNBOUND for var in lowered.variables])
    return compile_walk(Planner(view, schema.derived).plan(literal.args, mask, body), outputs)


def reach_of(
    effect: Effect,
    before: View,
    after: View,
    meter: Meter,
    limits: Limits,
    followed: Set[Node],
    conditions: frozenset[StandingCommand] = frozenset(),
) -> Reach:
    reach = Reach((after, before) if effect.removed else (after,), meter, limits, followed, conditions)
    if not followed:
        return reach
    for table, rows in _real_changes(effect, after):
        match table:
            case Facts():
                if table.pred.node in followed:
                    bulk = len(rows) > _BULK and len(rows) * 10 > after.size(table)
                    for pattern in [layout.everything(table)] if bulk else rows:
                        reach.add(table.pred, pattern)
            case Rules() | Constraints():
                for row in rows:
                    _add_rule(reach, after, followed, layout.stored_in(row), None)
            case Holes():
                for row in rows:
                    _add_rule(reach, after, followed, layout.holed_in(row), layout.hole_in(row).pattern)
            case Standing() | Waiting() | RuleUses() | ConditionUses() | Notes():
                pass
            case _:
                assert_never(table)
    if KNOWN in followed:
        terms = [term for term in dict.fromkeys(effect.all_terms()) if not before.knows(term)]
        for pattern in [(None,)] if len(terms) > _BULK else [(term,) for term in terms]:
            reach.add(KNOWN, pattern)
    reach.run()
    return reach


def _add_rule(reach: Reach, after: View, followed: Container[Node], stored: Stored, values: Terms | None) -> None:
    """Start from a rule that came or went, or from its instances with these values."""
    if not isinstance(stored, StoredRule) or (lowered := stored.lowered(after.edition)).owner.node not in followed:
        return
    pattern = lookup_pattern(lowered.variables if values is None else values, {})
    if isinstance(lowered.owner, Predicate):
        reach.add(lowered.owner, _head_pattern(lowered, pattern))
    elif stamp_of(after, stored):
        reach.add_reader(stored, pattern)


def _head_pattern(rule: Lowered, values: Pattern) -> Pattern:
    binding = {var: value for var, value in zip(rule.variables, values, strict=True) if value is not None}
    return lookup_pattern(rule.conclusion.args, binding)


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
