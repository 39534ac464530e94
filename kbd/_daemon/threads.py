"""The daemon's threads: which one reads the socket, and which job runs next."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from threading import Lock
from time import monotonic, thread_time

from kbd._core.protocol.request import QUICK_SECONDS, Request
from kbd._core.scheduling.fair_share import FairQueue, displaced
from kbd._core.scheduling.waiters import Job
from kbd._daemon.peers import Peer
from lups._api import KbError

_log = logging.getLogger("kbd")
_BUSY_POLL_SECONDS = 0.01
_IDLE_POLL_SECONDS = 0.05
_MAX_THREADS = 256
# The most threads for one connection, for one key, and in all. Past the last two limits, a request of the sender with
# the most is cancelled.
_THREADS_PER_PEER, _THREADS_PER_KEY, _THREADS_IN_ALL = 8, 64, 160
# With more threads than this at work, even quick connections queue.
_FAST_PATH_THREADS = 4
_HEAD_START_SECONDS = 0.03


class LeaderFollowers:
    """The thread that receives a request also works on it, so most requests need no hand-over between threads.

    The socket belongs to the thread that holds `leader`, and a thread releases that lock while it runs a job. If the
    job is slow, the standby thread starts a new leader, and the slow thread exits when its job ends. `receive` is
    called with `leader` held, and blocks until it may have added to `jobs`.
    """

    def __init__(self, receive: Callable[[], None]) -> None:
        self.leader = threading.Lock()
        self.jobs: deque[Job] = deque()
        self._receive = receive
        self._jobs_started = 0
        self._serving: set[threading.Thread] = set()
        self._wakeup = threading.Event()
        self._is_idle = self._urgent = self.stopped = False

    @property
    def count(self) -> int:
        return len(self._serving)

    def hand_over(self) -> None:
        """Ask for a new leader at once. A job calls this when it is about to block."""
        self._urgent = True
        self._wakeup.set()

    def stand_by(self, tick: Callable[[], bool]) -> None:
        """Start a new leader whenever the socket is left unserved. Calls `tick` often, until that returns False."""
        seen = -1
        while tick():
            stalled = seen == self._jobs_started or self._urgent
            self._urgent = False
            if stalled and len(self._serving) < _MAX_THREADS and self.leader.acquire(blocking=False):
                thread = threading.Thread(target=self._serve, name="kbd-serve", daemon=True)
                self._serving.add(thread)
                thread.start()
                stalled = False
            self._is_idle = stalled
            seen = self._jobs_started
            self._wakeup.wait(_IDLE_POLL_SECONDS if stalled and self.leader.locked() else _BUSY_POLL_SECONDS)
            self._wakeup.clear()

    def _serve(self) -> None:
        """Receive and run jobs until another thread has become the leader. It starts with `leader` held."""
        try:
            while not self.stopped:
                try:
                    if not self.jobs:
                        self._receive()
                        continue
                except Exception:
                    _log.exception("receiving failed")
                    continue
                job = self.jobs.popleft()
                self._jobs_started += 1
                self.leader.release()
                if self._is_idle:
                    self._is_idle = False
                    self._wakeup.set()
                try:
                    job()
                except Exception:
                    _log.exception("a job failed")
                if not self.leader.acquire(blocking=False):
                    return
            self.leader.release()
        finally:
            self._serving.discard(threading.current_thread())


class JobScheduler:
    """Decides which job gets a thread next.

    A connection whose last job was quick starts its next one at once. All other jobs are queued here, where keys and
    connections take turns, and the socket is read between jobs. So a flood fills only its own queue. `is_backlogged`
    says that a peer must read some replies before it gets more.
    """

    def __init__(self, is_backlogged: Callable[[Peer], bool], on_ready: Callable[[], None]) -> None:
        self._is_backlogged, self._on_ready = is_backlogged, on_ready
        self._lock = Lock()
        # Peers that have jobs wait in two queues, served in turn. The second, which is served newest first, is for
        # peers that are not known to be slow.
        self._queues = [FairQueue[Peer](), FairQueue[Peer]()]
        self._held: set[Peer] = set()
        self._running: set[Request] = set()
        self._next_queue = 0
        self.ready = False

    def start(self, peer: Peer, job: Job, request: Request) -> Job | None:
        """Returns the job to run now, or None if it has been queued."""
        if peer.quick and not (peer.running or peer.jobs or peer.backlog) and len(self._running) < _FAST_PATH_THREADS:
            return partial(self._run_quick, peer, job, request)
        self.queue(peer, job, request)
        return None

    def queue(self, peer: Peer, job: Job, request: Request | None = None) -> None:
        with self._lock:
            is_first = not peer.jobs
            if len(peer.jobs) > 2 * len(peer.open) + _THREADS_IN_ALL:
                peer.jobs = deque(each for each in peer.jobs if each[1] is None or each[1].is_open)
            peer.jobs.append((job, request))
            if is_first:
                self._enqueue(peer, fresh=request is not None and not (peer.slow or peer.running))

    def _enqueue(self, peer: Peer, *, fresh: bool = False) -> None:
        self._queues[fresh].add(peer, peer, ahead=fresh)
        self.ready = True

    def next(self) -> Job | None:
        with self._lock:
            while any(self._queues):
                self._next_queue = 1 - self._next_queue
                peer = (self._queues[self._next_queue] or self._queues[1 - self._next_queue]).take()
                while peer.jobs and (request := peer.jobs[0][1]) and not request.is_open:
                    peer.jobs.popleft()
                if not peer.jobs:
                    continue
                if self._must_hold(peer):
                    self._held.add(peer)
                    continue
                job, request = peer.jobs.popleft()
                if peer.jobs:
                    self._enqueue(peer)
                self.ready = any(self._queues)
                return partial(self._run, peer, job, request)
            self.ready = False
            return None

    def _must_hold(self, peer: Peer) -> bool:
        if peer.gone:
            return False
        if peer.running:
            # A second thread is of use only once the first turns out to be long.
            is_recent = monotonic() - max(peer.running, default=0.0) < _HEAD_START_SECONDS
            if is_recent or len(peer.running) >= _THREADS_PER_PEER or len(self._running) >= _THREADS_PER_KEY // 2:
                return True
        return self._is_backlogged(peer)

    def release(self, peers: Iterable[Peer] | None = None) -> None:
        """Put held peers back in the queues if they need not be held any longer. Call this often."""
        with self._lock:
            for peer in [each for each in peers or self._held if each in self._held and not self._must_hold(each)]:
                self._held.remove(peer)
                self._enqueue(peer)

    def _run_quick(self, peer: Peer, job: Job, request: Request) -> None:
        self._work(peer, job, request)
        # This wall time includes waiting for other threads. If it is long, `_run` measures the next job's CPU time.
        peer.quick = monotonic() - request.started < QUICK_SECONDS

    def _run(self, peer: Peer, job: Job, request: Request | None) -> None:
        if request and len(self._running) >= _THREADS_PER_KEY:
            self._evict_for(request)
        began = thread_time()
        self._work(peer, job, request)
        peer.slow = thread_time() - began > QUICK_SECONDS
        peer.quick = not peer.slow

    def _work(self, peer: Peer, job: Job, request: Request | None) -> None:
        """Run a job. This needs no lock: a peer that is held too late for the check here is freed by `release`."""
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

    def _evict_for(self, request: Request) -> None:
        running = [each for each in list(self._running) if not each.cancelled]
        own = [each for each in running if each.sender.key == request.sender.key]
        rivals = own if len(own) >= _THREADS_PER_KEY else running if len(running) >= _THREADS_IN_ALL else []
        if other := displaced(rivals, request, 1):
            other.cancel(KbError("busy", "too many slow requests are at work; try again"))
