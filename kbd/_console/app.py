"""The routes: the page's files, which hold no data, and the two that need the token."""

from dataclasses import dataclass, field
from mimetypes import add_type
from pathlib import Path
from secrets import token_urlsafe

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from kbd._console.allowed import read_request
from kbd._console.forwarder import Forwarder
from kbd._console.guard import Guard, Refusal, check_token

_MAX_BODY = 1 << 20


@dataclass(frozen=True)
class Settings:
    kb: str
    allow_updates: bool
    token: str = field(default_factory=lambda: token_urlsafe(32), repr=False)


def create_app(forwarder: Forwarder, settings: Settings, port: int) -> ASGIApp:
    async def about(request: Request) -> Response:
        check_token(request.headers, settings.token)
        return JSONResponse({"ok": True, "kb": settings.kb, "allow_updates": settings.allow_updates})

    async def ask(request: Request) -> Response:
        check_token(request.headers, settings.token)
        return JSONResponse(
            await forwarder.ask(read_request(await _body(request), allow_updates=settings.allow_updates))
        )

    # Some systems' tables give modules a type that browsers will not run.
    add_type("text/javascript", ".js")
    routes = [
        Route("/api/about", about),
        Route("/api/request", ask, methods=["POST"]),
        Mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True)),
    ]
    return Guard(Starlette(routes=routes, exception_handlers={Refusal: _refuse}), port)


async def _refuse(_: Request, refusal: Exception) -> Response:
    assert isinstance(refusal, Refusal)
    return refusal.response


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_BODY:
                raise Refusal(413, "limit", "the console takes requests of up to 1 MiB; use `kbd load` for more")
    except ClientDisconnect:
        raise Refusal(400, "bad_request", "the request was cut short") from None
    return bytes(body)
