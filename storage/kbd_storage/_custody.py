"""A writer's hold on a SQLite database's files: it is the only writer, and the path still leads to what it writes.

SQLite takes any write-ahead log beside a file for the file's own. To tell whether it is, the writer advances a *mark*
in the file's `user_version` after each checkpoint. That puts the file's first page into every generation of the log,
with the mark that the file has or with the next one. A copy gets a mark of its own.
"""

import fcntl
import logging
import os
import secrets
import sqlite3
import struct
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from kbd_storage._errors import StorageError

_log = logging.getLogger("kbd.storage")
SIDE_FILES = ("-wal", "-shm", "-journal")
_MAGIC = b"SQLite format 3\0"
_HEADER = 100
_WAL_HEADER, _FRAME_HEADER = 32, 24
_HIGHEST_MARK = (1 << 31) - 1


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
    """Return an unused name under which to keep what is at `path`."""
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
    """Checks the files before each commit, since SQLite would go on writing to one that has been deleted."""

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
        """Call before each commit. Files that are moved during a commit are as if moved just after it."""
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
        self._marks.append(_next_mark(writer.execute("PRAGMA user_version").fetchone()[0]))
        writer.execute(f"PRAGMA user_version={self._marks[-1]}")
        self._mark_is_due = False

    def _file_mark(self) -> int | None:
        """Read the mark in the file itself, ignoring its log. Only SQLite can close the file and keep its locks."""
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


def wal_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def _fresh_mark() -> int:
    return 1 + secrets.randbelow(_HIGHEST_MARK)


def _next_mark(mark: int) -> int:
    """A file without a mark has 0. Its first mark is negative, which says that 0 came before."""
    return abs(mark) % _HIGHEST_MARK + 1 if mark else -_fresh_mark()


def has_foreign_wal(path: Path) -> bool:
    """Whether the write-ahead log beside a file belongs to another file.

    Call only while this process does not have the file open: closing any descriptor of it drops SQLite's locks.
    """
    # A writer elsewhere may checkpoint between the two reads, but not every time.
    return all(_disagree(path) for _ in range(3))


def _disagree(path: Path) -> bool:
    try:
        with wal_of(path).open("rb") as wal:
            if os.fstat(wal.fileno()).st_size <= _WAL_HEADER:
                return False
            with path.open("rb") as file:
                header = file.read(_HEADER)
            if len(header) < _HEADER or not header.startswith(_MAGIC):
                return False
            if header[18] != 2:
                # The file is not in WAL mode, as no backup is.
                return True
            own, marked = _mark_in(header), False
            for mark in _marks(wal.fileno()):
                if mark == own or (mark == _next_mark(own) if own else mark < 0):
                    return False
                marked = True
            return marked
    except FileNotFoundError:
        return False


def _mark_in(header: bytes) -> int:
    return int.from_bytes(header[60:64], signed=True)


def _marks(wal: int) -> Iterator[int]:
    """Yield the mark in each version of the first page. Frames with another salt are of an earlier generation."""
    page_size, salt = struct.unpack_from(">8xI4x8s", os.pread(wal, _WAL_HEADER, 0).ljust(_WAL_HEADER))
    offset, size = _WAL_HEADER, _FRAME_HEADER + _HEADER
    while len(frame := os.pread(wal, size, offset)) == size and frame[8:16] == salt:
        if int.from_bytes(frame[:4]) == 1 and frame.startswith(_MAGIC, _FRAME_HEADER):
            yield _mark_in(frame[_FRAME_HEADER:])
        offset += _FRAME_HEADER + page_size


def seal(path: Path) -> None:
    """Make a copy a single file with a mark of its own, so that no write-ahead log passes for its own."""
    with closing(sqlite3.connect(path, isolation_level=None)) as copy:
        copy.execute("PRAGMA journal_mode=DELETE")
        copy.execute(f"PRAGMA user_version={_fresh_mark()}")
