"""Checking a backup before it is handed out or put to use."""

import logging

from kbd._core.history.verify import Audit, repair
from kbd._core.scheduling.waiters import RunAtOnce
from kbd._core.service import Service
from kbd._options import Options
from kbd_storage._bases import list_bases
from kbd_storage._errors import Damaged, StorageError
from kbd_storage._sqlite import Sqlite

_log = logging.getLogger("kbd.storage")


def check_copy(options: Options, copy: Sqlite) -> None:
    """Check every hash and checksum, and the archive and checkpoint against the layers. Mend what can be derived."""
    service = Service(copy, options, RunAtOnce())
    try:
        for record in list_bases(copy):
            try:
                if fault := Audit(copy, record, service.runtime.own_context(), thorough=False).fault():
                    _log.warning("in %s, %s; the copy has it rebuilt from the log", record.name, fault)
                    if repair(copy, record, service.runtime.own_context()) is not None:
                        raise StorageError("the copy cannot be written")
            except Damaged as damage:
                raise Damaged(f"in the base {record.name}, {damage.what}") from None
    finally:
        service.workers.close()
