"""The rules of a state, or of a slice of it, in the form that the translation reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, assert_never

from lups._edition import CURRENT, Edition
from lups._rules.holes import Hole
from lups._state.in_force import holes_of, stored_rules
from lups._state.keys import ConditionUses, Constraints, Facts, Holes, Notes, Rules, RuleUses, Standing
from lups._state.layout import everything
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.tree import Rule
from lups._values.kinds import Row, Value


class Clause(NamedTuple):
    rule: Rule
    layer: int
    holes: Sequence[Hole] = ()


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
        """Everything in a view, which is usually a `Snapshot`."""
        program = cls(view.state, known=list(view.known()), fresh=list(fresh), edition=view.edition)
        for table in view.tables():
            match table:
                case Facts():
                    program.facts[table] = view.stamped(table, everything(table))
                case Rules() | Constraints():
                    for stored, stamp in stored_rules(view, table).items():
                        holes = holes_of(view, stored) if stored.owner in view.schema.holed else []
                        program.clauses.append(Clause(stored.rule, stamp.layer, holes))
                case Standing() | RuleUses() | ConditionUses() | Holes() | Notes():
                    pass
                case _:
                    assert_never(table)
        return program
