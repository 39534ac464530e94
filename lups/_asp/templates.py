"""Many rules of one template, as one rule and a table. clingo's time is quadratic in the rules about a predicate.

    <- q(1), q(2).   <- q(1), q(3).   ...        'rows0(1,2).  'rows0(1,3).  ...   <- 'rows0(V0,V1), q(V0), q(V1).

No user's name starts with a prime.
"""

from dataclasses import replace
from typing import NamedTuple

from lups._asp.program import Clause, Program
from lups._rules.implied import without_choice
from lups._state.keys import facts_of
from lups._state.versions import Stamp
from lups._syntax.predicates import Predicate, predicate
from lups._syntax.templates import Template, TemplateRule, as_member, picker
from lups._syntax.terms import Term
from lups._syntax.tree import Choice, DoubleNegation, Literal, Rule, outer_literals
from lups._thresholds import thresholds
from lups._values.kinds import Row, Value

# clingo goes through the whole table for each atom of a choice.
_WIDEST_CHOICE = 64
# A choice's bounds are written into the rule, so they must be numbers that clingo has.
_LARGEST_BOUND = 10**9
_TABLE = "'rows"


class _Group(NamedTuple):
    """`bounds` pairs the columns of a choice's bounds with their values. A rule that `chooses` only allows its head."""

    layer: int
    template: Template
    bounds: tuple[tuple[int, Value], ...]
    chooses: bool


def is_table(pred: Predicate) -> bool:
    return pred.name.startswith(_TABLE)


def with_templates(program: Program, *, with_bounds: bool) -> Program:
    """Return a program that has the same models but for the tables. It cannot tell which rules a model violates.

    Without `with_bounds`, the bounds of choices stay as they are.
    """
    groups: dict[_Group, list[tuple[Clause, Row]]] = {}
    clauses, facts = list[Clause](), dict(program.facts)
    for clause in program.clauses:
        member = as_member(rule := without_choice(clause.rule))
        template, row = member.template, member.constants
        is_kept = rule.is_composite and not (with_bounds and len(row) <= _WIDEST_CHOICE)
        if clause.holes or is_kept or not template.is_relational or (bounds := _bounds(member)) is None:
            clauses.append(clause)
        else:
            groups.setdefault(_Group(clause.layer, template, bounds, rule is not clause.rule), []).append((clause, row))
    for number, ((layer, template, bounds, chooses), alike) in enumerate(groups.items()):
        fixed: dict[int, Term] = dict(bounds)
        columns = [column for column in range(len(template.parameters)) if column not in fixed]
        if len(alike) <= thresholds.separate_rules or not columns or _may_multiply(template.rule):
            clauses += [clause for clause, _ in alike]
            continue
        general = template.filled(fixed.get(column, each) for column, each in enumerate(template.parameters))
        table = Literal(predicate(f"{_TABLE}{number}", len(columns)), picker(columns)(template.parameters))
        facts[facts_of(table.pred)] = dict.fromkeys(
            map(picker(columns), (row for _, row in alike)), Stamp(layer, layer)
        )
        allowed = [DoubleNegation(head.pred, head.args)] if chooses and (head := general.conclusion) else []
        clauses.append(Clause(Rule(general.head, (table, *general.body, *allowed)), layer))
    return replace(program, facts=facts, clauses=clauses)


def _bounds(member: TemplateRule) -> tuple[tuple[int, Value], ...] | None:
    """None unless they are all small integers."""
    head = member.template.rule.head
    if not isinstance(head, Choice):
        return ()
    columns = member.template.columns(term for _, term in head.aggregate.guards)
    bounds = tuple([(column, member.constants[column]) for column in columns])
    small = [value for _, value in bounds if type(value) is int and abs(value) < _LARGEST_BOUND]
    return bounds if len(small) == len(head.aggregate.guards) else None


def _may_multiply(rule: Rule) -> bool:
    """clingo may join other literals before the table, and in a recursion does so without knowing their sizes."""
    return sum(not each.naf for each in outer_literals(rule.body)) > (1 if rule.conclusion else 2)
