"""SQLite: one writing process, one writing connection, and readers beside it."""

import logging
import os
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

from sqlalchemy import Insert, NullPool, Table, create_engine, select
from sqlalchemy.dialects.sqlite import insert

from kbd_storage._custody import Custody, Displaced, claim, file_id, has_foreign_wal, name_aside, wal_of
from kbd_storage._database import WAIT_SECONDS, Database, Params, Statement, Transaction
from kbd_storage._errors import Blocked, Conflict, Damaged, StorageError
from kbd_storage._tables import OLDEST_READABLE, VERSION_TABLE, chores

_log = logging.getLogger("kbd.storage")
_IDLE_CONNECTIONS = 8
# This counts how many times this process has each file open.
_open_files = Counter[Path]()
APPLICATION_ID = int.from_bytes(b"kbd1")
# Checking every page would make a restart follow the length of the history, so larger files wait for `kbd verify`.
_CHECKED_AT_START = 32 << 20
_MEASURES, _WASTED_SHARE = ("page_size", "page_count", "freelist_count"), 0.1
# An erasure leaves two chores, in this order: its bytes may remain in the file, and then in the write-ahead log.
SCRUB, _EMPTY_WAL = "scrub", "empty the log"
_CHORES, _DROP_CHORES = select(chores.c.name), chores.delete()
_ADVANCE_CHORES = chores.update().prefix_with("OR REPLACE").values(name=_EMPTY_WAL)
_ADVICE = {
    "SQLITE_FULL": "the disk is full; free some space and send the update again",
    "SQLITE_IOERR": "the disk failed or is full",
    "SQLITE_READONLY": "it is read-only",
    "SQLITE_CANTOPEN": "it cannot be opened; check the path and its permissions",
    "SQLITE_NOTADB": "it is not a kbd database, or its header is damaged",
}


class Sqlite(Database):
    driver_error = sqlite3.Error

    def __init__(self, path: Path, *, writable: bool, migrating: bool = True) -> None:
        super().__init__()
        self._migrating = migrating
        self.name, self.path = str(path), path.resolve()
        self.writable, self.shared = writable, not writable
        self.engine = create_engine("sqlite://", creator=self._connect_writer, poolclass=NullPool, paramstyle="named")
        self._write_lock = Lock()
        self._writer: sqlite3.Connection | None = None
        self._claim: int | None = None
        self._custody: Custody | None = None
        self._idle: list[sqlite3.Connection] = []
        self._file_id = file_id(self.path) if os.access(self.path, os.F_OK) else None
        self._is_open = True
        _open_files[self.path] += 1
        try:
            with self.translating():
                self._open()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise StorageError(f"cannot open {error.filename or self.name}: {error.strerror}") from None
            raise

    def _open(self) -> None:
        if not self.writable and not self.path.exists():
            raise StorageError(f"there is no database at {self.name}; `kbd serve` or `kbd update` makes one")
        if self.path.exists():
            self.needs_migration(self._inspect())
        if self.writable:
            self._claim = claim(self.path, "send updates to it with --connect")
            self._keep_orphaned_wal()
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
            version = self._version()
            # A file that cannot be written is served as it is, if it can be, and migrated at a later start.
            unchanging = not (self._migrating and os.access(self.path, os.W_OK))
            served_as_is = version is not None and version >= OLDEST_READABLE and unchanging
            if self.needs_migration(version) and not served_as_is:
                self._migrate()
                self.has_added_tables = True
            self._custody = Custody(self.path, self.name)
            self.may_have_chores = self.has_added_tables and bool(self.read(_CHORES, {}))

    def _keep_orphaned_wal(self) -> None:
        """Set aside a write-ahead log whose file is gone. SQLite would delete it, with the last updates in it."""
        wal = wal_of(self.path)
        if not self.path.exists() and wal.exists() and wal.stat().st_size:
            kept = wal.rename(wal_of(name_aside(self.path)))
            _log.warning("%s is missing, so a new one is made; its write-ahead log is kept as %s", self.name, kept)

    def _inspect(self) -> str | None:
        """Refuse a file that is foreign or damaged, without writing to it."""
        if _open_files[self.path] == 1 and has_foreign_wal(self.path):
            raise StorageError(
                f"{self.name}-wal is the write-ahead log of another file than {self.name}, as when a backup is copied "
                "over a database. Put that file back, or use `kbd restore BACKUP`, or move the log away to do without "
                "the updates in it"
            )
        version = self._version()
        if self.writable and self.path.stat().st_size <= _CHECKED_AT_START and (faults := self.faults()):
            raise StorageError(f"{self.name} is damaged ({faults[0]}); restore a backup")
        return version

    def _version(self) -> str | None:
        # Only a writer can roll back the journal that a crash leaves while a file is first put in WAL mode.
        unfinished = self.writable and Path(f"{self.path}-journal").exists() and Path(f"{self.path}.lock").exists()
        with closing(self._connect("rw" if unfinished else "ro")) as connection:
            mark = connection.execute("PRAGMA application_id").fetchone()[0]
            if mark == 0 and not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                return None
            if mark != APPLICATION_ID:
                raise StorageError(f"{self.name} is some other program's database; give kbd a file of its own")
            return str((connection.execute(f"SELECT version_num FROM {VERSION_TABLE}").fetchone() or ("none",))[0])

    def faults(self) -> list[str]:
        with self.translating(), closing(self._connect("ro")) as connection:
            return [" ".join(text.split()) for (text,) in connection.execute("PRAGMA quick_check(5)") if text != "ok"]

    def _migrate(self) -> None:
        from kbd_storage._migrations import upgrade

        with self.engine.connect() as connection:
            # The driver would leave BEGIN out, and a crash could then leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            connection.exec_driver_sql(f"PRAGMA application_id={APPLICATION_ID}")
            upgrade(connection)
            connection.commit()

    def _connect(self, mode: str, seconds: float = 5.0) -> sqlite3.Connection:
        if self._custody and not self._custody.is_in_place():
            raise self._custody.moved()
        uri = f"{self.path.as_uri()}?mode={mode}"
        connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=seconds)
        # Damaged text then fails its hash, and takes no sound rows with it.
        connection.text_factory = _decoded
        return connection

    def borrow(self) -> sqlite3.Connection:
        if self.shared and (found := file_id(self.path)) != self._file_id:
            self._file_id = found
            self.generation += 1
            self._discard()
        try:
            return self._idle.pop()
        except IndexError:
            with self.translating():
                return self._connect("ro", WAIT_SECONDS)

    def give_back(self, connection: sqlite3.Connection, error: Exception | None = None) -> None:
        if error:
            self._discard(connection)
        elif len(self._idle) < _IDLE_CONNECTIONS:
            self._idle.append(connection)
        else:
            connection.close()

    def _discard(self, *connections: sqlite3.Connection | None) -> None:
        """Close these connections and all idle ones, since whatever broke one has likely broken the rest."""
        doomed = list(filter(None, connections))
        with suppress(IndexError):
            while True:
                doomed.append(self._idle.pop())
        for connection in doomed:
            with suppress(sqlite3.Error):
                connection.close()

    def _connect_writer(self) -> sqlite3.Connection:
        connection = self._connect("rw")
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            # In WAL mode any weaker setting can lose an acknowledged commit in a power cut.
            connection.execute("PRAGMA synchronous=FULL")
            connection.execute("PRAGMA fullfsync=ON")
            connection.execute(f"PRAGMA journal_size_limit={16 << 20}")
            if self._custody:
                connection.execute(f"PRAGMA busy_timeout={WAIT_SECONDS * 1000:.0f}")
                self._custody.begin(connection)
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def writing(self, *, single: bool = False) -> Iterator[Transaction]:
        custody = self._custody
        if not self.writable or custody is None:
            raise StorageError(f"{self.name} was opened for reading only")
        if not self._write_lock.acquire(timeout=WAIT_SECONDS):
            raise Blocked(f"{self.name} is taken up by a long write")
        try:
            if self._writer is None:
                custody.check()
                self._writer = self._connect_writer()
            writer = self._writer
            custody.before(writer)
            if not single:
                writer.execute("BEGIN IMMEDIATE")
            yield Transaction(self, writer)
            if not single:
                writer.execute("COMMIT")
        except Displaced:
            self._empty_wal()
            raise
        except BaseException as error:
            # Closing rolls back, and a new connection notices when the file can be written again.
            self._discard(self._writer)
            self._writer = None
            if isinstance(error, sqlite3.Error):
                raise self.failure(error) from None
            raise
        finally:
            self._write_lock.release()

    def _empty_wal(self) -> None:
        """A file that has been moved has left its log behind, and is whole only once that is written into it."""
        if self._writer and self._custody and not self._custody.overwritten:
            with suppress(sqlite3.Error):
                self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def look_up(self, statement: Statement, params: Params) -> list[Any]:
        # Every commit empties the page caches of all connections but the writer's.
        if self._write_lock.acquire(blocking=False):
            try:
                if self._writer is not None:
                    return Transaction(self, self._writer).run(statement, params)
            except sqlite3.Error as error:
                raise self.failure(error) from None
            finally:
                self._write_lock.release()
        return self.read(statement, params)

    def failure(self, error: Exception) -> Exception:
        if isinstance(error, sqlite3.IntegrityError):
            return Conflict()
        kind = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
        if kind == "SQLITE_BUSY":
            return Blocked(f"another program has locked {self.name}")
        if kind == "SQLITE_CORRUPT":
            return Damaged(f"SQLite cannot read a page of {self.name}")
        return StorageError(f"{self.name}: {_ADVICE.get(kind, 'SQLite failed')} ({error})")

    def insert_or_ignore(self, into: Table) -> Insert:
        return insert(into).on_conflict_do_nothing()

    def reclaim(self, freed: int = 0) -> None:
        """VACUUM rewrites the whole file, so it runs only after an erasure, or if it frees a tenth of the file."""
        self.may_have_chores = True
        self.patiently(self._reclaim, freed)
        self.may_have_chores = False

    def _reclaim(self, freed: int) -> None:
        with self.writing(single=True) as transaction:
            writer = self._writer
            assert writer is not None
            due = {name for (name,) in transaction.run(_CHORES, {})}
            self.may_have_chores = bool(due)
            size, pages, free = (writer.execute(f"PRAGMA {each}").fetchone()[0] for each in _MEASURES)
            if SCRUB in due or (not due and max(free * size, freed) > _WASTED_SHARE * pages * size):
                writer.execute("VACUUM")
                transaction.run(_ADVANCE_CHORES, {})
            elif not due:
                return
            self._discard()
            if writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] and due:
                raise Blocked(f"another program is still reading {self.name}")
            transaction.run(_DROP_CHORES, {})

    def copy_to(self, target: Path) -> None:
        """Copy in one read transaction, so that the copy is consistent while writing goes on."""
        with self.translating(), closing(self._connect("ro")) as source, closing(sqlite3.connect(target)) as copy:
            source.backup(copy)

    def close(self) -> None:
        with self._write_lock:
            if self._custody and self._writer:
                try:
                    self._custody.check()
                except (Displaced, sqlite3.Error):
                    self._empty_wal()
            # A writer that closes last moves the write-ahead log into the file, which must then be the log's own.
            if not (self._custody and self._custody.overwritten):
                self._discard()
            self._discard(self._writer)
            self._writer, self.writable = None, False
        self.engine.dispose()
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None
        _open_files[self.path] -= self._is_open
        self._is_open = False


def _decoded(text: bytes) -> str:
    return text.decode(errors="replace")
