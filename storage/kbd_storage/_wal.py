"""Telling whether a write-ahead log belongs to the SQLite file beside it. SQLite itself takes any.

The file's `user_version` is a mark that the writer advances after each checkpoint. That puts the file's first page into
every generation of the log, with the mark that the file has or with the next one. A copy gets a mark of its own.
"""

import os
import secrets
import struct
from collections.abc import Iterator
from pathlib import Path

_MAGIC = b"SQLite format 3\0"
_HEADER = 100
_WAL_HEADER, _FRAME_HEADER = 32, 24
_HIGHEST_MARK = (1 << 31) - 1


def wal_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def fresh_mark() -> int:
    return 1 + secrets.randbelow(_HIGHEST_MARK)


def next_mark(mark: int) -> int:
    """A file without a mark has 0. Its first mark is negative, which says that 0 came before."""
    return abs(mark) % _HIGHEST_MARK + 1 if mark else -fresh_mark()


def is_foreign(path: Path) -> bool:
    """Call only while this process does not have the file open: closing any descriptor of it drops SQLite's locks."""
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
                if mark == own or (mark == next_mark(own) if own else mark < 0):
                    return False
                marked = True
            return marked
    except FileNotFoundError:
        return False


def _mark_in(header: bytes) -> int:
    return int.from_bytes(header[60:64], signed=True)


def _marks(wal: int) -> Iterator[int]:
    """From each version of the first page. Frames with another salt are left over from an earlier generation."""
    page_size, salt = struct.unpack_from(">8xI4x8s", os.pread(wal, _WAL_HEADER, 0).ljust(_WAL_HEADER))
    offset, size = _WAL_HEADER, _FRAME_HEADER + _HEADER
    while len(frame := os.pread(wal, size, offset)) == size and frame[8:16] == salt:
        if int.from_bytes(frame[:4]) == 1 and frame.startswith(_MAGIC, _FRAME_HEADER):
            yield _mark_in(frame[_FRAME_HEADER:])
        offset += _FRAME_HEADER + page_size
