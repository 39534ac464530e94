"""What SQLite and PostgreSQL have in common: statements, connections and the format version.

Statements are built and compiled by SQLAlchemy Core, and then run on the driver's own connection. Going through
`Connection.execute` adds some 100 µs to each, which is a third of a whole query.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from time import monotonic
from typing import Any, TypeAlias, TypeVar

from sqlalchemy import (
    BindParameter,
    ClauseElement,
    ColumnElement,
    Engine,
    Insert,
    Select,
    Table,
    bindparam,
    column,
    select,
    table,
)

from kbd_storage._errors import Blocked, StorageError
from kbd_storage._tables import ADDED_IN, FORMAT, OLDEST_READABLE, STATE_BITS, VERSION_TABLE, updates

Params: TypeAlias = Mapping[str, Any]
# A statement, or a function that builds one to suit a database. Its SQL is cached by its identity, so it must not be
# made anew for each use.
Statement: TypeAlias = ClauseElement | Callable[["Database"], ClauseElement]
T = TypeVar("T")
# The database gives up a wait after this long, and is asked again for as long as the caller has time.
WAIT_SECONDS = 0.2
_DEFAULT_SECONDS = 20.0
# Listeners are told this state when a base has a new incarnation.
REWRITTEN = 1 << STATE_BITS
STORED_FORMAT: Select[Any] = select(column("version_num")).select_from(table(VERSION_TABLE))

# This holds a function that gives the seconds which the work of this thread has left.
time_left: ContextVar[Callable[[], float] | None] = ContextVar("time_left", default=None)


@contextmanager
def time_limit(seconds_left: Callable[[], float] | None) -> Iterator[None]:
    """Set `time_left` for a block. With None, each wait for the database has the default limit."""
    token = time_left.set(seconds_left)
    try:
        yield
    finally:
        time_left.reset(token)


def param(name: str) -> BindParameter[Any]:
    return bindparam(name, required=False)


@cache
def inserting(into: Table) -> Statement:
    """An insert that passes over any row whose primary key is taken."""
    return lambda database: database.insert_or_ignore(into)


@cache
def clearing(of: Table) -> Statement:
    return of.delete().where(of.c.base == param("base"))


@cache
def parts_in(of: Table) -> Statement:
    """Select a base's parts with their numbers, the last first."""
    return select(of.c.data, of.c.part).where(of.c.base == param("base")).order_by(of.c.part.desc())


class Transaction:
    def __init__(self, database: "Database", connection: Any) -> None:
        self._database, self._connection = database, connection

    def run(self, statement: Statement, params: Params) -> list[Any]:
        sql, constants = self._database.compiled(statement)
        cursor = self._connection.execute(sql, {**constants, **params} if constants else params)
        return cursor.fetchall() if cursor.description else []

    def run_many(self, statement: Statement, rows: Sequence[Params]) -> None:
        sql, constants = self._database.compiled(statement)
        self._connection.cursor().executemany(sql, [{**constants, **row} for row in rows] if constants else rows)


class Database(ABC):
    """`shared` is true when others may append, and `name` says which database it is, without any password.

    `generation` goes up when the database is found restarted or replaced, so that it may lack what was read from it
    before. `doubted` is true from when a connection breaks until another has been made. `has_added_tables` is false for
    a format that lacks some of today's tables and columns, and is read without them.
    """

    engine: Engine
    name: str
    shared: bool
    writable: bool
    driver_error: type[Exception]

    def __init__(self) -> None:
        self._compiled: dict[Statement, tuple[str, dict[str, Any]]] = {}
        self.generation = 0
        self.doubted = False
        self.has_added_tables = True
        self.may_have_chores = False

    @abstractmethod
    def borrow(self) -> Any:
        """Return a driver's connection in autocommit mode. The caller must `give_back` it."""

    @abstractmethod
    def give_back(self, connection: Any, error: Exception | None = None) -> None:
        """`error` is what the driver raised, if the connection's last statement failed."""

    @abstractmethod
    def failure(self, error: Exception) -> Exception:
        """Translate a driver's error into a `StorageError` or a `Conflict`."""

    @abstractmethod
    def writing(self, *, single: bool = False) -> AbstractContextManager[Transaction]:
        """Open a transaction that is durable once it ends. A `single` statement is its own transaction."""

    @abstractmethod
    def insert_or_ignore(self, into: Table) -> Insert: ...

    def append_statement(self, values: dict[str, ColumnElement[Any]]) -> Insert:
        return updates.insert().values(values).inline()

    def turn(self, base: int) -> AbstractContextManager[None]:
        """Hold other writers back from a base, so that one who keeps losing the race can win it."""
        return nullcontext()

    def listen(self, notify: Callable[[int, int], None]) -> None:
        """Have `notify` called with a base and a state soon after anyone appends, where the database can.

        The state is `REWRITTEN` after `announce`.
        """
        return

    def compiled(self, statement: Statement) -> tuple[str, dict[str, Any]]:
        found = self._compiled.get(statement)
        if found is None:
            clause = statement if isinstance(statement, ClauseElement) else statement(self)
            compiled = clause.compile(dialect=self.engine.dialect)
            constants = {name: value for name, value in (compiled.params or {}).items() if value is not None}
            found = self._compiled[statement] = (str(compiled), constants)
        return found

    def patiently(self, attempt: Callable[..., T], *args: Any) -> T:
        """Try again while the attempt is `Blocked` and there is time."""
        since = None
        while True:
            try:
                return attempt(*args)
            except Blocked:
                since, left = since or monotonic(), time_left.get()
                if (left() if left else since + _DEFAULT_SECONDS - monotonic()) <= 0:
                    raise

    def write(self, work: Callable[[Transaction], object], *, single: bool = False) -> None:
        """Do `work` in a transaction. It may be started more than once."""
        self.patiently(self._write, work, single)

    def _write(self, work: Callable[[Transaction], object], single: bool) -> None:
        with self.writing(single=single) as transaction:
            work(transaction)

    def read(self, statement: Statement, params: Params) -> list[Any]:
        try:
            return self.patiently(self._read, statement, params)
        except StorageError as error:
            if not error.transient or isinstance(error, Blocked):
                raise
        return self.patiently(self._read, statement, params)

    def look_up(self, statement: Statement, params: Params) -> list[Any]:
        """Do as `read` does, for a statement that touches only a few pages."""
        return self.read(statement, params)

    def _read(self, statement: Statement, params: Params) -> list[Any]:
        connection, fault = self.borrow(), None
        try:
            return Transaction(self, connection).run(statement, params)
        except self.driver_error as error:
            fault = error
            raise self.failure(error) from None
        finally:
            self.give_back(connection, fault)

    @contextmanager
    def translating(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = getattr(error, "orig", error)
            if isinstance(cause, self.driver_error):
                raise self.failure(cause) from None
            raise

    def needs_migration(self, version: str | None) -> bool:
        """Whether to migrate a database of this format. Raises for a format that this release cannot open."""
        if version is not None and not (len(version) == len(FORMAT) and version.isdigit() and version <= FORMAT):
            message = f"{self.name} has format {version!r}, newer than this kbd's {FORMAT}; upgrade kbd to open it"
            raise StorageError(message)
        if (version is None or version < OLDEST_READABLE) and not self.writable:
            state = "holds no kbd data" if version is None else "has an older format; start `kbd serve` on it once"
            raise StorageError(f"{self.name} {state}")
        self.has_added_tables = version is not None and version >= ADDED_IN
        return self.writable and version != FORMAT

    def notice_migration(self) -> None:
        """Switch to the current format if a writer has migrated the database since this reader opened it."""
        if not self.has_added_tables and self.read(STORED_FORMAT, {})[0][0] >= ADDED_IN:
            self.has_added_tables, self._compiled = True, {}

    def announce(self, transaction: Transaction, base: int) -> None:
        """Tell the listeners, once the transaction commits, that a base is no longer what they have loaded."""
        return

    def reclaim(self, freed: int = 0) -> None:
        """Give back the space of deleted rows, which took about `freed` bytes, and do any chores that are due."""
        return

    @abstractmethod
    def close(self) -> None: ...
