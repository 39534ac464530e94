"""`verify`: derive every state again from the updates as they were sent, and hold all that is stored against it."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from hashlib import blake2b

from kbd._core import entries
from kbd._core.commit import parsed
from kbd._core.wire import Message
from kbd_storage._archive import Archive, stored_form
from kbd_storage._database import Database
from kbd_storage._errors import StorageError
from kbd_storage._log import Entry, Log
from kbd_storage._packing import pack
from kbd_storage._sqlite import Sqlite
from kbd_storage._store import BaseRecord
from lups._face import Agenda, Context, Effect, KbError, Memory, Settings, step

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
    return {"valid": True, "state": check.sound, "hash": check.hash.hex()}


class _Check:
    """`sound` is the last state up to which everything agrees."""

    def __init__(self, database: Database, record: BaseRecord, context: Context) -> None:
        self._log = Log(database, record.id)
        self._archive = Archive(database, record.id, self._log)
        self._settings, self._context = Settings(**record.settings), context
        self._memory = Memory()
        self._agenda: Agenda | None = None
        self._versions = 0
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
        self._context.interrupt()
        try:
            update = parsed({"text": entry.text, "params": json.loads(entry.params or "{}")}, self._context)
            transition = step(self._memory.at(self.sound), self._agenda, update, self._settings, self._context)
        except KbError as error:
            if error.code in ("limit", "busy"):
                raise
            raise _Fault(f"the update of state {entry.state} is now refused: {error}") from None
        if not entries.digest_of(transition.fired) == entries.digest_of(entry.report[0]) == entry.digest:
            raise _Fault(f"the update of state {entry.state} fires other rules than the log says")
        if _contents(transition.effect) != _contents(stored):
            raise _Fault(f"the stored layer of state {entry.state} is not what its update gives")
        self._memory.apply(transition.effect, transition.schema)
        self._agenda = transition.agenda and transition.agenda.durable()

    def _same_as(self, saved: Memory) -> bool:
        live = [{name: table.live for name, table in each.tables.items()} for each in (self._memory, saved)]
        known = {term: first for term, first in saved.known_since().items() if first <= saved.state}
        return live[0] == live[1] and known == self._memory.terms


def _contents(effect: Effect) -> object:
    """An effect without the order of its parts."""
    return (
        effect.state,
        {(table, row) for table, rows in effect.removed for row in rows},
        {(table, stamp, row) for table, stamp, rows in effect.added for row in rows},
        set(effect.terms),
        Counter(effect.undo),
        {(piece.rule, *piece.without) for piece in effect.expiring},
    )


def _sum(versions: Iterable[tuple[int, int, int, int, bytes]]) -> int:
    """A checksum that does not depend on order."""
    return sum(int.from_bytes(blake2b(pack(version), digest_size=16).digest()) for version in versions)
