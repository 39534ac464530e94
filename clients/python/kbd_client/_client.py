"""The blocking client."""

import copy
import os
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, Protocol, Self

import msgpack
import zmq

from kbd_client import _calls as calls
from kbd_client import _paging as paging
from kbd_client._calls import Call, T, describe
from kbd_client._endpoints import ConnectionLost, Endpoint, Endpoints, Failover, KeyFile, disconnect, event_of
from kbd_client._errors import KbdError, closed
from kbd_client._exchange import Exchange
from kbd_client._paging import Feed, deliver
from kbd_client._results import Reply

P = ParamSpec("P")
# A waiting call checks this often whether another thread has closed the client.
_CLOSE_CHECK_SECONDS = 0.25


class Backend(Protocol):
    """A service in this process, which takes the place of a daemon."""

    def exchange(self, frame: bytes) -> bytes: ...

    def close(self) -> None: ...


class _Connection:
    """A DEALER socket to one endpoint. Once lost it is discarded, with whatever it had not yet sent."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._key_in_doubt, self.process = endpoint, endpoint.key_in_doubt, os.getpid()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._monitor: zmq.Socket[bytes] = endpoint.connect(self._socket)
        self._poller = zmq.Poller()
        for socket in (self._socket, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        self._is_connected = False
        self.close = weakref.finalize(self, _release, self._socket, self._monitor, self.process)
        # At exit another thread may still be using the sockets.
        self.close.atexit = False

    def ask(self, exchange: Exchange, remote: "_Remote") -> Reply:
        if not self._is_connected:
            self._wait(min(exchange.seconds_left, self._endpoint.failover_seconds or exchange.seconds_left), remote)
            if (event := event_of(self._monitor.recv_multipart())) != zmq.EVENT_HANDSHAKE_SUCCEEDED:
                raise self._endpoint.diagnose(event, self._key_in_doubt)
            self._is_connected, self._endpoint.key_in_doubt = True, False
        try:
            self._socket.send(exchange.next_frame(), zmq.NOBLOCK)
        except zmq.Again:
            raise ConnectionLost from None
        if self._socket not in self._wait(exchange.seconds_left, remote):
            raise ConnectionLost
        # A connection is reused only after its reply has come, so this reply belongs to this request.
        reply: Reply = msgpack.unpackb(self._socket.recv())
        return reply

    def _wait(self, seconds: float, remote: "_Remote") -> dict[Any, int]:
        until = time.monotonic() + seconds
        while not (ready := self._poller.poll(int(1000 * min(seconds, _CLOSE_CHECK_SECONDS)) + 1)):
            if remote.closed or (seconds := until - time.monotonic()) <= 0:
                raise ConnectionLost
        return dict(ready)


def _release(socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], process: int) -> None:
    if process == os.getpid():
        disconnect(socket, monitor)


class _Remote:
    """The transport to daemons. Each call in progress has a connection of its own, so threads can share a client."""

    def __init__(self, failover: Failover) -> None:
        self._failover, self.closed = failover, False
        self._idle: dict[Endpoint, list[_Connection]] = {endpoint: [] for endpoint in failover.endpoints}

    def ask(self, exchange: Exchange) -> Reply:
        while not self.closed:
            endpoint = self._failover.current
            try:
                if (reply := exchange.accept(self._attempt(endpoint, exchange))) is not None:
                    return reply
            except ConnectionLost as lost:
                # The idle connections are probably lost too, and each would cost an attempt.
                self._discard(endpoint)
                exchange.record_loss(endpoint, lost)
            self._failover.advance_from(endpoint)
            if not self.closed:
                time.sleep(exchange.pause(self._failover))
        raise exchange.with_key(closed())

    def _attempt(self, endpoint: Endpoint, exchange: Exchange) -> Reply:
        connection = self._take(endpoint)
        try:
            reply = connection.ask(exchange, self)
        except BaseException:
            connection.close()
            raise
        self._idle[endpoint].append(connection)
        if self.closed:
            self._discard(endpoint)
        return reply

    def _take(self, endpoint: Endpoint) -> _Connection:
        with suppress(IndexError):
            # A socket does not survive a fork.
            while (connection := self._idle[endpoint].pop()).process != os.getpid():
                pass
            return connection
        return _Connection(endpoint)

    def _discard(self, endpoint: Endpoint) -> None:
        with suppress(IndexError):
            while True:
                self._idle[endpoint].pop().close()

    def close(self) -> None:
        self.closed = True
        for endpoint in self._idle:
            self._discard(endpoint)


class _Local:
    """The transport to a `Backend`."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._closed = backend, False

    def ask(self, exchange: Exchange) -> Reply:
        if self._closed:
            raise closed()
        while (reply := exchange.accept(msgpack.unpackb(self._backend.exchange(exchange.next_frame())))) is None:
            time.sleep(exchange.pause("the database"))
        return reply

    def close(self) -> None:
        self._closed = True
        self._backend.close()


def _method(call: Callable[P, Call[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        result = self._run(made := call(*args, **kwargs))
        deliver(result, made.fields, self._ask)
        return result

    return describe(method, call)


def _feed(call: Callable[P, Feed[T]]) -> Callable[Concatenate["Client", P], Iterator[T]]:
    def polls(client: "Client", feed: Feed[T]) -> Iterator[T]:
        while True:
            try:
                items = client._run(feed.poll())
            except KbdError as error:
                if not feed.retries_after(error):
                    raise
            else:
                for item in items:
                    deliver(item, feed.fields, client._ask)
                    yield item

    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        feed = call(*args, **kwargs)
        # "From now on" is settled by this call, and not by the first `next`.
        if feed.after is None:
            self._run(feed.poll())
        return polls(self, feed)

    return describe(method, call)


class Client:
    """A connection to a base. Threads may share one.

    `endpoints` is one endpoint or several to fail over between; by default $KBD_CONNECT or the daemon's own default.
    `key_file` comes from `kbd keygen`; by default $KBD_KEY_FILE. A call is retried until `timeout` seconds are up.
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
        self._transport: _Remote | _Local = _Remote(Failover(endpoints, key_file))
        self._kb, self._author, self._timeout = kb, author, timeout

    @classmethod
    def _over(cls, backend: Backend, *, kb: str, author: str | None, timeout: float) -> Self:
        client = cls.__new__(cls)
        client._transport, client._kb, client._author, client._timeout = _Local(backend), kb, author, timeout
        return client

    def using(self, kb: str) -> Self:
        """A client for another base that shares this one's connection. Closing either closes both."""
        other = copy.copy(self)
        other._kb = kb
        return other

    def _run(self, call: Call[T]) -> T:
        return call.read(self._ask(call.fields))

    def _ask(self, fields: Reply) -> Reply:
        return self._transport.ask(Exchange(fields, self._kb, self._author, self._timeout))

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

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
