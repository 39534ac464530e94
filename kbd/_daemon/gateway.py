"""`--http`: a web server on a thread of its own, whose requests join those from the ROUTER socket.

Its connections are held to the same shares of descriptors and memory as ZeroMQ's.
"""

import asyncio
import ipaddress
import ssl
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import msgpack
import uvicorn
from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send
from uvicorn.protocols.http.auto import AutoHTTPProtocol

from kbd._core.protocol.wire import Message
from kbd._daemon.access import Access
from kbd._daemon.endpoint import CannotListen, HttpAddress, is_loopback
from kbd._daemon.flow_control import KEY_SHARES, STUCK_SECONDS, max_open_bytes
from kbd._daemon.peers import Peer, descriptors_for_peers, expendable
from kbd._daemon.server import Server
from kbd._http import backend
from kbd._http.api import Api
from kbd._http.backend import IDLE_SECONDS, Refusal
from kbd._options import Options
from lups._api import KbError, over_limit

_SWEEP_SECONDS = 1.0
_SMALL = 1 << 16


class Connection:
    """`peer` is the client that last used it. `size` is the bytes of the request that it is sending or has open."""

    def __init__(self) -> None:
        self.transport: asyncio.Transport
        self.peer: Peer | None = None
        self.size = self.asking = self.unsent = 0
        self.is_lost = False
        # When the client last made progress: it sent a request or part of a body, was answered, or read part of a
        # reply.
        self.moved = monotonic()


class Connections:
    """The open HTTP connections. Only the event loop's thread may use this, except to call `len`.

    `on_gone` is called with a peer that can take no more replies.
    """

    def __init__(self, max_backlog: int, on_gone: Callable[[Peer], None]) -> None:
        self._most_unsent, self._on_gone = KEY_SHARES * max_backlog, on_gone
        self._open: dict[Connection, None] = {}
        # HTTP gets half of the descriptors, and the other half is kept for ZeroMQ.
        self._most = descriptors_for_peers() // 2
        self._unsent = Counter[str]()
        self.request_bytes = Counter[str]()

    def __len__(self) -> int:
        return len(self._open)

    def protocol(self) -> type[asyncio.Protocol]:
        """A protocol class that puts each request's `Connection` in its `state`, since ASGI exposes no connections."""
        connections = self

        class Tracked(AutoHTTPProtocol):  # type: ignore[valid-type, misc]
            def __init__(self, *, app_state: object, **rest: Any) -> None:
                self._connection = Connection()
                super().__init__(app_state={"connection": self._connection}, **rest)

            def connection_made(self, transport: Any) -> None:
                super().connection_made(transport)
                self._connection.transport = transport
                connections._add(self._connection)

            def connection_lost(self, exc: Exception | None) -> None:
                super().connection_lost(exc)
                connections._forget(self._connection)

        return Tracked

    def _add(self, connection: Connection) -> None:
        self._open[connection] = None
        if len(self._open) > self._most:
            # Ranking the connections scans them all, so several are closed at a time.
            for each in expendable({each: each.peer for each in self._open})[: 1 + self._most // 64]:
                self._hang_up(each)

    def _forget(self, connection: Connection) -> None:
        self._open.pop(connection, None)
        connection.is_lost = True
        self.resize(connection, 0)
        if connection.peer:
            self._on_gone(connection.peer)

    def _hang_up(self, connection: Connection) -> None:
        self._forget(connection)
        connection.transport.abort()

    def resize(self, connection: Connection, size: int) -> None:
        size = 0 if connection.is_lost else size
        if connection.peer:
            self.request_bytes[connection.peer.key] += size - connection.size
        connection.size, connection.moved = size, monotonic()

    def is_backlogged(self, key: str) -> bool:
        return self._unsent[key] > self._most_unsent

    async def housekeep(self) -> None:
        """Count the unsent bytes of each key, and hang up on connections that are idle or stuck."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now, self._unsent = monotonic(), Counter[str]()
            for each in self._open:
                unsent = each.transport.get_write_buffer_size()
                each.moved = now if unsent != each.unsent or each.asking else each.moved
                each.unsent = unsent
                self._unsent[each.peer.key if each.peer else ""] += unsent
            for each in list(self._open):
                is_hoarding = each.unsent and self.is_backlogged(each.peer.key if each.peer else "")
                if now - each.moved > (STUCK_SECONDS if is_hoarding else IDLE_SECONDS):
                    self._hang_up(each)


class Gateway:
    """`names` are the host names by which a daemon without keys may be reached, beside its IP addresses."""

    longest_wait = 15

    def __init__(self, server: Server, access: Access | None, options: Options, names: Sequence[str]) -> None:
        self.server, self._access, self.options = server, access, options
        self._names, self._is_exposed = {"localhost", *map(str.lower, names)}, False
        self.connections = Connections(options.max_backlog, server.peers.left)
        server.peers.elsewhere = self.connections.__len__
        self._api = Api(self)
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def start(self, address: HttpAddress, certificate: Path | None, key: Path | None) -> str:
        """Start serving, and return the URL."""
        files = {"ssl_certfile": str(certificate), "ssl_keyfile": key and str(key)} if certificate else {}
        config = backend.configured(self._serve, http=self.connections.protocol(), **files)
        try:
            if certificate:
                # An empty password makes a key that has one an error, and not a prompt.
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
            config.load()
        except OSError as error:
            problem = (
                "they must be a certificate and its key in PEM, without a password"
                if isinstance(error, ssl.SSLError)
                else error.strerror
            )
            raise CannotListen(f"cannot use --tls-cert and --tls-key: {problem}") from None
        try:
            listener = backend.listen(address.host, address.port)
        except OSError as error:
            raise CannotListen(f"cannot serve HTTP on {address}: {error.strerror}") from None
        self._names.add(address.host.lower())
        self._is_exposed, web = not is_loopback(address.host), uvicorn.Server(config)

        async def serve() -> None:
            housekeeping = asyncio.create_task(self.connections.housekeep())
            await web.serve([listener])
            housekeeping.cancel()

        url = f"{'https' if certificate else 'http'}://{address._replace(port=listener.getsockname()[1])}"
        self._running = web, threading.Thread(target=lambda: asyncio.run(serve()), name="kbd-http", daemon=True)
        self._running[1].start()
        return url

    def stop(self) -> None:
        """Stop serving, after sending the replies that are ready."""
        if self._running:
            self._running[0].should_exit = True
            self._running[1].join(3)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._api(scope, receive, send)
        finally:
            self.connections.resize(scope["state"]["connection"], 0)

    def is_healthy(self) -> bool:
        return not self.server.is_draining

    def admit(self, scope: Scope, headers: Headers) -> "_Caller":
        key, token = "", None
        if self._access is None:
            backend.check_host(headers, self._is_own, "this daemon is not known by that Host; name it with --http-name")
        else:
            try:
                key, token = self._access.bearer(backend.bearer_token(headers))
            except KbError as error:
                raise (
                    backend.unauthorised("denied", error.message) if error.code == "denied" else _busy(error.message)
                ) from None
        connection: Connection = scope["state"]["connection"]
        self.connections.resize(connection, 0)
        if connection.peer is None or connection.peer.token != token:
            connection.peer = Peer(b"", key)
            connection.peer.token = token
        connection.peer.last_heard = connection.moved
        return _Caller(self, connection, connection.peer)

    def _is_own(self, host: str) -> bool:
        name = host[1 : host.find("]")] if host.startswith("[") else host.partition(":")[0]
        if name in self._names or not name:
            return True
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        # A name without a dot, such as a container's, cannot be a site's.
        return self._is_exposed and "." not in name


def _busy(message: str) -> Refusal:
    return Refusal(503, "busy", message)


class _Caller(NamedTuple):
    gateway: Gateway
    connection: Connection
    peer: Peer

    def receiving(self, size: int) -> None:
        connections, options = self.gateway.connections, self.gateway.options
        if size > options.max_request:
            problem = over_limit(f"the request has {size} bytes", options.max_request, "--max-request")
            raise Refusal(413, "limit", problem)
        others = connections.request_bytes[self.peer.key] - self.connection.size
        if size > _SMALL and others + size > KEY_SHARES * max_open_bytes(options):
            raise _busy("too many bytes of this client's requests are open; wait for some replies")
        connections.resize(self.connection, size)

    async def ask(self, fields: Message) -> Message:
        gateway, connection = self.gateway, self.connection
        if gateway.connections.is_backlogged(self.peer.key):
            raise _busy("this client has not read its earlier replies (--max-backlog)")
        if gateway.server.is_draining:
            raise _busy("the daemon is stopping")
        loop = asyncio.get_running_loop()
        answered: asyncio.Future[Message] = loop.create_future()

        def settle(reply: Message) -> None:
            if not answered.done():
                answered.set_result(reply)

        def deliver(reply: Message) -> None:
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(settle, reply)

        if connection.is_lost:
            gateway.server.peers.left(self.peer)
        gateway.server.submit(self.peer, _frame(fields), deliver)
        connection.asking += 1
        try:
            return await answered
        finally:
            connection.asking -= 1
            connection.moved = monotonic()


def _frame(fields: Message) -> bytes:
    """Pack the fields as msgpack, so that one piece of code checks a request however it arrived."""
    try:
        frame: bytes = msgpack.packb(fields)
    except ValueError as error:
        problem = (
            "a string has half of a surrogate pair" if isinstance(error, UnicodeError) else "it is nested too deeply"
        )
        raise Refusal(400, "bad_request", f"the request cannot be read: {problem}") from None
    return frame
