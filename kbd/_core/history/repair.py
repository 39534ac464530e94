"""Rebuilding all that a base derives from its log: layers, receipts, the archive, the checkpoint and the index."""

import logging
from collections.abc import Callable
from functools import partial

from kbd._core.gc_pause import collector_paused
from kbd._core.history.derivation import Derivation
from kbd_storage._archive import Archive, Basis
from kbd_storage._bases import BaseRecord
from kbd_storage._database import Database, time_left
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._log import Log, Mended
from kbd_storage._log_index import LogIndex
from lups._api import Context, Settings

_log = logging.getLogger("kbd.storage")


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
    patience = time_left.set(None)
    try:
        with collector_paused():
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
    finally:
        time_left.reset(patience)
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
