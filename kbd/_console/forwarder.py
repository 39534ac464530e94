"""The console's backend. It passes on what the page may ask, and nothing else.

It uses the blocking client in threads, so that it treats a daemon and a bare database alike.
"""

import asyncio
from dataclasses import dataclass, field
from secrets import compare_digest, token_urlsafe
from typing import Any, Self

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import Scope

from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol.operation import STATE
from kbd._http import backend
from kbd._http.backend import Refusal
from kbd_client import Client, KbdError

_ALLOWED = {name: each for name, each in OPERATIONS.items() if each.console is not None}
# The page sends seconds as a whole number.
_TYPES = {"string": str, "boolean": bool, "integer": int, "number": int}
_LARGEST = {"wait": 5, "limit": 1000}
# `bases` and the feed's polls do little work, so a short timeout soon tells the page that the daemon is away.
_BRIEF_SECONDS = 2.0
_MAX_BODY = 1 << 20


def check(request: dict[str, Any], *, allow_updates: bool) -> None:
    """Refuse any operation or field that the table of operations does not open to the console."""
    op = request.get("op")
    if not isinstance(op, str) or op not in _ALLOWED:
        raise Refusal(403, "denied", f"the console passes on only these operations: {', '.join(_ALLOWED)}")
    operation = _ALLOWED[op]
    allowed = ("op", "kb", *(operation.console or ()))
    for name, value in request.items():
        if name not in allowed:
            raise Refusal(403, "denied", f"the console passes on only these fields of {op}: {', '.join(allowed)}")
        field = operation.all_fields[name]
        # The page names a state by its number, and never by a time.
        wanted = int if field is STATE else _TYPES[field.schema["type"]]
        if type(value) is not wanted:
            raise Refusal(400, "bad_request", f"the field `{name}` must be of type {wanted.__name__}")
        if name in _LARGEST and not 0 <= request[name] <= _LARGEST[name]:
            raise Refusal(400, "bad_request", f"the field `{name}` must be from 0 to {_LARGEST[name]}")
    if (operation.writes or operation.lasts) and not request.get("dry_run") and not allow_updates:
        raise Refusal(403, "denied", "this console is read-only; start it with --allow-updates to send updates")


@dataclass(frozen=True)
class Settings:
    kb: str
    allow_updates: bool
    token: str = field(default_factory=lambda: token_urlsafe(32), repr=False)


class Forwarder:
    longest_wait = _LARGEST["wait"]

    def __init__(self, client: Client, settings: Settings) -> None:
        self._client, self.settings = client, settings
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Answer every request in flight, so that none holds up the exit."""
        self._stopping.set()

    def is_healthy(self) -> bool:
        return not self._stopping.is_set()

    def admit(self, scope: Scope, headers: Headers) -> Self:
        # The token comes in a header, since a browser would send a cookie to every other port of the same host.
        if not compare_digest(backend.bearer_token(headers).encode(), self.settings.token.encode()):
            raise backend.unauthorised(
                "token", "the token is missing or wrong; open the address that `kbd console` printed"
            )
        return self

    def receiving(self, size: int) -> None:
        if size > _MAX_BODY:
            raise Refusal(413, "limit", "the console takes requests of up to 1 MiB; use `kbd load` for more")

    async def ask(self, fields: dict[str, Any]) -> dict[str, Any]:
        check(fields, allow_updates=self.settings.allow_updates)
        reply = asyncio.create_task(run_in_threadpool(self._ask, fields))
        stopping = asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait((reply, stopping), return_when=asyncio.FIRST_COMPLETED)
            if not reply.done():
                raise Refusal(503, "offline", "the console is stopping")
            return reply.result()
        finally:
            reply.cancel()
            stopping.cancel()

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        if request["op"] == "bases" or "wait" in request:
            request = request | {"timeout": _BRIEF_SECONDS}
        try:
            return _exact(self._client.request(**request))
        except KbdError as error:
            return {"ok": False, "error": {**error.details, "code": error.code, "message": error.message}}


def _exact(reply: dict[str, Any]) -> dict[str, Any]:
    """A browser would round a parameter past 53 bits, so the numeric parameters of log entries are sent as text."""
    for params in (entry["params"] for entry in reply.get("entries", ())):
        params.update({name: {"term": str(value)} for name, value in params.items() if type(value) in (int, float)})
    return reply
