"""A copy of the tables behind some predicates, to send to a worker process."""

from collections.abc import Iterable, Iterator, Sequence

from lups._state.holes import hole_table
from lups._state.layout import everything
from lups._state.schema import Schema, node_of
from lups._state.table import Stamp, Table
from lups._state.view import View, estimate, stamps
from lups._syntax.terms import Row, Term
from lups._syntax.tree import KNOWN


def tables_of(nodes: Iterable[str], schema: Schema) -> Iterator[str]:
    """The names of the tables that can hold facts and rules of these nodes."""
    for node in nodes:
        if node[0] == ":":
            yield "<" + node
        elif node[0] != "#":
            for pred in (node, "-" + node) if "-" + node in schema.seen else (node,):
                yield pred
                if pred in schema.derived:
                    yield from ("<" + pred, "!" + pred, "<!" + pred) if pred in schema.denied else ("<" + pred,)


class Snapshot(View):
    def __init__(self, view: View, nodes: set[str]) -> None:
        self.state = view.state
        self.schema = view.schema.without_plans()
        self.epoch = 0
        self._rows = {
            name: rows
            for name in tables_of(sorted(nodes), view.schema)
            if (rows := view.stamped(name, everything(name)))
        }
        self._terms = dict.fromkeys(view.known() if KNOWN in nodes else ())
        self._tables: dict[str, Table] = {}
        for width in {
            width for pred, widths in view.schema.holed.items() if node_of(pred) in nodes for width in widths
        }:
            self._rows[hole_table(width)] = view.stamped(hole_table(width), everything(hole_table(width)))

    def _table(self, name: str) -> Table | None:
        if name not in self._tables and name in self._rows:
            table = self._tables[name] = Table()
            table.live = self._rows[name]
        return self._tables.get(name)

    def select(self, table: str, pattern: Row) -> Sequence[Row]:
        stored = self._tables.get(table) or self._table(table)
        return () if stored is None else stored.select(pattern)

    def stamped(self, table: str, pattern: Row) -> dict[Row, Stamp]:
        stored = self._table(table)
        return {} if stored is None else stamps(stored, pattern)

    def knows(self, term: Term) -> bool:
        return term in self._terms

    def known(self) -> Iterable[Term]:
        return self._terms

    def size(self, table: str, column: int | None = None, value: Term | None = None) -> float:
        return estimate(self._table(table), column, value)

    def tables(self) -> Iterable[str]:
        return self._rows
