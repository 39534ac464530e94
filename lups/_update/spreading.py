"""Spreading the ranges in a head into one rule for each member, and sizing the result before it is built."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import chain, product
from math import inf, prod
from typing import assert_never

from lups._budget import FACT_BYTES, RULE_BYTES, bytes_left, in_steps
from lups._caches import cached
from lups._context import Limits
from lups._errors import KbError, over_limit
from lups._syntax.rule import Rule, unused_variables
from lups._syntax.templates import Template, TemplateRule
from lups._syntax.terms import (
    Anything,
    Local,
    Op,
    Range,
    Term,
    Terms,
    Undefined,
    Var,
    computed,
    contains,
    is_ground,
    occurrences,
    parts,
    replacing,
    variables,
)
from lups._syntax.traversal import head_elements, literals, terms_of
from lups._syntax.tree import Comparison
from lups._values.kinds import Value, functor_of
from lups._values.operators import members
from lups._values.order import Relation

_NUMBER_BYTES = 8


def spread(rule: Rule, limits: Limits, *, open_ranges: bool = True) -> list[Rule]:
    """Return one rule for each member of the head's ranges. A range over variables moves to the body, as `V = A..B`.

    Without `open_ranges`, a rule that has such a range is left as it is.
    """
    head = rule.conclusion
    if head is None or not contains(head.args, Range):
        return [rule]
    moved: list[Comparison] = []
    names = unused_variables(rule)

    def lift(term: Range) -> Term:
        if not variables((term,)):
            return term
        moved.append(Comparison(Relation.EQUAL, member := next(names), term))
        return member

    args = tuple(map(replacing(Range, lift), head.args))
    if moved and not open_ranges:
        return [rule]
    return [Rule(head._replace(args=row), (*rule.body, *moved)) for row in spread_arguments(args, limits)]


def spread_terms(rule: Rule, limits: Limits) -> Iterator[Value]:
    """Yield the terms that the heads of `spread` without `open_ranges` make known, without building the rules."""
    head = rule.conclusion
    if head and contains(head.args, Range) and not variables(tuple(occurrences(head.args, Range))):
        yield from filter(is_ground, chain.from_iterable(spread_arguments(head.args, limits)))


def spread_arguments(args: Terms, limits: Limits) -> list[Terms]:
    if not alternatives(args, limits):
        return []
    choices = [_members(arg, limits) for arg in args]
    if prod(map(len, choices)) > limits.range:
        raise _too_many_alternatives(limits)
    return list(chain.from_iterable(in_steps(product(*choices))))


def _members(term: Term, limits: Limits) -> Sequence[Term]:
    if isinstance(term, Range):
        return members(term.low, term.high, limits.range)
    if not contains((term,), Range):
        return (term,)
    if isinstance(term, tuple):
        return spread_arguments(term, limits)
    assert isinstance(term, Op), "only a compound or an operation has a range inside it"
    found: list[Term] = []
    for operands in spread_arguments(term.operands, limits):
        with suppress(Undefined):
            found.append(computed(Op(term.function, operands)))
    return found


def spread_bytes(rule: Rule, limits: Limits, *, standing: bool = False) -> int:
    """Return the bytes of all the rules that a head's ranges give, or 0 where there is no budget to keep to."""
    if bytes_left() == inf:
        return 0
    count = alternatives(head.args, limits) if (head := rule.conclusion) else 1
    if count > limits.range:
        raise _too_many_alternatives(limits)
    return count * rule_bytes(rule, standing=standing)


def rule_bytes(rule: Rule, *, standing: bool = False) -> int:
    if isinstance(rule, TemplateRule) and not standing:
        return _template_bytes(rule.template) + _text_bytes(rule.constants) * (1 + rule.is_composite)
    text = _text_bytes(terms_of(rule.elements)) + sum(len(each.pred.name) for each in literals(rule.elements))
    if rule.is_composite:
        # A choice or a disjunction implies a rule with the whole body for each of its atoms.
        implied = len(literals(head_elements(rule.head)))
        return (text + RULE_BYTES) * 2 + RULE_BYTES * implied * (1 + len(rule.body) // 8)
    return text + (RULE_BYTES if standing or rule.body else FACT_BYTES)


@cached(1024)
def _template_bytes(template: Template) -> int:
    return rule_bytes(template.rule)


def alternatives(terms: Terms, limits: Limits) -> int:
    """Return at most how many rows these terms spread into. A range over variables counts once."""
    return prod(_count_alternatives(term, limits) for term in terms if not isinstance(term, str))


def _count_alternatives(term: Term, limits: Limits) -> int:
    if isinstance(term, Range):
        is_ground = type(term.low) is int and type(term.high) is int
        return len(members(term.low, term.high, limits.range)) if is_ground else 1
    return alternatives(parts(term), limits)


def _too_many_alternatives(limits: Limits) -> KbError:
    return KbError("limit", over_limit("the ranges of one head give too many rules", limits.range, "--max-range"))


def _text_bytes(terms: Terms) -> int:
    size = 0
    for term in terms:
        match term:
            case str():
                size += len(term) + 1
            case int() | Range() | Var() | Anything() | Local() | Decimal() | datetime() | float():
                size += _NUMBER_BYTES
            case tuple():
                size += len(functor_of(term)) + _NUMBER_BYTES + _text_bytes(parts(term))
            case Op():
                size += _text_bytes(term.operands)
            case _:
                assert_never(term)
    return size
