"""Which addresses the daemon may listen on, and binding to them."""

import ipaddress
import socket
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import zmq

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5577"


class CannotListen(Exception):
    pass


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


def check(endpoint: str, *, guarded: bool) -> None:
    """Refuse a malformed or exposed endpoint. `guarded` says that keys are required, or have been waived."""
    scheme, _, place = endpoint.partition("://")
    host, _, port = place.rpartition(":")
    if scheme == "ipc" and place:
        return
    # libzmq would take a port past 65535 modulo 65536.
    if scheme != "tcp" or not host or not (port == "*" or (port.isdecimal() and int(port) < 1 << 16)):
        raise CannotListen(f"{endpoint} is no endpoint; write it as {DEFAULT_ENDPOINT} or ipc:///run/kbd.sock")
    if not guarded and not is_loopback(host):
        raise CannotListen(
            f"{endpoint} can be reached from other machines; "
            "give --keys (made by `kbd keygen`), or --insecure to let anyone read and write"
        )


def bind(router: zmq.Socket[bytes], endpoint: str) -> str:
    """Returns the endpoint with its port filled in."""
    path = Path(endpoint[6:]) if endpoint.startswith("ipc://") and endpoint[6] not in "@*" else None
    if path and path.exists():
        # libzmq removes whatever is at the path, be it a file or another daemon's socket.
        with socket.socket(socket.AF_UNIX) as probe:
            if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                raise CannotListen(f"cannot listen on {endpoint}: the path is in use")
    router.ipv6 = "[" in endpoint
    try:
        router.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise CannotListen(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return router.getsockopt_string(zmq.LAST_ENDPOINT)


class HttpAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def http_address(text: str, *, has_tls: bool, has_keys: bool, insecure: bool) -> HttpAddress:
    """Parse PORT or HOST:PORT. An address beyond loopback needs TLS and keys, or `insecure`."""
    host, _, port = text.rpartition(":")
    if not (port == "*" or (port.isascii() and port.isdecimal() and int(port) < 1 << 16)) or "/" in host:
        raise CannotListen(f"--http takes PORT or HOST:PORT, such as 127.0.0.1:8080, and not {text}")
    address = HttpAddress(host.strip("[]") or "127.0.0.1", 0 if port == "*" else int(port))
    if not (insecure or is_loopback(address.host) or (has_tls and has_keys)):
        risk = "tokens would travel in the clear" if has_keys else "anyone could read and write"
        given = {"--keys": has_keys, "TLS (--tls-cert and --tls-key)": has_tls}
        needed = " and ".join(name for name, is_given in given.items() if not is_given)
        raise CannotListen(f"{address} can be reached from other machines, and {risk}; give {needed}, or --insecure")
    return address
