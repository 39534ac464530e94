"""The server takes frames from the ROUTER socket or the HTTP gateway, makes jobs of them, and replies once to each."""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

import zmq

from kbd._core.operations.table import OPERATIONS
from kbd._core.protocol import wire
from kbd._core.protocol.request import Request
from kbd._core.protocol.wire import Message
from kbd._core.scheduling.fair_share import DAEMON, Sender
from kbd._core.scheduling.throttling import TimeSlicer
from kbd._core.scheduling.waiters import Job
from kbd._core.service import Service
from kbd._daemon import endpoint
from kbd._daemon.access import Access
from kbd._daemon.flow_control import Inflight, Outbox, lost
from kbd._daemon.monitoring import Metrics
from kbd._daemon.peers import Peer, Peers
from kbd._daemon.threads import JobScheduler, LeaderFollowers
from kbd._options import Options
from kbd_storage._database import Database
from lups._api import KbError, over_limit

_log = logging.getLogger("kbd")
_NOBLOCK = int(zmq.NOBLOCK)
_READABLE = int(zmq.POLLIN)
_GROUP = 256
_TICK_SECONDS = 0.02
# While both the socket and the queued jobs have work, they take turns of this length.
_SHIFT_SECONDS = 0.004
# One connection's updates may keep threads busy on this many bases at once.
_WRITING_THREADS = 16
# libzmq queues this many messages for one peer, each way. Past that, TCP holds the sender back and `Outbox` holds the
# replies.
_HIGH_WATER = 100


class Server:
    def __init__(self, database: Database, options: Options, access: Access | None) -> None:
        self._options, self._access = options, access
        self._context = zmq.Context()
        router = self._router = self._context.socket(zmq.ROUTER)
        router.router_mandatory = True
        router.sndhwm = router.rcvhwm = _HIGH_WATER
        router.backlog = 4096
        router.tcp_keepalive, router.tcp_keepalive_idle = 1, 60
        # libzmq hangs up on a larger frame without a word, so this lies well above the limit that gets a reply.
        router.maxmsgsize = max(2 * options.max_request, 128 << 20)
        # Other threads interrupt a blocked `recv` by sending to the same socket, which saves a poll for each request.
        router.bind("inproc://wakeup")
        self._wakeup = self._context.socket(zmq.DEALER)
        self._wakeup.routing_id = self._wakeup_id = b"wakeup" + os.urandom(16)
        # Each submitted request has a wake-up message of its own, so none may be dropped.
        self._wakeup.sndhwm = 0
        self._submitted = deque[tuple[Peer, bytes, Callable[[Message], None]]]()
        self._wakeup.connect("inproc://wakeup")
        self._wakeup_lock = threading.Lock()
        if access:
            access.guard(router)
        self._outbox = Outbox(router, options.max_backlog)
        self._threads = LeaderFollowers(self._receive)
        self.peers = Peers(router)
        self._scheduler = JobScheduler(self._outbox.is_backlogged, self._wake)
        self._slicer = TimeSlicer(self._threads.hand_over)
        # The daemon's own jobs are queued under this peer.
        self._itself = Peer(b"", DAEMON.key)
        self._drain_until: float | None = None
        self._next_tick = 0.0
        self._verbose = _log.isEnabledFor(logging.DEBUG)
        self._metrics: Metrics | None = None
        self.service = Service(database, options, self._schedule, self._slicer)
        self.service.workers.on_wait = self._threads.hand_over
        self._inflight = Inflight(self.service.open, options)

    def listen(self, address: str) -> str:
        self.peers.address = endpoint.bind(self._router, address)
        return self.peers.address

    def serve_metrics(self, address: str, *, exposed: bool) -> str:
        metrics = self._metrics = Metrics(self.service)
        metrics.gauge("requests_open", "Requests received and not yet answered.", self._inflight.count)
        metrics.gauge("connections", "Clients that are connected.", self.peers.__len__)
        metrics.gauge("threads", "Threads at work on requests.", lambda: self._threads.count)
        metrics.gauge("replies_dropped", "Replies for clients that had gone, so far.", lambda: self._outbox.dropped)
        return metrics.serve(address, exposed=exposed)

    def run(self) -> None:
        """Serve until drained."""
        self._threads.stand_by(self._tick)

    def drain(self, seconds: float) -> None:
        """Refuse new requests, and give those under way this long. Safe in a signal handler."""
        self._drain_until = min(self._drain_until or float("inf"), monotonic() + seconds)

    @property
    def is_draining(self) -> bool:
        return self._drain_until is not None

    def submit(self, peer: Peer, frame: bytes, deliver: Callable[[Message], None]) -> None:
        """Accept a request from the HTTP gateway. Any thread may call this, and any may call `deliver`."""
        self._submitted.append((peer, frame, deliver))
        self._wake()

    def _tick(self) -> bool:
        """Do the periodic work, and return whether the server should keep running."""
        now = monotonic()
        if now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            try:
                self._housekeep()
            except Exception:
                _log.exception("housekeeping failed")
        if self._outbox.holding or self._outbox.ready or self._scheduler.ready:
            self._wake()
        if self._drain_until is None:
            return True
        self.service.stop_waiting()
        if now > self._drain_until:
            self.service.workers.close()
        return bool(self.service.open or self._submitted or self._threads.count > 1) and now < self._drain_until + 1

    def _housekeep(self) -> None:
        self.service.tick()
        self._slicer.tick()
        self._scheduler.release()
        for peer in self.peers.gone():
            self._inflight.end_those_of(peer)
        if self._access and self._access.has_changed():
            self._inflight.end_forbidden(self._access)
        if stuck := self._outbox.stuck():
            _log.warning("hanging up on a client that is not reading its replies (--max-backlog)")
            self.peers.hang_up(stuck)

    def close(self) -> None:
        self._threads.stopped = True
        self._wake()
        self._threads.leader.acquire()
        self._outbox.flush()
        with self._wakeup_lock:
            self._wakeup.close(0)
        self.peers.close()
        self._router.close(500)
        if self._access:
            self._access.close()
        self._context.term()
        self.service.close()

    def _wake(self) -> None:
        """Interrupt the leader's blocking `recv`."""
        with self._wakeup_lock, suppress(zmq.ZMQError):
            self._wakeup.send(b"", _NOBLOCK)

    def _schedule(self, sender: Sender, job: Job) -> None:
        was_ready = self._scheduler.ready
        self._scheduler.queue(sender if isinstance(sender, Peer) else self._itself, job)
        if not was_ready and self._threads.leader.locked():
            self._wake()

    def _is_readable(self) -> bool:
        return bool(self._router.get(zmq.EVENTS) & _READABLE)  # type: ignore[operator]

    def _receive(self) -> None:
        """Find the next job: a queued one, or a new request. Updates that arrive together become one job per base."""
        self._outbox.flush()
        jobs, scheduler = self._threads.jobs, self._scheduler
        if scheduler.ready and (int(monotonic() / _SHIFT_SECONDS) & 1 or not self._is_readable()):
            if next_job := scheduler.next():
                jobs.append(next_job)
            return
        writes: dict[str, list[Request]] = {}
        for _ in range(_GROUP):
            try:
                request = self._next_request(_NOBLOCK if writes else 0)
            except zmq.Again:
                break
            if request is not None:
                peer: Peer = request.sender  # type: ignore[assignment]
                if not request.is_write:
                    job = partial(self.service.handle, request)
                    if runnable := job if request.operation.immediate else scheduler.start(peer, job, request):
                        jobs.append(runnable)
                elif request.kb in writes:
                    writes[request.kb].append(request)
                else:
                    jobs.append(partial(self._write, peer, writes.setdefault(request.kb, [request])))
            if not writes or not self._is_readable():
                break

    def _write(self, peer: Peer, requests: list[Request]) -> None:
        """Submit one base's updates, unless this connection already keeps threads busy on too many other bases."""
        if len(peer.writing) >= _WRITING_THREADS and requests[0].kb not in peer.writing.values():
            for request in requests:
                if request.sender is peer:
                    request.fail(KbError("busy", "this connection has slow updates under way on too many bases"))
            requests = [each for each in requests if each.is_open]
        if requests:
            peer.writing[requests[0]] = requests[0].kb
            try:
                self.service.write(requests)
            finally:
                del peer.writing[requests[0]]

    def _next_request(self, flags: int) -> Request | None:
        """Read one message. Returns None if it was only a wake-up, or has been refused or ignored."""
        receive = self._router.recv
        frames = [receive(flags)]
        count = 0
        while True:
            last = receive(0, False)
            count += 1
            if not last.more:
                break
            if count <= self._options.max_frames:
                frames.append(last.bytes)
        if frames[0] == self._wakeup_id:
            self._outbox.retry()
            if not self._submitted:
                return None
            sender, frame, deliver = self._submitted.popleft()
            return self._admitted(self.service.request(partial(self._deliver, sender, deliver), sender), sender, frame)
        peer, key = self.peers.by_route.get(frames[0]), str(last.get("User-Id")) if self._access else ""
        # The routes that libzmq makes up start with a zero. A client may name its own, even one that another has had.
        if peer is None or peer.key != key or peer.gone or frames[0][0]:
            peer = self.peers.meet(frames[0], key, last.get(zmq.SRCFD))
        if peer.backlog and self._outbox.is_ignored(peer):
            return None
        # A REQ peer's envelope ends with an empty frame, and a DEALER needs none.
        envelope = frames[: frames.index(b"") + 1] if b"" in frames else frames[:1]
        request = self.service.request(partial(self._respond, peer, envelope), peer)
        if count > self._options.max_frames:
            problem = over_limit("the message has too many frames", self._options.max_frames, "--max-frames")
            request.fail(KbError("limit", problem))
            return None
        return self._admitted(request, peer, last.bytes, is_whole=len(frames) == len(envelope))

    def _admitted(self, request: Request, peer: Peer, frame: bytes, *, is_whole: bool = True) -> Request | None:
        """Check, authorise and count a request. Returns None if it has been refused, and so answered."""
        peer.last_heard = request.started
        try:
            request.read(frame)
            if not is_whole:
                raise KbError("bad_request", "a request is one frame")
            if self._access:
                self._access.authorise(request)
            if self.is_draining:
                raise KbError("busy", "the daemon is stopping")
            if peer.gone and not request.is_lasting:
                raise lost()
            self._inflight.add(peer, request, len(frame))
            if peer.gone:
                self.peers.left(peer)
        except Exception as error:
            request.fail(error)
            return None
        return request

    def _reauthorised(self, request: Request, reply: Message) -> Message:
        """Replace a feed's reply by a refusal if the key was revoked while the request waited."""
        if self._access and reply["ok"] and "wait" in request.fields:
            try:
                self._access.authorise(request)
            except KbError as error:
                return wire.failure(error) | ({"id": reply["id"]} if "id" in reply else {})
        return reply

    def _deliver(self, peer: Peer, deliver: Callable[[Message], None], request: Request, reply: Message) -> None:
        self._record(request, reply := self._reauthorised(request, reply))
        with self._inflight.lock:
            self._inflight.remove(peer, request)
        deliver(reply)

    def _respond(self, peer: Peer, envelope: list[bytes], request: Request, reply: Message) -> None:
        frames = [*envelope, wire.encode(reply := self._reauthorised(request, reply))]
        # By the time a client has its reply, the metrics and the log must show it, and the request must not be open.
        self._record(request, reply)
        with self._inflight.lock:
            self._outbox.ready.append((peer, frames))
            self._inflight.remove(peer, request)
        if self._threads.leader.acquire(blocking=False):
            try:
                self._outbox.flush()
            finally:
                self._threads.leader.release()
        else:
            self._wake()

    def _record(self, request: Request, reply: Message) -> None:
        """Count a reply in the metrics and the debug log."""
        if not (self._metrics or self._verbose):
            return
        code = None if reply["ok"] else reply["error"]["code"]
        op, seconds = request.fields.get("op"), monotonic() - request.started
        op = op if isinstance(op, str) and op in OPERATIONS else "unknown"
        if self._metrics:
            self._metrics.observe(op, code, seconds)
        if self._verbose:
            kb = str(request.fields.get("kb", request.kb))[:128]
            fields = {"op": op, "kb": kb, "key": request.author, "result": code or "ok", "ms": round(seconds * 1000, 3)}
            _log.debug("request", extra={"fields": fields})
