"""Copying a whole database: out to a backup, and from a backup back over a database."""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sqlalchemy import Connection, func, select

from kbd_storage._bases import count_bases
from kbd_storage._custody import SIDE_FILES, claim, name_aside, seal
from kbd_storage._database import Database
from kbd_storage._errors import Damaged, StorageError
from kbd_storage._sqlite import Sqlite
from kbd_storage._store import open_database, path_of
from kbd_storage._tables import ADDED, bases, metadata

# A check gets a private copy that it may write to. It mends what it can, and raises `Damaged` for the rest.
Check = Callable[[Sqlite], None]
# A confirmation gets the name of the database to replace, and where that would be kept. It raises to refuse.
Confirm = Callable[[str, Path], None]


def back_up(database: Database, target: Path, check: Check | None) -> None:
    """Write a consistent copy as a new SQLite file. Nothing appears at `target` until the copy is whole and checked."""
    if target.exists():
        raise StorageError(f"{target} exists already; back up to a new file")
    with _draft(database, target) as draft:
        try:
            if check:
                _check(draft, check)
        except Damaged as damage:
            # One damaged update must not leave all the others without a copy.
            kept = name_aside(target, "damaged")
            _finish(draft, kept)
            raise StorageError(f"{database.name} is damaged: {damage.what}. The copy is kept as {kept}") from None
        _finish(draft, target)


def restore(backup: Path, address: str, check: Check, confirm: Confirm) -> Path | None:
    """Put a backup in a database's place, and return where the old one is kept."""
    path = path_of(address)
    with closing(Sqlite(backup, writable=False)) as source:
        try:
            if path is None:
                return _restore_rows(source, address, check, confirm)
            if path.resolve() == source.path:
                raise StorageError(f"{backup} is the database itself; name another with --db")
            return _restore_file(source, path.resolve(), check, confirm)
        except Damaged as damage:
            raise StorageError(f"{backup} is damaged: {damage.what}. Nothing was changed") from None


def _restore_file(source: Sqlite, path: Path, check: Check, confirm: Confirm) -> Path | None:
    if path.is_dir():
        raise StorageError(f"{path} is a folder; give the path of the database's file")
    with ExitStack() as stack:
        draft = stack.enter_context(_draft(source, path))
        lock = claim(path, "stop it first")
        stack.callback(os.close, lock)
        _check(draft, check)
        old = [end for end in ("", *SIDE_FILES) if os.path.exists(f"{path}{end}")]
        kept = name_aside(path) if old else None
        if kept:
            confirm(str(path), kept)
        if path.exists() and os.geteuid() == 0:
            # The daemon's user must be able to open what root restores.
            for file in (draft, lock):
                os.chown(file, path.stat().st_uid, path.stat().st_gid)
        # The old database is whole under its new name before anything goes, so a crash at any point loses nothing.
        for end in old:
            _link_or_move(f"{path}{end}", f"{kept}{end}")
        _sync(path.parent)
        _finish(draft, path)
        for end in SIDE_FILES:
            Path(f"{path}{end}").unlink(missing_ok=True)
        _sync(path.parent)
        return kept


def _link_or_move(old: str, new: str) -> None:
    try:
        os.link(old, new)
    except OSError:
        os.rename(old, new)


def _restore_rows(source: Sqlite, address: str, check: Check, confirm: Confirm) -> Path | None:
    from kbd_storage._postgres import Postgres

    kept = name_aside(Path("kbd.db").resolve())
    with _draft(source, kept) as draft:
        _check(draft, check)
        with (
            closing(Sqlite(draft, writable=True)) as copy,
            closing(open_database(address, writable=True)) as target,
            target.translating(),
            copy.engine.connect() as rows,
            target.engine.begin() as sink,
        ):
            assert isinstance(target, Postgres)
            target.lock_out_daemons(sink)
            if in_use := count_bases(target) > 0:
                confirm(target.name, kept)
                back_up(target, kept, None)
            for table in metadata.sorted_tables:
                sink.execute(table.delete())
            _copy_tables(rows, sink, has_added_tables=True)
            sink.execute(select(func.setval(func.pg_get_serial_sequence(bases.name, "id"), func.max(bases.c.id))))
    return kept if in_use else None


@contextmanager
def _draft(database: Database, beside: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(dir=beside.parent, prefix=".kbd-copy-") as folder:
            draft = Path(folder, "copy.db")
            draft.touch(0o600)
            if isinstance(database, Sqlite):
                database.copy_to(draft)
            else:
                _copy_rows(database, draft)
            yield draft
    except (OSError, sqlite3.Error) as error:
        raise StorageError(f"cannot write {beside}: {getattr(error, 'strerror', error)}") from None


def _check(draft: Path, check: Check) -> None:
    with closing(Sqlite(draft, writable=False)) as copy:
        if faults := copy.faults():
            raise Damaged(faults[0])
    # A backup from before an upgrade must still open in the release that wrote it.
    with closing(Sqlite(draft, writable=True, migrating=False)) as copy:
        check(copy)


def _finish(draft: Path, target: Path) -> None:
    seal(draft)
    _sync(draft)
    draft.rename(target)
    _sync(target.parent)


def _copy_rows(database: Database, path: Path) -> None:
    with (
        closing(Sqlite(path, writable=True)) as copy,
        database.translating(),
        copy.translating(),
        database.engine.connect() as source,
        copy.engine.begin() as sink,
    ):
        source.execution_options(isolation_level="REPEATABLE READ")
        sink.exec_driver_sql("BEGIN IMMEDIATE")
        _copy_tables(source, sink, has_added_tables=database.has_added_tables)


def _copy_tables(source: Connection, sink: Connection, *, has_added_tables: bool) -> None:
    """A source of an older format lacks the tables and columns in `ADDED`."""
    for table in (each for each in metadata.sorted_tables if has_added_tables or each not in ADDED):
        columns = select(*(each for each in table.c if has_added_tables or each not in ADDED))
        for rows in source.execute(columns.execution_options(yield_per=500)).mappings().partitions():
            sink.execute(table.insert(), [dict(row) for row in rows])


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
