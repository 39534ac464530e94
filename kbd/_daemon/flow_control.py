"""Bounds on the memory that a connection or a key can hold, in open requests and in replies that it has not read."""

import logging
from collections import Counter, deque
from collections.abc import Sequence
from functools import partial
from threading import Lock
from time import monotonic

import zmq
import zmq.backend

from kbd._core.protocol.request import Request
from kbd._daemon.access import Access
from kbd._daemon.peers import Peer
from kbd._options import Options
from lups._api import KbError

# The bytes that an open request takes beside its frame.
_REQUEST_OVERHEAD = 1_500
# An update whose sender has gone is still applied, unless judging it takes longer than this.
_ORPHAN_SECONDS = 3.0
_log = logging.getLogger("kbd")
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_LARGE = zmq.COPY_THRESHOLD
# All of a key's connections together may have this many times the backlog of one.
KEY_SHARES = 4
STUCK_SECONDS = 5.0


def max_open_bytes(options: Options) -> int:
    """The bytes of requests that one connection may have open."""
    return max(2 * options.max_request, 64 << 20)


class Inflight:
    """Counts open requests by connection and by key, and cancels those whose replies cannot be delivered.

    `requests` is the service's set of open requests.
    """

    def __init__(self, requests: set[Request], options: Options) -> None:
        self._requests = requests
        self._max_bytes = max_open_bytes(options)
        self._by_key = Counter[str]()
        self.lock = Lock()

    def add(self, peer: Peer, request: Request, size: int) -> None:
        """Count a request, or raise `busy`. A connection with nothing open may always send a small one."""
        size += _REQUEST_OVERHEAD
        with self.lock:
            crowded = self._by_key[peer.key] + size > KEY_SHARES * self._max_bytes and (peer.open or size > 1 << 16)
            if crowded or peer.size + size > self._max_bytes:
                raise KbError("busy", "too many bytes of this client's requests are open; wait for some replies")
            peer.open[request] = size
            peer.size += size
            self._by_key[peer.key] += size
            self._requests.add(request)

    def remove(self, peer: Peer, request: Request) -> None:
        """The caller holds `lock`."""
        if size := peer.open.pop(request, 0):
            peer.size -= size
            self._by_key[peer.key] -= size
            self._requests.remove(request)

    def count(self) -> int:
        with self.lock:
            return len(self._requests)

    def end_those_of(self, gone: Peer) -> None:
        """Cancel the requests of a peer that has disconnected. Its lasting ones go on, unless one proves slow."""
        requests = list(gone.open)
        slow_since = monotonic() - _ORPHAN_SECONDS
        # The peer's later updates may depend on the one that is given up, so they are cancelled too.
        giving_up = any(each.claimed and max(each.claimed, gone.gone or 0) < slow_since for each in requests)
        for request in reversed(requests):
            if not request.cancelled and (giving_up or not request.is_lasting):
                request.cancel(lost())

    def end_forbidden(self, access: Access) -> None:
        """Cancel the requests that the allow-list no longer permits."""
        for request in list(self._requests):
            try:
                access.authorise(request)
            except KbError as error:
                if error.code == "denied":
                    request.cancel(error)


def lost() -> KbError:
    return KbError("busy", "the connection was lost; send the request again")


class _Backlog:
    def __init__(self) -> None:
        self.held = deque[Sequence[bytes]]()
        self.small_bytes = 0
        self.in_libzmq = deque[tuple[zmq.MessageTracker, int]]()
        self.moved = monotonic()
        self.reported = False


class Outbox:
    """Holds replies for slow readers, since a ROUTER socket would drop them silently.

    libzmq bounds its own queue by messages and not by bytes, so a large reply is counted until libzmq has released it.
    Any thread may append to `ready` and ask about peers. Only the leader, which holds the socket, may call the rest.
    """

    def __init__(self, socket: zmq.Socket[bytes], capacity: int) -> None:
        # This is the compiled method, without the Python wrapper that only adds options for draft socket types.
        self._send_frame, self._capacity = partial(zmq.backend.Socket.send, socket), capacity
        self.ready: deque[tuple[Peer, Sequence[bytes]]] = deque()
        self._backlogs: dict[Peer, _Backlog] = {}
        self._by_key = Counter[str]()
        self.dropped = 0
        # The first tracked frame opens descriptors, so make one now, before they can be scarce.
        zmq.Frame(bytes(_LARGE), track=True, copy=False)

    @property
    def holding(self) -> bool:
        return bool(self._backlogs)

    def is_backlogged(self, peer: Peer) -> bool:
        """Whether the peer has so many unread replies that its queued requests must wait."""
        return peer.backlog > self._capacity or (peer.backlog > 0 and self._is_over(peer.key))

    def is_ignored(self, peer: Peer) -> bool:
        """Whether the peer's new requests are dropped, because even refusals would pile up unread."""
        backlog = self._backlogs.get(peer)
        return backlog is not None and backlog.small_bytes > (0 if self._is_over(peer.key) else self._capacity)

    def _is_over(self, key: str) -> bool:
        return self._by_key[key] > KEY_SHARES * self._capacity

    def stuck(self) -> Peer | None:
        """A peer to hang up on: its key has too many unread replies, and it has read nothing for a while."""
        since = monotonic() - STUCK_SECONDS
        stuck = [
            peer
            for peer, backlog in list(self._backlogs.items())
            if backlog.moved < since
            and not peer.gone
            and self._by_key[peer.key] > peer.backlog
            and self._is_over(peer.key)
        ]
        return max(stuck, key=lambda peer: peer.backlog, default=None)

    def flush(self) -> None:
        while self.ready:
            peer, frames = self.ready.popleft()
            if (peer.backlog and self._backlogs[peer].held) or not self._send(peer, frames):
                backlog = self._count(peer, _weight(frames))
                backlog.held.append(frames)
                backlog.small_bytes += _small_weight(frames)

    def retry(self) -> None:
        for peer, backlog in list(self._backlogs.items()):
            while backlog.in_libzmq and backlog.in_libzmq[0][0].done:
                self._count(peer, -backlog.in_libzmq.popleft()[1])
            while backlog.held and self._send(peer, backlog.held[0]):
                frames = backlog.held.popleft()
                backlog.small_bytes -= _small_weight(frames)
                self._count(peer, -_weight(frames))
            if not peer.backlog:
                del self._backlogs[peer]
            elif self.is_backlogged(peer) and not backlog.reported and backlog.moved < monotonic() - 1:
                backlog.reported = True
                _log.warning("a client is not reading its replies; its requests wait until it does (--max-backlog)")

    def _count(self, peer: Peer, size: int) -> _Backlog:
        backlog = self._backlogs.get(peer) or self._backlogs.setdefault(peer, _Backlog())
        peer.backlog += size
        self._by_key[peer.key] += size
        if size < 0:
            backlog.moved = monotonic()
        return backlog

    def _send(self, peer: Peer, frames: Sequence[bytes]) -> bool:
        """Returns False if the peer's queue in libzmq is full. Only the first frame of a message can be refused."""
        if peer.gone and peer.key:
            # The route may belong to another key by now, which must not get this reply.
            self.dropped += 1
            return True
        try:
            for frame in frames[:-1]:
                self._send_frame(frame, _MORE)
            if len(frames[-1]) < _LARGE:
                self._send_frame(frames[-1], _LAST)
            elif tracker := self._send_frame(frames[-1], _LAST, False, True):
                self._count(peer, _weight(frames)).in_libzmq.append((tracker, _weight(frames)))
        except zmq.Again:
            return False
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            self.dropped += 1
        return True


def _weight(frames: Sequence[bytes]) -> int:
    """The frames' bytes, plus 200 bytes of overhead."""
    return sum(map(len, frames)) + 200


def _small_weight(frames: Sequence[bytes]) -> int:
    return _weight(frames) if len(frames[-1]) < _LARGE else 0
