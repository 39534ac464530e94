"""`verify`: derive every state again from the updates as they were sent, and hold all that is stored against it."""

import json
from collections.abc import Iterable, Iterator
from hashlib import blake2b

from kbd._core import entries
from kbd._core.commit import parsed
from kbd._core.earlier import differences_report
from kbd._core.wire import Message
from kbd_storage._archive import Archive, stored_form
from kbd_storage._database import Database
from kbd_storage._errors import StorageError
from kbd_storage._log import Entry, Log
from kbd_storage._packing import pack
from kbd_storage._sqlite import Sqlite
from kbd_storage._store import BaseRecord
from lups._face import CURRENT, Agenda, Context, Effect, KbError, Memory, Settings, difference, step

_PAGE, _PAGE_CHARACTERS = 1_000, 4 << 20


class _Fault(Exception):
    pass


def verify(database: Database, record: BaseRecord, context: Context) -> Message:
    check = _Check(database, record, context)
    try:
        if isinstance(database, Sqlite) and (faults := database.faults()):
            raise _Fault(f"the file is damaged: {faults[0]}")
        check.run()
    except (_Fault, StorageError) as fault:
        if isinstance(fault, StorageError) and fault.transient:
            raise
        return {"valid": False, "state": check.sound, "fault": str(fault)}
    return {"valid": True, "state": check.sound, "hash": check.hash.hex(), **differences_report(check.differences)}


class _Check:
    """`sound` is the last state up to which everything agrees. Each update is judged by its own edition."""

    def __init__(self, database: Database, record: BaseRecord, context: Context) -> None:
        self._log = Log(database, record.id)
        self._archive = Archive(database, record.id, self._log)
        self._settings, self._context = Settings(**record.settings), context
        self._memory = Memory()
        self._agenda: Agenda | None = None
        self._versions = 0
        self.differences: dict[int, str] = {}
        self.sound, self.hash = 0, entries.first_hash(self._settings)

    def run(self) -> None:
        # These are read before the log's end, so that a daemon which goes on writing cannot get ahead of it.
        saved = Memory(self._archive)
        saved.restore(self._archive.checkpoint())
        archived = self._archive.archived()
        stored_terms = self._archive.terms()
        for entry, plain in self._stored(self._log.newest()):
            self._derive(entry, Effect.from_plain(plain))
            if entry.state == saved.state and not self._same_as(saved):
                raise _Fault(f"the checkpoint of state {entry.state} is not that state")
            if self._memory.ended_rows > 10_000 or entry.state == archived:
                self._versions += _sum(stored_form(each for each in self._memory.ended_records() if each[3] < archived))
                self._memory.forget_ended()
            self.sound, self.hash = entry.state, entry.hash
        if max(saved.state, archived) > self.sound:
            raise _Fault(f"the log ends at state {self.sound}, though later states have left their traces")
        if self._versions != _sum(self._archive.all_versions(archived)):
            raise _Fault("the archive of ended rules is not what the log gives")
        if any(self._memory.terms.get(term) != first for term, first in stored_terms):
            raise _Fault("the archive of known terms is not what the log gives")

    def _stored(self, newest: int) -> Iterator[tuple[Entry, list[object]]]:
        while self.sound < newest:
            page = self._log.entries(self.sound, min(newest, self.sound + _PAGE), _PAGE_CHARACTERS)
            yield from zip(page, self._log.effects(self.sound, page[-1].state if page else newest), strict=True)

    def _derive(self, entry: Entry, stored: Effect) -> None:
        if entry.hash != entries.hash_of(self.hash, entry):
            raise _Fault(f"the hash chain breaks at state {entry.state}")
        if entries.digest_of(entries.fired_in(entry)) != entry.digest:
            raise _Fault(f"the update of state {entry.state} fires other rules than the log says")
        self._context.interrupt()
        memory, edition = self._memory, entries.edition_of(entry)
        try:
            update = parsed({"text": entry.text, "params": json.loads(entry.params or "{}")}, self._context)
            transition = step(memory.at(self.sound, edition), self._agenda, update, self._settings, self._context)
        except KbError as error:
            if error.code in ("limit", "busy"):
                raise
            return self._keep(entry, stored, f"is now refused: {error}")
        if entries.digest_of(transition.fired) != entry.digest:
            return self._keep(entry, stored, "fires other rules than the log says")
        if transition.effect.without_verdict().contents() != stored.without_verdict().contents():
            raise _Fault(f"the stored layer of state {entry.state} is not what its update gives")
        if transition.effect.contents() != stored.contents():
            return self._keep(entry, stored, "gives a state that is not as consistent as the stored one says")
        if edition is not CURRENT:
            today = memory.at(self.sound)
            if found := difference(today, self._agenda, update, transition, self._settings, self._context):
                self.differences[entry.state] = found
        memory.apply(transition.effect, transition.schema)
        self._agenda = transition.agenda and transition.agenda.durable()
        return None

    def _keep(self, entry: Entry, stored: Effect, finding: str) -> None:
        """Go on with a stored layer that cannot be derived, if an earlier mistake explains that.

        The first edition's two engines read its mistaken holes differently, so what followed one cannot always be
        derived again. Anything else is a fault.
        """
        if entries.edition_of(entry) is CURRENT or not self.differences:
            raise _Fault(f"the update of state {entry.state} {finding}")
        self.differences[entry.state] = f"it rests on the mistake of an earlier state, and {finding}"
        self._memory.apply(stored)
        self._agenda = None

    def _same_as(self, saved: Memory) -> bool:
        live = [{name: table.live for name, table in each.tables.items()} for each in (self._memory, saved)]
        known = {term: first for term, first in saved.known_since().items() if first <= saved.state}
        return live[0] == live[1] and known == self._memory.terms


def _sum(versions: Iterable[tuple[int, int, int, int, bytes]]) -> int:
    """A checksum that does not depend on order."""
    return sum(int.from_bytes(blake2b(pack(version), digest_size=16).digest()) for version in versions)
