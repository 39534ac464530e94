"""The interface between the routes and a backend, and what both backends share: request checks and server settings."""

import socket
from collections.abc import Callable
from typing import Any, Protocol

import uvicorn
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Scope

from kbd._core.protocol.wire import Message

IDLE_SECONDS = 75
_BACKLOG = 4096


class Refusal(Exception):
    """A request is refused by the HTTP layer, before it reaches the service."""

    def __init__(self, status: int, code: str, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers or {}
        self.reply = {"ok": False, "error": {"code": code, "message": message}}


class Caller(Protocol):
    """A client that has been admitted. Both methods may raise `Refusal`."""

    def receiving(self, size: int) -> None:
        """Report that the request has this many bytes so far, or has declared that it will."""

    async def ask(self, fields: Message) -> Message: ...


class Backend(Protocol):
    """`longest_wait` is in seconds, and bounds each poll of a feed."""

    longest_wait: int

    def admit(self, scope: Scope, headers: Headers) -> Caller:
        """Authenticate a request, or raise `Refusal`."""

    def is_healthy(self) -> bool: ...


def check_origin(headers: Headers, scheme: str) -> None:
    """Refuse a request from another site's page. A browser names the origin, and a page cannot forge that."""
    own = f"{scheme}://{headers.get('host', '').lower()}"
    # A plain GET has no Origin. Following a link is harmless, since the other site sees nothing of it.
    is_foreign = (
        headers.get("sec-fetch-site") in ("cross-site", "same-site") and headers.get("sec-fetch-dest") != "document"
    )
    if is_foreign or headers.getlist("origin") not in ([], [own]):
        raise Refusal(403, "denied", "kbd does not answer a web page of another origin")


def check_host(headers: Headers, is_own: Callable[[str], bool], advice: str) -> None:
    """Refuse an unknown Host. By DNS rebinding a site can point its name here, and so become the same origin."""
    if not is_own(",".join(headers.getlist("host")).lower()):
        raise Refusal(403, "denied", advice)


def bearer_token(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def unauthorised(code: str, message: str) -> Refusal:
    return Refusal(401, code, message, {"www-authenticate": 'Bearer realm="kbd"'})


def listen(host: str, port: int) -> socket.socket:
    listener = socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=_BACKLOG
    )
    # Connections inherit this. Without it each reply's body waits for the client's delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def configured(app: ASGIApp, **more: Any) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        interface="asgi3",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=_BACKLOG,
        timeout_keep_alive=IDLE_SECONDS,
        timeout_graceful_shutdown=2,
        **more,
    )
