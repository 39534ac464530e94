"""A rule in the form that the evaluator and the translation to clingo read. Each rule is lowered once.

    half(X,X/2) <- n(X)        becomes     half(X,T) <- Positive(n(X)), Compute(T = X/2)
    may(P,F) <- id(P)          becomes     may(P,F) <- Positive(id(P)), Known(F)
    q(X) <- p(X+1)             becomes     q(X) <- Positive(p(T)), Solve(T = X+1)

A head variable that the body does not bind is *open*: it ranges over the known terms.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, assert_never

from lups._caches import Interned, cached
from lups._rules.binding import bound_by, with_solving
from lups._rules.flattening import flattened
from lups._rules.items import Aggregation, Assumed, Item, Known, Negative, Positive, as_element, item_terms
from lups._rules.passes import ELEMENT_PASSES, ElementPass, assumption_of_head, conclusions, implied_rules
from lups._syntax.rule import Rule
from lups._syntax.terms import Local, Op, Range, Var, occurrences, parts, variables
from lups._syntax.traversal import head_literals, literals, terms_of
from lups._syntax.tree import (
    ANSWER,
    Aggregate,
    Body,
    Choice,
    Comparison,
    Conditional,
    Constraint,
    Disjunction,
    Head,
    Literal,
    Predicate,
)
from lups._values.order import Relation


@dataclass(frozen=True, eq=False)
class ConstraintGroup(Interned):
    """The constraints over one set of predicates. In dependencies it has the place that a rule's head has."""

    predicates: tuple[Predicate, ...]

    @property
    def node(self) -> "ConstraintGroup":
        return self


# An `Owner` is what a rule is stored under. A `Node` is an owner without its sign: see `Predicate.node`.
Owner: TypeAlias = Predicate | ConstraintGroup
Node: TypeAlias = Owner
_Solver: TypeAlias = Callable[[Sequence[Item], set[Var]], Sequence[Item]]


class Read(NamedTuple):
    """A literal on which a rule depends. `item` is where it stands in the body, or None in a constraint's head.

    For a literal inside an aggregate, `beside` is the whole condition that it stands in.
    """

    literal: Literal
    item: Item | None
    beside: tuple[Item, ...] = ()


@dataclass(frozen=True, eq=False)
class Lowered:
    """A rule with its body as items.

    `variables` are those of `source`, in order, and their values identify an instance. `settled` are the variables
    whose values the caller has from stored data.
    """

    source: Rule
    head: Head
    body: tuple[Item, ...]
    variables: tuple[Var, ...]
    open_variables: tuple[Var, ...]
    settled: tuple[Var, ...] = ()

    @cached_property
    def owner(self) -> Owner:
        return owner_of(self.source)

    @cached_property
    def reads(self) -> tuple[Read, ...]:
        """The literals that the rule reads. Stored rows refer to them by position, so their order is fixed."""
        in_head = [] if isinstance(self.head, Literal) else [Read(option, None) for option in head_literals(self.head)]
        choice = self.choice
        return (*in_head, *[read for item in self.body if item is not choice for read in _reads(item)])

    @cached_property
    def choice(self) -> Item | None:
        """The item `not not head`, by which the rule only allows its head. It is not a dependency of the head."""
        return assumption_of_head(self.head, self.body, Assumed)

    @property
    def all_variables(self) -> tuple[Var, ...]:
        """The variables of the head and the body, including the temporary ones."""
        in_body = (term for item in self.body for term in item_terms(item))
        return variables((*terms_of(head_literals(self.head)), *in_body))

    @cached_property
    def read_twice(self) -> frozenset[Predicate]:
        counts = Counter(read.literal.pred for read in self.reads)
        return frozenset(pred for pred, count in counts.items() if count > 1)

    @cached_property
    def instances(self) -> "Lowered":
        """The rule whose answers are the values of this one's variables, wherever its body holds."""
        return replace(self, head=Literal(ANSWER, self.variables))

    @cached_property
    def with_values(self) -> "Lowered":
        """The rule `instances`, with the head's arguments in front of the variables."""
        return replace(self, head=Literal(ANSWER, (*self.conclusion.args, *self.variables)))

    @property
    def conclusion(self) -> Literal:
        """The head of a rule that is known to derive a literal."""
        assert isinstance(self.head, Literal)
        return self.head


def _reads(item: Item) -> list[Read]:
    if isinstance(item, Positive | Negative):
        return [Read(Literal(item.pred, item.args, type(item) is Negative), item)]
    if isinstance(item, Aggregation):
        bodies = [each.body for each in item.selections]
        found = [[Read(read.literal, read.item, body) for part in body for read in _reads(part)] for body in bodies]
        if isinstance(item.source, Conditional) and len(found) > 1:
            # `partial_conditional_to_sum` repeats the condition before the claim, and the repeat is not a read.
            return found[0] + found[1][len(found[0]) :]
        return [read for reads in found for read in reads]
    return [Read(literal, item) for literal in literals([as_element(item)])]


def nodes_about(rule: Rule) -> set[Node]:
    """Return the nodes of the dependency graph to whose rules this rule adds."""
    return {owner_of(rule).node, *(head.pred.node for head in conclusions(rule))}


def owner_of(rule: Rule) -> Owner:
    match rule.head:
        case Literal():
            return rule.head.pred
        case Constraint() | Choice() | Disjunction():
            return _group_of(frozenset([each.pred for each in literals(rule.elements)]))
        case _:
            assert_never(rule.head)


@cached(1024)
def _group_of(predicates: frozenset[Predicate]) -> ConstraintGroup:
    return ConstraintGroup(tuple(sorted(predicates, key=str)))


@cached(8192)
def lower(rule: Rule) -> Lowered:
    return lower_with(rule, ELEMENT_PASSES)


def lower_with(rule: Rule, passes: Sequence[ElementPass], solve: _Solver = with_solving) -> Lowered:
    head, body = flattened(rule, passes)
    opened = _open_variables(rule, body, solve) if rule.variables else ()
    return Lowered(rule, head, tuple(with_solving([*body, *map(Known, opened)])), rule.variables, opened)


def lower_question(body: Body) -> Lowered:
    """Return the rule whose answers are the instances of a conjunction."""
    return lower(Rule(Constraint(), body)).instances


def unsafe_variable(rule: Rule, given: Iterable[Var] = ()) -> Var | Local | None:
    """Return the first variable that is neither given, nor bound, nor allowed to stay open."""
    given = tuple(given)
    # Only the head of a plain rule may have open variables.
    implied = [Rule(Constraint(), each.body) for each in implied_rules(rule)]
    return next(filter(None, (_unbound(lower(each), given) for each in (rule, *implied))), None)


def _unbound(lowered: Lowered, given: tuple[Var, ...]) -> Var | Local | None:
    bound = bound_by(with_solving(lowered.body, given), given)
    aggregations = [item for item in lowered.body if isinstance(item, Aggregation)]
    # Inputs are tried first, since an unbound input also leaves unbound what the aggregate would bind.
    inputs = variables(tuple([term for item in aggregations for term in item.inputs]))
    if unbound := next((var for var in (*inputs, *lowered.variables) if var not in bound), None):
        return unbound
    for selected in (each for item in aggregations for each in item.selections):
        inside = bound_by(selected.body, bound)
        used = variables((*selected.terms, *(term for item in selected.body for term in item_terms(item))))
        if local := next((local for local, var in selected.locals if var in used and var not in inside), None):
            return local
    return None


def _open_variables(rule: Rule, body: Sequence[Item], solve: _Solver) -> tuple[Var, ...]:
    # A head's range moves to the body when the rule is stored, so the variables of its ends cannot stay open.
    in_head = dict.fromkeys(occurrences(terms_of(head_literals(rule.head)), Var, outside=(Range,)))
    if not in_head or rule.is_composite or rule.directive:
        return ()

    def bound_given(given: set[Var]) -> set[Var]:
        return bound_by(solve(body, given), given)

    bound = bound_given(set())
    if bound.issuperset(in_head):
        return ()
    # In `p(X,Y) <- Y = X+1` it is X that is open, so those that an equation computes are tried last.
    results = {
        var
        for each in rule.body
        if isinstance(each, Comparison) and each.relation is Relation.EQUAL
        for target, source in ((each.left, each.right), (each.right, each.left))
        if parts(source)
        for var in occurrences((target,), Var, outside=(Op, Range))
    }
    guards = (guard.term for each in rule.body if isinstance(each, Aggregate) for guard in each.guards)
    results.update(variables(tuple(guards)))
    opened = []
    for var in sorted(in_head, key=results.__contains__):
        if var not in bound:
            opened.append(var)
            bound = bound_given(bound | {var})
    return tuple(opened)
