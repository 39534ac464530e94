"""The daemons that a client may connect to: how a socket is set up, why a handshake failed, and which to try next."""

import json
import os
import re
import socket
import struct
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import zmq
from zmq.utils import z85

from kbd_client._errors import BadRequestError, DeniedError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577"
Endpoints: TypeAlias = str | Sequence[str] | None
KeyFile: TypeAlias = str | os.PathLike[str] | None
_Keys: TypeAlias = tuple[bytes, bytes, bytes]
S = TypeVar("S", bound=zmq.Socket[Any])
_FAILOVER_SECONDS = 3.0
_HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = (
    _HANDSHAKE_FAILED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)
_monitors = count()
# ZMTP's signature and major version. The peer answers with its whole greeting, and has nothing to refuse yet.
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03"
_GREETING_SECONDS = 1.0


class ConnectionLost(Exception):
    """The connection broke or was never made. `denial` is the reason, if the daemon refused this client."""

    def __init__(self, denial: str | None = None) -> None:
        self.denial = denial


class Endpoint:
    """One daemon's address.

    `failover_seconds` is how long it may be silent before the next endpoint is tried, or None if there is no other.
    `key_in_doubt` says that the last handshake failed although a CURVE server was listening.
    """

    def __init__(self, address: str, keys: _Keys | None, failover_seconds: float | None) -> None:
        found = re.fullmatch(r"tcp://.+:(\d{1,5})|ipc://.+", address, re.ASCII)
        # libzmq would take a port past 65535 modulo 65536.
        if not found or not 0 < int(found[1] or 1) < 1 << 16:
            raise BadRequestError(f"{address!r} is no endpoint; write it as {DEFAULT_ENDPOINT} or ipc:///run/kbd.sock")
        self.address, self.failover_seconds, self._keys = address, failover_seconds, keys
        self.key_in_doubt = False

    def connect(self, socket: S) -> S:
        """Configure and connect the socket, and return its monitor."""
        socket.linger = 0
        # Without a high-water mark a send never blocks, and a reply is never refused.
        socket.sndhwm = socket.rcvhwm = 0
        socket.ipv6 = "[" in self.address
        # The client reconnects by itself. libzmq's attempts would fill an idle monitor, and that blocks its thread.
        socket.reconnect_ivl = 86_400_000
        # libzmq's own thread answers heartbeats, so a daemon that is only busy is not taken for dead.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1_000, int(1000 * (self.failover_seconds or 8))
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        monitor = socket.get_monitor_socket(_EVENTS, f"inproc://kbd-monitor-{next(_monitors)}")
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            disconnect(socket, monitor)
            raise BadRequestError(f"cannot connect to {self.address}: {error}") from None
        return monitor

    def diagnose(self, event: int, key_in_doubt: bool) -> ConnectionLost:
        """Find out why a handshake failed. This may block. `key_in_doubt` is as it was when the connection began."""
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return ConnectionLost(f"{self.address} refused this key: it is not on the allow-list, or has been revoked")
        # A refusal looks like a daemon that is stopping, or a proxy with none behind it, so probe the address.
        mechanism = _mechanism_at(self.address) if event & _HANDSHAKE_FAILED else None
        self.key_in_doubt = mechanism == "CURVE"
        if mechanism == "CURVE" and not self._keys:
            return ConnectionLost(f"the daemon at {self.address} needs a key file; `kbd keygen NAME` makes one")
        if mechanism == "NULL" and self._keys:
            return ConnectionLost(f"the daemon at {self.address} takes no keys; connect without a key file")
        # A single failure may mean that the daemon restarted between the handshake and the probe.
        if mechanism == "CURVE" and key_in_doubt:
            return ConnectionLost(f"the daemon at {self.address} has another server key than the key file names")
        return ConnectionLost()


class Failover:
    """The endpoints in order, and the one that is in use."""

    def __init__(self, endpoints: Endpoints, key_file: KeyFile) -> None:
        endpoints = endpoints or os.environ.get("KBD_CONNECT") or DEFAULT_ENDPOINT
        addresses = [each.strip() for each in (endpoints.split(",") if isinstance(endpoints, str) else endpoints)]
        key_file = key_file or os.environ.get("KBD_KEY_FILE")
        keys = _read_keys(Path(key_file)) if key_file else None
        self.endpoints = [Endpoint(each, keys, _FAILOVER_SECONDS if len(addresses) > 1 else None) for each in addresses]
        self.current = self.endpoints[0]

    def __str__(self) -> str:
        return " or ".join(each.address for each in self.endpoints)

    def advance_from(self, endpoint: Endpoint) -> None:
        """Move to the next endpoint. Calls that fail together on one endpoint move on only once."""
        if self.current is endpoint:
            self.current = self.endpoints[(self.endpoints.index(endpoint) + 1) % len(self.endpoints)]


def disconnect(socket: zmq.Socket[Any], monitor: zmq.Socket[Any]) -> None:
    """Stop monitoring before closing, since an event for a closed monitor blocks libzmq's thread."""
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


def _mechanism_at(address: str) -> str | None:
    """Read the security mechanism from a daemon's ZMTP greeting, which libzmq does not pass on.

    It is `NULL` or `CURVE`, or None if no ZeroMQ socket answers.
    """
    try:
        with _connect(address) as peer, peer.makefile("rb") as stream:
            peer.sendall(_OPENING)
            greeting = stream.read(32)
    except OSError:
        return None
    return greeting[12:].rstrip(b"\0").decode("latin-1") if len(greeting) == 32 and greeting[0] == 0xFF else None


def _connect(address: str) -> socket.socket:
    scheme, _, place = address.partition("://")
    if scheme == "tcp":
        host, _, port = place.rpartition(":")
        return socket.create_connection((host.strip("[]"), int(port)), _GREETING_SECONDS)
    peer = socket.socket(socket.AF_UNIX)
    try:
        peer.settimeout(_GREETING_SECONDS)
        peer.connect("\0" + place[1:] if place.startswith("@") else place)
    except OSError:
        peer.close()
        raise
    return peer
