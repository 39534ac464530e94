"""A base's states worked out again from state 0, and held against what its log has stored beside each update."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from kbd._core import entries
from kbd._core.proposal import parsed
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Log, missing
from kbd_storage._packing import unpack
from lups._face import (
    CURRENT,
    Agenda,
    Budget,
    Context,
    Edition,
    Effect,
    KbError,
    Memory,
    Settings,
    Transition,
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


class Derivation:
    """A `thorough` one judges every update again, by its own edition. Otherwise only those with damaged results are.

    `memory` is at the state that was last given out. A fault in what was sent raises `Damaged`.
    """

    def __init__(self, log: Log, settings: Settings, context: Context, *, thorough: bool) -> None:
        self._log, self._settings, self._context, self._thorough = log, settings, context, thorough
        self._agenda: Agenda | None = None
        self._edition = CURRENT
        self._hash = entries.first_hash(settings)
        self.memory = Memory()
        self.differences: dict[int, str] = {}

    def up_to(self, newest: int) -> Iterator[Derived]:
        while (state := self.memory.state) < newest:
            page = self._log.entries(state, min(newest, state + _PAGE))
            if not page:
                raise missing(state + 1)
            for packed, entry in zip(self._log.packed_effects(state, page[-1].state), page, strict=False):
                self._context.interrupt()
                yield self._derive(entry, packed)

    def _derive(self, entry: Entry, packed: bytes) -> Derived:
        state = self.memory.state + 1
        if entry.state != state or not entries.is_chained(self._hash, entry):
            raise Damaged(f"the hash chain breaks at state {state}", state)
        self._hash = entry.hash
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
            if self._edition is not Edition.FIRST or not self.differences:
                raise Damaged(f"the update of state {state} {finding}", state) from None
            self.differences[state] = f"it rests on the mistake of an earlier state, and {finding}"
            return self._keep(entry, stored)
        return self._take(entry, transition, None)

    def _anew(self, entry: Entry, stored: Effect | None, fault: str) -> Derived:
        """An entry whose report is lost has lost its edition too. It is most likely that of the entry before."""
        editions = sorted(Edition, key=lambda each: each is not self._edition)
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
            with Budget(inf, context.interrupt):
                update = parsed(entries.sent(entry), context, entry.time)
                transition = step(self.memory.at(before, edition), self._agenda, update, self._settings, context)
        except KbError as error:
            if error.code in ("limit", "busy", "denied"):
                raise
            raise _Underivable(f"is now refused: {error}") from None
        if entries.digest_of(transition.fired) != entry.digest:
            raise _Underivable("fires other rules than the log says")
        if self._thorough and edition is Edition.FIRST:
            today = self.memory.at(before, Edition.SECOND)
            if found := difference(today, self._agenda, update, transition, self._settings, context):
                self.differences[entry.state] = found
        return transition

    def _take(self, entry: Entry, transition: Transition, fault: str | None) -> Derived:
        self.memory.apply(transition.effect, transition.schema)
        self._agenda = transition.agenda and transition.agenda.durable()
        return Derived(entry, transition.effect, fault)

    def _keep(self, entry: Entry, stored: Effect) -> Derived:
        self.memory.apply(stored)
        self._agenda = None
        return Derived(entry, stored)
