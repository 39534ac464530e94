"""Opening a database, and the bases that it holds."""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import ClauseElement, func, select

from kbd_storage._database import Database, param
from kbd_storage._errors import Damaged, StorageError
from kbd_storage._sqlite import Sqlite
from kbd_storage._tables import bases

CONNECTIONS = 10


class BaseRecord(NamedTuple):
    id: int
    name: str
    settings: dict[str, str]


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
    """None for a PostgreSQL address."""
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


def _all(_: Database) -> ClauseElement:
    return select(bases.c.id, bases.c.name, bases.c.settings).order_by(bases.c.name)


def _named(_: Database) -> ClauseElement:
    return select(bases.c.id, bases.c.name, bases.c.settings).where(bases.c.name == param("name"))


def _count(_: Database) -> ClauseElement:
    return select(func.count()).select_from(bases)


def _create(_: Database) -> ClauseElement:
    return bases.insert().values(name=param("name"), settings=param("settings"), archived=param("archived")).inline()


def _record(row: Any) -> BaseRecord:
    try:
        return BaseRecord(row[0], row[1], json.loads(row[2]))
    except (ValueError, TypeError):
        raise Damaged("a base's settings cannot be read") from None


def list_bases(database: Database) -> list[BaseRecord]:
    return [_record(row) for row in database.read(_all, {})]


def count_bases(database: Database) -> int:
    return int(database.read(_count, {})[0][0])


def find_base(database: Database, name: str) -> BaseRecord | None:
    return next(map(_record, database.read(_named, {"name": name})), None)


def create_base(database: Database, name: str, settings: dict[str, str]) -> None:
    """Raises `Conflict` if the name is taken."""
    row = {"name": name, "settings": json.dumps(settings), "archived": 0}
    database.write(lambda transaction: transaction.run(_create, row), single=True)
