"""What standing commands fire in a state just as they did in the one before. `_update/repeating.py` has the theory."""

from collections.abc import Iterable, Iterator

from lups._state import layout
from lups._state.keys import Facts, Repeats, RuleTable, table_name
from lups._state.layout import Repeat as Repeat
from lups._state.stored import StandingCommand
from lups._state.view import View
from lups._syntax.statements import Verb
from lups._values.kinds import Pattern, Row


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
