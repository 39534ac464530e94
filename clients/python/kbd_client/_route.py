"""The endpoints, how a connection to one is made, and what its events mean."""

import json
import os
import re
import struct
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import zmq
from zmq.utils import z85

from kbd_client._errors import BadRequestError, DeniedError
from kbd_client._greeting import mechanism_at

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577"
Endpoints: TypeAlias = str | Sequence[str] | None
KeyFile: TypeAlias = str | os.PathLike[str] | None
_Keys: TypeAlias = tuple[bytes, bytes, bytes]
S = TypeVar("S", bound=zmq.Socket[Any])
_PATIENCE_SECONDS = 3.0
_BROKEN_OFF = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = (
    _BROKEN_OFF
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)
_monitors = count()


class Lost(Exception):
    """The connection is gone, or never came. `denial` is the reason, if the daemon would not have this client."""

    def __init__(self, denial: str | None = None) -> None:
        self.denial = denial


class Endpoint:
    """`patience` is how long it may be silent before the next is tried, or None if there is no other."""

    def __init__(self, address: str, keys: _Keys | None, patience: float | None) -> None:
        found = re.fullmatch(r"tcp://.+:(\d{1,5})|ipc://.+", address, re.ASCII)
        # libzmq would take a port past 65535 modulo 65536.
        if not found or not 0 < int(found[1] or 1) < 1 << 16:
            raise BadRequestError(f"{address!r} is no endpoint; write it as {DEFAULT_ENDPOINT} or ipc:///run/kbd.sock")
        self.address, self.patience, self._keys = address, patience, keys
        self.suspected = False

    def connect(self, socket: S) -> S:
        """Returns the socket's monitor."""
        socket.linger = 0
        # Without a high-water mark a send never blocks, and a reply is never refused.
        socket.sndhwm = socket.rcvhwm = 0
        socket.ipv6 = "[" in self.address
        # The client reconnects by itself. libzmq's attempts would fill an idle monitor, and that blocks its thread.
        socket.reconnect_ivl = 86_400_000
        # libzmq's own thread answers these, so a daemon that is only busy is not taken for dead.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1_000, int(1000 * (self.patience or 8))
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        monitor = socket.get_monitor_socket(_EVENTS, f"inproc://kbd-monitor-{next(_monitors)}")
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            disconnect(socket, monitor)
            raise BadRequestError(f"cannot connect to {self.address}: {error}") from None
        return monitor

    def diagnose(self, event: int, suspected: bool) -> Lost:
        """What ended a connection. `suspected` is the field as it was when the connection began. This may block."""
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return Lost(f"{self.address} refused this key: it is not on the allow-list, or has been revoked")
        # A refusal looks like a daemon that is stopping, or a proxy with none behind it, so ask who is there.
        mechanism = mechanism_at(self.address) if event & _BROKEN_OFF else None
        self.suspected = mechanism == "CURVE"
        if mechanism == "CURVE" and not self._keys:
            return Lost(f"the daemon at {self.address} needs a key file; `kbd keygen NAME` makes one")
        if mechanism == "NULL" and self._keys:
            return Lost(f"the daemon at {self.address} takes no keys; connect without a key file")
        # Once may be a restart between the handshake and the question.
        if mechanism == "CURVE" and suspected:
            return Lost(f"the daemon at {self.address} has another server key than the key file names")
        return Lost()


class Route:
    def __init__(self, endpoints: Endpoints, key_file: KeyFile) -> None:
        endpoints = endpoints or os.environ.get("KBD_CONNECT") or DEFAULT_ENDPOINT
        addresses = [each.strip() for each in (endpoints.split(",") if isinstance(endpoints, str) else endpoints)]
        key_file = key_file or os.environ.get("KBD_KEY_FILE")
        keys = _read_keys(Path(key_file)) if key_file else None
        self.endpoints = [Endpoint(each, keys, _PATIENCE_SECONDS if len(addresses) > 1 else None) for each in addresses]
        self.current = self.endpoints[0]

    def __str__(self) -> str:
        return " or ".join(each.address for each in self.endpoints)

    def leave(self, endpoint: Endpoint) -> None:
        """Calls that fail together move on by one endpoint between them."""
        if self.current is endpoint:
            self.current = self.endpoints[(self.endpoints.index(endpoint) + 1) % len(self.endpoints)]


def disconnect(socket: zmq.Socket[Any], monitor: zmq.Socket[Any]) -> None:
    """In this order, since an event for a monitor that has gone blocks libzmq's thread."""
    socket.disable_monitor()
    monitor.close(0)
    socket.close(0)


def event_of(frames: Sequence[bytes]) -> int:
    return int(struct.unpack_from("=H", frames[0])[0])


def _read_keys(path: Path) -> _Keys:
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
