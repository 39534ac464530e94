"""Delta rules, which lead from a changed atom or rule to patterns of the instances that it affects.

A *reader* is a rule, a constraint or a query, and it has one delta rule for each literal that it reads.

    can(U,D) <- in(U,G), grant(G,D)    a change to grant(g1,d1) is joined with in(U,g1), and gives can(ann,d1), ...

A delta rule may join fewer literals, which is cheaper and gives wider patterns: here can(_,d1).
"""

from collections.abc import Collection, Sequence
from enum import Enum, auto
from itertools import count
from typing import NamedTuple, TypeAlias, assert_never

from lups._evaluate.codegen import DeltaRule, compile_delta_rule
from lups._evaluate.grounder import Grounder
from lups._evaluate.lookups import Lookups
from lups._evaluate.maintained import MaintainedQuery
from lups._evaluate.plan import Planner, cached_plan
from lups._graph import reachable
from lups._rules.binding import bound_by, can_run
from lups._rules.edition import Edition
from lups._rules.items import Compute, Equation, Item, Positive, Solve, Temporary, Test, item_variables
from lups._rules.lowering import Lowered, lower
from lups._state.keys import Facts
from lups._state.stored import StandingCommand, StoredRule
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.templates import Template
from lups._syntax.terms import Anything, Terms, Var, replacing, variables
from lups._syntax.tree import BUILT_IN, Predicate
from lups._values.kinds import Mask, Pattern, Row

_UNBOUND = Temporary("")


class TemplateReader(NamedTuple):
    """A reader that stands for all the rules of a template, where they are too many to follow one by one."""

    template: Template

    @property
    def text(self) -> str:
        return show_rule(self.template.rule)

    def lowered(self, edition: Edition) -> Lowered:
        return lower(self.template.rule)


# Nothing reads a query in turn, so propagation ends there.
QueryReader: TypeAlias = StandingCommand | MaintainedQuery
Reader: TypeAlias = StoredRule | TemplateReader | QueryReader


class JoinScope(Enum):
    """Which of a body's other literals a delta rule joins to the change. The more, the narrower its patterns."""

    NOTHING = auto()
    # The literals on stored facts that are connected to the change. For a constraint or a query, it only tests them.
    FACTS = auto()
    # Also the connected literals on derived predicates, and the arithmetic between them.
    LINKED = auto()
    EVERYTHING = auto()


class PossibleAtoms(Lookups):
    """The lookups of a delta rule. A derived predicate has the atoms that the grounder finds possible."""

    def __init__(self, grounder: Grounder) -> None:
        super().__init__(grounder.view, grounder.meter, grounder.limits)
        self._grounder = grounder
        self.has = lambda table, row: bool(self.scan(table, row))

    def scan(self, table: Facts, pattern: Pattern, column: int = -1) -> Sequence[Row]:
        if table.pred not in self._grounder.derived:
            return super().scan(table, pattern, column)
        goal = self._grounder.goal(table.pred, pattern)
        self._grounder.run()
        self.meter.spend(1 + len(goal.answers))
        return list(goal.answers)


def concludes(reader: Reader, lowered: Lowered) -> Predicate | None:
    """Return the predicate of a rule's head, or None for a constraint or a query."""
    is_rule = isinstance(reader, StoredRule | TemplateReader)
    return lowered.owner if is_rule and isinstance(lowered.owner, Predicate) else None


def outputs_of(reader: Reader, lowered: Lowered) -> Terms:
    """Return the terms that a reader's patterns are about: its head's arguments, or else its variables."""
    has_head = isinstance(reader, MaintainedQuery) or concludes(reader, lowered)
    return lowered.conclusion.args if has_head else lowered.variables


class Place(NamedTuple):
    """A reader, and the position of one of its reads. None stands for the reader as a whole."""

    reader: Reader
    position: int | None


class DeltaPlan(NamedTuple):
    """A compiled delta rule. `run` takes the pattern of a changed atom, and yields patterns of the outputs.

    For a place without a position, it takes a pattern of the reader's variables. `head` is the predicate that the
    reader concludes, if it has one.
    """

    run: DeltaRule
    scope: JoinScope
    head: Predicate | None
    reads_derived: bool = False


def delta_plan(view: View, place: Place, mask: Mask, scope: JoinScope | None = None) -> DeltaPlan:
    """Compile the delta rule for one place. `scope` says how much of the rest of the body to join."""
    key = place, mask, scope, view.edition
    return cached_plan(view.dependencies.plans, view, key, lambda: _compile(view, *place, mask, scope))


def _scope_worth_joining(reader: Reader, lowered: Lowered, position: int | None, mask: Mask) -> JoinScope:
    """Choose how much to join, so that the patterns are as narrow as is worth the cost."""
    if position is None:
        return JoinScope.EVERYTHING
    literal, _, beside = lowered.reads[position]
    given = set(variables(tuple([arg for arg, known in zip(literal.args, mask, strict=True) if known])))
    is_rule, is_blank = concludes(reader, lowered) is not None, bool(mask) and not any(mask)
    # A constraint or a query will be run top-down from the values that the change fixes, so a join here would be done
    # twice. That does not hold for a literal inside an aggregate.
    is_read_off = not (is_rule or beside or given.difference(lowered.variables))
    if is_blank or is_read_off or given.issuperset(variables(outputs_of(reader, lowered))):
        return JoinScope.FACTS
    # A `not` head matters only for atoms that also have a rule, and asking about a wide pattern finds those quickly.
    return JoinScope.EVERYTHING if is_rule and not (beside or lowered.conclusion.naf) else JoinScope.LINKED


def _compile(view: View, reader: Reader, position: int | None, mask: Mask, scope: JoinScope | None) -> DeltaPlan:
    lowered, dependencies = view.lowered(reader), view.dependencies
    entry: Terms = lowered.variables
    others, own = list(lowered.body), list[Item]()
    if position is not None:
        if position >= len(lowered.reads):
            # Format 0001 stored this use for a variable that it left open, and that later editions bind by arithmetic.
            return DeltaPlan(lambda *_: iter(()), JoinScope.NOTHING, None)
        literal, item, beside = lowered.reads[position]
        entry, others = literal.args, [each for each in (*others, *beside) if each is not item]
        if not all(mask) and literal.pred not in BUILT_IN:
            serial = count()
            named = replacing(Anything, lambda _: Temporary(f"any{next(serial)}"))
            own = [Positive(literal.pred, tuple(map(named, entry)))]
    given = variables(tuple([arg for arg, known in zip(entry, mask, strict=True) if known]))
    head, outputs = concludes(reader, lowered), outputs_of(reader, lowered)
    # Around a cycle, a head that builds or computes terms would give ever more patterns.
    is_cyclic = head is not None and head.node in dependencies.cyclic
    match scope := scope or _scope_worth_joining(reader, lowered, position, mask):
        case JoinScope.NOTHING:
            body = []
        case JoinScope.FACTS:
            body = _linked([e for e in others if isinstance(e, Positive) and e.pred not in dependencies.derived], given)
        case JoinScope.LINKED | JoinScope.EVERYTHING:
            kinds = (Positive, Test) if is_cyclic else (Positive, Test, Equation, Compute, Solve)
            body = [each for each in (*others, *own) if isinstance(each, kinds)]
            body = _linked(body, given) if scope is JoinScope.LINKED else body
            bound = bound_by(body, given)
            body = [each for each in body if can_run(each, bound)]
        case _:
            assert_never(scope)
    if is_cyclic:
        outputs = tuple([_UNBOUND if isinstance(term, tuple) else term for term in outputs])
    elif head is None and scope is JoinScope.FACTS:
        outputs = tuple([term if set(variables((term,))) <= set(given) else _UNBOUND for term in outputs])
    run = compile_delta_rule(Planner(view, dependencies.derived).plan(entry, mask, body, given), outputs)
    return DeltaPlan(run, scope, head, any(isinstance(e, Positive) and e.pred in dependencies.derived for e in body))


def _linked(items: Sequence[Item], given: Collection[Var]) -> list[Item]:
    """Keep the items that are connected to the change by variables. Any other would scan its whole table."""
    used = [item_variables(item) for item in items]
    linked = reachable(given, lambda var: (other for own in used if var in own for other in own))
    return [item for item, own in zip(items, used, strict=True) if linked.issuperset(own)]
