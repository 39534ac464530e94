"""The bases that a database holds."""

import json
import secrets
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from sqlalchemy import ClauseElement, ColumnElement, Select, func, select

from kbd_storage._database import STORED_FORMAT, Database, Transaction, param
from kbd_storage._errors import Damaged
from kbd_storage._tables import ADDED_IN, STATE_BITS, bases

_NO_NOTES: Mapping[str, Any] = MappingProxyType({})
_COUNT = select(func.count()).select_from(bases)
_CREATE = bases.insert().values(archived=0, **{n: param(n) for n in ("name", "settings", "life", "notes")}).inline()


class BaseRecord(NamedTuple):
    """A row of `kbd_bases`, whose columns `_tables.py` explains. `incarnation` is the column `life`."""

    id: int
    name: str
    settings: dict[str, str]
    incarnation: int = 0
    first: int = 0
    notes: Mapping[str, Any] = _NO_NOTES

    @property
    def birth(self) -> tuple[int, int]:
        """Identifies a base until it is dropped. A later base may get the same id and name, but not this."""
        return self.id, self.notes.get("born", 0)

    @property
    def origin(self) -> int:
        """The position of the base's state 0 in `kbd_updates`."""
        return self.id << STATE_BITS

    @property
    def own(self) -> dict[str, Any]:
        """The parameters of `is_own`."""
        return {"own_id": self.id, "own_name": self.name, "own_incarnation": self.incarnation}


def is_own(database: Database) -> ColumnElement[bool]:
    """Pick a base's row, unless the base has a new incarnation since its record was read."""
    # Without the column, a base cannot be rewritten until the database is migrated.
    is_unmigrated = STORED_FORMAT.scalar_subquery() < ADDED_IN
    unchanged = bases.c.life == param("own_incarnation") if database.has_added_tables else is_unmigrated
    return (bases.c.id == param("own_id")) & (bases.c.name == param("own_name")) & unchanged


def new_incarnation() -> int:
    return 1 + secrets.randbits(62)


def _records(database: Database) -> Select[Any]:
    later = (bases.c.life, bases.c.first, bases.c.notes) if database.has_added_tables else ()
    return select(bases.c.id, bases.c.name, bases.c.settings, *later)


def _all(database: Database) -> ClauseElement:
    return _records(database).order_by(bases.c.name)


def _named(database: Database) -> ClauseElement:
    return _records(database).where(bases.c.name == param("name"))


def _record(row: Any) -> BaseRecord:
    try:
        later = (row[3], row[4], json.loads(row[5])) if len(row) > 3 else ()
        return BaseRecord(row[0], row[1], json.loads(row[2]), *later)
    except (ValueError, TypeError):
        raise Damaged("a base's settings cannot be read") from None


def list_bases(database: Database) -> list[BaseRecord]:
    database.notice_migration()
    return [_record(row) for row in database.read(_all, {})]


def count_bases(database: Database) -> int:
    return int(database.read(_COUNT, {})[0][0])


def find_base(database: Database, name: str) -> BaseRecord | None:
    database.notice_migration()
    return next(map(_record, database.read(_named, {"name": name})), None)


def add_base(
    transaction: Transaction, name: str, settings: dict[str, str], notes: Mapping[str, Any] = _NO_NOTES
) -> BaseRecord:
    born = new_incarnation()
    row = {"name": name, "settings": json.dumps(settings), "life": born, "notes": json.dumps({**notes, "born": born})}
    transaction.run(_CREATE, row)
    return _record(transaction.run(_named, {"name": name})[0])


def create_base(database: Database, name: str, settings: dict[str, str]) -> None:
    """Raises `Conflict` if the name is taken."""
    database.write(lambda transaction: add_base(transaction, name, settings))
