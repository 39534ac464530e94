"""The asyncio client. Any number of requests share one connection, and their replies are matched by id."""

import asyncio
import copy
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, Self

import msgpack
import zmq
import zmq.asyncio

from kbd_client import _calls as calls
from kbd_client._calls import Call, Feed, T, describe
from kbd_client._errors import KbdError
from kbd_client._results import Reply
from kbd_client._session import EVENTS, Endpoints, Exchange, KeyFile, Lost, Route, event_of, is_passing

P = ParamSpec("P")


class _Connection:
    def __init__(self, route: Route) -> None:
        self._route = route
        self._socket = zmq.asyncio.Context.instance().socket(zmq.DEALER)
        route.configure(self._socket)
        self._monitor = self._socket.get_monitor_socket(EVENTS)
        self._pending: dict[int, asyncio.Future[Reply]] = {}
        self.loop = asyncio.get_running_loop()
        self.closed = False
        self._tasks = [self.loop.create_task(self._read()), self.loop.create_task(self._supervise())]
        route.connect(self._socket)

    async def ask(self, exchange: Exchange) -> Reply:
        future: asyncio.Future[Reply] = self.loop.create_future()
        self._pending[exchange.id] = future
        try:
            await self._socket.send(exchange.frame)
            async with asyncio.timeout(exchange.seconds_left):
                return await future
        finally:
            # A cancelled call leaves nothing behind, and its late reply finds no one.
            del self._pending[exchange.id]

    async def _read(self) -> None:
        while True:
            reply = msgpack.unpackb(await self._socket.recv())
            future = self._pending.get(reply.get("id"))
            if future and not future.done():
                future.set_result(reply)

    async def _supervise(self) -> None:
        patience = self._route.patience
        try:
            while True:
                async with asyncio.timeout(patience):
                    self._route.judge(event_of(await self._monitor.recv_multipart()))
                patience = None
        except (Lost, TimeoutError):
            self.abandon()
        except KbdError as error:
            self.close(error)

    def abandon(self) -> None:
        if not self.closed:
            self._route.move_on()
            self.close(Lost())

    def close(self, error: Exception) -> None:
        if not self.closed:
            self.closed = True
            for future in self._pending.values():
                if not future.done():
                    future.set_exception(error)
            for task in self._tasks if not self.loop.is_closed() else ():
                task.cancel()
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)


class _Remote:
    def __init__(self, route: Route) -> None:
        self._route = route
        self._connection: _Connection | None = None

    async def ask(self, exchange: Exchange) -> Reply:
        while True:
            connection = self._connection
            if connection is None or connection.closed or connection.loop is not asyncio.get_running_loop():
                self.close()
                connection = self._connection = _Connection(self._route)
            with suppress(Lost):
                try:
                    reply = await connection.ask(exchange)
                except TimeoutError:
                    raise exchange.failure(str(self._route)) from None
                if (accepted := exchange.accept(reply)) is not None:
                    return accepted
                if self._route.patience:
                    connection.abandon()
            await asyncio.sleep(exchange.pause(str(self._route)))

    def close(self) -> None:
        if self._connection:
            self._connection.close(KbdError("this client has been closed", {"code": "closed"}))


def _method(call: Callable[P, Call[T]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._run(call(*args, **kwargs))

    return describe(method, call)


def _feed(call: Callable[P, Feed[T]]) -> Callable[Concatenate["AsyncClient", P], AsyncIterator[T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[T]:
        feed = call(*args, **kwargs)
        while True:
            try:
                items = await self._run(feed.poll())
            except KbdError as error:
                if not is_passing(error):
                    raise
            else:
                for item in items:
                    yield item

    return describe(method, call)


class AsyncClient:
    """`Client` for asyncio, with the same arguments and calls.

    Cancelling a call is safe for the client. An update that was already sent may still be applied, so give it a
    `key` of your own if you will need to know.
    """

    def __init__(
        self,
        endpoints: Endpoints = None,
        *,
        kb: str = "default",
        author: str | None = None,
        timeout: float = 30.0,
        key_file: KeyFile = None,
    ) -> None:
        self._remote = _Remote(Route(endpoints, key_file))
        self._kb, self._author, self._timeout = kb, author, timeout

    def using(self, kb: str) -> Self:
        """A client for another base that shares this one's connection. Closing either closes both."""
        other = copy.copy(self)
        other._kb = kb
        return other

    async def _run(self, call: Call[T]) -> T:
        return call.read(await self._remote.ask(Exchange(call.fields, self._kb, self._author, self._timeout)))

    async def close(self) -> None:
        self._remote.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    request = _method(calls.request)
    status = _method(calls.status)
    bases = _method(calls.bases)
    create = _method(calls.create)
    update = _method(calls.update)
    query = _method(calls.query)
    holds = _method(calls.holds)
    possibly = _method(calls.possibly)
    models = _method(calls.models)
    why = _method(calls.why)
    revise = _method(calls.revise)
    history = _method(calls.history)
    diff = _method(calls.diff)
    rules = _method(calls.rules)
    predicates = _method(calls.predicates)
    log = _method(calls.log)
    watch = _feed(calls.watch)
    follow = _feed(calls.follow)
