"""The rules of a state, or of a slice of it, in the form that the translation reads.

clingo's time is quadratic in the rules about a predicate, so many rules of one template become one rule and a table:

    <- q(1), q(2).   <- q(1), q(3).   ...        'rows0(1,2).  'rows0(1,3).  ...   <- 'rows0(V0,V1), q(V0), q(V1).

No user's name starts with a prime, so the table's name is free.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, Self, assert_never, cast

from lups._asp.text import first_wide, opaque
from lups._caches import cached
from lups._rules.edition import CURRENT, Edition
from lups._rules.holes import Hole
from lups._rules.items import Aggregation, Compute, Solve, every_term, inner_items
from lups._rules.lowering import Lowered
from lups._rules.passes import without_choice
from lups._state.in_force import holes_of, stored_rules
from lups._state.keys import Constraints, Facts, Holes, Rules, facts_of, holds_rules
from lups._state.layout import everything
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.rule import Rule
from lups._syntax.templates import Template, TemplateRule, as_member, picker
from lups._syntax.terms import Op, Term
from lups._syntax.traversal import head_literals, outer_literals, terms_of
from lups._syntax.tree import Body, Choice, Constraint, DoubleNegation, Literal, Predicate, predicate
from lups._thresholds import thresholds
from lups._values.kinds import Row, Value

# clingo goes through the whole table for each atom of a choice.
_WIDEST_CHOICE = 64
# A choice's bounds are written into the rule, so they must be numbers that clingo has.
_LARGEST_BOUND = 10**9
_TABLE = "'rows"


class Clause(NamedTuple):
    """`whole` is the choice or the disjunction that stands for this rule, if any."""

    rule: Rule
    layer: int
    holes: Sequence[Hole] = ()
    whole: Rule | None = None


@dataclass
class Program:
    """`fresh` are the terms that only the question makes known."""

    state: int
    facts: dict[Facts, dict[Row, Stamp]] = field(default_factory=dict)
    clauses: list[Clause] = field(default_factory=list)
    known: Sequence[Value] = ()
    fresh: Sequence[Value] = ()
    edition: Edition = CURRENT

    @classmethod
    def of(cls, view: View, fresh: Iterable[Value] = ()) -> Self:
        """Return all the facts and rules of a view, which is usually a `ViewCopy`."""
        program = cls(view.state, known=list(view.known()), fresh=list(fresh), edition=view.edition)
        for table in view.tables():
            if not holds_rules(table):
                continue
            match table:
                case Facts():
                    program.facts[table] = view.stamped(table, everything(table))
                case Rules() | Constraints():
                    for stored, stamp in stored_rules(view, table).items():
                        holes = (
                            holes_of(view, stored)
                            if view.dependencies.holed and stored.owner in view.dependencies.holed
                            else []
                        )
                        whole = None if stored.part is None else stored.whole.rule
                        program.clauses.append(Clause(stored.rule, stamp.layer, holes, whole))
                case Holes():
                    pass
                case _:
                    assert_never(table)
        return program

    def first_wide(self, asked: Body) -> str | None:
        """Return the text of a value or a function that clingo lacks, if the program or the question has one."""
        values = {value for rows in self.facts.values() for row in rows for value in row}
        terms: list[Term] = [*values, *self.known, *self.fresh]
        computing = False
        for rule, _, holes, _ in (*self.clauses, Clause(Rule(Constraint(), asked), 0)):
            computes, own = _doubtful(rule, self.edition)
            computing = computing or computes or bool(holes)
            terms += own
            terms += (
                term for hole in holes for part in (hole.pattern, hole.known, *chain(*hole.unless)) for term in part
            )
        return first_wide(terms, computing=computing)

    def opaque(self) -> "Program":
        """Return the program with opaque terms for the wide values in its facts."""

        def row_of(row: Row) -> Row:
            return cast(Row, tuple(map(opaque, row)))

        facts = {table: {row_of(row): stamp for row, stamp in rows.items()} for table, rows in self.facts.items()}
        return replace(self, facts=facts)


def _doubtful(rule: Rule, edition: Edition) -> tuple[bool, Sequence[Term]]:
    """Return whether a rule computes, and some of its terms, among them all that clingo may not have."""
    if isinstance(rule, TemplateRule) and rule.template.is_relational:
        return False, rule.constants
    return _doubtful_in(edition.lower(rule))


@cached(8192)
def _doubtful_in(lowered: Lowered) -> tuple[bool, list[Term]]:
    items = [*lowered.body, *chain(*map(inner_items, lowered.body))]
    terms = [*terms_of((*lowered.source.elements, *head_literals(lowered.head))), *chain(*map(every_term, items))]
    terms += [Op(each.function, ()) for each in items if isinstance(each, Compute)]
    computes = any(isinstance(each, Compute | Solve | Aggregation) for each in items)
    return computes, [term for term in dict.fromkeys(terms) if first_wide((term,), computing=True)]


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
