"""The console's web server, which listens only on loopback.

It serves the page's files, which hold no data, and the protocol, which needs the token.
"""

import asyncio
import signal
import socket
from contextlib import suppress
from mimetypes import add_type
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kbd._console.forwarder import Forwarder, Settings
from kbd._http import backend, codec
from kbd._http.api import Api, Response, read_fields
from kbd._http.backend import Refusal
from kbd_client import Client

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "content-security-policy": _POLICY,
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}
_LOOPBACK = "127.0.0.1"


class Policy:
    """Middleware that adds security headers to every response, and refuses other hosts and origins."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        names = ("127.0.0.1", "localhost")
        self._app, self._hosts = app, {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers, app = Headers(scope=scope), self._app
        try:
            backend.check_host(
                headers, self._hosts.__contains__, f"the console answers only as {' or '.join(sorted(self._hosts))}"
            )
            backend.check_origin(headers, "http")
        except Refusal as refusal:
            app = Response.refusing(refusal)
        await app(scope, receive, send_with_headers)


def create_app(forwarder: Forwarder, port: int) -> ASGIApp:
    async def about(request: Request) -> Response:
        settings = forwarder.admit(request.scope, request.headers).settings
        return Response(200, codec.encode({"ok": True, "kb": settings.kb, "allow_updates": settings.allow_updates}))

    async def enveloped(request: Request) -> Response:
        """This route takes `op` and `kb` in the body. A refusal by the daemon has the status 200 and `ok: false`."""
        caller = forwarder.admit(request.scope, request.headers)
        return Response(
            200, codec.encode(await caller.ask(await read_fields(caller, request.headers, request.receive)))
        )

    # Some systems' tables give modules a type that browsers will not run.
    add_type("text/javascript", ".js")
    routes = [
        Route("/api/about", about),
        Route("/api/request", enveloped, methods=["POST"]),
        Route("/v1/{rest:path}", Api(forwarder)),
        Mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True)),
    ]
    return Policy(Starlette(routes=routes, exception_handlers={Refusal: _refuse}), port)  # type: ignore[dict-item]


async def _refuse(_: Request, refusal: Refusal) -> Response:
    return Response.refusing(refusal)


def listen(port: int) -> socket.socket:
    return backend.listen(_LOOPBACK, port)


def address(listener: socket.socket, settings: Settings) -> str:
    # A browser sends no fragment, so the token is in no request line.
    return f"http://{_LOOPBACK}:{listener.getsockname()[1]}/#token={settings.token}"


def serve(listener: socket.socket, client: Client, settings: Settings) -> None:
    """Serve until SIGINT or SIGTERM."""
    forwarder = Forwarder(client, settings)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            forwarder.stop()
            await super().shutdown(sockets)

    config = backend.configured(create_app(forwarder, listener.getsockname()[1]))
    # uvicorn raises the signal again once it has stopped, and the caller still has a database to close.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        asyncio.run(Server(config).serve([listener]))
