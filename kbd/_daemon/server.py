"""The ROUTER socket: frames in, jobs for the service, and exactly one reply for each request."""

import logging
import os
import threading
from contextlib import suppress
from functools import partial
from time import monotonic

import zmq

from kbd._core import wire
from kbd._core.request import Request
from kbd._core.service import Service, is_write
from kbd._core.waiters import Job
from kbd._core.wire import Message
from kbd._daemon import endpoint
from kbd._daemon.access import Access
from kbd._daemon.metrics import Metrics
from kbd._daemon.outbox import Outbox
from kbd._daemon.relay import Relay
from kbd._options import Options
from kbd_storage._database import Database
from lups._face import KbError, over_limit

_log = logging.getLogger("kbd")
_NOBLOCK = int(zmq.NOBLOCK)
_READABLE = int(zmq.POLLIN)
_GROUP = 256
_TICK_SECONDS = 0.02
# Messages that libzmq queues for one peer, each way. Past that TCP holds the sender back, and `Outbox` the replies.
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
        router.bind("inproc://bell")
        self._bell = self._context.socket(zmq.DEALER)
        self._bell.routing_id = self._bell_id = b"bell" + os.urandom(16)
        self._bell.connect("inproc://bell")
        self._bell_lock = threading.Lock()
        if access:
            access.guard(router)
        self._outbox = Outbox(router, options.max_backlog)
        self._relay = Relay(self._receive)
        self._open: set[Request] = set()
        self._answering = threading.Lock()
        self._drain_until: float | None = None
        self._next_tick = 0.0
        self._verbose = _log.isEnabledFor(logging.DEBUG)
        self._metrics: Metrics | None = None
        self.service = Service(database, options, self._schedule)
        self.service.workers.on_wait = self._relay.hand_over

    def listen(self, address: str) -> str:
        return endpoint.bind(self._router, address)

    def serve_metrics(self, address: str, *, exposed: bool) -> str:
        self._metrics = Metrics(
            self.service,
            {
                ("requests_open", "Requests received and not yet answered."): self._open_requests,
                ("threads", "Threads at work on requests."): lambda: self._relay.threads,
                ("replies_dropped", "Replies for clients that had gone, so far."): lambda: self._outbox.dropped,
            },
        )
        return self._metrics.serve(address, exposed=exposed)

    def run(self) -> None:
        """Serve until drained."""
        self._relay.stand_by(self._tick)

    def drain(self, seconds: float) -> None:
        """Refuse new requests, and give those under way this long. Safe in a signal handler."""
        self._drain_until = min(self._drain_until or float("inf"), monotonic() + seconds)

    def _tick(self) -> bool:
        now = monotonic()
        if self._outbox.holding or self._outbox.ready:
            self._ring()
        if now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            self.service.tick()
        if self._drain_until is None:
            return True
        self.service.stop_waiting()
        if now > self._drain_until:
            self.service.workers.close()
        return bool(self._open or self._relay.threads > 1) and now < self._drain_until + 1

    def close(self) -> None:
        self._relay.stopped = True
        self._ring()
        self._relay.baton.acquire()
        self._outbox.flush()
        with self._bell_lock:
            self._bell.close(0)
        self._router.close(500)
        if self._access:
            self._access.close()
        self._context.term()
        self.service.close()

    def _ring(self) -> None:
        with self._bell_lock, suppress(zmq.ZMQError):
            self._bell.send(b"", _NOBLOCK)

    def _schedule(self, job: Job) -> None:
        self._relay.jobs.append(job)
        if self._relay.baton.locked():
            self._ring()

    def _receive(self) -> None:
        """Take one request, or with an update all that are waiting, so that they can share its commit."""
        self._outbox.flush()
        writes: dict[str, list[Request]] = {}
        for _ in range(_GROUP):
            try:
                request = self._next_request(_NOBLOCK if writes else 0)
            except zmq.Again:
                break
            if request is not None:
                if not is_write(request):
                    self._relay.jobs.append(partial(self.service.handle, request))
                elif request.kb in writes:
                    writes[request.kb].append(request)
                else:
                    self._relay.jobs.append(partial(self.service.write, writes.setdefault(request.kb, [request])))
            if not writes or not self._router.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
                break

    def _next_request(self, flags: int) -> Request | None:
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
        if frames[0] == self._bell_id:
            self._outbox.retry()
            return None
        if self._outbox.is_full(frames[0]):
            return None
        # A REQ peer's envelope ends with an empty frame, and a DEALER needs none.
        envelope = frames[: frames.index(b"") + 1] if b"" in frames else frames[:1]
        key = str(last.get("User-Id")) if self._access else ""
        request = self.service.request(partial(self._respond, envelope, key))
        request.peer = frames[0]
        self._open.add(request)
        try:
            if count > self._options.max_frames:
                raise KbError(
                    "limit", over_limit("the message has too many frames", self._options.max_frames, "--max-frames")
                )
            request.read(last.bytes)
            if len(frames) > len(envelope):
                raise KbError("bad_request", "a request is one frame")
            if self._access:
                self._access.authorise(key, request)
            if self._drain_until is not None:
                raise KbError("busy", "the daemon is stopping")
        except Exception as error:
            request.fail(error)
            return None
        return request

    def _respond(self, envelope: list[bytes], key: str, request: Request, reply: Message) -> None:
        if self._access and reply["ok"] and "wait" in request.fields:
            # A key that was revoked during the wait gets no news.
            try:
                self._access.authorise(key, request)
            except KbError as error:
                reply = wire.failure(error) | ({"id": reply["id"]} if "id" in reply else {})
        frames = [*envelope, wire.encode(reply)]
        # Whoever has a reply finds it counted in the metrics and the log, and its request no longer open.
        if self._metrics or self._verbose:
            self._record(request, None if reply["ok"] else reply["error"]["code"])
        with self._answering:
            self._outbox.ready.append(frames)
            self._open.discard(request)
        if self._relay.baton.acquire(blocking=False):
            try:
                self._outbox.flush()
            finally:
                self._relay.baton.release()
        else:
            self._ring()

    def _open_requests(self) -> int:
        with self._answering:
            return len(self._open)

    def _record(self, request: Request, code: str | None) -> None:
        op, seconds = request.fields.get("op"), monotonic() - request.started
        op = op if isinstance(op, str) and op in wire.FIELDS else "unknown"
        if self._metrics:
            self._metrics.observe(op, code, seconds)
        if self._verbose:
            fields = {"op": op, "kb": str(request.kb)[:128], "key": request.author, "result": code or "ok"}
            _log.debug("request", extra={"fields": fields | {"ms": round(seconds * 1000, 3)}})
