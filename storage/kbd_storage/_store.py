"""Opening a database, the bases that it holds, and copying it."""

import json
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import ClauseElement, func, select

from kbd_storage._database import Database, param
from kbd_storage._errors import StorageError
from kbd_storage._sqlite import Sqlite
from kbd_storage._tables import bases, metadata


class BaseRecord(NamedTuple):
    id: int
    name: str
    settings: dict[str, str]


def open_database(address: str | os.PathLike[str], *, writable: bool) -> Database:
    """`address` is a path, `sqlite:///path` or `postgresql://...`."""
    address = os.fspath(address)
    scheme = re.match(r"([A-Za-z][\w+]*)://", address)
    if scheme is None or scheme[1] == "sqlite":
        path = address.removeprefix("sqlite:///") if scheme else address
        if not path or path.startswith("sqlite:") or path == ":memory:":
            raise StorageError("kbd keeps its history in a file; give a path such as kbd.db")
        if re.search(r"\bpassword\s*=|:.*@", path):
            raise StorageError("that looks like a PostgreSQL address; write it as postgresql://user@host/database")
        return Sqlite(Path(path).expanduser(), writable=writable)
    if scheme[1].partition("+")[0] not in ("postgresql", "postgres"):
        raise StorageError(f"kbd has no storage for {scheme[1]}://; give a file's path or a postgresql:// URL")
    try:
        from kbd_storage._postgres import Postgres
    except ImportError:
        raise StorageError(
            "PostgreSQL needs kbd's `postgres` extra; install it with `pip install '.[postgres]'`"
        ) from None
    return Postgres(address, writable=writable)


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
        raise StorageError("the database is damaged: a base's settings cannot be read; restore a backup") from None


def list_bases(database: Database) -> list[BaseRecord]:
    return [_record(row) for row in database.read(_all, {})]


def count_bases(database: Database) -> int:
    return int(database.read(_count, {})[0][0])


def find_base(database: Database, name: str) -> BaseRecord | None:
    return next(map(_record, database.read(_named, {"name": name})), None)


def create_base(database: Database, name: str, settings: dict[str, str]) -> None:
    """Raises `Conflict` if the name is taken."""
    with database.writing(single=True) as transaction:
        transaction.run(_create, {"name": name, "settings": json.dumps(settings), "archived": 0})


def back_up(database: Database, target: Path) -> None:
    """Write a consistent copy as a new SQLite file. Nothing appears at `target` until the copy is whole."""
    if target.exists():
        raise StorageError(f"{target} exists already; back up to a new file")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".kbd-backup-") as folder:
            draft = Path(folder, "copy.db")
            draft.touch(0o600)
            if isinstance(database, Sqlite):
                database.copy_to(draft)
            else:
                _copy_rows(database, draft)
            _sync(draft)
            draft.rename(target)
        _sync(target.parent)
    except OSError as error:
        raise StorageError(f"cannot write {target}: {error.strerror}") from None


def _copy_rows(database: Database, path: Path) -> None:
    copy = Sqlite(path, writable=True)
    try:
        with (
            database.translating(),
            copy.translating(),
            database.engine.connect() as source,
            copy.engine.begin() as sink,
        ):
            source.execution_options(isolation_level="REPEATABLE READ", yield_per=500)
            sink.exec_driver_sql("BEGIN IMMEDIATE")
            for table in metadata.sorted_tables:
                for rows in source.execute(table.select()).mappings().partitions():
                    sink.execute(table.insert(), [dict(row) for row in rows])
    finally:
        copy.close()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
