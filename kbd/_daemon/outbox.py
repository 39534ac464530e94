"""Replies on their way out. A ROUTER would drop those for a slow reader without a word, so they wait here."""

import logging
from collections import deque
from collections.abc import Sequence
from functools import partial

import zmq
import zmq.backend

_log = logging.getLogger("kbd")
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Outbox:
    """Any thread may append to `ready`. The rest is for the holder of the socket."""

    def __init__(self, socket: zmq.Socket[bytes], capacity: int) -> None:
        # The compiled method, without the Python wrapper that only adds options for draft socket types.
        self._send_frame, self._capacity = partial(zmq.backend.Socket.send, socket), capacity
        self.ready: deque[Sequence[bytes]] = deque()
        self._held: dict[bytes, deque[Sequence[bytes]]] = {}
        self._held_bytes: dict[bytes, int] = {}
        self.dropped = 0

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def is_full(self, peer: bytes) -> bool:
        return self._held_bytes.get(peer, 0) > self._capacity

    def flush(self) -> None:
        while self.ready:
            frames = self.ready.popleft()
            if frames[0] in self._held or not self._send(frames):
                self._hold(frames)

    def retry(self) -> None:
        for peer, queue in list(self._held.items()):
            while queue and self._send(queue[0]):
                self._held_bytes[peer] -= _weight(queue.popleft())
            if not queue:
                del self._held[peer], self._held_bytes[peer]

    def _hold(self, frames: Sequence[bytes]) -> None:
        peer, was_full = frames[0], self.is_full(frames[0])
        self._held.setdefault(peer, deque()).append(frames)
        self._held_bytes[peer] = self._held_bytes.get(peer, 0) + _weight(frames)
        if self.is_full(peer) and not was_full:
            _log.warning("a client is not reading its replies; its requests are ignored until it does (--max-backlog)")

    def _send(self, frames: Sequence[bytes]) -> bool:
        """False if the peer has no room. Only the first frame of a message can be refused."""
        try:
            for frame in frames[:-1]:
                self._send_frame(frame, _MORE)
            self._send_frame(frames[-1], _LAST)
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
