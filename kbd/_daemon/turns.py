"""Which job gets a thread next.

A connection whose last job was quick starts the next at once. The jobs of all others wait here, where keys and
connections take turns, and the socket is read between them. So a flood fills its own queue and nobody else's.
"""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from threading import Lock
from time import monotonic, thread_time

from kbd._core.protocol.request import QUICK_SECONDS, Request
from kbd._core.scheduling.fair_share import Rotation, displaced
from kbd._core.scheduling.waiters import Job
from kbd._daemon.peers import Peer
from lups._api import KbError

# Threads for one connection, for one key, and for all. Past the last two a request of the greediest is ended.
_FOR_A_PEER, _FOR_A_KEY, _FOR_ALL = 8, 64, 160
# With more threads than this at work, even quick connections queue.
_CALM = 4
_HEAD_START_SECONDS = 0.03


class Turns:
    """`is_choked` says that a peer has replies to take before it gets more."""

    def __init__(self, is_choked: Callable[[Peer], bool], on_ready: Callable[[], None]) -> None:
        self._is_choked, self._on_ready = is_choked, on_ready
        self._lock = Lock()
        # Peers with jobs. Those not known to be slow have a line of their own, which is served newest first.
        self._lines = [Rotation[Peer](), Rotation[Peer]()]
        self._held: set[Peer] = set()
        self._running: set[Request] = set()
        self._line = 0
        self.ready = False

    def start(self, peer: Peer, job: Job, request: Request) -> Job | None:
        """The job to run now, unless it has to wait."""
        if peer.quick and not (peer.running or peer.jobs or peer.backlog) and len(self._running) < _CALM:
            return partial(self._run_quick, peer, job, request)
        self.queue(peer, job, request)
        return None

    def queue(self, peer: Peer, job: Job, request: Request | None = None) -> None:
        with self._lock:
            is_first = not peer.jobs
            if len(peer.jobs) > 2 * len(peer.open) + _FOR_ALL:
                peer.jobs = deque(each for each in peer.jobs if each[1] is None or each[1].is_open)
            peer.jobs.append((job, request))
            if is_first:
                self._line_up(peer, fresh=request is not None and not (peer.slow or peer.running))

    def _line_up(self, peer: Peer, *, fresh: bool = False) -> None:
        self._lines[fresh].add(peer, peer, ahead=fresh)
        self.ready = True

    def next(self) -> Job | None:
        with self._lock:
            while any(self._lines):
                self._line = 1 - self._line
                peer = (self._lines[self._line] or self._lines[1 - self._line]).take()
                while peer.jobs and (request := peer.jobs[0][1]) and not request.is_open:
                    peer.jobs.popleft()
                if not peer.jobs:
                    continue
                if self._must_hold(peer):
                    self._held.add(peer)
                    continue
                job, request = peer.jobs.popleft()
                if peer.jobs:
                    self._line_up(peer)
                self.ready = any(self._lines)
                return partial(self._run, peer, job, request)
            self.ready = False
            return None

    def _must_hold(self, peer: Peer) -> bool:
        if peer.gone:
            return False
        if peer.running:
            # A second thread is of use only once the first turns out to be long.
            is_recent = monotonic() - max(peer.running, default=0.0) < _HEAD_START_SECONDS
            if is_recent or len(peer.running) >= _FOR_A_PEER or len(self._running) >= _FOR_A_KEY // 2:
                return True
        return self._is_choked(peer)

    def release(self, peers: Iterable[Peer] | None = None) -> None:
        """Line up those that need be held no longer. Call it often."""
        with self._lock:
            for peer in [each for each in peers or self._held if each in self._held and not self._must_hold(each)]:
                self._held.remove(peer)
                self._line_up(peer)

    def _run_quick(self, peer: Peer, job: Job, request: Request) -> None:
        self._work(peer, job, request)
        # Waiting for other threads counts here too, so the next job is measured more closely.
        peer.quick = monotonic() - request.started < QUICK_SECONDS

    def _run(self, peer: Peer, job: Job, request: Request | None) -> None:
        if request and len(self._running) >= _FOR_A_KEY:
            self._make_room(request)
        began = thread_time()
        self._work(peer, job, request)
        peer.slow = thread_time() - began > QUICK_SECONDS
        peer.quick = not peer.slow

    def _work(self, peer: Peer, job: Job, request: Request | None) -> None:
        """It needs no lock: a peer that is held just too late for this to see is freed by `release`."""
        peer.running.append(began := monotonic())
        if request:
            self._running.add(request)
        try:
            job()
        finally:
            peer.running.remove(began)
            if request:
                self._running.discard(request)
            if peer in self._held:
                self.release([peer])
                self._on_ready()

    def _make_room(self, request: Request) -> None:
        running = [each for each in list(self._running) if not each.cancelled]
        own = [each for each in running if each.sender.key == request.sender.key]
        rivals = own if len(own) >= _FOR_A_KEY else running if len(running) >= _FOR_ALL else []
        if other := displaced(rivals, request, 1):
            other.cancel(KbError("busy", "too many slow requests are at work; try again"))
