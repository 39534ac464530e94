"""What a change can reach: patterns that cover every atom whose value may differ, and who reads those.

A change is followed upward through the rules that read it. Joining with the rule's facts keeps the patterns
narrow. An instance that mattered before or after has all its facts in one of the two states, so both are joined.
"""

from collections.abc import Container, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from typing import TypeAlias

from lups._limits import Meter, OverBudget
from lups._state.effect import Effect, Rows
from lups._state.layout import CONDITION, as_pattern, everything, holds_facts, owner_of, read_by
from lups._state.schema import node_of
from lups._state.view import SHORT, View
from lups._syntax.parser import read_rule
from lups._syntax.terms import Binding, Row, flip, lookup_pattern, match_row
from lups._syntax.tree import KNOWN, Literal, Rule, arity_of, literals, variables_of

# A constraint's or a standing command's text and id.
Reader: TypeAlias = tuple[str, str]
_BULK = 200


class Reach:
    """`readers` maps each one to the bindings under which it must be looked at again; `{}` means all.

    Of the standing commands, only those in `conditions` are sought.
    """

    def __init__(
        self, views: Sequence[View], meter: Meter, followed: Container[str], conditions: frozenset[Reader] = frozenset()
    ) -> None:
        self._conditions = uses_by_predicate(conditions)
        self._views, self._meter, self._followed = views, meter, followed
        self._view, self._schema = views[0], views[0].schema
        self.atoms: dict[str, set[Row]] = {}
        self.readers: dict[Reader, list[Binding]] = {}
        self._work: list[tuple[str, Row]] = []

    def add(self, pred: str, pattern: Row) -> None:
        for each in (pred, flip(pred)) if pred in self._schema.opposed else (pred,):
            patterns = self.atoms.get(each) or self.atoms.setdefault(each, set())
            whole = (None,) * len(pattern)
            if pattern not in patterns and whole not in patterns:
                if pattern == whole:
                    patterns.clear()
                patterns.add(pattern)
                self._work.append((each, pattern))

    def add_whole(self, node: str) -> None:
        if node[0] == ":":
            self.readers.update({entry.row[-1]: [{}] for entry in self._view.entries("<" + node)})
        else:
            for pred in (node, "-" + node) if "-" + node in self._schema.seen else (node,):
                self.add(pred, (None,) * arity_of(node))

    def run(self) -> None:
        try:
            while self._work:
                self._follow(*self._work.pop())
        except OverBudget:
            for node in self._schema.up(map(node_of, self.atoms)):
                if node in self._followed:
                    self.add_whole(node)
                    for pred in (node, "-" + node) if node[0] != ":" else ():
                        self.readers.update({use[:2]: [{}] for use in self._conditions.get(pred, ())})
            self._work.clear()

    def _follow(self, pred: str, pattern: Row) -> None:
        conditions = self._conditions.get(pred, ())
        if len(conditions) > SHORT:
            conditions = [row[-1] for row in self._view.keyed(CONDITION + pred, (*pattern, None))]
        uses = [*conditions, *[row[-1] for row in self._view.keyed(">" + pred, (*pattern, None))]]
        self._meter.spend(1 + len(uses))
        for text, identity, position, owner in uses:
            if identity[0] == "r" and node_of(owner) not in self._followed:
                continue
            binding: Binding = {}
            if not match_row(read_by(text, identity)[position].args, pattern, binding):
                continue
            if identity[0] == "s" or owner[0] == ":":
                bindings = self.readers.setdefault((text, identity), [])
                if not binding:
                    bindings.clear()
                if bindings != [{}]:
                    bindings.append(binding)
            else:
                self._conclude(read_rule(text), position, binding)

    def _conclude(self, rule: Rule, position: int, binding: Binding) -> None:
        head = rule.heads[0]
        facts = [
            each
            for number, each in enumerate(literals(rule.body))
            if number != position and not each.naf and each.pred not in self._schema.derived
        ]
        # Around a cycle a head that builds terms would give ever deeper patterns.
        cyclic = node_of(head.pred) in self._schema.cyclic
        args = tuple([None if cyclic and isinstance(arg, tuple) else arg for arg in head.args])
        for view in self._views if facts else self._views[:1]:
            for joined in self._join(view, facts, binding):
                self.add(head.pred, lookup_pattern(args, joined))

    def _join(self, view: View, facts: list[Literal], binding: Binding) -> Iterator[Binding]:
        stack = [(facts, binding)]
        while stack:
            facts, binding = stack.pop()
            linked = next((each for each in facts if any(var in binding for var in variables_of((each,)))), None)
            if linked is None:
                yield binding
                continue
            rows = view.select(linked.pred, lookup_pattern(linked.args, binding))
            self._meter.spend(1 + len(rows))
            rest = [each for each in facts if each is not linked]
            stack += [(rest, joined) for row in rows if match_row(linked.args, row, joined := dict(binding))]


@lru_cache(maxsize=256)
def uses_by_predicate(conditions: frozenset[Reader]) -> Mapping[str, Sequence[Row]]:
    uses: dict[str, list[Row]] = {}
    for reader in conditions:
        for position, each in enumerate(read_by(*reader)):
            uses.setdefault(each.pred, []).append((*reader, position, ""))
    return uses


def reach_of(
    effect: Effect,
    before: View,
    after: View,
    meter: Meter,
    followed: Set[str],
    conditions: frozenset[Reader] = frozenset(),
) -> Reach:
    reach = Reach((after, before) if effect.removed else (after,), meter, followed, conditions)
    if not followed:
        return reach
    for table, rows in _real_changes(effect, after):
        if holds_facts(table):
            if node_of(pred := table.lstrip("!")) in followed:
                bulk = len(rows) > _BULK and len(rows) * 10 > after.size(table)
                for row in [everything(table)] if bulk else rows:
                    reach.add(pred, row)
        elif table[0] in "<~":
            for row in rows:
                text, identity = row[-1] if table[0] == "<" else (row[-1][1], row[-2])
                if identity[0] == "r" and node_of(owner_of(read_rule(text))) in followed:
                    _add_rule(reach, after, (text, identity), as_pattern(row[:-2]) if table[0] == "~" else None)
    if KNOWN in followed:
        terms = [term for term in dict.fromkeys(effect.all_terms()) if not before.knows(term)]
        for pattern in [(None,)] if len(terms) > _BULK else [(term,) for term in terms]:
            reach.add(KNOWN, pattern)
    reach.run()
    return reach


def _add_rule(reach: Reach, after: View, reader: Reader, hole: Row | None) -> None:
    rule = read_rule(reader[0])
    pairs = zip(variables_of(rule.elements), hole, strict=True) if hole else ()
    binding = {var: value for var, value in pairs if value is not None}
    if not rule.constraint:
        reach.add(rule.heads[0].pred, lookup_pattern(rule.heads[0].args, binding))
    elif after.select(entry_table := "<" + owner_of(rule), (*everything(entry_table)[:-1], reader)):
        reach.readers.setdefault(reader, []).append(binding)


def _real_changes(effect: Effect, after: View) -> Iterator[tuple[str, Rows]]:
    """A fact that nothing opposes means the same in any layer, so moving it changes nothing."""
    if not effect.removed:
        yield from effect.changes()
        return
    changed: dict[str, set[Row]] = {}
    for table, rows in effect.changes():
        if holds_facts(table) and table.lstrip("!") not in after.schema.opposed:
            changed.setdefault(table, set()).symmetric_difference_update(rows)
        else:
            yield table, rows
    yield from ((table, list(rows)) for table, rows in changed.items())
