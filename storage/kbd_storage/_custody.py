"""A writer's hold on a SQLite file: that it is the only one, and that the path still leads to what it writes."""

import fcntl
import logging
import os
import sqlite3
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from kbd_storage._errors import StorageError
from kbd_storage._wal import next_mark, wal_of

_log = logging.getLogger("kbd.storage")
SIDE_FILES = ("-wal", "-shm", "-journal")


class Displaced(StorageError):
    """The files at the database's path are not the ones that are open."""


def claim(path: Path, advice: str) -> int:
    """Become the file's only writer, until the descriptor that is returned is closed."""
    # The lock is on a file of its own: closing any descriptor of the database would drop SQLite's locks on it.
    descriptor = os.open(f"{path}.lock", os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.pread(descriptor, 20, 0).decode(errors="ignore").strip() or "unknown"
        os.close(descriptor)
        raise StorageError(f"{path} already has a writer (process {holder}); {advice}") from None
    with suppress(OSError):
        os.pwrite(descriptor, f"{os.getpid():<20}".encode(), 0)
    return descriptor


def name_aside(path: Path, reason: str = "replaced") -> Path:
    """An unused name for keeping what is at `path`."""
    stem = f"{path}.{reason}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return Path(next(name for name in names if not any(os.path.lexists(name + end) for end in ("", *SIDE_FILES))))


def file_id(path: str | Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


class Custody:
    """Looks at the files before each commit. SQLite would go on writing to one that has been deleted."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        self._file, self._wal = str(path), str(wal_of(path))
        self._id = file_id(path)
        self._wal_id: tuple[int, int] | None = None
        self._written = (0, 0)
        # The marks that the file itself may have, oldest first. The later ones may be in its log only.
        self._marks = [self._file_mark()]
        self._mark_is_due = True
        self._reported = self.overwritten = False

    def begin(self, writer: sqlite3.Connection) -> None:
        """Call with each new connection for writing."""
        self._marks = [self._file_mark(), writer.execute("PRAGMA user_version").fetchone()[0]]
        self._wal_id, self._mark_is_due = file_id(self._wal), True
        if self._marks[-1] == 0:
            self._advance(writer)
            writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def before(self, writer: sqlite3.Connection) -> None:
        """What happens to the files during a commit is no different from what happens just after it."""
        self.check()
        if file_id(self._wal) != self._wal_id:
            raise self._displaced(f"the write-ahead log of {self._name} was moved or deleted", "restart the daemon")
        if self._mark_is_due:
            self._advance(writer)

    def is_in_place(self) -> bool:
        return file_id(self._file) == self._id

    def moved(self) -> Displaced:
        return self._displaced(f"{self._name} was moved or deleted", "put it back, or restart the daemon")

    def check(self) -> None:
        try:
            status = os.stat(self._file)
        except OSError:
            status = None
        if status is None or (status.st_dev, status.st_ino) != self._id:
            raise self.moved()
        if (status.st_mtime_ns, status.st_size) != self._written and not self.overwritten:
            mark = self._file_mark()
            self.overwritten = mark not in self._marks
            if not self.overwritten:
                del self._marks[: self._marks.index(mark)]
                self._written, self._mark_is_due = (status.st_mtime_ns, status.st_size), True
        if self.overwritten:
            raise self._displaced(f"{self._name} was overwritten", "stop the daemon, and use `kbd restore`")

    def _advance(self, writer: sqlite3.Connection) -> None:
        self._marks.append(next_mark(writer.execute("PRAGMA user_version").fetchone()[0]))
        writer.execute(f"PRAGMA user_version={self._marks[-1]}")
        self._mark_is_due = False

    def _file_mark(self) -> int | None:
        """Read past the log. SQLite does the reading, since it alone can close the file without dropping its locks."""
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
                # Otherwise a file whose checkpoint is half done counts as damaged.
                connection.execute("PRAGMA writable_schema=ON")
                return int(connection.execute("PRAGMA user_version").fetchone()[0])
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            return None

    def _displaced(self, what: str, advice: str) -> Displaced:
        error = Displaced(f"{what} while in use, so no update is taken; {advice}")
        if not self._reported:
            self._reported = True
            _log.error("%s", error)
        return error
