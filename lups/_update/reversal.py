"""`undo` and `restore`. Both put rows back as an earlier state had them, so a rule returns to its old layer."""

from collections.abc import Callable
from typing import assert_never

from lups._context import UNBOUNDED
from lups._errors import KbError, clip
from lups._rules.holes import Hole
from lups._settings import Settings
from lups._state import layout
from lups._state.draft import Draft
from lups._state.in_force import hole_rows, holes_of, stamp_of
from lups._state.keys import Facts, Holes, RuleTable
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.statements import Reversal, ReversalKind
from lups._syntax.terms import lookup_pattern
from lups._update.firing import show_facts
from lups._update.inertial import Cut, Difference, inertial, is_same, within_hole
from lups._update.instances import Instances
from lups._update.report import Action, Fired
from lups._update.rows import drop, put_back
from lups._update.undo_conflicts import UndoConflicts, holes_meet
from lups._values.kinds import Row, show_value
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

    def _inertial(self, state: int) -> Draft:
        return inertial(self._view.at(state), self._settings, self._interrupt)

    def _restore(self, state: int) -> None:
        view = self._view
        found = view.since(state, [t for t in view.tables() if isinstance(t, Facts | RuleTable | Holes)], UNBOUNDED)
        assert found is not None
        self._take_back(Difference(self._inertial(state), self._inertial(view.state), found[1].changes()))

    def _undo(self, state: int) -> None:
        effect = self._view.at(state).effect()
        changed = Difference(self._inertial(state - 1), self._inertial(state), effect.changes())
        self._move_back_refired(changed, state)
        if touch := UndoConflicts(changed, state, self._view, self._settings, self._interrupt).first():
            message = (
                f"update {state} cannot be undone, since update {touch.state} has touched `{clip(touch.text)}` too; "
                f"put it right with an update of your own, or go back past both with `restore {state - 1}`"
            )
            raise KbError("clash", message, {"rules": [touch.text], "state": touch.state})
        self._take_back(changed)

    def _move_back_refired(self, changed: Difference, state: int) -> None:
        """Take out of `changed` the rules that an older standing command merely asserted again.

        Such a command moves its rules up in every update, which would make each `undo` a clash. The move is taken back
        if nothing has followed it.
        """
        joined = {
            each.text for each, (_, after) in changed.stored.items() if isinstance(each, StandingCommand) and after
        }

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
        for row in () if stamp else rows:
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
            self._deadlines.update({stored.text: before.due} if before and before.due is not None else {})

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
            is_free = is_in_place and draft.has(_holes(owner), row) and not any(holes_meet(row, each) for each in later)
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
        more = f" and {len(past) - 1:,} more" * (len(past) > 1)
        return [f"the time of `{clip(past[0])}`{more} has passed, so the clock acts on it again at once"]


def _holes(owner: Stored) -> Holes:
    return Holes(len(owner.rule.variables))
