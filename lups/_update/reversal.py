"""`undo` and `restore`. Both put rows back as an earlier state had them, so a rule returns to its old layer."""

from collections.abc import Callable, Collection, Container, Iterable, Iterator
from heapq import heappop, heappush
from itertools import chain
from typing import NamedTuple, assert_never

from lups._context import UNBOUNDED
from lups._errors import KbError, clip
from lups._rules.holes import Hole, may_fit
from lups._rules.lowering import Node
from lups._rules.unify import meet
from lups._settings import Settings
from lups._state import layout
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import hole_rows, holes_of, overlaps, stamp_of
from lups._state.keys import Facts, Holes, RuleTable, Standing, TableKey, Waiting, node_of, rule_table
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.versions import Stamp
from lups._state.view import StoredView, View
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule
from lups._syntax.statements import Reversal, ReversalKind, Verb
from lups._syntax.terms import lookup_pattern
from lups._update.changes import alone
from lups._update.firing import ASSERTED, show_facts
from lups._update.inertial import Cut, Difference, inertial, is_same, within_hole
from lups._update.instances import Instances
from lups._update.repeating import withholding
from lups._update.report import Action, Fired
from lups._update.rows import drop, put_back
from lups._values.kinds import Pattern, Row, show_value
from lups._values.times import time_at


class Reverser:
    """This makes the `draft` of the next state. Unless it `is_timed`, the draft would be the same at any time."""

    def __init__(self, view: View, settings: Settings, interrupt: Callable[[], None]) -> None:
        self._view, self._settings, self._interrupt = view.stored, settings, interrupt
        self.draft = inertial(view, settings, interrupt)
        self._texts: dict[Action, set[str]] = {action: set() for action in Action}
        self._deadlines: dict[str, int] = {}

    def run(self, reversal: Reversal) -> None:
        view, first = self._view, self._view.oldest
        if reversal.state > view.state or reversal.oldest < first:
            oldest = first + reversal.state - reversal.oldest
            span = f"it takes {oldest} to {view.state}" if oldest <= view.state else "there is no update to undo"
            raise KbError("no_such_state", f"`{reversal.way} {reversal.state}` names no state that it can use; {span}")
        match reversal.way:
            case ReversalKind.UNDO:
                self._undo(reversal.state)
            case ReversalKind.RESTORE:
                self._restore(reversal.state)
            case _:
                assert_never(reversal.way)

    def _inertial(self, state: int, nodes: Container[Node] | None = None) -> Draft:
        return inertial(self._view.at(state), self._settings, self._interrupt, nodes)

    def _changes_of(self, effect: Effect, nodes: Container[Node] | None = None) -> Difference:
        old, new = self._inertial(effect.state - 1, nodes), self._inertial(effect.state, nodes)
        return Difference(old, new, effect.changes(), nodes)

    def _restore(self, state: int) -> None:
        view = self._view
        found = view.since(state, [t for t in view.tables() if isinstance(t, Facts | RuleTable | Holes)], UNBOUNDED)
        assert found is not None
        self._take_back(Difference(self._inertial(state), self._inertial(view.state), found[1].changes()))

    def _undo(self, state: int) -> None:
        changed = self._changes_of(self._view.at(state).effect())
        self._move_back_refired(changed, state)
        if conflict := _UndoConflicts(changed, state, self._view, self._interrupt).first(self._changes_of):
            message = (
                f"update {state} cannot be undone, since update {conflict.state} has touched `{clip(conflict.text)}` "
                f"too; put it right with an update of your own, or go back past both with `restore {state - 1}`"
            )
            raise KbError("clash", message, {"rules": [conflict.text], "state": conflict.state})
        self._take_back(changed)

    def _move_back_refired(self, changed: Difference, state: int) -> None:
        """Take out of `changed` the rules that an older standing command merely asserted again.

        Such a command moves its rules up in every update, which would make each `undo` a clash. The move is taken back
        if nothing has followed it.
        """
        joined = {c.text for c, (_, after) in changed.stored.items() if isinstance(c, StandingCommand) and after}

        def is_refired(stamp: Stamp | None) -> bool:
            return bool(stamp and stamp.by and stamp.layer == state and stamp.by not in joined)

        def move_back(table: Facts | RuleTable, row: Row, before: Stamp, after: Stamp | None) -> None:
            if is_same(self.draft.stamped(table, row).get(row), after):
                self.draft.put(table, [row], before._replace(first=self.draft.state))

        for table, rows in changed.facts.items():
            for row, (before, after) in list(rows.items()):
                if before and is_refired(after):
                    move_back(table, row, before, rows.pop(row)[1])
        whole = {each: stamps for each, stamps in changed.stored.items() if each not in changed.cuts}
        older = {each.text: each for each, (before, _) in whole.items() if before}
        for rule, (_, after) in whole.items():
            if is_refired(after) and (was := older.get(rule.text)) and (before := whole[was][0]):
                for place in layout.rows_of(rule, rule.rule):
                    move_back(*place, before, after)
                del changed.stored[rule]
                changed.stored.pop(was, None)

    def _take_back(self, changed: Difference) -> None:
        """Make the draft as `changed.old` was, wherever that differs from `changed.new`."""
        for table, rows in changed.facts.items():
            groups: dict[Stamp | None, list[Row]] = {}
            for row, (before, _) in rows.items():
                groups.setdefault(before, []).append(row)
            for stamp, group in groups.items():
                self._interrupt()
                self._put_facts(table, group, stamp)
        for stored in sorted(changed.stored, key=layout.age_of):
            self._interrupt()
            self._put_stored(stored, *changed.stored[stored], changed.old)
        for owner, cut in changed.recut():
            self._restore_holes(owner, cut, changed)

    def _put_facts(self, table: Facts, rows: list[Row], stamp: Stamp | None) -> None:
        if stamp:
            self.draft.put(table, rows, stamp._replace(first=self.draft.state))
        else:
            for row in rows:
                self.draft.remove(table, row)
        self._note_rules(show_facts(table, rows), stamp)

    def _put_stored(self, stored: Stored, before: Stamp | None, after: Stamp | None, old: View) -> None:
        draft = self.draft
        if before is None:
            drop(draft, stored)
        elif after:
            for table, row in layout.rows_of(stored, stored.rule):
                draft.put(table, [row], before._replace(first=draft.state))
        else:
            put_back(draft, stored, before._replace(first=draft.state))
            for row, stamp in hole_rows(old, stored).items():
                draft.put(_holes(stored), [row], stamp._replace(first=draft.state))
        if isinstance(stored, StoredRule):
            self._note_rules([stored.text], before)
        else:
            self._texts[Action.JOINED if before else Action.CANCELLED].add(stored.text)
            if before and before.due is not None:
                self._deadlines[stored.text] = before.due

    def _restore_holes(self, owner: Stored, cut: Cut, changed: Difference) -> None:
        """Give a rule the holes that it had. Instances that a later hole would still keep out become a new rule."""
        draft, stamp, copied = self.draft, stamp_of(changed.old, owner), list[Hole]()
        assert stamp is not None
        is_in_place = is_same(stamp_of(draft, owner), stamp)
        for row in sorted(cut.made, key=lambda row: row[-1]):
            self._interrupt()
            hole = layout.hole_in(row)
            near = lookup_pattern(hole.pattern, {})
            later = hole_rows(draft, owner, near).keys() - hole_rows(changed.new, owner, near).keys()
            is_free = is_in_place and draft.has(_holes(owner), row) and not _holes_meet([row], later)
            if is_free or hole.is_conditional or isinstance(owner, StandingCommand):
                draft.remove(_holes(owner), row)
            else:
                holes = [*holes_of(changed.old, owner, near), *copied]
                Instances(draft).put_part(owner.rule, hole, holes, stamp._replace(first=draft.state))
                copied.append(hole)
            self._note_part(owner, row, changed.old, stamp)
        for row in cut.lifted:
            if stamp_of(draft, owner):
                draft.put(_holes(owner), [row], Stamp(draft.state, draft.state))
            self._note_part(owner, row, changed.new, None)

    def _note_part(self, owner: Stored, hole: Row, having: View, stamp: Stamp | None) -> None:
        texts = [show_rule(piece.rule) for piece in within_hole(having, owner, hole)]
        if isinstance(owner, StoredRule):
            self._note_rules(texts, stamp)
        else:
            self._texts[Action.JOINED if stamp else Action.CANCELLED].update(f"{owner.text} % for {t}" for t in texts)

    def _note_rules(self, texts: list[str], stamp: Stamp | None) -> None:
        self._texts[Action.RESTORED if stamp else Action.WITHDRAWN].update(texts)
        if stamp and stamp.due is not None:
            self._deadlines.update(dict.fromkeys(texts, stamp.due))

    def fired(self) -> list[Fired]:
        """Return the report. A rule that has only gone back to another layer is not listed as withdrawn."""
        texts, restored = dict(self._texts), self._texts[Action.RESTORED]
        texts[Action.WITHDRAWN] = texts[Action.WITHDRAWN] - restored
        texts[Action.CANCELLED] = texts[Action.CANCELLED] - texts[Action.JOINED]
        texts[Action.DEADLINE] = {
            f"{text} until {show_value(time_at(due))}" for text, due in self._deadlines.items() if text in restored
        }
        return [Fired(action, None, sorted(each)) for action, each in texts.items() if each]

    @property
    def is_timed(self) -> bool:
        return bool(self._deadlines)

    def warnings(self, reversal: Reversal, now: int) -> list[str]:
        if not any(self._texts.values()):
            return [f"`{reversal.way} {reversal.state}` changes no rule, standing command or deadline"]
        if not (past := sorted(text for text, due in self._deadlines.items() if due <= now)):
            return []
        more = f" and {len(past) - 1:,} more" if len(past) > 1 else ""
        return [f"the time of `{clip(past[0])}`{more} has passed, so the clock acts on it again at once"]


def _holes(owner: Stored) -> Holes:
    return Holes(len(owner.rule.variables))


class _Conflict(NamedTuple):
    """`text` is the instance or the standing command that the update of `state` has touched."""

    state: int
    text: str


class _UndoConflicts:
    """This finds a later update that has touched what the update of state `made` has `changed`, up to `view`.

    Undoing that update is then a clash. Only the states that changed a relevant row are read.
    """

    def __init__(self, changed: Difference, made: int, view: StoredView, interrupt: Callable[[], None]) -> None:
        self._changed, self._made, self._view, self._interrupt = changed, made, view, interrupt
        self._instances = changed.instances()
        self._commands = [each for each in (*changed.stored, *changed.cuts) if isinstance(each, StandingCommand)]
        self._lifted = [(rule, cut) for rule, cut in changed.recut() if cut.lifted and not cut.made]
        rules = [*(each.rule for each in self._instances.rules), *(each.rule for each in self._commands)]
        self._targets = {*(table.rules for table in self._instances.facts), *map(rule_table, rules)}
        self._nodes = set(map(node_of, self._targets))

    def first(self, changes_of: Callable[[Effect, Container[Node]], Difference]) -> _Conflict | None:
        """`changes_of` gives what the update with an effect has changed about some nodes."""
        view = self._view
        states = sorted({state for state in self._suspects() if self._made < state <= view.state})
        scratch = alone({ASSERTED: self._instances}, view.edition).draft if states else view
        done = self._made
        while states:
            self._interrupt()
            if (state := heappop(states)) == done:
                continue
            done, effect = state, view.at(state).effect()
            later = changes_of(effect, self._nodes)
            for text in chain(self._shared(later, scratch), self._recut(later), self._shared_commands(later)):
                return _Conflict(state, text)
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

    def _shared(self, later: Difference, scratch: View) -> list[str]:
        batch = later.instances()
        plain = {table for table in batch.facts if not scratch.size(table.rules)}
        rules = [Rule(table.literal(row)) for table in plain for row in batch.facts[table] if scratch.has(table, row)]
        rules += [each.shared for piece in batch.pieces(but=plain) for each in overlaps(scratch, piece)]
        return sorted(map(show_rule, rules))

    def _recut(self, later: Difference) -> Iterator[str]:
        """Match rules by their ids too, since an instance with its arithmetic computed may not unify with its rule."""
        ours, theirs = self._changed, dict(later.recut())
        yield from (rule.text for rule, (_, after) in ours.stored.items() if after and rule in theirs)
        for rule, cut in self._lifted:
            made = theirs[rule].made if rule in theirs else {}
            if rule in later.stored or _holes_meet(cut.lifted, made):
                yield rule.text

    def _shared_commands(self, later: Difference) -> Iterator[str]:
        for ours in self._commands:
            cut = self._changed.cuts.get(ours) if ours not in self._changed.stored else None
            for theirs, (_, after) in later.stored.items():
                if isinstance(theirs, StandingCommand) and (
                    theirs.text == ours.text or (after and self._would_displace(theirs, ours))
                ):
                    yield ours.text
            again = later.cuts.get(ours)
            if again and (cut is None or _holes_meet(cut.made | cut.lifted, again.made | again.lifted)):
                yield ours.text

    def _would_displace(self, newer: StandingCommand, older: StandingCommand) -> bool:
        """Whether the newer command would have displaced the older, had that not been cancelled."""
        one, other = newer.command, older.command
        are_rivals = one.always and other.always and one.verb is not other.verb and not (one.other or other.other)
        is_gone = self._changed.stored.get(older, (None, None))[1] is None
        return are_rivals and is_gone and bool(meet(one.rule, other.rule))


def _holes_meet(rows: Iterable[Row], others: Collection[Row]) -> bool:
    return any(may_fit(layout.hole_in(row).pattern, layout.hole_in(other).pattern) for row in rows for other in others)
