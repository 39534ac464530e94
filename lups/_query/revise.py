"""`revise` (Alferes): the least changes to some atoms that make a state consistent under WFSX."""

from collections.abc import Sequence
from itertools import product
from typing import Any, cast

from lups._asp import revision
from lups._asp.revision import Revisable, RevisionOptions
from lups._context import Context
from lups._decide.causal import numbered, numbers
from lups._errors import KbError, clip
from lups._evaluate.aggregates import AggregateInstance, Sites
from lups._evaluate.evaluator import nodes_of
from lups._evaluate.ground import NO_ORIGIN, Atom, Goal
from lups._evaluate.grounder import Grounder
from lups._evaluate.lookups import NO_TERMS
from lups._evaluate.violations import Check, ground_checks
from lups._query.holds import check_readable, with_arithmetic_done
from lups._rules.lowering import Node
from lups._rules.unify import unifiers
from lups._semantics import wfsx
from lups._semantics.wfsx import COPIES, TU, T
from lups._solve.wellfounded import WellFoundedReasoner
from lups._state.in_force import stored_rules
from lups._state.keys import Rules
from lups._state.view import View
from lups._syntax.printer import show_atom, show_element
from lups._syntax.rule import Rule
from lups._syntax.terms import Binding, Op, as_row, contains, may_match, substitute_all, variables
from lups._syntax.traversal import literals, terms_of
from lups._syntax.tree import KNOWN, UNDEFINED, Body, Literal, Predicate
from lups._values.kinds import Pattern, Row, Value
from lups._values.order import Span

_ENACTING = {"true": "{}", "unknown": "{} <- #undefined"}


def revise(
    view: View, body: Body, options: RevisionOptions, limit: int, context: Context, *, is_own: bool
) -> dict[str, Any]:
    """`is_own` says that wfsx is the base's own semantics, by which the state has been judged already."""
    check_readable(view, wfsx.SEMANTICS)
    atoms = [atom for each in body for atom in literals(with_arithmetic_done((each,)) or ())]
    if contains(terms_of(atoms), Op):
        raise KbError("unsupported", "`revise` cannot match arithmetic over variables; write a variable in its place")
    patterns = [each._replace(pred=pred) for each in atoms for pred in (each.pred.node, each.pred.node.complement)]
    _check_rules(view, patterns)
    # No minimal revision changes an atom of a sign that no rule mentions.
    patterns = [each for each in patterns if each.pred in view.dependencies.seen]
    reasoner = WellFoundedReasoner(view, wfsx.SEMANTICS, context)
    if view.consistent if is_own else reasoner.violation(None) is None:
        return {"revisions": [{}], "updates": ["{}"]}
    hazards: set[Node] = {*(pred.node for pred in view.dependencies.opposed), *view.dependencies.constraints}
    remote = reasoner.for_worker([*hazards, *nodes_of(body), KNOWN])
    found = context.run(_search, remote, hazards, patterns, options, limit + 1)
    found.sort(key=lambda changes: (len(changes), changes))
    reply: dict[str, Any] = {
        "revisions": [{literal: new for literal, _, new in changes} for changes in found[:limit]],
        "updates": [" ".join(_enact(*change) for change in changes) for changes in found[:limit]],
    }
    return reply | {"more": True} if len(found) > limit else reply


def _enact(literal: str, old: list[str], new: str) -> str:
    commands = [("retract", value) for value in old if value != new]
    if new != "false" and new not in old:
        commands.append(("assert", new))
    return " ".join(f"{verb} ({_ENACTING[value].format(literal)})." for verb, value in commands)


def _check_rules(view: View, patterns: list[Literal]) -> None:
    for pattern in patterns:
        for stored in stored_rules(view, Rules(pattern.pred, False)):
            rule = stored.rule
            if rule.body not in ((), (Literal(UNDEFINED, ()),)) and unifiers(Rule(rule.head), Rule(pattern)):
                message = f"a revisable atom may have no rule such as `{clip(stored.text)}`"
                raise KbError("unsupported", message + "; revise an atom of that rule's body instead")


class _RevisionGrounder(Grounder):
    """A grounder that takes every revisable atom as possible, by giving it an instance with `NO_ORIGIN`."""

    def __init__(self, reasoner: WellFoundedReasoner, patterns: list[Literal]) -> None:
        super().__init__(reasoner.view, reasoner.meter(()), reasoner.context.limits, NO_TERMS, reasoner.semantics.logic)
        self._patterns = patterns
        self.costly = {each.pred for each in patterns}
        self.derived = self.tabled = self.dependencies.derived | self.costly
        self.doubtful = self.dependencies.opposed | self.costly
        self.plans = {}
        self.revisable: dict[tuple[Predicate, Row], None] = {}

    def inner(self) -> Grounder:
        return Grounder(self.view, self.meter, self.limits, self.fresh, self.logic)

    def _values_within(self, pred: Predicate, pattern: Pattern, column: int, span: Span) -> None:
        """Never use a range scan, because a revisable atom may have values that no fact has."""

    def aggregate(
        self, aggregate: AggregateInstance, inputs: Row, bounds: Pattern, sites: Sites
    ) -> Sequence[tuple[Value, tuple[Atom, ...]]]:
        source = aggregate.item.source
        if not self.costly.isdisjoint(self.dependencies.down(nodes_of((source,)))):
            message = f"`revise` cannot change what `{clip(show_element(source))}` ranges over; revise other atoms"
            raise KbError("unsupported", message)
        return super().aggregate(aggregate, inputs, bounds, sites)

    def expand(self, goal: Goal, _: None) -> None:
        super().expand(goal, None)
        patterns = [each.args for each in self._patterns if each.pred is goal.pred]
        for args in patterns:
            binding: Binding = {}
            if not may_match(args, goal.pattern, binding):
                continue
            if None not in goal.pattern:
                self._offer(goal, cast(Row, goal.pattern))
                return
            free = [var for var in variables(args) if var not in binding]
            for values in product(self.known() if free else (), repeat=len(free)):
                row = as_row(substitute_all(args, binding | dict(zip(free, values, strict=True))))
                assert row is not None
                self._offer(goal, row)
        if not patterns:
            return
        for row in list(goal.answers):
            if any(may_match(args, row, {}) for args in patterns):
                self._offer(goal, row)

    def _offer(self, goal: Goal, args: Row) -> None:
        self.emit(goal, NO_ORIGIN, args, (), (), ())
        self.revisable[goal.pred, args] = None
        if goal.pred.complement in self.costly:
            self.goal(goal.pred.complement, args)


def _search(
    reasoner: WellFoundedReasoner, hazards: set[Node], patterns: list[Literal], options: RevisionOptions, count: int
) -> list[list[tuple[str, list[str], str]]]:
    """Return each revision as a list of literals, each with the values that it has rules for and its new value."""
    grounder = _RevisionGrounder(reasoner, patterns)
    affected = reasoner.all_affected(hazards)
    checks = ground_checks(grounder, affected.atoms, affected.constraints, hazards)
    atoms = [grounder.atoms[pred][args] for pred, args in sorted(grounder.revisable, key=lambda key: show_atom(*key))]
    rules = [_own_rules(atom) for atom in atoms]
    for atom in atoms:
        atom.pro, atom.rival = [], None
    doubtful = numbered(grounder.residual)
    places = {(atom.pred, atom.args): atom.number * COPIES for atom in atoms}
    revisables = []
    for atom, own in zip(atoms, rules, strict=True):
        head, rival = atom.number * COPIES, places.get((atom.pred.complement, atom.args))
        revisables.append(Revisable(head + T, head + TU, own[0] if own else "false", rival and rival + TU))
    incoherent = [([a.number * COPIES + T], [a.number * COPIES + TU]) for a in doubtful if a.rival]
    is_stratified = not (incoherent or grounder.dependencies.unstratified or UNDEFINED in grounder.atoms)
    forbidden = incoherent + list(map(_breach, checks))
    found = revision.search(wfsx.doubled(doubtful), forbidden, revisables, options, count, is_stratified=is_stratified)
    return [[(show_atom(atoms[n].pred, atoms[n].args), rules[n], new) for n, new in each.items()] for each in found]


def _own_rules(atom: Atom) -> list[str]:
    """Return the values for which an atom has a rule, the stronger first."""
    return sorted({"unknown" if each.pos else "true" for each in atom.pro if each.origin is not NO_ORIGIN})


def _breach(check: Check) -> tuple[list[int], list[int]]:
    """State a violation over copies: the model has `L` if its T copy holds, and `not L` if its TU copy does not."""
    denied = [atom for atom, naf in check.options if naf]
    stated = [atom for atom, naf in check.options if not naf]
    return numbers([check.body], COPIES, T) + numbers(denied, COPIES, TU), numbers(stated, COPIES, T)
