"""The rules of a state, or of a slice of it, in the form that the translation reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from lups._state.holes import all_holes, pattern_of
from lups._state.layout import everything, holds_facts, owner_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.terms import Row, Term
from lups._syntax.tree import Rule


class Clause(NamedTuple):
    rule: Rule
    layer: int
    holes: Sequence[Row] = ()


@dataclass
class Program:
    """`fresh` are the terms that only the question makes known."""

    state: int
    facts: dict[str, dict[Row, Stamp]] = field(default_factory=dict)
    clauses: list[Clause] = field(default_factory=list)
    known: Sequence[Term] = ()
    fresh: Sequence[Term] = ()

    @classmethod
    def of(cls, source: "View | Self", fresh: Iterable[Term] = ()) -> Self:
        """Everything in a view, which is usually a `Snapshot`."""
        if not isinstance(source, View):
            return source
        program = cls(source.state, known=list(source.known()), fresh=list(fresh))
        for table in source.tables():
            if holds_facts(table):
                program.facts[table] = source.stamped(table, everything(table))
            elif table[0] == "<":
                for entry, stamp in source.entries(table).items():
                    rule = entry.rule
                    holes = all_holes(source, entry.id, rule) if owner_of(rule) in source.schema.holed else []
                    program.clauses.append(Clause(rule, stamp.layer, [pattern_of(row) for row in holes]))
        return program
