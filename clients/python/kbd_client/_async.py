"""The asyncio client. Any number of requests share one connection, and their replies are matched by id."""

import asyncio
import copy
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, Concatenate, ParamSpec, Self

import msgpack
import zmq
import zmq.asyncio

from kbd_client import _calls as calls
from kbd_client import _paging as paging
from kbd_client._calls import Call, T, describe
from kbd_client._client import Client
from kbd_client._endpoints import ConnectionLost, Endpoint, Endpoints, Failover, KeyFile, disconnect, event_of
from kbd_client._errors import KbdError, closed
from kbd_client._exchange import Exchange
from kbd_client._paging import Feed, deliver
from kbd_client._results import Reply

P = ParamSpec("P")


class _Connection:
    """A DEALER socket to one endpoint, in one event loop. `lost` is set once it cannot be used any more."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._socket = zmq.asyncio.Context.instance().socket(zmq.DEALER)
        self._monitor = endpoint.connect(self._socket)
        self._pending: dict[int, asyncio.Future[Reply | None]] = {}
        self._unanswered = 0
        self._handshake_done = asyncio.Event()
        self.lost: ConnectionLost | None = None
        self.loop = asyncio.get_running_loop()
        self._tasks = [self.loop.create_task(work) for work in (self._read(), self._supervise(endpoint.key_in_doubt))]
        for task in self._tasks:
            # This also runs when the event loop ends and cancels the tasks.
            task.add_done_callback(lambda _: self.close(ConnectionLost()))

    async def ask(self, exchange: Exchange) -> Reply | ConnectionLost:
        future = self._pending[exchange.id] = self.loop.create_future()
        try:
            async with asyncio.timeout(exchange.seconds_left):
                await self._handshake_done.wait()
                if not self.lost:
                    self._unanswered += 1
                    await self._socket.send(exchange.next_frame())
                return await future or self.lost or ConnectionLost()
        except TimeoutError:
            return ConnectionLost()
        finally:
            # A cancelled call is removed too, so its late reply is ignored.
            del self._pending[exchange.id]

    async def _read(self) -> None:
        while True:
            reply = msgpack.unpackb(await self._socket.recv())
            self._unanswered -= 1
            # The reply to a request that could not be decoded has no id. It is matched only if no other is awaited.
            future = self._pending.get(reply.get("id", None if self._unanswered else next(iter(self._pending), None)))
            if future and not future.done():
                future.set_result(reply)

    async def _supervise(self, key_in_doubt: bool) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._endpoint.failover_seconds):
                event = event_of(await self._monitor.recv_multipart())
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._endpoint.key_in_doubt = False
                self._handshake_done.set()
                await self._monitor.recv_multipart()
            else:
                self.close(await asyncio.to_thread(self._endpoint.diagnose, event, key_in_doubt))

    def close(self, lost: ConnectionLost) -> None:
        if self.lost:
            return
        self.lost = lost
        if not self.loop.is_closed():
            self._handshake_done.set()
            for future in self._pending.values():
                if not future.done():
                    future.set_result(None)
            for task in self._tasks:
                task.cancel()
        disconnect(self._socket, self._monitor)


class _Remote:
    def __init__(self, failover: Failover) -> None:
        self._failover, self._closed = failover, False
        self._connections: dict[Endpoint, _Connection] = {}

    async def ask(self, exchange: Exchange) -> Reply:
        while not self._closed:
            endpoint = self._failover.current
            outcome = await self._connection(endpoint).ask(exchange)
            if isinstance(outcome, ConnectionLost):
                exchange.record_loss(endpoint, outcome)
            elif (reply := exchange.accept(outcome)) is not None:
                return reply
            self._failover.advance_from(endpoint)
            if not self._closed:
                await asyncio.sleep(exchange.pause(self._failover))
        raise exchange.with_key(closed())

    def _connection(self, endpoint: Endpoint) -> _Connection:
        connection = self._connections.get(endpoint)
        if connection and connection.loop is not asyncio.get_running_loop():
            connection.close(ConnectionLost())
        if connection is None or connection.lost:
            connection = self._connections[endpoint] = _Connection(endpoint)
        return connection

    def close(self) -> None:
        self._closed = True
        for connection in self._connections.values():
            connection.close(ConnectionLost())


def _method(call: Callable[P, Call[T]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        result = await self._run(made := call(*args, **kwargs))
        deliver(result, made.fields, self._ask_blocking, self._ask)
        return result

    return describe(method, call)


def _feed(call: Callable[P, Feed[T]]) -> Callable[Concatenate["AsyncClient", P], AsyncIterator[T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> AsyncIterator[T]:
        feed = call(*args, **kwargs)
        while True:
            try:
                items = await self._run(feed.poll())
            except KbdError as error:
                if not feed.retries_after(error):
                    raise
            else:
                for item in items:
                    deliver(item, feed.fields, self._ask_blocking, self._ask)
                    yield item

    return describe(method, call)


class AsyncClient:
    """`Client` for asyncio, with the same arguments and calls.

    Cancelling a call is safe for the client. An update that was already sent may still be applied, so give it a
    `key` of your own if you will need to know. A feed without `after` starts when it is first iterated.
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
        self._remote = _Remote(failover := Failover(endpoints, key_file))
        self._blocking = partial(Client, [each.address for each in failover.endpoints], key_file=key_file)
        self._kb, self._author, self._timeout = kb, author, timeout

    def using(self, kb: str) -> Self:
        """A client for another base that shares this one's connection. Closing either closes both."""
        other = copy.copy(self)
        other._kb = kb
        return other

    async def _run(self, call: Call[T]) -> T:
        return call.read(await self._ask(call.fields))

    async def _ask(self, fields: Reply) -> Reply:
        return await self._remote.ask(Exchange(fields, self._kb, self._author, self._timeout))

    def _ask_blocking(self, fields: Reply) -> Reply:
        """Fetch a later page for a plain `for` over an answer, which cannot await."""
        with self._blocking(kb=self._kb, timeout=self._timeout) as client:
            return client.request(**fields)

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
    load = _method(calls.load)
    insert = _method(calls.insert)
    sync = _method(calls.sync)
    query = _method(calls.query)
    batch = _method(calls.batch)
    holds = _method(calls.holds)
    possibly = _method(calls.possibly)
    models = _method(calls.models)
    optimal = _method(calls.optimal)
    why = _method(calls.why)
    revise = _method(calls.revise)
    history = _method(calls.history)
    diff = _method(calls.diff)
    rules = _method(calls.rules)
    predicates = _method(calls.predicates)
    log = _method(calls.log)
    effects = _method(calls.effects)
    about = _method(calls.about)
    graph = _method(calls.graph)
    undo = _method(calls.undo)
    restore = _method(calls.restore)
    fork = _method(calls.fork)
    rename = _method(calls.rename)
    drop = _method(calls.drop)
    erase = _method(calls.erase)
    prune = _method(calls.prune)
    watch = _feed(paging.watch)
    follow = _feed(paging.follow)
