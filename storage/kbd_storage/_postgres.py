"""PostgreSQL: any number of writers, ordered by the log's primary key and told of each other by NOTIFY."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import Any
from urllib.parse import quote

import psycopg
from sqlalchemy import (
    ColumnElement,
    Connection,
    Insert,
    Integer,
    NullPool,
    QueuePool,
    Table,
    bindparam,
    create_engine,
    func,
    inspect,
    make_url,
    select,
    text,
)
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import ArgumentError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from kbd_storage._database import REWRITTEN, WAIT_SECONDS, Database, Transaction
from kbd_storage._errors import Blocked, Conflict, StorageError, Unsettled
from kbd_storage._tables import VERSION_TABLE, metadata, updates

_log = logging.getLogger("kbd.storage")
_CHANNEL = "kbd"
# An advisory lock is a pair of numbers: this one, and either a base's id or `_MIGRATING` or `_SERVING`.
_LOCK_SPACE = int.from_bytes(b"kbd1")
_MIGRATING, _SERVING = 0, -1
_WORTH_A_VACUUM = 1 << 20
_DEFAULTS = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10, "application_name": "kbd"}
# A cancelled commit counts as done though no standby has it, so waits are bounded by `lock_timeout` instead.
_SESSION = (
    "SELECT pg_postmaster_start_time(), to_regclass('kbd_updates')::oid, set_config('lock_timeout', %s, false),"
    " set_config('default_transaction_isolation', 'read committed', false),"
    " CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END"
)
_TAKE_TURN = select(func.pg_advisory_lock(_LOCK_SPACE, bindparam("base", type_=Integer, required=False)))
_ANNOUNCE = select(func.pg_notify(_CHANNEL, bindparam("news", required=False)))


class Postgres(Database):
    driver_error = psycopg.Error
    shared = True

    def __init__(self, address: str, *, writable: bool, connections: int) -> None:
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
        self.engine = create_engine(url, creator=self._connect_for_long, poolclass=NullPool)
        self._arguments = {**_DEFAULTS, **self.engine.dialect.create_connect_args(url)[1], "client_encoding": "utf8"}
        self._arguments.pop("context", None)
        self._held = threading.local()
        self._closed = threading.Event()
        self._server: object = None
        self._breaks = 0
        self._pool = QueuePool(
            self._connect, connections, max_overflow=0, timeout=WAIT_SECONDS, use_lifo=True, reset_on_return=None
        )
        with self.translating():
            self._refuse_transaction_pooling()
            self._prepare()
        self._server = None

    def _refuse_transaction_pooling(self) -> None:
        """A pooler in transaction mode moves a client between server processes, or gives two clients the same one."""

        def process(connection: psycopg.Connection[Any]) -> int:
            return int(connection.execute("SELECT pg_backend_pid()", prepare=False).fetchall()[0][0])

        with psycopg.connect(**self._arguments, autocommit=True) as one:
            if process(one) == one.info.backend_pid:
                return
            with psycopg.connect(**self._arguments, autocommit=True) as other:
                pairs = {(process(one), process(other)) for _ in range(4)}
        if len(pairs) > 1 or len(set(*pairs)) == 1:
            raise StorageError(
                f"{self.name} is behind a pooler in transaction mode, which loses kbd's locks, settings and "
                "notifications; connect to PostgreSQL directly, or use pool_mode = session"
            )

    def _prepare(self) -> None:
        with self.engine.begin() as connection:
            if connection.scalar(text("SHOW server_encoding")) not in ("UTF8", "SQL_ASCII"):
                raise StorageError(f"{self.name} cannot hold every character; create it with ENCODING 'UTF8'")
            # Daemons that start together take turns here, and all but the first find the work done.
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK_SPACE, _MIGRATING)))
            present = inspect(connection).has_table(VERSION_TABLE)
            version = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")) if present else None
            if self.needs_migration(version):
                from kbd_storage._migrations import upgrade

                upgrade(connection)
                self.has_added_tables = True
                _log.info("set up the tables in %s", self.name)

    def _connect(self, lock_seconds: float = WAIT_SECONDS) -> Any:
        connection = psycopg.connect(**self._arguments, autocommit=True)
        server = connection.execute(_SESSION, [f"{lock_seconds * 1000:.0f}ms"]).fetchall()[0][:2]
        if self._server not in (None, server):
            self.generation += 1
            self._breaks += 1
        self._server, self.doubted = server, False
        return connection

    def _connect_for_long(self) -> Any:
        """Connect for a migration or a copy, which has no deadline."""
        connection = self._connect(20)
        connection.autocommit = False
        return connection

    def borrow(self) -> Any:
        # Whoever has a `turn` must not wait for the pool, which those who wait for that turn may have emptied.
        if held := getattr(self._held, "connection", None):
            return held
        while True:
            try:
                connection = self._pool.connect()
            except PoolTimeout:
                raise Blocked(f"every connection to {self.name} is in use (--connections)") from None
            except psycopg.Error as error:
                raise self.failure(error) from None
            # Whatever broke one connection has likely broken all that are as old.
            if connection.info.setdefault("breaks", self._breaks) == self._breaks:
                return connection
            connection.invalidate()

    def give_back(self, connection: Any, error: Exception | None = None) -> None:
        broken = connection.closed or isinstance(error, psycopg.errors.ReadOnlySqlTransaction)
        if broken:
            self._breaks += 1
            self.doubted = True
        if connection is getattr(self._held, "connection", None):
            if not broken:
                return
            self._held.connection = None
        if broken or self._closed.is_set():
            connection.invalidate()
        else:
            connection.close()

    @contextmanager
    def writing(self, *, single: bool = False) -> Iterator[Transaction]:
        if not self.writable:
            raise StorageError(f"{self.name} was opened for reading only")
        connection, fault = self.borrow(), None
        try:
            with nullcontext() if single else connection.transaction():
                yield Transaction(self, connection)
        except psycopg.Error as error:
            fault, failure = error, self.failure(error)
            raise (Unsettled(str(failure), transient=True) if connection.closed else failure) from None
        finally:
            self.give_back(connection, fault)

    @contextmanager
    def turn(self, base: int) -> Iterator[None]:
        self._held.connection = self.patiently(self.borrow)
        try:
            # This avoids `read`, whose second try would leave the lock on a connection that is not held.
            self.patiently(self._read, _TAKE_TURN, {"base": base})
            yield
        finally:
            connection, self._held.connection = self._held.connection, None
            if connection:
                with suppress(psycopg.Error):
                    connection.execute("SELECT pg_advisory_unlock_all()")
                self.give_back(connection)

    def lock_out_daemons(self, connection: Connection) -> None:
        """Keep daemons from starting until the transaction ends. Raises if one is running."""
        connection.execute(select(func.pg_advisory_xact_lock(_LOCK_SPACE, _MIGRATING)))
        if not connection.scalar(select(func.pg_try_advisory_xact_lock(_LOCK_SPACE, _SERVING))):
            raise StorageError(f"{self.name} is in use; stop its daemons first")

    def append_statement(self, values: dict[str, ColumnElement[Any]]) -> Insert:
        """The insert waits while another daemon has its `turn`, and tells the listeners once it commits."""
        base = values["base"]
        waiting = select(func.pg_advisory_xact_lock_shared(_LOCK_SPACE, base).label("locked")).subquery()
        news = func.pg_notify(_CHANNEL, func.concat(updates.c.base, text("' '"), updates.c.state))
        return (
            updates.insert()
            .values({**values, "base": select(base).select_from(waiting).scalar_subquery()})
            .returning(news)
        )

    def announce(self, transaction: Transaction, base: int) -> None:
        transaction.run(_ANNOUNCE, {"news": f"{base} {REWRITTEN}"})

    def insert_or_ignore(self, into: Table) -> Insert:
        return insert(into).on_conflict_do_nothing()

    def reclaim(self, freed: int = 0) -> None:
        """Vacuum at once if much was freed. A table that someone else has locked is left to autovacuum."""
        if freed > _WORTH_A_VACUUM:
            with self.translating(), closing(self._connect()) as connection:
                connection.execute(f"VACUUM (SKIP_LOCKED) {', '.join(metadata.tables)}")

    def failure(self, error: Exception) -> Exception:
        if isinstance(error, psycopg.errors.UniqueViolation | psycopg.errors.NotNullViolation):
            return Conflict()
        if isinstance(error, psycopg.errors.LockNotAvailable):
            return Blocked(f"another session holds a lock in {self.name}")
        if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
            return StorageError(f"{self.name} is read-only, as a standby is until it is promoted", transient=True)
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
            with suppress(psycopg.Error), closing(self._connect()) as connection:
                try:
                    self._hear(connection, notify)
                finally:
                    if connection.closed:
                        self._breaks += 1
                        self.doubted = True
            self._closed.wait(0.5)

    def _hear(self, connection: psycopg.Connection[Any], notify: Callable[[int, int], None]) -> None:
        if self.writable:
            connection.execute("SELECT pg_advisory_lock_shared(%s::int, %s::int)", (_LOCK_SPACE, _SERVING))
        connection.execute(f"LISTEN {_CHANNEL}")
        while not self._closed.is_set():
            for news in connection.notifies(timeout=WAIT_SECONDS):
                with suppress(ValueError):
                    base, state = map(int, news.payload.split())
                    notify(base, state)

    def close(self) -> None:
        self._closed.set()
        self._pool.dispose()
        self.engine.dispose()
