"""One exception class for each error code of the protocol."""

from collections.abc import Mapping
from typing import Any


class KbdError(Exception):
    """`line` and `column` count from 1. `details` is the whole error map, with such fields as `rules` and `cancel`."""

    code = "internal"

    def __init__(self, message: str, details: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.details = dict(details or {})
        self.code = self.details.get("code", self.code)
        self.line: int | None = self.details.get("line")
        self.column: int | None = self.details.get("column")

    @property
    def key(self) -> str | None:
        """The key of the update that failed. Sending the update again with it is always safe."""
        return self.details.get("key")


class KbdWarning(UserWarning):
    """A request was carried out, but most likely does not say what was meant."""


class ParseError(KbdError):
    code = "syntax"


class UnsafeError(KbdError):
    code = "unsafe"


class UnsupportedError(KbdError):
    code = "unsupported"


class ClashError(KbdError):
    code = "clash"


class InconsistentError(KbdError):
    code = "inconsistent"


class NoSuchStateError(KbdError):
    code = "no_such_state"


class NoSuchKbError(KbdError):
    code = "no_such_kb"


class ExistsError(KbdError):
    code = "exists"


class StaleError(KbdError):
    code = "stale"


class UnmetError(KbdError):
    """A `require` of the update did not hold."""

    code = "unmet"


class SuspectError(KbdError):
    """The update has warnings, which are in `details`, and `on_warning` is `refuse`."""

    code = "suspect"


class LimitError(KbdError):
    code = "limit"


class BusyError(KbdError):
    code = "busy"


class DeniedError(KbdError):
    code = "denied"


class StorageError(KbdError):
    code = "storage"


class BadRequestError(KbdError):
    code = "bad_request"


class InternalError(KbdError):
    code = "internal"


class DeadlineError(KbdError, TimeoutError):
    """No reply came in time. An update may still have been applied: send it again with `key` to find out."""

    code = "deadline"


_BY_CODE = {each.code: each for each in KbdError.__subclasses__()}


def from_wire(error: Mapping[str, Any]) -> KbdError:
    return _BY_CODE.get(error["code"], KbdError)(error["message"], error)


def closed() -> KbdError:
    return KbdError("this client has been closed", {"code": "closed"})
