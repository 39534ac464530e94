"""One request through all its attempts: its fields, when to send it again, and which error to raise if it fails."""

import os
import random
from itertools import count
from time import monotonic, time

import msgpack

from kbd_client._endpoints import ConnectionLost, Endpoint
from kbd_client._errors import BadRequestError, BusyError, DeadlineError, DeniedError, KbdError, LimitError, from_wire
from kbd_client._results import Reply

# The daemon's own `limit` error should arrive before the client gives up.
_GRACE_SECONDS = 1.0
_LARGEST_FRAME = 128 << 20


class Exchange:
    _ids = count(1)

    def __init__(self, fields: Reply, kb: str, author: str | None, timeout: float) -> None:
        self.id = next(self._ids)
        fields = self._fields = {"kb": kb, **fields, "id": self.id}
        if fields.get("timeout") is None:
            fields["timeout"] = timeout
        if fields["op"] in ("update", "erase"):
            fields["author"] = fields.get("author") or author
        if fields["op"] == "update" and fields.get("key") is None and not fields.get("dry_run"):
            fields["key"] = _new_key()
        self._timeout, self._wait = fields["timeout"], fields.get("wait") or 0
        if not self._timeout > 0 or not self._wait >= 0:
            raise BadRequestError("`timeout` is a number of seconds above 0, and `wait` is not below 0")
        self._deadline = monotonic() + self._timeout + self._wait
        self._last_error: KbdError | None = None
        self._denied_by: set[Endpoint] = set()
        self._attempts = self._unanswered = 0
        try:
            self._frame: bytes = msgpack.packb(fields)
        except OverflowError:
            raise LimitError("an integer is outside the 64-bit range; pass a code as a string") from None
        except (TypeError, ValueError) as error:
            raise BadRequestError(f"the request cannot be sent: {error}") from None

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline + _GRACE_SECONDS - monotonic())

    def next_frame(self) -> bytes:
        """The frame to send now. A later attempt asks only for the time that is left."""
        if self._attempts:
            left = max(0.001, self._deadline - monotonic())
            self._fields["timeout"] = min(self._timeout, left)
            if self._wait:
                self._fields["wait"] = max(0.0, left - self._timeout)
            self._frame = msgpack.packb(self._fields)
        self._unanswered += 1
        return self._frame

    def accept(self, reply: Reply) -> Reply | None:
        """Return the reply, or None if the request should be sent again. Raises an error that no retry would cure."""
        self._unanswered -= 1
        reply.pop("id", None)
        if reply["ok"]:
            return reply
        error = from_wire(reply["error"])
        if not is_transient(error):
            raise self.with_key(error)
        # `busy` promises that nothing was done, so it must not hide an attempt that may have done something.
        if self._last_error is None or error.code != "busy":
            self._last_error = error
        return None

    def record_loss(self, endpoint: Endpoint, lost: ConnectionLost) -> None:
        """Note a lost connection. A denial is raised only once every other endpoint has been tried."""
        if lost.denial:
            if endpoint.failover_seconds is None or endpoint in self._denied_by:
                raise self.with_key(DeniedError(lost.denial)) from None
            self._denied_by.add(endpoint)

    def pause(self, where: object) -> float:
        """How long to wait before the next attempt. Raises if there is no time for one."""
        self._attempts += 1
        pause = min(0.5, 0.005 * 2.0 ** min(self._attempts, 10)) * random.uniform(0.5, 1)
        if monotonic() + pause > self._deadline:
            raise self.with_key(self._failure(where))
        return pause

    def _failure(self, where: object) -> KbdError:
        if self._last_error and not self._unanswered:
            return self._last_error
        message = f"no reply from {where} within {self._timeout + self._wait:g} s; is `kbd serve` running there?"
        if len(self._frame) > _LARGEST_FRAME:
            message += " A daemon also hangs up on a request far past its --max-request, as this one may be."
        if self._unanswered and (key := self._fields.get("key")):
            message += f" The update may have been applied; its key is {key}."
        return DeadlineError(message)

    def with_key(self, error: KbdError) -> KbdError:
        """Add the update's key to the error, so that the caller can send the update again safely."""
        if key := self._fields.get("key"):
            error.details["key"] = key
        return error


def is_transient(error: KbdError) -> bool:
    """Whether the same request may succeed later."""
    return isinstance(error, DeadlineError | BusyError) or bool(error.details.get("retry"))


def _new_key() -> str:
    """Keys that grow with time land on the same page of the daemon's index, which keeps commits cheap."""
    return f"{int(time() * 1000):012x}{os.urandom(10).hex()}"
