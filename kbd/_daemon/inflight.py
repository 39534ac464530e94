"""The requests that are open, counted by connection and key, and ended when nobody may have their replies."""

from collections import Counter
from threading import Lock
from time import monotonic

from kbd._core.protocol.request import Request
from kbd._daemon.access import Access
from kbd._daemon.outbox import KEY_SHARES
from kbd._daemon.peers import Peer
from kbd._options import Options
from lups._api import KbError

# What an open request holds beside its own bytes.
_OVERHEAD = 1_500
# An update whose sender has gone is still applied, unless judging it takes longer than this.
_ORPHAN_SECONDS = 3.0
_LASTING_OPS = ("create", "replay", "kill", "fork", "rename", "drop", "erase", "prune")


def room_for_requests(options: Options) -> int:
    """The bytes that one connection may have open."""
    return max(2 * options.max_request, 64 << 20)


class Inflight:
    """`requests` is the service's set of the open ones."""

    def __init__(self, requests: set[Request], options: Options) -> None:
        self._requests = requests
        self._room = room_for_requests(options)
        self._by_key = Counter[str]()
        self.lock = Lock()

    def add(self, peer: Peer, request: Request, size: int) -> None:
        """A connection with nothing open is let in with a small request, however much its key has."""
        size += _OVERHEAD
        with self.lock:
            crowded = self._by_key[peer.key] + size > KEY_SHARES * self._room and (peer.open or size > 1 << 16)
            if crowded or peer.size + size > self._room:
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
        requests = list(gone.open)
        slow_since = monotonic() - _ORPHAN_SECONDS
        # Its later updates may rest on the one that is given up, so they go too.
        giving_up = any(each.claimed and max(each.claimed, gone.gone or 0) < slow_since for each in requests)
        for request in reversed(requests):
            if not request.cancelled and (giving_up or not is_lasting(request)):
                request.cancel(lost())

    def end_forbidden(self, access: Access) -> None:
        for request in list(self._requests):
            try:
                access.authorise(request)
            except KbError as error:
                if error.code == "denied":
                    request.cancel(error)


def is_lasting(request: Request) -> bool:
    """Whether it does something beside replying."""
    return request.is_write or request.fields["op"] in _LASTING_OPS


def lost() -> KbError:
    return KbError("busy", "the connection was lost; send the request again")
