"""Opening a database."""

import os
import re
from pathlib import Path

from kbd_storage._database import Database
from kbd_storage._errors import StorageError
from kbd_storage._sqlite import Sqlite

CONNECTIONS = 10


def open_database(address: str | os.PathLike[str], *, writable: bool, connections: int = CONNECTIONS) -> Database:
    """`address` is a path, `sqlite:///path` or `postgresql://...`."""
    if path := path_of(address):
        return Sqlite(path, writable=writable)
    try:
        from kbd_storage._postgres import Postgres
    except ImportError:
        raise StorageError(
            "PostgreSQL needs kbd's `postgres` extra; install it with `pip install '.[postgres]'`"
        ) from None
    return Postgres(os.fspath(address), writable=writable, connections=connections)


def path_of(address: str | os.PathLike[str]) -> Path | None:
    """Return the path of a SQLite database, or None for a PostgreSQL address."""
    address = os.fspath(address)
    scheme = re.match(r"([A-Za-z][\w+]*)://", address)
    if scheme is None or scheme[1] == "sqlite":
        path = address.removeprefix("sqlite:///") if scheme else address
        if not path or path.startswith("sqlite:") or path == ":memory:":
            raise StorageError("kbd keeps its history in a file; give a path such as kbd.db")
        if re.search(r"\bpassword\s*=|:.*@", path):
            raise StorageError("that looks like a PostgreSQL address; write it as postgresql://user@host/database")
        return Path(path).expanduser()
    if scheme[1].partition("+")[0] not in ("postgresql", "postgres"):
        raise StorageError(f"kbd has no storage for {scheme[1]}://; give a file's path or a postgresql:// URL")
    return None
