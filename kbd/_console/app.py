"""The routes: the page's files, which hold no data, and the protocol, which needs the token."""

from mimetypes import add_type
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from kbd._console.forwarder import Forwarder
from kbd._console.policy import Policy
from kbd._http import codec
from kbd._http.api import Api, Response, read_fields
from kbd._http.backend import Refusal


def create_app(forwarder: Forwarder, port: int) -> ASGIApp:
    async def about(request: Request) -> Response:
        settings = forwarder.admit(request.scope, request.headers).settings
        return Response(200, codec.encode({"ok": True, "kb": settings.kb, "allow_updates": settings.allow_updates}))

    async def enveloped(request: Request) -> Response:
        """For programs that have `op` and `kb` in the body, and look at `ok` in place of the status."""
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
