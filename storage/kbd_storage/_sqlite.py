"""SQLite: one writing process, one writing connection, and readers beside it."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

from sqlalchemy import Insert, NullPool, Table, create_engine
from sqlalchemy.dialects.sqlite import insert

from kbd_storage._database import Database, Params, Statement, Transaction
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._tables import OLDEST_READABLE, VERSION_TABLE

APPLICATION_ID = int.from_bytes(b"kbd1")
# Checking every page would make a restart follow the length of the history, so larger files wait for `kbd verify`.
_CHECKED_AT_START = 32 << 20
_ADVICE = {
    "SQLITE_FULL": "the disk is full; free some space and send the update again",
    "SQLITE_IOERR": "the disk failed or is full",
    "SQLITE_READONLY": "it is read-only",
    "SQLITE_CANTOPEN": "it cannot be opened; check the path and its permissions",
    "SQLITE_NOTADB": "it is not a kbd database, or its header is damaged",
    "SQLITE_CORRUPT": "it is damaged; restore a backup",
    "SQLITE_BUSY": "another program has locked it",
}


class Sqlite(Database):
    driver_error = sqlite3.Error

    def __init__(self, path: Path, *, writable: bool) -> None:
        super().__init__()
        self.name, self.path = str(path), path.resolve()
        self.writable, self.shared = writable, not writable
        self.engine = create_engine("sqlite://", creator=self._connect_writer, poolclass=NullPool, paramstyle="named")
        self._write_lock = Lock()
        self._writer: sqlite3.Connection | None = None
        self._claim: int | None = None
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
            self._claim_file()
            with suppress(FileExistsError):
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
            version = self._version()
            # A file that cannot be written is served as it is, if it can be, and migrated at a later start.
            served_as_is = version is not None and version >= OLDEST_READABLE and not os.access(self.path, os.W_OK)
            if self.needs_migration(version) and not served_as_is:
                self._migrate()

    def _inspect(self) -> str | None:
        """Refuse a file that is foreign or damaged, without writing to it."""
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

    def _claim_file(self) -> None:
        # The lock is on a file of its own: closing any descriptor of the database would drop SQLite's locks on it.
        self._claim = os.open(f"{self.path}.lock", os.O_CREAT | os.O_RDWR, 0o600)
        try:
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.pread(self._claim, 20, 0).decode(errors="ignore").strip() or "unknown"
            message = f"{self.name} already has a writer (process {holder}); send updates to it with --connect"
            raise StorageError(message) from None
        with suppress(OSError):
            os.pwrite(self._claim, f"{os.getpid():<20}".encode(), 0)

    def _migrate(self) -> None:
        from kbd_storage._migrations import upgrade

        with self.engine.connect() as connection:
            # The driver would leave BEGIN out, and a crash could then leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            connection.exec_driver_sql(f"PRAGMA application_id={APPLICATION_ID}")
            upgrade(connection)
            connection.commit()

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{self.path.as_uri()}?mode={mode}"
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=5)

    def connect(self) -> sqlite3.Connection:
        return self._connect("ro")

    def _connect_writer(self) -> sqlite3.Connection:
        connection = self._connect("rw")
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            # In WAL mode anything less can lose an acknowledged commit in a power cut.
            connection.execute("PRAGMA synchronous=FULL")
            connection.execute("PRAGMA fullfsync=ON")
            connection.execute(f"PRAGMA journal_size_limit={16 << 20}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def writing(self, *, single: bool = False) -> Iterator[Transaction]:
        if not self.writable:
            raise StorageError(f"{self.name} was opened for reading only")
        with self._write_lock:
            try:
                writer = self._writer = self._writer or self._connect_writer()
                if not single:
                    writer.execute("BEGIN IMMEDIATE")
                yield Transaction(self, writer)
                if not single:
                    writer.execute("COMMIT")
            except BaseException as error:
                # Closing rolls back, and a new connection notices when the file can be written again.
                self.discard(*filter(None, [self._writer]))
                self._writer = None
                if isinstance(error, sqlite3.Error):
                    raise self.failure(error) from None
                raise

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
        return StorageError(
            f"{self.name}: {_ADVICE.get(kind, 'SQLite failed')} ({error})", transient=kind == "SQLITE_BUSY"
        )

    def insert_or_ignore(self, table: Table) -> Insert:
        return insert(table).on_conflict_do_nothing()

    def copy_to(self, target: Path) -> None:
        """One read transaction, so the copy is a single state of every base while writing goes on."""
        with self.translating(), closing(self.connect()) as source, closing(sqlite3.connect(target)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")

    def close(self) -> None:
        # The writer closes last, which moves the write-ahead log into the file.
        super().close()
        with self._write_lock:
            self.discard(*filter(None, [self._writer]))
            self._writer, self.writable = None, False
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None
