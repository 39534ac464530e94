"""What both clients decide alike: what a request holds, when to send it again, and how a connection is made."""

import json
import os
import random
import re
import struct
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any, TypeAlias

import msgpack
import zmq
from zmq.utils import z85

from kbd_client._calls import new_key
from kbd_client._errors import BadRequestError, BusyError, DeadlineError, DeniedError, KbdError, LimitError, from_wire
from kbd_client._results import Reply

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577"
Endpoints: TypeAlias = str | Sequence[str] | None
KeyFile: TypeAlias = str | os.PathLike[str] | None
# The daemon's own `limit` error should arrive before the client gives up.
_GRACE_SECONDS = 1.0
_PATIENCE_SECONDS = 3.0
_LARGEST_FRAME = 128 << 20
EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class Lost(Exception):
    """The connection is gone, or never came. What was sent on it may or may not have arrived."""


class Exchange:
    """One request, through all its attempts."""

    _ids = count(1)

    def __init__(self, fields: Reply, kb: str, author: str | None, timeout: float) -> None:
        self.id = next(self._ids)
        fields = self._fields = {"kb": kb, "timeout": timeout, **fields, "id": self.id}
        if fields["op"] == "update":
            fields["author"] = fields.get("author") or author
            if fields.get("key") is None and not fields.get("dry_run"):
                fields["key"] = new_key()
        self._seconds = (fields["timeout"] or timeout) + (fields.get("wait") or 0)
        self._deadline = monotonic() + self._seconds
        self._refusal: KbdError | None = None
        self._attempts = 0
        try:
            self.frame: bytes = msgpack.packb(fields)
        except OverflowError:
            raise LimitError("an integer is outside the 32-bit range; use a smaller unit, or a string") from None
        except (TypeError, ValueError) as error:
            raise BadRequestError(f"the request cannot be sent: {error}") from None

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline + _GRACE_SECONDS - monotonic())

    def accept(self, reply: Reply) -> Reply | None:
        """The reply, or None if the request should be sent again. Raises the daemon's refusal."""
        reply.pop("id", None)
        if reply["ok"]:
            return reply
        error = from_wire(reply["error"])
        if error.code != "busy" and not error.details.get("retry"):
            raise error
        if "key" in self._fields:
            error.details["key"] = self._fields["key"]
        self._refusal = error
        return None

    def pause(self, where: str) -> float:
        """How long to wait before the next attempt. Raises if there is no time for one."""
        self._attempts += 1
        pause = min(0.5, 0.005 * 2 ** min(self._attempts, 10)) * random.uniform(0.5, 1)
        if monotonic() + pause > self._deadline:
            raise self.failure(where)
        return pause

    def failure(self, where: str) -> KbdError:
        if self._refusal:
            return self._refusal
        message = f"no reply from {where} within {self._seconds:g} s; is `kbd serve` running there?"
        if len(self.frame) > _LARGEST_FRAME:
            message += " A daemon also hangs up on a request far past its --max-request, as this one may be."
        key = self._fields.get("key")
        return DeadlineError(
            message + f" The update may have been applied; its key is {key}." * bool(key), {"key": key}
        )


class Route:
    """The endpoints, and which of them is in use."""

    def __init__(self, endpoints: Endpoints, key_file: KeyFile) -> None:
        endpoints = endpoints or os.environ.get("KBD_CONNECT") or DEFAULT_ENDPOINT
        self._endpoints = re.split(r"\s*,\s*", endpoints.strip()) if isinstance(endpoints, str) else list(endpoints)
        for endpoint in self._endpoints:
            if not re.fullmatch(r"tcp://.+:\d+|ipc://.+", endpoint):
                raise BadRequestError(
                    f"{endpoint!r} is no endpoint; write it as {DEFAULT_ENDPOINT} or ipc:///run/kbd.sock"
                )
        key_file = key_file or os.environ.get("KBD_KEY_FILE")
        self._keys = _read_keys(Path(key_file)) if key_file else None
        self._position = self._hang_ups = 0

    def __str__(self) -> str:
        return " or ".join(self._endpoints)

    @property
    def patience(self) -> float | None:
        """How long to wait for a handshake before trying the next endpoint."""
        return _PATIENCE_SECONDS if len(self._endpoints) > 1 else None

    def move_on(self) -> None:
        self._position = (self._position + 1) % len(self._endpoints)

    def configure(self, socket: zmq.Socket[Any]) -> None:
        socket.linger = 0
        # Without a high-water mark a send never blocks, and a reply is never refused.
        socket.sndhwm = socket.rcvhwm = 0
        socket.ipv6 = "[" in self._endpoints[self._position]
        # libzmq's own thread answers these, so a daemon that is only busy is not taken for dead.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2_000, 8_000
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys

    def connect(self, socket: zmq.Socket[Any]) -> None:
        try:
            socket.connect(self._endpoints[self._position])
        except zmq.ZMQError as error:
            raise BadRequestError(f"cannot connect to {self._endpoints[self._position]}: {error}") from None

    def judge(self, event: int) -> None:
        """Returns if the event is a handshake that succeeded, and else raises what it means."""
        where = self._endpoints[self._position]
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._hang_ups = 0
            return
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise DeniedError(f"{where} refused this key: it is not on the allow-list, or has been revoked")
        # One hang-up in mid-handshake may be a daemon that is stopping. Several in a row are a refusal.
        self._hang_ups = self._hang_ups + 1 if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL else 0
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self._hang_ups >= 4 * len(self._endpoints):
            cause = (
                "takes no keys, or has another server key than the key file names" if self._keys else "needs a key file"
            )
            raise DeniedError(f"the handshake with {where} failed: the daemon there {cause}")
        raise Lost


def _read_keys(path: Path) -> tuple[bytes, bytes, bytes]:
    try:
        keys = json.loads(path.read_bytes())
        public, secret, server = (keys[part].encode() for part in ("public", "secret", "server"))
        if any(len(z85.decode(key)) != 32 for key in (public, secret, server)):
            raise ValueError
    except OSError as error:
        raise DeniedError(f"cannot read the key file {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, struct.error):
        raise DeniedError(f"{path} is not a client's key file; `kbd keygen NAME` makes one") from None
    return public, secret, server


def is_passing(error: KbdError) -> bool:
    """Whether a feed should wait this failure out."""
    return isinstance(error, DeadlineError | BusyError) or bool(error.details.get("retry"))


def event_of(frames: Sequence[bytes]) -> int:
    return int(struct.unpack_from("=H", frames[0])[0])
