"""The daemon's connections: which are up, which have gone, and which to close when descriptors run short.

A ROUTER socket does not report that a peer has left. Its monitor does, by descriptor, and each message names the
descriptor that it came through.
"""

import logging
import resource
import socket
import struct
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from threading import Lock
from time import monotonic
from typing import TypeVar, cast

import zmq

from kbd._core.protocol.request import Request
from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.waiters import Job

T = TypeVar("T")
_log = logging.getLogger("kbd")
# Descriptors kept for the database, the workers, the keys and the metrics.
_RESERVE = 128
_MOST_DESCRIPTORS = 1 << 20
_WARNING_SECONDS = 10.0
# Messages of a peer may still be read for a while after it has gone, and must keep their order.
_REMEMBERED_SECONDS = 10.0
_SILENT_ALLOWED = 16


class Peer(Sender):
    def __init__(self, route: bytes, key: str) -> None:
        super().__init__(key)
        self.route, self.descriptor = route, -1
        self.gone: float | None = None
        self.last_heard = 0.0
        # The peer's open requests, each with its bytes, and the sum of those.
        self.open: dict[Request, int] = {}
        self.size = 0
        # The bytes of replies that the peer has not read.
        self.backlog = 0
        # Its queued jobs, the start times of its running ones, and whether its last job was quick or slow.
        self.jobs = deque[tuple[Job, Request | None]]()
        self.running: list[float] = []
        self.quick = self.slow = False
        # The bases whose write queues are being led by a thread that one of its requests started.
        self.writing: dict[Request, str] = {}


def raise_descriptor_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _MOST_DESCRIPTORS)
    # macOS calls its hard limit infinite, and takes no more than this.
    for limit in (wanted, min(wanted, 10_240)):
        with suppress(ValueError, OSError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, limit), hard))


def descriptors_for_peers() -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit - min(_RESERVE, limit // 2)


def expendable(connections: dict[T, Peer | None]) -> list[T]:
    """Rank connections for closing: first those that never sent a request, except the newest few, and then the idlest
    connections of the key that has the most.
    """
    silent = [each for each, peer in connections.items() if peer is None]
    known = {each: peer for each, peer in connections.items() if peer}
    counts = Counter(peer.key for peer in known.values())
    ranks = {each: (-counts[peer.key], bool(peer.open), peer.last_heard) for each, peer in known.items()}
    return silent[:-_SILENT_ALLOWED] + sorted(known, key=ranks.__getitem__)


class Peers:
    """`address` is where the ROUTER socket listens. `elsewhere` counts the other connections, which are HTTP's."""

    def __init__(self, router: zmq.Socket[bytes]) -> None:
        self.by_route: dict[bytes, Peer] = {}
        self.elsewhere: Callable[[], int] = int
        self._router = router
        self._lock = Lock()
        # Each connection that is up, oldest first, with the peers that have spoken through its descriptor.
        self._connected: dict[int, list[Peer]] = {}
        self._left = deque[Peer]()
        self._gone: set[Peer] = set()
        self._closing: set[int] = set()
        self._next_warning = 0.0
        self.address = ""
        router.monitor("inproc://peers", zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._monitor = router.context.socket(zmq.PAIR)
        # A full monitor would block libzmq's thread.
        self._monitor.rcvhwm = 0
        self._monitor.connect("inproc://peers")

    def __len__(self) -> int:
        return len(self._connected) + self.elsewhere()

    def meet(self, route: bytes, key: str, descriptor: int) -> Peer:
        """Find or make the peer that sent a message. A client that names its own route may reconnect under it."""
        with self._lock:
            # The descriptor may have been another connection's, whose end must be noted first.
            self._read_events()
            peer = self.by_route.get(route)
            if peer is None or peer.key != key:
                peer = self.by_route[route] = Peer(route, key)
            if descriptor not in self._connected:
                self._note_gone(peer)
            elif peer not in self._connected[descriptor]:
                self._connected[descriptor].append(peer)
                peer.descriptor, peer.gone = descriptor, None
                self._gone.discard(peer)
            return peer

    def gone(self) -> list[Peer]:
        """The peers that have disconnected and still have requests open. Call this often."""
        with self._lock:
            self._read_events()
            self._keep_reserve()
            forgotten = monotonic() - _REMEMBERED_SECONDS
            while self._left and (self._left[0].gone or 0) < forgotten:
                peer = self._left.popleft()
                if peer.gone and self.by_route.get(peer.route) is peer:
                    del self.by_route[peer.route]
            self._gone = {peer for peer in self._gone if peer.open}
            return list(self._gone)

    def left(self, peer: Peer) -> None:
        """Have `gone` report a peer that has disconnected from HTTP, or that has opened a request since it went."""
        with self._lock:
            peer.gone = peer.gone or monotonic()
            self._gone.add(peer)

    def _note_gone(self, peer: Peer) -> None:
        if peer.gone is None:
            peer.gone = monotonic()
            self._left.append(peer)
            self._gone.add(peer)

    def _read_events(self) -> None:
        # Unlike `poll`, this does not release the GIL, which a busy daemon is slow to get back.
        while cast(int, self._monitor.get(zmq.EVENTS)) & zmq.POLLIN:
            event, descriptor = struct.unpack("=HI", self._monitor.recv_multipart()[0])
            self._closing.discard(descriptor)
            for peer in self._connected.pop(descriptor, ()):
                if peer.descriptor == descriptor:
                    self._note_gone(peer)
            if event == zmq.EVENT_ACCEPTED:
                self._connected[descriptor] = []

    def _keep_reserve(self) -> None:
        """Close connections if they are using the descriptors that are reserved for other things."""
        surplus = len(self) - len(self._closing) - (most := descriptors_for_peers())
        if surplus <= 0:
            return
        if monotonic() > self._next_warning:
            self._next_warning = monotonic() + _WARNING_SECONDS
            _log.warning(
                "too many connections for the %d descriptors that they may have; closing some (`ulimit -n`)", most
            )
        speakers = {
            fd: peers[-1] if peers else None for fd, peers in self._connected.items() if fd not in self._closing
        }
        for descriptor in expendable(speakers)[:surplus]:
            self._hang_up(descriptor)

    def hang_up(self, peer: Peer) -> None:
        with self._lock:
            self._read_events()
            if peer.gone is None:
                self._hang_up(peer.descriptor)

    def _hang_up(self, descriptor: int) -> None:
        """Shut a connection down, for which libzmq has no call. It sees the end, and closes the descriptor itself."""
        self._closing.add(descriptor)
        with suppress(OSError):
            connection = socket.socket(fileno=descriptor)
            try:
                # The number may just have gone to something else, such as a connection to the database.
                if self._is_ours(connection.getsockname()):
                    connection.shutdown(socket.SHUT_RDWR)
            finally:
                connection.detach()

    def _is_ours(self, name: str | bytes | tuple[str, int]) -> bool:
        if isinstance(name, tuple):
            return self.address.endswith(f":{name[1]}")
        return self.address == "ipc://" + (name.decode() if isinstance(name, bytes) else name).replace("\0", "@")

    def close(self) -> None:
        self._router.monitor(None, 0)
        self._monitor.close(0)
