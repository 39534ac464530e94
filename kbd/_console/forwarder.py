"""Checked requests go to the blocking client, in threads, so that a daemon and a bare database are served alike."""

import asyncio
from typing import Any

from starlette.concurrency import run_in_threadpool

from kbd._console.guard import Refusal
from kbd_client import Client, KbdError

# These do next to no work, so a short timeout tells the page soon that the daemon is away.
_BRIEF_SECONDS = 2.0


class Forwarder:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Answers every request in flight, so that none holds up the exit."""
        self._stopping.set()

    async def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        reply = asyncio.create_task(run_in_threadpool(self._ask, request))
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
    """A browser would round a parameter past 53 bits, so numbers among them go as text."""
    for params in (entry["params"] for entry in reply.get("entries", ())):
        params.update({name: {"term": str(value)} for name, value in params.items() if type(value) in (int, float)})
    return reply
