"""Reads a daemon's ZMTP greeting, which names its security mechanism. libzmq does not pass that on."""

import socket

# A signature and the major version. The peer answers with its whole greeting, and has nothing to refuse yet.
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03"
_SECONDS = 1.0


def mechanism_at(address: str) -> str | None:
    """`NULL` or `CURVE`, or None if no ZeroMQ socket answers."""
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
        return socket.create_connection((host.strip("[]"), int(port)), _SECONDS)
    peer = socket.socket(socket.AF_UNIX)
    try:
        peer.settimeout(_SECONDS)
        peer.connect("\0" + place[1:] if place.startswith("@") else place)
    except OSError:
        peer.close()
        raise
    return peer
