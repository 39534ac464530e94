"""What standing commands fire in a state just as they did in the one before. `_update/repeating.py` has the theory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lups._state import layout
from lups._state.keys import Facts, Repeats, Rules, RuleTable, table_name
from lups._state.stored import StandingCommand, StoredRule
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_element
from lups._syntax.statements import Verb
from lups._values.kinds import Pattern, Row


class Repeat(NamedTuple):
    """One answer of a command's condition, and the one fact or rule that it fires.

    `answer` has the values that make a difference to that, and `keys` are those of the head. `rule` is None for a fact.
    A rule that is retracted has no id. `hidden` is the stamp of a lasting fact that comes back when this event ends.
    """

    table: Repeats
    command: StandingCommand
    answer: Row
    keys: Row
    rule: StoredRule | None
    hidden: Stamp | None

    @classmethod
    def stored(cls, table: Repeats, row: Row, stamp: Stamp) -> "Repeat":
        assert stamp.by is not None
        return cls(table, *layout.repeat_in(row, stamp.by))

    @property
    def row(self) -> Row:
        return layout.repeat_row(self.command, self.answer, self.keys, self.rule, self.hidden)

    @property
    def place(self) -> tuple[Facts | RuleTable, Row]:
        """The row that it keeps in force, or that of the fact that it keeps out."""
        target = self.table.target
        if self.rule:
            return target, layout.row_of(self.rule, self.rule.rule)
        assert isinstance(target, Rules)
        return Facts(target.pred, target.naf), self.keys

    @property
    def text(self) -> str:
        if self.rule:
            return self.rule.text
        table, row = self.place
        assert isinstance(table, Facts)
        return show_element(table.literal(row))


def repeats_tables(view: View) -> frozenset[Repeats]:
    return frozenset([table for table in view.tables() if isinstance(table, Repeats)])


def repeats_in(view: View, tables: Iterable[Repeats]) -> Iterator[Repeat]:
    for table in sorted(tables, key=table_name):
        for row, stamp in view.stamped(table, layout.everything(table)).items():
            yield Repeat.stored(table, row, stamp)


def repeats_about(view: View, table: Repeats, head: Pattern, command: StandingCommand | None = None) -> list[Repeat]:
    """Those whose head may fit a pattern."""
    rows = view.keyed(table, layout.repeats_headed(head, command))
    return [Repeat.stored(table, row, stamp) for row, stamp in rows.items()]


def carried_rows(view: View) -> Iterator[tuple[Facts | RuleTable, Row]]:
    """The facts and rules that have moved to this state's layer, though no row says so."""
    return (each.place for each in repeats_in(view, [t for t in repeats_tables(view) if t.verb is Verb.ASSERT]))
