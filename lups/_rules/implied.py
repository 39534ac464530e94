"""The plain rules that a choice or a disjunction stands for.

    1 { a(X) : c(X) } 2 <- B        a(X) <- B, c(X), not not a(X)
    a | b <- B                      a <- B, not b           b <- B, not a

The composite rule is what is stored, matched and retracted. These are what is evaluated, each in its layer and with its
holes. A choice's bounds are a constraint, which is the lowered form of the composite rule itself.
"""

from collections.abc import Iterator
from itertools import product
from typing import assert_never

from lups._caches import cached
from lups._errors import KbError, clip
from lups._syntax.printer import show_rule
from lups._syntax.terms import Anonymous, Local, Op, Term, Var, lookup_pattern, map_parts, may_match
from lups._syntax.traversal import map_selection
from lups._syntax.tree import (
    Aggregate,
    Body,
    Choice,
    Comparison,
    Constraint,
    Disjunction,
    DoubleNegation,
    Literal,
    Rule,
    denial,
    has_value,
)
from lups._values.kinds import TUPLE
from lups._values.numbers import is_number
from lups._values.operators import Operator
from lups._values.order import Relation

_MAX_LIKE_OPTIONS = 6


def implied_rules(rule: Rule) -> tuple[Rule, ...]:
    """Each has all the variables of the composite rule. A plain rule has none."""
    match rule.head:
        case Literal() | Constraint():
            return ()
        case Choice() | Disjunction():
            return _spelt_out(rule)
        case _:
            assert_never(rule.head)


@cached(4096)
def _spelt_out(rule: Rule) -> tuple[Rule, ...]:
    head = rule.head
    assert isinstance(head, Choice | Disjunction)
    return tuple(_chosen(head.aggregate, rule.body) if isinstance(head, Choice) else _shifted(head.options, rule))


def conclusions(rule: Rule) -> list[Literal]:
    """The literals that a rule of any kind may derive."""
    return [head for each in (rule, *implied_rules(rule)) if (head := each.conclusion)]


def chosen_by(rule: Rule) -> DoubleNegation | None:
    """The part of its body by which a plain rule only allows its head."""
    head = rule.conclusion
    for each in rule.body if head and not head.naf else ():
        if type(each) is DoubleNegation and head and each.pred is head.pred and each.args == head.args:
            return each
    return None


def without_choice(rule: Rule) -> Rule:
    """The rule that concludes what this one only allows."""
    choice = chosen_by(rule)
    return Rule(rule.head, tuple([each for each in rule.body if each != choice])) if choice else rule


def _chosen(aggregate: Aggregate, body: Body) -> Iterator[Rule]:
    # An instance whose bound has no value does not exist, and so chooses nothing.
    bounded = has_value(term for _, term in aggregate.guards)
    for selection in aggregate.selections:
        terms, (lead, *condition) = map_selection(selection, _as_variable)
        sums = aggregate.aggregator is not None and aggregate.aggregator.sums
        if isinstance(lead, Literal) and not lead.naf and (terms or not sums):
            # Nor does an element whose tuple has none, or a sum's whose weight is no number.
            terms = (Op(Operator.MULTIPLY, (terms[0], 1)), *terms[1:]) if sums and not is_number(terms[0]) else terms
            yield Rule(lead, (*body, *bounded, *condition, *has_value(terms), DoubleNegation(lead.pred, lead.args)))


def _as_variable(term: Term) -> Term:
    if isinstance(term, Local):
        return (Anonymous if term.anonymous else Var)(term.name)
    return map_parts(term, _as_variable)


def _shifted(options: tuple[Literal, ...], rule: Rule) -> Iterator[Rule]:
    """In some instance two options may be one literal, which must not then deny itself. The first of them speaks."""
    for place, head in enumerate(options):
        cases: list[list[Body]] = []
        for other_place, other in enumerate(options):
            denied = DoubleNegation(other.pred, other.args) if other.naf else other.opposite
            if other_place == place or (other_place > place and other == head):
                continue
            if not _may_coincide(head, other):
                cases.append([(denied,)])
                continue
            same = Comparison(Relation.EQUAL, _arguments(head), _arguments(other))
            cases.append([(denial(same), denied), *[(same,)] * (other_place > place)])
        if sum(len(each) > 1 for each in cases) > _MAX_LIKE_OPTIONS:
            message = f"too many atoms of `{clip(show_rule(rule))}` can be the same; write it as a choice"
            raise KbError("limit", message)
        for case in product(*cases):
            yield Rule(head, (*rule.body, *(element for part in case for element in part)))


def _arguments(literal: Literal) -> Term:
    return literal.args[0] if len(literal.args) == 1 else (TUPLE, *literal.args)


def _may_coincide(one: Literal, other: Literal) -> bool:
    return (one.pred, one.naf) == (other.pred, other.naf) and may_match(one.args, lookup_pattern(other.args, {}), {})
