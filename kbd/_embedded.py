"""The backend of `kbd.open`: a service in the client's own process. Requests and replies are packed as on the wire."""

import os
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory

import kbd_client
from kbd._core.protocol import wire
from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.waiters import RunAtOnce
from kbd._core.service import Service
from kbd._options import Options
from kbd_client import Client
from kbd_storage._errors import StorageError
from kbd_storage._store import open_database
from lups._api import KbError

_TICK_SECONDS = 0.05


class Embedded:
    def __init__(self, db: str | os.PathLike[str] | None, options: Options, *, read_only: bool = False) -> None:
        self._sender = Sender()
        with ExitStack() as stack:
            if db is None:
                db = os.path.join(stack.enter_context(TemporaryDirectory(prefix="kbd-")), "kbd.db")
            try:
                database = open_database(db, writable=not read_only, connections=options.connections)
                stack.callback(database.close)
                self.service = Service(database, options, RunAtOnce())
            except StorageError as error:
                raise kbd_client.StorageError(str(error)) from None
            stack.callback(self.service.workers.close)
            stack.callback(self.service.stop_waiting)
            self._resources = stack.pop_all()

    def exchange(self, frame: bytes) -> bytes:
        replies: SimpleQueue[bytes] = SimpleQueue()
        request = self.service.request(lambda _, reply: replies.put(wire.encode(reply)), self._sender)
        try:
            request.read(frame)
        except KbError as error:
            request.fail(error)
            return replies.get()
        self.service.open.add(request)
        try:
            self.service.handle(request)
            while True:
                try:
                    return replies.get(timeout=_TICK_SECONDS)
                except Empty:
                    self.service.tick()
        finally:
            self.service.open.discard(request)

    def close(self) -> None:
        self._resources.close()


def embedded_client(
    db: str | os.PathLike[str] | None,
    *,
    kb: str = "default",
    author: str | None = None,
    timeout: float = 30.0,
    read_only: bool = False,
    options: Options | None = None,
) -> Client:
    return Client._over(Embedded(db, options or Options(), read_only=read_only), kb=kb, author=author, timeout=timeout)
