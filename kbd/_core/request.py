"""A request on its way through the service. It is answered exactly once."""

import logging
from collections.abc import Callable
from time import monotonic
from typing import Any

from kbd._core import wire
from kbd._core.wire import Message
from kbd._core.workers import Workers, out_of_time
from kbd._options import Options
from kbd_storage._errors import StorageError
from lups._face import Context, KbError, P, T

_log = logging.getLogger("kbd")
DEFAULT_BASE = "default"
_DEFAULT_LIMIT = 1000


class Request:
    """`author` is the name of the sender's key, and `may_read` tells which bases that key can see."""

    __slots__ = (
        "_deadline",
        "_options",
        "_respond",
        "_seconds",
        "_workers",
        "author",
        "fields",
        "may_read",
        "peer",
        "started",
    )

    def __init__(self, respond: Callable[["Request", Message], None], options: Options, workers: Workers) -> None:
        self._respond: Callable[[Request, Message], None] | None = respond
        self._options, self._workers = options, workers
        self.fields: Message = {}
        self.peer = b""
        self.author: str | None = None
        self.may_read: Callable[[str], bool] | None = None
        self.started = self._deadline = monotonic()
        self._seconds = 0.0

    def read(self, frame: bytes) -> None:
        self.fields = wire.decode(frame)
        wire.check(self.fields, len(frame), self._options)
        self._seconds = min(self.fields.get("timeout", self._options.timeout), self._options.max_timeout)
        self._deadline = self.started + self._seconds

    @property
    def kb(self) -> str:
        name: str = self.fields.get("kb", DEFAULT_BASE)
        return name

    @property
    def limit(self) -> int:
        return int(self.fields.get("limit") or min(_DEFAULT_LIMIT, self._options.max_answers))

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - monotonic())

    def restart_clock(self) -> None:
        """Time spent waiting for news is not the request's own."""
        self._deadline = monotonic() + self._seconds

    def interrupt(self) -> None:
        if monotonic() > self._deadline:
            raise out_of_time(self._seconds)

    def context(self) -> Context:
        direct = self.fields.get("engine", self._options.engine) == "auto"
        return Context(self._options.limits, self._run, self.interrupt, direct)

    def _run(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        urgent = self.fields["op"] in ("update", "replay") and not self.fields.get("dry_run")
        result: T = self._workers.run((function, args, kwargs), self._deadline, self._seconds, urgent=urgent)
        return result

    def reply(self, fields: Message) -> None:
        self._send({"ok": True, **fields})

    def fail(self, error: Exception) -> None:
        self._send(wire.failure(refusal(error)))

    def attempt(self, work: Callable[..., Message | None], *args: Any) -> None:
        """Answer with what `work` gives or raises. None means that it will see to the reply itself."""
        try:
            if (fields := work(*args)) is not None:
                self.reply(fields)
        except Exception as error:
            self.fail(error)

    def _send(self, reply: Message) -> None:
        if self._respond is not None:
            if "id" in self.fields:
                reply["id"] = self.fields["id"]
            self._respond(self, reply)
            self._respond = None


def refusal(error: Exception) -> KbError:
    if isinstance(error, KbError):
        return error
    if isinstance(error, StorageError):
        _log.warning("storage: %s", error)
        return KbError("storage", str(error), {"retry": True} if error.transient else None)
    if isinstance(error, RecursionError | MemoryError):
        return KbError("limit", "the request needs more memory, or deeper nesting, than the daemon has room for")
    _log.error("a request failed", exc_info=error)
    return KbError("internal", "kbd has a fault of its own; the daemon's log has the details")
