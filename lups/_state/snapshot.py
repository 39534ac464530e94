"""A copy of the tables behind some predicates, to send to a worker process."""

from collections.abc import Iterable, Iterator, Sequence

from lups._rules.lowering import ConstraintGroup, Node
from lups._state.keys import Constraints, Facts, Holes, Rules, TableKey
from lups._state.layout import everything, table_name
from lups._state.schema import Schema
from lups._state.table import Stamp, Table
from lups._state.view import View, estimate, stamps
from lups._syntax.predicates import BUILT_IN, KNOWN
from lups._values.kinds import Pattern, Row, Value


def tables_of(nodes: Iterable[Node], schema: Schema) -> Iterator[Facts | Rules | Constraints]:
    """The tables that can hold facts and rules of these nodes."""
    for node in nodes:
        if isinstance(node, ConstraintGroup):
            yield Constraints(node)
        elif node not in BUILT_IN:
            for pred in schema.signs_of(node):
                yield Facts(pred, False)
                if pred in schema.derived:
                    yield Rules(pred, False)
                if pred in schema.denied:
                    yield from (Facts(pred, True), Rules(pred, True))


class Snapshot(View):
    def __init__(self, view: View, nodes: set[Node]) -> None:
        self.state, self.edition = view.state, view.edition
        self.schema = schema = view.schema.without_plans()
        self.epoch = 0
        widths = {width for owner, widths in schema.holed.items() if owner.node in nodes for width in widths}
        # In a fixed order, so that clingo is given the same text each time.
        tables = sorted([*tables_of(nodes, schema), *map(Holes, widths)], key=table_name)
        self._rows = {table: rows for table in tables if (rows := view.stamped(table, everything(table)))}
        self._terms = dict.fromkeys(view.known() if KNOWN in nodes else ())
        self._tables: dict[TableKey, Table] = {}

    def _table(self, name: TableKey) -> Table | None:
        if name not in self._tables and name in self._rows:
            table = self._tables[name] = Table()
            table.live = self._rows[name]
        return self._tables.get(name)

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        stored = self._tables.get(table) or self._table(table)
        return () if stored is None else stored.select(pattern)

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        stored = self._table(table)
        return {} if stored is None else stamps(stored, pattern)

    def knows(self, term: Value) -> bool:
        return term in self._terms

    def known(self) -> Iterable[Value]:
        return self._terms

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        return estimate(self._table(table), column, value)

    def tables(self) -> Iterable[TableKey]:
        return self._rows
