"""`--http`: a web server on a thread of its own, whose requests join those from the ROUTER socket."""

import asyncio
import ipaddress
import ssl
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import msgpack
import uvicorn
from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send

from kbd._core.protocol.wire import Message
from kbd._daemon.access import Access
from kbd._daemon.connections import Connection, Connections
from kbd._daemon.endpoint import CannotListen, HttpAddress, is_loopback
from kbd._daemon.inflight import room_for_requests
from kbd._daemon.outbox import KEY_SHARES
from kbd._daemon.peers import Peer
from kbd._daemon.server import Server
from kbd._http import guard, serving
from kbd._http.api import Api
from kbd._http.backend import Refusal
from kbd._options import Options
from lups._api import KbError, over_limit

_SMALL = 1 << 16


class Tls(NamedTuple):
    certificate: Path
    key: Path | None


class Gateway:
    """`names` are host names by which a daemon without keys may be reached, beside its addresses."""

    longest_wait = 15

    def __init__(self, server: Server, access: Access | None, options: Options, names: Sequence[str]) -> None:
        self.server, self._access, self.options = server, access, options
        self._names, self._is_exposed = {"localhost", *map(str.lower, names)}, False
        self.connections = Connections(options.max_backlog, server.peers.left)
        server.peers.elsewhere = self.connections.__len__
        self._api = Api(self)
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def start(self, address: HttpAddress, tls: Tls | None) -> str:
        """Returns its URL."""
        files = {"ssl_certfile": str(tls.certificate), "ssl_keyfile": tls.key and str(tls.key)} if tls else {}
        config = serving.configured(self._serve, http=self.connections.protocol(), **files)
        try:
            if tls:
                # An empty password makes a key that has one an error, and not a prompt.
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tls.certificate, tls.key, password="")
            config.load()
        except OSError as error:
            problem = (
                "they must be a certificate and its key in PEM, without a password"
                if isinstance(error, ssl.SSLError)
                else error.strerror
            )
            raise CannotListen(f"cannot use --tls-cert and --tls-key: {problem}") from None
        try:
            listener = serving.listen(address.host, address.port)
        except OSError as error:
            raise CannotListen(f"cannot serve HTTP on {address}: {error.strerror}") from None
        self._names.add(address.host.lower())
        self._is_exposed, web = not is_loopback(address.host), uvicorn.Server(config)

        async def serve() -> None:
            housekeeping = asyncio.create_task(self.connections.keep_house())
            await web.serve([listener])
            housekeeping.cancel()

        url = f"http{'s' * bool(tls)}://{address._replace(port=listener.getsockname()[1])}"
        self._running = web, threading.Thread(target=lambda: asyncio.run(serve()), name="kbd-http", daemon=True)
        self._running[1].start()
        return url

    def stop(self) -> None:
        """The replies that have been made are sent first."""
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
            guard.check_host(headers, self._is_own, "this daemon is not known by that Host; name it with --http-name")
        else:
            try:
                key, token = self._access.bearer(guard.bearer_token(headers))
            except KbError as error:
                raise (
                    guard.unauthorised("denied", error.message) if error.code == "denied" else _busy(error.message)
                ) from None
        connection: Connection = scope["state"]["connection"]
        self.connections.resize(connection, 0)
        if connection.peer is None or connection.peer.token != token:
            connection.peer = Peer(b"", key)
            connection.peer.token = token
        connection.peer.heard = connection.moved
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
        if size > _SMALL and others + size > KEY_SHARES * room_for_requests(options):
            raise _busy("too many bytes of this client's requests are open; wait for some replies")
        connections.resize(self.connection, size)

    async def ask(self, fields: Message) -> Message:
        gateway, connection = self.gateway, self.connection
        if gateway.connections.is_choked(self.peer.key):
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
    """So a request is read in just one way, however it came."""
    try:
        frame: bytes = msgpack.packb(fields)
    except ValueError as error:
        problem = (
            "a string has half of a surrogate pair" if isinstance(error, UnicodeError) else "it is nested too deeply"
        )
        raise Refusal(400, "bad_request", f"the request cannot be read: {problem}") from None
    return frame
