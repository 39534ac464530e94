"""Deriving a base's states again from its log, and comparing them with the effect that is stored beside each update.

A stored effect is right if it means what its update gives. It may still have other rows than today's code would write,
and later effects, the checkpoint and the archive refer to those. So the walk always goes on from a stored effect that
is right, and from the derived one only in place of a faulty one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import NamedTuple

from kbd._core.log import entries, given
from kbd._core.protocol.wire import Message
from kbd._core.writing.proposal import parsed
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Log, missing
from kbd_storage._packing import unpack
from lups._api import (
    CURRENT,
    EDITIONS,
    Agenda,
    Budget,
    Context,
    Edition,
    Effect,
    Hindsight,
    KbError,
    Memory,
    Settings,
    Transition,
    Update,
    applies_to,
    has_known_mistakes,
    is_equivalent,
    step,
)

_PAGE = 1_000
# A walk keeps this many ended rows in memory before it forgets them.
_MOST_ENDED_ROWS = 10_000
_LISTED = 100
_WAY_ON = (
    "Those states stay as they were stored, and the base can be used as it is. To go on, check what the rules named "
    "give now. Asserting one again restores all its instances, in the newest layer and so above its exceptions. "
    "To have the whole history judged anew, replay its log with --unchecked into a new base."
)


class Derived(NamedTuple):
    """An entry and its effect as they should be. `fault` says what is wrong with the stored ones."""

    entry: Entry
    effect: Effect
    fault: str | None = None


class _Underivable(Exception):
    """An update does not give what the log says. The message ends a sentence whose subject is that update."""


class LogWalk(ABC):
    """Takes a memory through a log. `memory` is at the state that was last yielded.

    The memory has no archive, so it keeps its past for as long as a later `undo` or `restore` needs it.
    """

    def __init__(self, log: Log, settings: Settings, context: Context) -> None:
        self._log, self._settings, self._context = log, settings, context
        self._agenda: Agenda | None = None
        self._hash = entries.hash_at(log, settings, max(0, log.first - 1))
        # For each reversal still to come: the oldest state that it reads, and its own state. The list is sorted.
        self._needed: list[tuple[int, int]] = []
        self.memory = Memory()
        self.memory.first = log.first

    def up_to(self, newest: int) -> Iterator[Derived]:
        """Yield each state in turn. A fault in the updates as they were sent raises `Damaged`."""
        log, memory = self._log, self.memory
        found = given.reversals(log, max(memory.state, log.first), newest)
        self._needed = sorted((each.oldest, state) for state, each in found.items() if each.oldest >= memory.first)
        while (state := max(memory.state, log.first - 1)) < newest:
            page = log.entries(state, min(newest, state + _PAGE))
            if not page:
                raise missing(state + 1)
            for packed, entry in zip(log.packed_effects(state, page[-1].state), page, strict=False):
                self._context.interrupt()
                if entry.state != (state := state + 1) or not entries.is_chained(self._hash, entry):
                    raise Damaged(f"the hash chain breaks at state {state}", state)
                self._hash = entry.hash
                derived = self._begin(entry, packed) if state == log.first else self._derive(entry, packed)
                while self._needed and self._needed[0][1] <= state:
                    del self._needed[0]
                if self._needed and self._needed[0][0] <= state:
                    memory.held[state] = derived.effect
                yield derived

    @property
    def should_forget(self) -> bool:
        """Whether many ended rows have piled up, and no reversal to come reads a state before the present one."""
        memory = self.memory
        return memory.ended_rows > _MOST_ENDED_ROWS and (not self._needed or self._needed[0][0] >= memory.state)

    def forget(self) -> None:
        """Drop the states before the present one from memory."""
        memory = self.memory
        memory.forget_ended()
        memory.held = {state: effect for state, effect in memory.held.items() if state == memory.state}
        memory.first = memory.state

    @abstractmethod
    def _begin(self, entry: Entry, packed: bytes) -> Derived:
        """Put the memory in the oldest state of a base that has been pruned."""

    @abstractmethod
    def _derive(self, entry: Entry, packed: bytes) -> Derived:
        """Take the memory on to an entry's state. `packed` is the entry's stored effect."""

    def _step(self, entry: Entry, edition: Edition) -> tuple[Update, Transition]:
        with Budget(inf, self._context.interrupt):
            update = parsed(entries.sent(entry), self._context, entry.time, edition)
            view = self.memory.at(self.memory.state, edition)
            return update, step(view, self._agenda, update, self._settings, self._context)

    def _apply_derived(self, entry: Entry, transition: Transition, fault: str | None = None) -> Derived:
        self.memory.apply(transition.effect, transition.dependencies)
        self._agenda = transition.agenda and transition.agenda.durable()
        return Derived(entry, transition.effect, fault)

    def _apply_stored(self, entry: Entry, stored: Effect, fault: str | None = None) -> Derived:
        self.memory.apply(stored)
        # An agenda names standing commands by their ids, so it holds only for the rows that it was derived with.
        self._agenda = None
        return Derived(entry, stored, fault)


class Derivation(LogWalk):
    """A `thorough` walk judges every update again, by its own edition. Any other trusts what passes its checksum.

    `given` has the states, beside the oldest, that could only be taken as they are stored. `differences` says, by
    state, what today's edition would do otherwise.
    """

    def __init__(self, log: Log, settings: Settings, context: Context, *, thorough: bool) -> None:
        super().__init__(log, settings, context)
        self._thorough, self._edition = thorough, CURRENT
        # A rule that was derived in place of a lost one may have another id, or other names for its variables.
        self._has_replaced_rules = False
        self.differences: dict[int, str] = {}
        self.given: list[int] = []

    def _begin(self, entry: Entry, packed: bytes) -> Derived:
        effect = self._as_given(entry, packed)
        self.memory.restore(self._log.origin(), lambda _: unpack(packed))
        if self.memory.state != entry.state:
            raise Damaged(f"the oldest state is not state {entry.state}", entry.state)
        return Derived(entry, effect)

    def _as_given(self, entry: Entry, packed: bytes) -> Effect:
        with suppress(Damaged):
            digest = given.digest_of(plain := unpack(packed))
            if entries.has_sound_report(entry) and entries.sent(entry).get("given", digest) == digest:
                return Effect.from_plain(plain)
        raise Damaged(f"state {entry.state} is damaged, and its update can no longer give it", entry.state)

    def _derive(self, entry: Entry, packed: bytes) -> Derived:
        state = entry.state
        if given.is_given(entry, self._log.first):
            self.given.append(state)
            return self._trust(entry, self._as_given(entry, packed))
        try:
            stored = Effect.from_plain(unpack(packed))
        except Damaged:
            return self._rebuild(entry, None, f"the stored layer of state {state} fails its checksum")
        if entry.report is None:
            return self._rebuild(entry, stored, f"the stored receipt of state {state} fails its checksum")
        if not entries.has_sound_report(entry):
            return self._rebuild(entry, stored, f"the update of state {state} fires other rules than the log says")
        self._edition = entries.edition_of(entry)
        # A reversal brings back rules of earlier states, and those may be the ones that were replaced.
        if not self._thorough and self._applies(stored) and not (self._has_replaced_rules and given.reversal_of(entry)):
            return self._apply_stored(entry, stored)
        try:
            return self._check(entry, stored)
        except _Underivable as finding:
            # The first edition's two engines read its mistaken holes differently, so what followed one cannot always be
            # derived again. Anything else is a fault.
            if not has_known_mistakes(self._edition) or not self.differences:
                raise Damaged(f"the update of state {state} {finding}", state) from None
            self.differences[state] = f"it rests on the mistake of an earlier state, and {finding}"
            return self._trust(entry, stored)

    def _applies(self, stored: Effect) -> bool:
        return not self._has_replaced_rules or applies_to(self.memory.at(self.memory.state), stored)

    def _trust(self, entry: Entry, stored: Effect) -> Derived:
        """Go on from an effect that cannot be derived."""
        if not self._applies(stored):
            raise Damaged(f"state {entry.state} rests on a damaged one, and its update cannot give it", entry.state)
        return self._apply_stored(entry, stored)

    def _check(self, entry: Entry, stored: Effect) -> Derived:
        transition = self._judge(entry, self._edition)
        derived = transition.effect
        if stored.contents() == derived.contents():
            return self._apply_derived(entry, transition)
        if self._is_equivalent(stored, derived):
            return self._apply_stored(entry, stored)
        if stored.changes_verdict != derived.changes_verdict and self._is_equivalent(
            stored.without_verdict(), derived.without_verdict()
        ):
            raise _Underivable("gives a state that is not as consistent as the stored one says")
        return self._replace(entry, transition, f"the stored layer of state {entry.state} is not what its update gives")

    def _is_equivalent(self, stored: Effect, derived: Effect) -> bool:
        with Budget(inf, self._context.interrupt):
            is_same = is_equivalent(self.memory.at(self.memory.state, self._edition), stored, derived)
        # A comparison that was interrupted has found no fault.
        self._context.interrupt()
        return is_same

    def _replace(self, entry: Entry, transition: Transition, fault: str) -> Derived:
        self._has_replaced_rules |= not transition.effect.has_only_facts
        return self._apply_derived(entry, transition, fault)

    def _rebuild(self, entry: Entry, stored: Effect | None, fault: str) -> Derived:
        """Derive an entry's effect or its report again. `stored` is None if the effect is what has been lost."""
        if entry.report is None:
            # The edition is lost with the report. It is most likely that of the entry before.
            editions = sorted(EDITIONS.values(), key=lambda each: each is not self._edition)
        else:
            editions = [entries.edition_of(entry)]
        finding = "is not what the log says"
        for edition in editions:
            self._edition = edition
            try:
                transition = self._judge(entry, edition)
            except _Underivable as error:
                finding = str(error)
                continue
            mended = entry
            if not entries.has_sound_report(entry):
                mended = entry._replace(report=entries.report_of(transition, edition))
            if stored is None:
                return self._replace(mended, transition, fault)
            if stored.contents() == transition.effect.contents():
                return self._apply_derived(mended, transition, fault)
            if self._is_equivalent(stored, transition.effect):
                return self._apply_stored(mended, stored, fault)
        raise Damaged(f"{fault}, and the update {finding}", entry.state)

    def _judge(self, entry: Entry, edition: Edition) -> Transition:
        view = self.memory.at(self.memory.state, edition)
        try:
            update, transition = self._step(entry, edition)
        except KbError as error:
            if error.code in ("limit", "busy", "denied"):
                raise
            raise _Underivable(f"is now refused: {error}") from None
        if not entries.has_fired(entry, transition.fired):
            raise _Underivable("fires other rules than the log says")
        if self._thorough and has_known_mistakes(edition):
            hindsight = Hindsight(view, self._agenda, update, transition, self._settings, self._context)
            if difference := hindsight.difference:
                self.differences[entry.state] = difference
        return transition


def differences_report(differences: dict[int, str]) -> Message:
    """Return the fields with which `verify` and `replay` name the states that an earlier release judged differently."""
    if not differences:
        return {}
    states = sorted(differences)
    warnings = [
        f"an earlier release judged state {state} differently: {differences[state]}" for state in states[:_LISTED]
    ]
    if len(states) > _LISTED:
        warnings.append(f"an earlier release judged {len(states) - _LISTED} more states differently")
    return {"judged_differently": states[:_LISTED], "warnings": [*warnings, _WAY_ON]}
