"""What an update did, as plain data: enough to reach its state again without judging any condition."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

from lups._state.layout import holds_facts
from lups._state.table import Stamp
from lups._syntax.terms import Row, Term

Rows: TypeAlias = Sequence[Row]
# The text of a rule, with the texts of the instances that are left out of it.
Piece: TypeAlias = tuple[str, Sequence[str]]


class Effect(NamedTuple):
    """`undo` puts rows back as they were before this state's events, in order; a stamp of None removes the row.

    `expiring` holds the events that the `lups` dialect retracts next. `terms` leaves out those of added facts.
    """

    state: int
    removed: Sequence[tuple[str, Rows]] = ()
    added: Sequence[tuple[str, Stamp, Rows]] = ()
    terms: Sequence[Term] = ()
    undo: Sequence[tuple[str, Row, Stamp | None]] = ()
    expiring: Sequence[Piece] = ()

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> Self:
        """The inverse of storing an effect as nested tuples."""
        state, removed, added, terms, undo, expiring = plain
        added = [(table, Stamp(*stamp), rows) for table, stamp, rows in added]
        return cls(state, removed, added, terms, [(t, row, s and Stamp(*s)) for t, row, s in undo], expiring)

    def changes(self) -> Iterator[tuple[str, Rows]]:
        yield from self.removed
        for table, _, rows in self.added:
            yield table, rows

    def all_terms(self) -> list[Term]:
        facts = [term for table, _, rows in self.added if holds_facts(table) for row in rows for term in row]
        return [*facts, *self.terms]


class Fired(NamedTuple):
    """Rules for which one verb fired. `by` is the standing command that fired them, if any.

    The verb is a command's whole prefix, such as `assert event`, `cancel retract` or `always assert`.
    """

    verb: str
    by: str | None
    texts: Sequence[str]
