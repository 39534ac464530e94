"""PostgreSQL: any number of writers, ordered by the log's primary key and told of each other by NOTIFY."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import Any
from urllib.parse import quote

import psycopg
from sqlalchemy import Insert, Integer, NullPool, Table, bindparam, create_engine, func, inspect, make_url, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import ArgumentError

from kbd_storage._database import Database, Transaction
from kbd_storage._errors import Conflict, StorageError, Unsettled
from kbd_storage._tables import VERSION_TABLE, updates

_log = logging.getLogger("kbd.storage")
_CHANNEL = "kbd"
# Advisory locks are this number and a base's id, or 0 for migration.
_LOCK_SPACE = int.from_bytes(b"kbd1")
_DEFAULTS = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10, "application_name": "kbd"}
_SESSION = (
    "SELECT set_config('lock_timeout', '20s', false),"
    " set_config('default_transaction_isolation', 'read committed', false),"
    " CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END"
)


class Postgres(Database):
    driver_error = psycopg.Error
    shared = True

    def __init__(self, address: str, *, writable: bool) -> None:
        super().__init__()
        unreadable = StorageError("the database URL cannot be read; in a password write @ as %40, and / as %2F")
        try:
            url = make_url(address).set(drivername="postgresql+psycopg")
        except (ArgumentError, ValueError):
            raise unreadable from None
        if "@" in f"{url.host}{url.database}":
            raise unreadable
        secrets = [
            str(each) for each in (url.password, url.query.get("password"), url.query.get("sslpassword")) if each
        ]
        self._secrets = secrets + [quote(each, safe="") for each in secrets]
        self.name = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
        self.writable = writable
        self.engine = create_engine(url, creator=lambda: self._connect(autocommit=False), poolclass=NullPool)
        self._arguments = {**_DEFAULTS, **self.engine.dialect.create_connect_args(url)[1], "client_encoding": "utf8"}
        self._arguments.pop("context", None)
        self._held = threading.local()
        self._closed = threading.Event()
        with self.translating():
            self._prepare()

    def _prepare(self) -> None:
        with self.engine.begin() as connection:
            if connection.scalar(text("SHOW server_encoding")) not in ("UTF8", "SQL_ASCII"):
                raise StorageError(f"{self.name} cannot hold every character; create it with ENCODING 'UTF8'")
            # Daemons that start together take turns here, and all but the first find the work done.
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK_SPACE, 0)))
            present = inspect(connection).has_table(VERSION_TABLE)
            version = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")) if present else None
            if self.needs_migration(version):
                from kbd_storage._migrations import upgrade

                upgrade(connection)
                _log.info("set up the tables in %s", self.name)

    def _connect(self, *, autocommit: bool) -> Any:
        connection = psycopg.connect(**self._arguments, autocommit=True)
        connection.execute(_SESSION)
        connection.autocommit = autocommit
        return connection

    def connect(self) -> Any:
        return self._connect(autocommit=True)

    @contextmanager
    def writing(self, *, single: bool = False) -> Iterator[Transaction]:
        if not self.writable:
            raise StorageError(f"{self.name} was opened for reading only")
        held = getattr(self._held, "connection", None)
        connection = held if held and not held.closed else self.borrow()
        try:
            with nullcontext() if single else connection.transaction():
                yield Transaction(self, connection)
        except psycopg.Error as error:
            failure = self.failure(error)
            raise (Unsettled(str(failure), transient=True) if connection.closed else failure) from None
        finally:
            if connection.closed:
                self.discard(connection)
            elif connection is not held:
                self.give_back(connection)

    @contextmanager
    def turn(self, base: int) -> Iterator[None]:
        connection = self._held.connection = self.borrow()
        try:
            with self.translating():
                connection.execute("SELECT pg_advisory_lock(%s::int, %s::int)", (_LOCK_SPACE, base))
            yield
        finally:
            self._held.connection = None
            try:
                connection.execute("SELECT pg_advisory_unlock_all()")
                self.give_back(connection)
            except psycopg.Error:
                self.discard(connection)

    def append_statement(self) -> Insert:
        """Waits while another daemon has its `turn`, and tells the listeners once it commits."""
        base = bindparam("base", type_=Integer, required=False)
        waiting = select(func.pg_advisory_xact_lock_shared(_LOCK_SPACE, base).label("locked")).subquery()
        values = {column.name: bindparam(column.name, type_=column.type, required=False) for column in updates.c}
        news = func.pg_notify(_CHANNEL, func.concat(updates.c.base, text("' '"), updates.c.state))
        return (
            updates.insert()
            .values({**values, "base": select(base).select_from(waiting).scalar_subquery()})
            .returning(news)
        )

    def insert_or_ignore(self, table: Table) -> Insert:
        return insert(table).on_conflict_do_nothing()

    def failure(self, error: Exception) -> Exception:
        if isinstance(error, psycopg.errors.UniqueViolation):
            return Conflict()
        message = " ".join(str(error).split())
        for secret in self._secrets:
            message = message.replace(secret, "***")
        lasting = isinstance(error, psycopg.errors.DiskFull) or not isinstance(error, psycopg.OperationalError)
        return StorageError(f"{self.name}: {message}", transient=not lasting)

    def listen(self, notify: Callable[[int, int], None]) -> None:
        threading.Thread(target=self._follow, args=(notify,), name="kbd-listen", daemon=True).start()

    def _follow(self, notify: Callable[[int, int], None]) -> None:
        # News that is lost while reconnecting is made up for by the daemon's polling.
        while not self._closed.is_set():
            with suppress(psycopg.Error), closing(self.connect()) as connection:
                connection.execute(f"LISTEN {_CHANNEL}")
                while not self._closed.is_set():
                    for news in connection.notifies(timeout=1):
                        with suppress(ValueError):
                            base, state = map(int, news.payload.split())
                            notify(base, state)
            self._closed.wait(0.5)

    def close(self) -> None:
        self._closed.set()
        super().close()
