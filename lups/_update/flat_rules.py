"""Telling at a glance that a flat rule is new, when an update asserts many.

Two flat rules share an instance only if they have the same literals. So in a table that has no other kind, a set of
those does the work of a search.
"""

from lups._state.in_force import stored_rules
from lups._state.keys import Constraints, Rules, rule_table
from lups._state.view import View
from lups._syntax.tree import Element, Rule, head_literals

# A table is read whole if it has no more than this many rules for each that the update asserts.
_ROWS_PER_RULE, _FEW_RULES = 2, 20


def _literals(rule: Rule) -> tuple[frozenset[Element], frozenset[Element]]:
    return frozenset(head_literals(rule.head)), frozenset(rule.body)


class FlatRules:
    def __init__(self, view: View, count: int) -> None:
        self._view, self._room = view, _ROWS_PER_RULE * count if count > _FEW_RULES else -1
        self._tables: dict[Rules | Constraints, set[object] | None] = {}

    def adds_new(self, rule: Rule) -> bool:
        """Call it for each rule before that is put in. False means that it may share an instance with another."""
        if self._room < 0:
            return False
        if (table := rule_table(rule)) not in self._tables:
            self._tables[table] = self._read(table)
        if not (rule.body and rule.is_flat):
            self._tables[table] = None
        if (known := self._tables[table]) is None or (own := _literals(rule)) in known:
            return False
        known.add(own)
        return True

    def _read(self, table: Rules | Constraints) -> set[object] | None:
        if (size := int(self._view.size(table))) > self._room:
            return None
        self._room -= size
        rules = [each.rule for each in stored_rules(self._view, table)]
        return set(map(_literals, rules)) if all(each.is_flat for each in rules) else None
