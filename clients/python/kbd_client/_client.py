"""The blocking client."""

import copy
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Concatenate, ParamSpec, Protocol, Self

import msgpack
import zmq

from kbd_client import _calls as calls
from kbd_client._calls import Call, Feed, T, describe
from kbd_client._errors import KbdError, StorageError
from kbd_client._results import Reply
from kbd_client._session import EVENTS, Endpoints, Exchange, KeyFile, Lost, Route, event_of, is_passing

P = ParamSpec("P")


class Backend(Protocol):
    """A service in this process."""

    def exchange(self, frame: bytes) -> bytes: ...

    def close(self) -> None: ...


class _Connection:
    """A DEALER to one endpoint. It is thrown away once lost, with whatever it had not yet sent."""

    def __init__(self, route: Route) -> None:
        self._route, self.process = route, os.getpid()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        route.configure(self._socket)
        self._monitor = self._socket.get_monitor_socket(EVENTS)
        self._poller = zmq.Poller()
        for socket in (self._socket, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        self._patience = route.patience
        self._connected = False

    def ask(self, exchange: Exchange) -> Reply:
        if not self._connected:
            self._route.connect(self._socket)
            self._connected = True
        self._socket.send(exchange.frame)
        while ready := dict(self._poller.poll(int(1000 * min(exchange.seconds_left, self._patience or 1e6)))):
            if self._socket in ready:
                reply: Reply = msgpack.unpackb(self._socket.recv())
                # One request is in flight, so a reply that could not name its request is to this one.
                if reply.get("id", exchange.id) == exchange.id:
                    return reply
            else:
                self._route.judge(event_of(self._monitor.recv_multipart()))
                self._patience = None
        raise Lost

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(0)


class _Remote:
    """Each call in progress has a connection of its own, so threads can share a client."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._idle: list[_Connection] = []

    def ask(self, exchange: Exchange) -> Reply:
        while True:
            connection = self._take()
            try:
                reply = connection.ask(exchange)
            except BaseException as error:
                connection.close()
                if not isinstance(error, Lost):
                    raise
            else:
                self._idle.append(connection)
                if (accepted := exchange.accept(reply)) is not None:
                    return accepted
                self.close()
            self._route.move_on()
            time.sleep(exchange.pause(str(self._route)))

    def _take(self) -> _Connection:
        with suppress(IndexError):
            # A socket does not survive a fork.
            while (connection := self._idle.pop()).process != os.getpid():
                pass
            return connection
        return _Connection(self._route)

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                if (connection := self._idle.pop()).process == os.getpid():
                    connection.close()


class _Local:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._closed = backend, False

    def ask(self, exchange: Exchange) -> Reply:
        if self._closed:
            raise StorageError("this client has been closed")
        while (reply := exchange.accept(msgpack.unpackb(self._backend.exchange(exchange.frame)))) is None:
            time.sleep(exchange.pause("the database"))
        return reply

    def close(self) -> None:
        self._closed = True
        self._backend.close()


def _method(call: Callable[P, Call[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._run(call(*args, **kwargs))

    return describe(method, call)


def _feed(call: Callable[P, Feed[T]]) -> Callable[Concatenate["Client", P], Iterator[T]]:
    def polls(client: "Client", feed: Feed[T]) -> Iterator[T]:
        while True:
            try:
                items = client._run(feed.poll())
            except KbdError as error:
                if not is_passing(error):
                    raise
            else:
                yield from items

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
        self._transport: _Remote | _Local = _Remote(Route(endpoints, key_file))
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
        return call.read(self._transport.ask(Exchange(call.fields, self._kb, self._author, self._timeout)))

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
