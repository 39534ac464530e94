"""Warnings from what the evaluator met: values of the wrong kind, and listings of every known term."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import assert_never

from lups._context import Context, OverBudget
from lups._decide.causal import STABLE_LOGIC
from lups._errors import KbError, clip
from lups._evaluate.evaluator import ground_question
from lups._evaluate.grounder import Grounder
from lups._evaluate.lookups import NO_TERMS
from lups._lints.variables import Lint
from lups._runtime_lints import LintKind, LintSite, RuntimeLints
from lups._state.in_force import stored_rules
from lups._state.keys import Rules
from lups._state.view import View
from lups._syntax.printer import excerpt, show_body, show_term
from lups._syntax.rule import Rule
from lups._syntax.terms import Op, Var, contains, variables
from lups._syntax.traversal import outer_literals, terms_of, unfolded
from lups._syntax.tree import KNOWN, Aggregate, Body, Comparison, Element, Literal, Predicate
from lups._values.aggregators import Aggregator
from lups._values.kinds import Value, show_value, spells_number
from lups._values.numbers import is_number

_PROBE_STEPS, _MAX_RULES, _MAX_DEPTH = 2_000, 100, 20


def computes(body: Body) -> bool:
    """Whether evaluating a body can meet a value of the wrong kind."""
    return not all(map(_only_matches, unfolded(body))) or contains(terms_of(body), Op)


def _only_matches(element: Element) -> bool:
    if isinstance(element, Aggregate):
        return element.aggregator in (None, Aggregator.COUNT) and all(type(each.term) is int for each in element.guards)
    return isinstance(element, Literal) or (isinstance(element, Comparison) and not element.relation.is_ordering)


def probe(body: Body, view: View, context: Context) -> None:
    """Evaluate a body briefly, only to collect its lints. clingo reports none, and a new rule has not run yet."""
    limits = replace(context.limits, direct_steps=min(_PROBE_STEPS, context.limits.direct_steps))
    with suppress(OverBudget, KbError):
        meter = context._replace(limits=limits).meter()
        ground_question(Grounder(view, meter, limits, NO_TERMS, STABLE_LOGIC), body)


def wrong_kinds(lints: RuntimeLints) -> Iterator[Lint]:
    for (kind, rule), values in lints.items():
        match kind:
            case LintKind.ORDERING:
                left, right = map(_shown, values)
                yield f"{_where(rule)} orders {left} against {right}, {_ordering_advice(*values)}", _ordering_word(rule)
            case LintKind.ARITHMETIC:
                operand = values[0]
                yield f"{_where(rule)} computes with {_shown(operand)}, which gives nothing; {_remedy(operand)}", ""
            case LintKind.ARGUMENT:
                name, value, wanted = values
                yield f"in {_where(rule)}, {name} has no value for {_shown(value)}; it takes {wanted}", name
            case LintKind.WEIGHT:
                weight = _shown(values[0])
                yield f"{_where(rule)} adds nothing for {weight}; each tuple must start with a number", "#sum"
            case LintKind.ANY_TERM:
                pass
            case _:
                assert_never(kind)


def _where(rule: Rule) -> str:
    return f"`{clip(excerpt(rule) if rule.conclusion else show_body(rule.body), 120)}`"


def _ordering_word(rule: Rule) -> str:
    """Return the left side of the rule's first ordering, by which a warning is placed."""
    return next((show_term(e.left) for e in rule.body if isinstance(e, Comparison) and e.relation.is_ordering), "")


def _shown(value: Value) -> str:
    return clip(show_value(value), 40)


def _remedy(operand: Value) -> str:
    if isinstance(operand, datetime):
        return "a time takes only plus or minus seconds, or minus a time"
    return "store it as a number" if spells_number(operand) else "store it as a time, with @time"


def _ordering_advice(left: Value, right: Value) -> str:
    if isinstance(left, datetime) or isinstance(right, datetime):
        return "and every time comes after the numbers and before the rest; make both times, with @time"
    if is_number(left) or is_number(right):
        return "and every number comes before every other term; store both as numbers, or both as strings"
    return "and strings go by their characters; store them as numbers"


def any_term(body: Body, view: View, lints: RuntimeLints) -> Iterator[Lint]:
    """Warn of a listing in which an open head variable has ranged over all the known terms."""
    if LintSite(LintKind.ANY_TERM) in lints:
        for var, rule in _OpenColumns(view).unbound(body, 0).items():
            if not var.anonymous:
                name, shown = clip(var.name, 40), clip(rule, 120)
                yield f"`{name}` can be any term, by `{shown}`; only those that the base knows are listed", name


class _OpenColumns:
    """Finds the arguments of a predicate that some rule leaves open, directly or through other rules."""

    def __init__(self, view: View) -> None:
        self._view, self._near = view, view.dependencies.up([KNOWN])
        self._found: dict[Predicate, dict[int, str]] = {}

    def unbound(self, body: Body, depth: int) -> dict[Var, str]:
        """Return the variables that stand only in open arguments, each with a rule that leaves it open."""
        opened: dict[Var, str] = {}
        bound: set[Var] = set()
        for literal in (each for each in outer_literals(body) if not each.naf):
            columns = self._columns(literal.pred, depth)
            for column, arg in enumerate(literal.args):
                if column in columns:
                    opened.update(dict.fromkeys(variables((arg,)), columns[column]))
                else:
                    bound.update(variables((arg,)))
        return {var: rule for var, rule in opened.items() if var not in bound}

    def _columns(self, pred: Predicate, depth: int) -> dict[int, str]:
        if pred not in self._found and pred.node in self._near and depth < _MAX_DEPTH:
            found = self._found[pred] = {}
            for stored in islice(stored_rules(self._view, Rules(pred, False)), _MAX_RULES):
                lowered = self._view.lowered(stored)
                opened = self.unbound(stored.rule.body, depth + 1) | dict.fromkeys(lowered.open_variables, stored.text)
                for column, arg in enumerate(stored.rule.conclusion.args if stored.rule.conclusion else ()):
                    if rule := next(filter(None, map(opened.get, variables((arg,)))), None):
                        found[column] = rule
        return self._found.get(pred, {})
