"""Checking a base against its log, and repairing it.

`verify` derives every state again from the updates as they were sent, and checks all that is stored against that.
`repair` stores anew what follows from the log: effects, receipts, the archive, the checkpoint and the log index.
"""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from hashlib import blake2b

from kbd._core.history.derivation import Derivation, differences_report
from kbd._core.log import entries
from kbd._core.log.index import IndexChecker
from kbd._core.log.lineage import lineage
from kbd._core.protocol.wire import Message
from kbd._gc_pause import collector_paused
from kbd_storage._archive import Archive, Basis, stored_form
from kbd_storage._bases import BaseRecord, find_base
from kbd_storage._database import Database, time_limit
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Log, Mended
from kbd_storage._log_index import LogIndex
from kbd_storage._packing import pack
from kbd_storage._sqlite import Sqlite
from lups._api import Context, Memory, Settings

_log = logging.getLogger("kbd.storage")
_LISTED = 100


def verify(database: Database, record: BaseRecord, context: Context) -> Message:
    verdict = _verdict(database, record, context)
    if find_base(database, record.name) != record:
        raise StorageError(f"{record.name} was rewritten while it was read; try again", transient=True)
    return verdict | {name: value for name, value in lineage(record).items() if value}


def _verdict(database: Database, record: BaseRecord, context: Context) -> Message:
    audit = Audit(database, record, context, thorough=True)
    try:
        if isinstance(database, Sqlite) and (faults := database.faults()):
            raise Damaged(f"the file is damaged: {faults[0]}")
        fault = audit.fault()
    except Damaged as damage:
        return {"valid": False, "state": audit.sound, "fault": damage.what}
    if fault:
        return {"valid": False, "state": audit.sound, "fault": fault, "repairable": True}
    differences = differences_report(audit.derivation.differences)
    given = {"given": states[:_LISTED], "given_count": len(states)} if (states := audit.derivation.given) else {}
    return {"valid": True, "state": audit.sound, "hash": audit.hash.hex(), **given, **differences}


class Audit:
    """Checks a base against its log. `sound` is the last state up to which everything agrees."""

    def __init__(self, database: Database, record: BaseRecord, context: Context, *, thorough: bool) -> None:
        self._log = Log(database, record)
        self._archive, self._log_index = Archive(database, record, self._log), LogIndex(database, record)
        settings = Settings(**record.settings)
        self.derivation = Derivation(self._log, settings, context, thorough=thorough)
        self.sound, self.hash = 0, entries.first_hash(settings)

    def fault(self) -> str | None:
        """Return the first fault in what is derived from the log. A fault in the log itself raises `Damaged`."""
        # The archive and the checkpoint are read first, so that a daemon which goes on writing cannot put them ahead
        # of the log that is walked.
        saved, memory, versions = Memory(self._archive), self.derivation.memory, 0
        archived, unreadable = self._archive.archived(), None
        index_checker = IndexChecker(self._log_index)
        try:
            saved.restore(self._archive.checkpoint(), self._archive.effect)
            stored_terms = self._archive.terms()
        except Damaged as damage:
            saved, stored_terms = Memory(), []
            unreadable = f"the checkpoint or the archive of known terms cannot be read: {damage.what}"
        for entry, _, fault in self.derivation.up_to(self._log.newest()):
            if fault:
                return fault
            if entry.state == saved.state and not _same(memory, saved):
                return f"the checkpoint of state {entry.state} is not that state"
            if self.derivation.should_forget:
                versions += _sum(_ended_before(memory, archived))
                self.derivation.forget()
            index_checker.read(entry)
            self.sound, self.hash = entry.state, entry.hash
        if max(saved.state, archived) > self.sound:
            raise Damaged(f"the log ends at state {self.sound}, though later states have left their traces")
        if versions + _sum(_ended_before(memory, archived)) != _sum(self._archive.all_versions(archived)):
            return "the archive of ended rules is not what the log gives"
        if any(memory.terms.get(term) != first for term, first in stored_terms):
            return "the archive of known terms is not what the log gives"
        return unreadable or (None if index_checker.is_right else "the index of the log is not what the log gives")


def _ended_before(memory: Memory, state: int) -> Iterable[tuple[int, int, int, int, bytes]]:
    return stored_form(each for each in memory.ended_records() if each[3] < state)


def _same(memory: Memory, saved: Memory) -> bool:
    live = [{name: table.live for name, table in each.tables.items()} for each in (memory, saved)]
    known = {term: first for term, first in saved.known_since().items() if first <= saved.state}
    return live[0] == live[1] and known == memory.terms


def _sum(versions: Iterable[tuple[int, int, int, int, bytes]]) -> int:
    """Return a checksum that does not depend on the order of the versions."""
    return sum(int.from_bytes(blake2b(pack(version), digest_size=16).digest()) for version in versions)


def repair(database: Database, record: BaseRecord, context: Context, *, thorough: bool = False) -> Mended | None:
    """Rebuild a base. If the database takes no writes, return the mended entries, which are to be kept in memory.

    A fault in the log itself raises `Damaged`. Each write only puts right rows in the place of right or damaged ones,
    so other daemons can go on meanwhile.
    """
    log = Log(database, record)
    archive = Archive(database, record, log)
    derivation = Derivation(log, Settings(**record.settings), context, thorough=thorough)
    memory, mended, writer = derivation.memory, Mended(), _Writer(record.name, insisting=thorough)
    newest, low = log.newest(), 0
    with time_limit(None), collector_paused():
        for entry, effect, fault in derivation.up_to(newest):
            basis = Basis(entry.state, entry.hash)
            if fault:
                _log.warning("%s: %s, and is derived again", record.name, fault)
                mended[entry.state] = entry.report, effect.to_plain()
                writer.do(partial(log.rewrite, entry, effect.to_plain()))
            if derivation.should_forget or entry.state == newest:
                writer.do(partial(archive.replace_versions, memory.ended_records(), low, basis))
                derivation.forget()
                low = entry.state
            if entry.state == newest:
                writer.do(partial(archive.add_terms, memory.terms.items(), basis, replacing=True))
                writer.do(partial(archive.save_checkpoint, memory.checkpoint(), basis, replacing=True))
                writer.do(partial(LogIndex(database, record).clear, basis))
    return mended if writer.failed else None


class _Writer:
    """Makes a repair's writes. At the first failure it raises if it is `insisting`, and otherwise stops writing."""

    def __init__(self, name: str, *, insisting: bool) -> None:
        self._name, self._insisting, self.failed = name, insisting, False

    def do(self, write: Callable[[], None]) -> None:
        try:
            if not self.failed:
                write()
        except Conflict:
            raise StorageError(
                f"the log of {self._name} changed while it was read; try again", transient=True
            ) from None
        except StorageError as error:
            if self._insisting:
                raise
            self.failed = True
            _log.warning("%s is rebuilt in memory only, since %s; `kbd verify --repair` stores it", self._name, error)
