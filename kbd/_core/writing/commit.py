"""Group commit: judge each update on top of the last, store them all in one transaction, and only then publish.

When several daemons write, the database decides which of them gets a state. The loser rolls its states back, catches
up, and judges its updates again. The same goes for the clock's updates, so exactly one daemon makes each.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TypeAlias
from uuid import uuid4

from kbd._core.bases.base import Base, Tip
from kbd._core.log import entries
from kbd._core.protocol.request import Postponed
from kbd._core.protocol.times import wall_time
from kbd._core.protocol.wire import Message
from kbd._core.writing import clock
from kbd._core.writing.proposal import Judged, Proposal, judge, settled, time_for
from kbd_storage._errors import Blocked, Conflict, Damaged, StorageError
from kbd_storage._log import Entry, Heading
from lups._api import CURRENT, DependencyGraph, Effect, KbError, Transition, clip

# Further updates may join a commit for this long, and each of them may take this long to judge.
_GROUP_COMMIT_SECONDS = 0.05
_UNLOCKED_ROUNDS = 3
_MAX_ROUNDS = 20
_NO_LOCK = nullcontext()


class Diverged(Exception):
    """A replayed update came out differently. `derived` has the `effects` or the `hash` that it comes to here."""

    def __init__(self, derived: Message) -> None:
        self.derived = derived


Outcome: TypeAlias = Entry | Exception


def commit(base: Base, proposals: Sequence[Proposal], *, in_sequence: bool = False) -> list[Outcome]:
    """Commit the first few proposals and return their outcomes, which may be none while the clock is catching up.

    With `in_sequence` it stops at the first refusal. The caller holds the base's lock.
    """
    return _in_rounds(base, partial(_Batch.stage, proposals=proposals, in_sequence=in_sequence), optimistic=in_sequence)


def commit_clock(base: Base, until: int) -> None:
    """Commit some or all of the clock's updates up to a time. The caller holds the base's lock."""

    def stage(batch: _Batch) -> list[Outcome]:
        batch.run_clock(until, batch.has_time)
        return []

    _in_rounds(base, stage, optimistic=False)


@contextmanager
def trial_update(base: Base, proposal: Proposal) -> Iterator[Transition]:
    """Judge an update after the clock updates due before it, then roll back. The caller holds the base's lock."""
    batch = _Batch(base, look_up_keys=False)
    try:
        yield batch.judged(proposal, time_for(base, base.tip, proposal.fields)).transition
    finally:
        batch.roll_back()


def _in_rounds(base: Base, stage: Callable[["_Batch"], list[Outcome]], *, optimistic: bool) -> list[Outcome]:
    """Stage a batch and store it, retrying on a conflict. After a few rounds it locks the base in the database."""
    database = base.database
    for round_number in range(_MAX_ROUNDS):
        # An optimistic first round assumes that the tip is the newest state and that no key is a repeat. The database
        # checks both when the batch is stored.
        careful = round_number > 0 or not (database.shared or optimistic)
        batch = None
        try:
            with database.turn(base.id) if round_number >= _UNLOCKED_ROUNDS else _NO_LOCK:
                if round_number > 0 or base.memory.state != base.tip.state:
                    base.read_log_to(base.newest_stored())
                outcomes = stage(batch := _Batch(base, look_up_keys=careful))
                if not careful and any(isinstance(each, Exception) for each in outcomes):
                    raise Conflict
                batch.store()
                return outcomes
        except BaseException as error:
            if batch:
                batch.roll_back()
            if not isinstance(error, Conflict):
                raise
    raise StorageError(f"the log of {base.name} keeps changing under this daemon; try again", transient=True)


class _Batch:
    """States that have been applied to memory, but not yet stored or published."""

    def __init__(self, base: Base, *, look_up_keys: bool) -> None:
        self._base, self._look_up_keys = base, look_up_keys
        self._written: list[tuple[Entry, object]] = []
        self._effects: list[Effect] = []
        self._before: list[tuple[Effect, DependencyGraph]] = []
        self._keys: dict[str, Entry] = {}
        self._tip = base.tip
        self._closing = time.monotonic() + _GROUP_COMMIT_SECONDS

    def has_time(self) -> bool:
        return time.monotonic() <= self._closing

    def stage(self, proposals: Sequence[Proposal], in_sequence: bool) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for proposal in proposals:
            # Clock updates that the wall clock calls for are kept, even if the update is refused.
            is_live = "time" not in proposal.fields and self._base.settings.clock == "wall"
            if self._tip.due is not None and is_live and not self.run_clock(wall_time(), self.has_time):
                break
            savepoint = len(self._written), self._tip
            try:
                if proposal.claim:
                    proposal.claim(_GROUP_COMMIT_SECONDS if outcomes else None)
                judged = self._repeated(proposal) or self._entry_for(proposal)
            except Postponed:
                self._roll_back_to(*savepoint)
                break
            except (Damaged, Blocked):
                raise
            except Exception as error:
                self._roll_back_to(*savepoint)
                outcomes.append(error)
                if in_sequence:
                    break
            else:
                outcomes.append(judged if isinstance(judged, Entry) else self._apply(*judged))
                if self._tip.due is not None and not proposal.replayed:
                    self.run_clock(self._tip.time, lambda: True)
            if proposal is not proposals[-1] and not self.has_time():
                break
        return outcomes

    def run_clock(self, until: int, should_continue: Callable[[], bool]) -> bool:
        """Stage the clock's updates up to `until`, and return whether it got that far.

        A command that is overdue is tried again after each update.
        """
        base, refusal = self._base, None
        while (tip := self._tip).due is not None and tip.due <= until:
            timer = clock.Timer(base, tip)
            if (tick := timer.next_tick()) is None:
                self._tip, refusal = tip._replace(due=base.memory.deadlines.next_after(tip.due)), timer.refusal
                continue
            fields = {"text": tick.text, "clock": True}
            report = entries.report_of(tick.transition, CURRENT)
            entry = entries.new_entry(tip.hash, tip.state + 1, tick.time, clock.AUTHOR, None, fields, report)
            self._apply(entry, tick.transition)
            deadlines = (stamp.due for _, stamp, _ in tick.transition.effect.added if stamp.due is not None)
            is_behind = base.settings.clock == "wall" and any(due <= wall_time() for due in deadlines)
            base.clock.renewals = base.clock.renewals + 1 if is_behind else 0
            refusal = None
            if not should_continue():
                break
        if refusal:
            self._tip = self._tip._replace(overdue=clock.overdue_by(base, until, refusal))
        return self._tip.due is None or self._tip.due > until

    def _repeated(self, proposal: Proposal) -> Entry | None:
        """The entry that the proposal's idempotency key has already made, if there is one."""
        key = proposal.fields.get("key")
        if key is None:
            return None
        entry = self._keys.get(key) or (self._base.log.by_key(key) if self._look_up_keys else None)
        if entry and not entries.is_repeat(entry, self._as_logged(proposal, entry)):
            raise KbError(
                "bad_request", f"the key {clip(key, 60)!r} made state {entry.state}, with other text or params"
            )
        return entry

    def _as_logged(self, proposal: Proposal, entry: Entry) -> Message:
        """The fields that the log would hold, had this proposal been sent in the entry's place."""
        if "sync" not in proposal.fields or entry.state <= self._base.first:
            return proposal.fields
        with proposal.budget():
            return settled(self._base, entry.state - 1, proposal, entry.time)[1]

    def judged(self, proposal: Proposal, commit_time: int) -> Judged:
        """Judge a proposal after the clock's updates up to its time. A replay brings those as entries of their own."""
        proposal.context.interrupt()
        if self._tip.due is not None and not proposal.replayed:
            self._pass_time(proposal, commit_time)
        return judge(self._base, self._tip, proposal, commit_time)

    def _pass_time(self, proposal: Proposal, commit_time: int) -> None:
        before = self._tip.state

        def should_continue() -> bool:
            proposal.context.interrupt()
            return True

        self.run_clock(commit_time, should_continue)
        if proposal.fields.get("if_state") == before != self._tip.state:
            message = f"a deadline falls due between state {before} and this update; send `{{}}` first, and decide anew"
            raise KbError("stale", message, {"state": before})

    def _entry_for(self, proposal: Proposal) -> tuple[Entry, Transition]:
        base, fields, replayed = self._base, proposal.fields, proposal.replayed
        transition, logged = self.judged(proposal, commit_time := time_for(base, self._tip, fields))
        if not (transition.is_timed or "time" in fields) and self._tip.due is None:
            # Nothing has depended on the update's time, so it takes a later one, closer to the commit.
            commit_time = time_for(base, self._tip, fields)
        key = fields.get("key")
        if key is None and base.database.shared and not replayed:
            # If the database's reply to a commit is lost, the key shows whether the commit happened.
            key = uuid4().hex
        report = entries.report_of(transition, proposal.edition, holds_clock=bool(replayed and replayed.holds_clock))
        tip = self._tip
        entry = entries.new_entry(tip.hash, tip.state + 1, commit_time, proposal.author, key, logged, report)
        if replayed and (derived := entries.divergence(entry, fields)):
            raise Diverged(derived)
        return entry, transition

    def _apply(self, entry: Entry, transition: Transition) -> Entry:
        memory = self._base.memory
        self._before.append(memory.apply_and_hold(transition.effect, transition.dependencies))
        self._written.append((entry, transition.effect.to_plain()))
        self._effects.append(transition.effect)
        self._tip = Tip(entry.state, entry.time, entry.hash, transition.agenda, memory.deadlines.next_after(None))
        if entry.key is not None:
            self._keys[entry.key] = entry
        return entry

    def store(self) -> None:
        base = self._base
        base.confirm()
        if self._written:
            base.log.append(self._written, base.tip.hash)
            self._before.clear()
            base.memory.held.clear()
            headings = [Heading(each.state, each.time, each.author, each.hash) for each, _ in self._written]
            base.publish(self._tip, headings, self._effects)
        elif self._tip is not base.tip:
            base.publish(self._tip, (), ())

    def _roll_back_to(self, written: int, tip: Tip) -> None:
        """Undo the staged states past the first `written`, such as clock updates that only a refused update needed."""
        while len(self._before) > written:
            self._base.memory.revert(*self._before.pop())
        del self._written[written:], self._effects[written:]
        self._tip = tip

    def roll_back(self) -> None:
        self._roll_back_to(0, self._tip)
