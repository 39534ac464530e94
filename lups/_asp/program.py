"""The rules of a state, or of a slice of it, in the form that the translation reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, Self, assert_never, cast

from lups._asp.opaque import first_wide, opaque
from lups._caches import cached
from lups._rules.edition import CURRENT, Edition
from lups._rules.holes import Hole
from lups._rules.items import Aggregation, Compute, Solve, every_term, inner_items
from lups._rules.lowering import Lowered
from lups._state.in_force import holes_of, stored_rules
from lups._state.keys import (
    Constraints,
    Facts,
    Holes,
    Rules,
    holds_rules,
)
from lups._state.layout import everything
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.templates import TemplateRule
from lups._syntax.terms import Op, Term
from lups._syntax.tree import Body, Constraint, Rule, head_literals, terms_of
from lups._values.kinds import Row, Value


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
