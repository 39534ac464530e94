"""Telling at a glance that a rule over simple values is new, when an update asserts many.

Two such rules share an instance only if they have the same literals. So among the rules of a shape that has no other
kind, a set of those does the work of a search.
"""

from collections.abc import Hashable

from lups._state import layout
from lups._state.keys import Constraints, Rules, rule_table
from lups._state.view import View
from lups._syntax.flat import flat_parts
from lups._syntax.tree import Rule, head_elements, literals, terms_of
from lups._thresholds import thresholds
from lups._values.kinds import ATOMIC


class _Known:
    """The rules of one table."""

    def __init__(self) -> None:
        self._simple: set[Hashable] = set()
        self._other_shapes: set[str] = set()

    def adds_new(self, rule: Rule) -> bool:
        if not (flat_parts(rule) or ATOMIC.issuperset(map(type, terms_of(rule.elements)))):
            self._other_shapes.add(layout.shape_of(rule))
            return False
        own = frozenset(literals(head_elements(rule.head))), frozenset(literals(rule.body))
        if own in self._simple:
            return False
        self._simple.add(own)
        return not self._other_shapes or layout.shape_of(rule) not in self._other_shapes


class FlatRules:
    def __init__(self, view: View, count: int) -> None:
        self._view, self._room = view, thresholds.rows_per_new_rule * count if count > thresholds.bulk_rules else -1
        self._tables: dict[Rules | Constraints, _Known | None] = {}

    def adds_new(self, rule: Rule) -> bool:
        """Call it for each rule before that is put in. False means that it may share an instance with another."""
        if self._room < 0 or (rule.conclusion and not rule.body):
            return False
        if (table := rule_table(rule)) not in self._tables:
            self._tables[table] = self._read(table)
        known = self._tables[table]
        return known is not None and known.adds_new(rule)

    def _read(self, table: Rules | Constraints) -> _Known | None:
        if (size := int(self._view.size(table))) > self._room:
            return None
        self._room -= size
        known = _Known()
        for row in self._view.select(table, layout.everything(table)):
            if not layout.is_reference(table, row):
                known.adds_new(layout.rule_in(row).rule)
        return known
