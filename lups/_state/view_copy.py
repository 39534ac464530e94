"""A copy of the tables that some predicates depend on, which can be sent to a worker process."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from lups._rules.lowering import ConstraintGroup, Node
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.keys import KNOWN_TERMS, Constraints, Facts, Holes, Rules, RuleUses, TableKey, table_name
from lups._state.layout import everything
from lups._state.materialised import MaterialisedViews
from lups._state.table import Table, ValueRange, estimate, stamps
from lups._state.templates import live_members, template_index
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.templates import Template
from lups._syntax.tree import BUILT_IN, DIRECTIVES, KNOWN, Predicate
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value


def tables_of(nodes: Iterable[Node], dependencies: DependencyGraph) -> Iterator[Facts | Rules | Constraints]:
    """Yield the tables that can hold facts and rules of these nodes."""
    for node in nodes:
        if isinstance(node, ConstraintGroup):
            yield Constraints(node)
        elif node not in BUILT_IN or node in DIRECTIVES:
            for pred in dependencies.signs_of(node):
                yield Facts(pred, False)
                if pred in dependencies.derived:
                    yield Rules(pred, False)
                if pred in dependencies.denied:
                    yield from (Facts(pred, True), Rules(pred, True))


def tables_behind(nodes: Collection[Node], dependencies: DependencyGraph) -> list[TableKey]:
    """Return `tables_of` the nodes, the tables of their holes, and `KNOWN_TERMS` if that is one of the nodes."""
    widths = {width for owner, widths in dependencies.holed.items() if owner.node in nodes for width in widths}
    return [*tables_of(nodes, dependencies), *map(Holes, widths), *[KNOWN_TERMS] * (KNOWN in nodes)]


class ViewCopy(View):
    """Without `with_uses` the copy cannot say which rules read an atom, which clingo does not ask."""

    def __init__(self, view: View, nodes: set[Node], *, with_uses: bool = True) -> None:
        self.state, self.edition = view.state, view.edition
        self.dependencies = dependencies = view.dependencies.without_plans()
        self.epoch, self.materialised = 0, MaterialisedViews()
        uses = [RuleUses(pred) for node in nodes if isinstance(node, Predicate) for pred in dependencies.signs_of(node)]
        # The tables are sorted, so that clingo is given the same text each time.
        tables = sorted([*tables_behind(nodes, dependencies), *uses * with_uses], key=table_name)
        self._rows = {table: rows for table in tables if (rows := view.stamped(table, everything(table)))}
        self._terms = dict.fromkeys(view.known() if KNOWN in nodes else ())
        self._tables: dict[TableKey, Table] = {}
        self._memos: dict[TableKey, dict[object, Any]] = {}

    def _table(self, name: TableKey) -> Table:
        if name not in self._tables:
            self._tables[name] = Table()
            self._tables[name].live = self._rows.get(name, {})
        return self._tables[name]

    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        return (self._tables.get(table) or self._table(table)).select(pattern) if table in self._rows else ()

    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        return stamps(self._table(table), pattern) if table in self._rows else {}

    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        return self.select(table, pattern) if self.count(table, pattern) <= most else None

    def count(self, table: TableKey, pattern: Pattern) -> int:
        return len(self._table(table).bucket(pattern))

    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        return self._table(table).values(pattern, value_range)

    def templates(self, table: TableKey) -> dict[Template, int]:
        return template_index(self._table(table)).sizes()

    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]:
        return live_members(self._table(table), template, constants)

    def since(self, state: int, tables: Collection[TableKey], most: int) -> tuple[View, Effect] | None:
        return (self, Effect(state)) if state == self.state else None

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        return self._memos.setdefault(table, {}) if len(self._rows.get(table, ())) <= thresholds.short_table else None

    def knows(self, term: Value) -> bool:
        return term in self._terms

    def known(self) -> Iterable[Value]:
        return self._terms

    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        return estimate(self._table(table), column, value)

    def tables(self) -> Iterable[TableKey]:
        return self._rows
