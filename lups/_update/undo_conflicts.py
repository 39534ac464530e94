"""Finding a later update that has touched what an earlier one changed, which makes undoing that a clash.

Only the states that changed a relevant row are read.
"""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import chain
from typing import NamedTuple

from lups._rules.holes import may_fit
from lups._rules.unify import meet
from lups._settings import Settings
from lups._state import layout
from lups._state.in_force import overlaps
from lups._state.keys import Facts, Holes, RuleTable, Standing, TableKey, Waiting, node_of, rule_table
from lups._state.stored import StandingCommand
from lups._state.view import StoredView, View
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule
from lups._syntax.statements import Verb
from lups._syntax.terms import lookup_pattern
from lups._update.changes import alone
from lups._update.firing import ASSERTED
from lups._update.inertial import Difference, inertial
from lups._update.repeating import withholding
from lups._values.kinds import Pattern, Row


class Conflict(NamedTuple):
    """`text` is the instance or the standing command that the update of `state` has touched."""

    state: int
    text: str


class UndoConflicts:
    """The conflicts of what the update of state `made` has `changed`, up to a later `view`."""

    def __init__(
        self, changed: Difference, made: int, view: StoredView, settings: Settings, interrupt: Callable[[], None]
    ) -> None:
        self._changed, self._made, self._view = changed, made, view
        self._settings, self._interrupt = settings, interrupt
        self._instances = changed.instances()
        self._commands = [each for each in (*changed.stored, *changed.cuts) if isinstance(each, StandingCommand)]
        self._lifted = [(rule, cut) for rule, cut in changed.recut() if cut.lifted and not cut.made]
        rules = [*(each.rule for each in self._instances.rules), *(each.rule for each in self._commands)]
        self._targets = {*(table.rules for table in self._instances.facts), *map(rule_table, rules)}
        self._nodes = set(map(node_of, self._targets))

    def first(self) -> Conflict | None:
        view = self._view
        states = sorted({state for state in self._suspects() if self._made < state <= view.state})
        scratch = alone({ASSERTED: self._instances}, view.edition).draft if states else view
        done = self._made
        while states:
            self._interrupt()
            if (state := heappop(states)) == done:
                continue
            done, effect = state, view.at(state).effect()
            old, new = (
                inertial(view.at(each), self._settings, self._interrupt, self._nodes) for each in (state - 1, state)
            )
            later = Difference(old, new, effect.changes(), self._nodes)
            if text := next(
                chain(self._shared(later, scratch), self._recut(later), self._shared_commands(later)), None
            ):
                return Conflict(state, text)
            # What an event hides can change without a change to any row, so the next state is read too.
            if state < view.state and (effect.expiring or any(self._is_ours(table) for table, *_ in effect.undo)):
                heappush(states, state + 1)
        return None

    def _is_ours(self, table: TableKey) -> bool:
        return isinstance(table, Holes) or (isinstance(table, Facts | RuleTable) and node_of(table) in self._nodes)

    def _suspects(self) -> Iterator[int]:
        view = self._view
        yield self._made + 1
        for table, rows in self._instances.facts.items():
            yield from view.turning_points_of(table, set(rows), self._made)
        for place in self._places():
            self._interrupt()
            yield from view.turning_points(*place, self._made)

    def _places(self) -> set[tuple[TableKey, Pattern]]:
        tables: list[TableKey] = [*self._targets, *map(withholding, self._targets)]
        if self._commands:
            tables += [kind(verb, each) for kind in (Standing, Waiting) for verb in Verb for each in self._targets]
        if self._commands or any(owner.node in self._nodes for owner in self._view.dependencies.holed):
            tables += [table for table in self._view.tables() if isinstance(table, Holes)]
        heads = filter(None, (piece.rule.conclusion for piece in self._instances.rules if not piece.rule.body))
        facts = {(Facts(head.pred, head.naf), lookup_pattern(head.args, {})) for head in heads}
        return {*facts, *((table, layout.everything(table)) for table in tables)}

    def _shared(self, later: Difference, scratch: View) -> Iterator[str]:
        batch = later.instances()
        plain = {table for table in batch.facts if not scratch.size(table.rules)}
        texts = [
            show_rule(Rule(table.literal(row)))
            for table in plain
            for row in batch.facts[table]
            if scratch.has(table, row)
        ]
        texts += [show_rule(each.shared) for piece in batch.pieces(but=plain) for each in overlaps(scratch, piece)]
        return iter(sorted(texts))

    def _recut(self, later: Difference) -> Iterator[str]:
        """Match rules by their ids too, since an instance with its arithmetic computed may not unify with its rule."""
        ours, theirs = self._changed, dict(later.recut())
        for rule, (_, after) in ours.stored.items():
            yield from [rule.text] * bool(after and rule in theirs)
        for rule, cut in self._lifted:
            made = theirs[rule].made if rule in theirs else {}
            yield from [rule.text] * (rule in later.stored or any(holes_meet(a, b) for a in cut.lifted for b in made))

    def _shared_commands(self, later: Difference) -> Iterator[str]:
        for ours in self._commands:
            cut = self._changed.cuts.get(ours) if ours not in self._changed.stored else None
            for theirs, (_, after) in later.stored.items():
                if isinstance(theirs, StandingCommand) and (
                    theirs.text == ours.text or (after and self._would_displace(theirs, ours))
                ):
                    yield ours.text
            if (again := later.cuts.get(ours)) and (
                cut is None
                or any(holes_meet(a, b) for a in (*cut.made, *cut.lifted) for b in (*again.made, *again.lifted))
            ):
                yield ours.text

    def _would_displace(self, newer: StandingCommand, older: StandingCommand) -> bool:
        """Whether the newer command would have displaced the older, had that not been cancelled."""
        one, other = newer.command, older.command
        are_rivals = one.always and other.always and one.verb is not other.verb and not (one.other or other.other)
        is_gone = self._changed.stored.get(older, (None, None))[1] is None
        return are_rivals and is_gone and bool(meet(one.rule, other.rule))


def holes_meet(row: Row, other: Row) -> bool:
    return may_fit(layout.hole_in(row).pattern, layout.hole_in(other).pattern)
