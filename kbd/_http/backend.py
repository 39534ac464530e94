"""What stands behind the routes, and how it turns a request down."""

from typing import Protocol

from starlette.datastructures import Headers
from starlette.types import Scope

from kbd._core.protocol.wire import Message


class Refusal(Exception):
    """A request that goes no further than HTTP."""

    def __init__(self, status: int, code: str, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers or {}
        self.reply = {"ok": False, "error": {"code": code, "message": message}}


class Caller(Protocol):
    """One who has been let in. Both methods may raise `Refusal`."""

    def receiving(self, size: int) -> None:
        """Its request has this many bytes so far, or says that it will."""

    async def ask(self, fields: Message) -> Message: ...


class Backend(Protocol):
    """`longest_wait` is in seconds, and bounds each poll of a feed."""

    longest_wait: int

    def admit(self, scope: Scope, headers: Headers) -> Caller:
        """Raises `Refusal`."""

    def is_healthy(self) -> bool: ...
