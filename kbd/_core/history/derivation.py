"""A base's states worked out again from its oldest, and held against what its log has stored beside each update.

What `verify` and `replay` say about updates that an earlier release judged differently.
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
    FIRST_EDITION,
    SECOND_EDITION,
    Agenda,
    Budget,
    Context,
    Edition,
    Effect,
    KbError,
    Memory,
    Settings,
    Transition,
    Update,
    difference,
    step,
)

_PAGE = 1_000


class Derived(NamedTuple):
    """An entry and its effect as they should be. `fault` says what is wrong with the stored ones."""

    entry: Entry
    effect: Effect
    fault: str | None = None


class _Underivable(Exception):
    pass


class LogWalk(ABC):
    """Takes a memory through a log. `memory` is at the state that was last given out.

    It has no archive, so it keeps its past for as long as an `undo` or a `restore` further on needs it.
    """

    def __init__(self, log: Log, settings: Settings, context: Context) -> None:
        self._log, self._settings, self._context = log, settings, context
        self._agenda: Agenda | None = None
        self._hash = entries.hash_at(log, settings, max(0, log.first - 1))
        # The oldest state that each reversal to come reads, with its own. The first of them is the oldest of all.
        self._needed: list[tuple[int, int]] = []
        self.memory = Memory()
        self.memory.first = log.first

    def up_to(self, newest: int) -> Iterator[Derived]:
        """A fault in what was sent raises `Damaged`."""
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
    def may_forget(self) -> bool:
        return not self._needed or self._needed[0][0] >= self.memory.state

    def forget(self) -> None:
        memory = self.memory
        memory.forget_ended()
        memory.held = {state: effect for state, effect in memory.held.items() if state == memory.state}
        memory.first = memory.state

    @abstractmethod
    def _begin(self, entry: Entry, packed: bytes) -> Derived:
        """Put the memory in the oldest state of a base that has been pruned."""

    @abstractmethod
    def _derive(self, entry: Entry, packed: bytes) -> Derived: ...

    def _step(self, entry: Entry, edition: Edition) -> tuple[Update, Transition]:
        with Budget(inf, self._context.interrupt):
            # Whichever edition judges it, the text is read as it was, if that is known.
            reading = edition if entry.report is None else entries.edition_of(entry)
            update = parsed(entries.sent(entry), self._context, entry.time, reading)
            view = self.memory.at(self.memory.state, edition)
            return update, step(view, self._agenda, update, self._settings, self._context)

    def _take(self, entry: Entry, transition: Transition, fault: str | None = None) -> Derived:
        self.memory.apply(transition.effect, transition.dependencies)
        self._agenda = transition.agenda and transition.agenda.durable()
        return Derived(entry, transition.effect, fault)

    def _keep(self, entry: Entry, stored: Effect) -> Derived:
        self.memory.apply(stored)
        self._agenda = None
        return Derived(entry, stored)


class Derivation(LogWalk):
    """A `thorough` one judges every update again, by its own edition. Otherwise only those with damaged results are.

    `given` has the states, beside the oldest, that it could only take as they are stored.
    """

    def __init__(self, log: Log, settings: Settings, context: Context, *, thorough: bool) -> None:
        super().__init__(log, settings, context)
        self._thorough, self._edition = thorough, CURRENT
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
            is_whole = entry.report is not None and entries.digest_of(entries.fired_in(entry)) == entry.digest
            if is_whole and entries.sent(entry).get("given", digest) == digest:
                return Effect.from_plain(plain)
        raise Damaged(f"state {entry.state} is damaged, and its update can no longer give it", entry.state)

    def _derive(self, entry: Entry, packed: bytes) -> Derived:
        state = entry.state
        if given.is_given(entry, self._log.first):
            self.given.append(state)
            return self._keep(entry, self._as_given(entry, packed))
        try:
            stored = Effect.from_plain(unpack(packed))
        except Damaged:
            return self._anew(entry, None, f"the stored layer of state {state} fails its checksum")
        if entry.report is None:
            return self._anew(entry, stored, f"the stored receipt of state {state} fails its checksum")
        if entries.digest_of(entries.fired_in(entry)) != entry.digest:
            return self._anew(entry, stored, f"the update of state {state} fires other rules than the log says")
        self._edition = entries.edition_of(entry)
        if not self._thorough:
            return self._keep(entry, stored)
        try:
            transition = self._judge(entry, self._edition)
            if transition.effect.without_verdict().contents() != stored.without_verdict().contents():
                return self._take(entry, transition, f"the stored layer of state {state} is not what its update gives")
            if transition.effect.contents() != stored.contents():
                raise _Underivable("gives a state that is not as consistent as the stored one says")
        except _Underivable as finding:
            # The first edition's two engines read its mistaken holes differently, so what followed one cannot always be
            # derived again. Anything else is a fault.
            if self._edition is not FIRST_EDITION or not self.differences:
                raise Damaged(f"the update of state {state} {finding}", state) from None
            self.differences[state] = f"it rests on the mistake of an earlier state, and {finding}"
            return self._keep(entry, stored)
        return self._take(entry, transition, None)

    def _anew(self, entry: Entry, stored: Effect | None, fault: str) -> Derived:
        """An entry whose report is lost has lost its edition too. It is most likely that of the entry before."""
        editions = sorted(EDITIONS.values(), key=lambda each: each is not self._edition)
        finding = "is not what the log says"
        for edition in editions if entry.report is None else [entries.edition_of(entry)]:
            try:
                transition = self._judge(entry, edition)
            except _Underivable as error:
                finding = str(error)
                continue
            if stored is None or stored.contents() == transition.effect.contents():
                self._edition = edition
                return self._take(entry._replace(report=entries.report_of(transition, edition)), transition, fault)
        raise Damaged(f"{fault}, and the update {finding}", entry.state)

    def _judge(self, entry: Entry, edition: Edition) -> Transition:
        before, context = self.memory.state, self._context
        try:
            update, transition = self._step(entry, edition)
        except KbError as error:
            if error.code in ("limit", "busy", "denied"):
                raise
            raise _Underivable(f"is now refused: {error}") from None
        if entries.digest_of(transition.fired) != entry.digest:
            raise _Underivable("fires other rules than the log says")
        if self._thorough and edition is FIRST_EDITION:
            today = self.memory.at(before, SECOND_EDITION)
            if found := difference(today, self._agenda, update, transition, self._settings, context):
                self.differences[entry.state] = found
        return transition


_LISTED = 100
_WAY_ON = (
    "Those states stay as they were stored, and the base can be used as it is. To go on, check what the rules named "
    "give now. Asserting one again restores all its instances, in the newest layer and so above its exceptions. "
    "To have the whole history judged anew, replay its log with --unchecked into a new base."
)


def differences_report(differences: dict[int, str]) -> Message:
    """Fields for a reply, given what differs in each state."""
    if not differences:
        return {}
    states = sorted(differences)
    warnings = [
        f"an earlier release judged state {state} differently: {differences[state]}" for state in states[:_LISTED]
    ]
    if len(states) > _LISTED:
        warnings.append(f"an earlier release judged {len(states) - _LISTED} more states differently")
    return {"judged_differently": states[:_LISTED], "warnings": [*warnings, _WAY_ON]}
