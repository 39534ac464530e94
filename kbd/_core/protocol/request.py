"""A request on its way through the service. It is answered exactly once, by its own thread or by whoever cancels it."""

import logging
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from itertools import count
from math import inf
from threading import Lock
from time import monotonic, thread_time
from typing import Any, NamedTuple

from kbd._core.protocol import wire
from kbd._core.protocol.operation import Operation
from kbd._core.protocol.times import seconds_until
from kbd._core.protocol.wire import Message
from kbd._core.scheduling.fair_share import DAEMON, Sender
from kbd._core.scheduling.throttling import SLICE_SECONDS, MemoryAdmission, Ticket, TimeSlicer
from kbd._core.scheduling.waiters import Schedule
from kbd._core.scheduling.workers import Workers
from kbd._options import Options
from kbd_storage._errors import Blocked, Damaged, StorageError
from lups._api import Budget, Context, KbError, P, T, Value, parse_params, read_search_term

_log = logging.getLogger("kbd")
DEFAULT_BASE = "default"
_DEFAULT_LIMIT = 1000
# A request that works for longer than this is time-sliced.
QUICK_SECONDS = 0.002
_LOCK_SECONDS = 0.05
# Clients wait for a second past their timeout, so the deadline can be extended by almost that much.
_OVERTIME_SECONDS, _MOST_OVERTIME_SECONDS = 0.25, 0.85
# Request numbers start at random, so that `kill` with one from another daemon or run is unlikely to hit.
_numbers = count(1000 * (1 + secrets.randbelow(9000)))
# Orders `claim` and `cancel`, so that a request is never both refused and carried out.
_cancel_lock = Lock()


class Stage(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SEARCHING = "searching"
    WAITING = "waiting"


class Postponed(Exception):
    """Judging this update is holding up a group commit, so it is to be judged again after that commit."""


class Runtime(NamedTuple):
    """What all the requests of a service share. Without a `slicer`, long requests do not take turns."""

    options: Options
    operations: Mapping[str, Operation]
    workers: Workers
    admission: MemoryAdmission
    slicer: TimeSlicer | None
    schedule: Schedule

    def internal_request(self, kb: str = DEFAULT_BASE, seconds: float | None = None) -> "Request":
        """Make a request for the daemon's own work. It supplies a deadline and a budget, and is never handled."""
        request = Request(lambda *_: None, DAEMON, self._replace(slicer=None))
        request.read(wire.encode({"op": "verify", "kb": kb, "timeout": seconds}))
        return request

    def own_context(self) -> Context:
        """A context with the longest timeout allowed, for judging again the updates that were once accepted."""
        return self.internal_request(seconds=self.options.max_timeout).context()


class Request:
    """On a daemon with keys, `author` is the sender's key's name, and `may(role, base)` tests that key's rights."""

    def __init__(self, respond: Callable[["Request", Message], None], sender: Sender, runtime: Runtime) -> None:
        # Popping from a list is atomic, so only one thread gets to reply.
        self._responders = [respond]
        self._runtime, self._options, self._slicer = runtime, runtime.options, runtime.slicer
        self._is_large = False
        self._postpone_at: float | None = None
        self.sender, self.number, self.stage = sender, next(_numbers), Stage.QUEUED
        self.fields: Message = {}
        # `read` sets this, unless it refuses the request.
        self.operation: Operation
        self.kb, self.is_write = DEFAULT_BASE, False
        self.author: str | None = None
        self.may: Callable[[str, str], bool] | None = None
        self.cancelled: KbError | None = None
        self.on_cancel: Callable[[], None] | None = None
        # When the request began to change something. From then on only its own thread knows the outcome.
        self.claimed: float | None = None
        self.started = monotonic()
        self.deadline = inf
        # The base's time, once the request has applied the deadlines up to it.
        self.now: int | None = None
        self._next_check = self.started + QUICK_SECONDS
        self._seconds = 0.0
        self._ticket: Ticket | None = None
        self._working_since: float | None = None

    def read(self, frame: bytes) -> None:
        """Decode and check a frame, and set the request's deadline. Raises `KbError` if it is malformed."""
        self.fields = wire.decode(frame)
        self.operation = wire.check(self.fields, len(frame), self._runtime.operations, self._options)
        self._seconds = min(self.fields.get("timeout", self._options.timeout), self._options.max_timeout)
        self.deadline = self.started + self._seconds
        self.kb = self.fields.get("kb", DEFAULT_BASE)
        self.is_write = self.operation.writes and not self.fields.get("dry_run")

    @property
    def limit(self) -> int:
        return int(self.fields.get("limit") or min(_DEFAULT_LIMIT, self._options.max_answers))

    @property
    def is_open(self) -> bool:
        return bool(self._responders)

    @property
    def is_lasting(self) -> bool:
        """Whether the request changes something, and so is carried out even if its sender disconnects."""
        return self.is_write or self.operation.lasts

    def term(self, field: str) -> Value:
        """Parse a field that holds one term, which may be a `$name` from `params`."""
        limits = self._options.limits
        return read_search_term(self.fields[field], parse_params(self.fields.get("params", {}), limits), limits)

    def may_read(self, base: str) -> bool:
        return self.may is None or self.may("read", base)

    def seconds_left(self) -> float:
        return 0.0 if self.cancelled else max(0.0, self.deadline - monotonic())

    def stop_clock(self) -> None:
        """Suspend the deadline, since time spent waiting for news does not count against the timeout."""
        self.release_slice()
        self.stage, self.deadline = Stage.WAITING, inf

    def restart_clock(self) -> None:
        self.stage, self.deadline = Stage.RUNNING, monotonic() + self._seconds

    def out_of_time(self, doing: str = "") -> KbError:
        advice = "raise its `timeout`, or the daemon's --timeout or --max-timeout"
        return KbError("limit", f"the request ran out of time ({self._seconds:g} s){doing}; {advice}")

    def check(self) -> None:
        """Raise if the request has been cancelled, has run out of time, or must be postponed."""
        if self.cancelled:
            raise self.cancelled
        if (now := monotonic()) > self.deadline:
            raise self.out_of_time()
        if self._postpone_at and now > self._postpone_at:
            raise Postponed

    def interrupt(self) -> None:
        """Long work calls this often. It does `check`, and waits for the request's next time slice."""
        if monotonic() > self._next_check or self.cancelled:
            self.check()
            self._next_check = monotonic() + self._wait_for_slice()

    def _wait_for_slice(self) -> float:
        """Returns how long the request may run before its next check. Only one that has used some CPU has to wait."""
        if self._slicer is None or self._postpone_at:
            return 0.0
        if self._working_since is None:
            self._working_since = thread_time()
        if self._ticket is None and thread_time() - self._working_since < QUICK_SECONDS / 2:
            return 0.0
        old, ticket = self._ticket, Ticket()
        self._ticket = ticket
        self._slicer.wait(self.sender, ticket, old, self.seconds_left())
        self.check()
        return SLICE_SECONDS

    def release_slice(self) -> None:
        """Give up the time slice, if the request holds one, so that other long requests can run."""
        self._working_since = None
        if (ticket := self._ticket) and self._slicer:
            self._ticket = None
            self._slicer.leave(ticket)

    @contextmanager
    def holding(self, lock: Lock, waiting_for: str) -> Iterator[None]:
        """Hold a lock, or raise `busy` at the deadline. `waiting_for` says what the base is doing meanwhile."""
        if not lock.acquire(timeout=QUICK_SECONDS):
            self.release_slice()
            self._runtime.workers.on_wait()
            while self.seconds_left():
                if lock.acquire(timeout=_LOCK_SECONDS):
                    break
            else:
                raise self.cancelled or KbError("busy", f"the base {self.kb} {waiting_for}; try again")
        try:
            yield
        finally:
            lock.release()

    def claim(self, seconds: float | None = None) -> None:
        """Call this before changing anything. From then on, cancelling the request no longer answers it.

        With `seconds`, work that takes longer than that raises `Postponed`.
        """
        self._postpone_at = seconds and monotonic() + seconds
        with _cancel_lock:
            if self.cancelled:
                raise self.cancelled
            self.claimed, self.stage = self.claimed or monotonic(), Stage.RUNNING

    def cancel(self, error: KbError) -> None:
        """Any thread may call this. The work stops at its next `interrupt`, but a judged update is still committed."""
        with _cancel_lock:
            self.cancelled, claimed = self.cancelled or error, self.claimed
        self.release_slice()
        if self.on_cancel:
            self.on_cancel()
        if not claimed:
            self.fail(self.cancelled)
            # The request may stay in a queue for long, and its bytes no longer count against its sender, so free them.
            self.fields = {"op": self.fields["op"]}

    def context(self) -> Context:
        direct = self.fields.get("engine", self._options.engine) == "auto"
        seconds_left = partial(seconds_until, self.deadline)
        return Context(self._options.limits, self._run, self.interrupt, direct, self._extend_deadline, {}, seconds_left)

    @property
    def max_bytes(self) -> int:
        return self._options.max_bytes

    def budget(self) -> Budget:
        return Budget(self._options.max_bytes, self.interrupt, self._set_large)

    def _set_large(self, wanted: bool) -> None:
        """The budget calls this when the request becomes large, or stops being so. Few may be large at once."""
        if wanted and not self._is_large:
            self.release_slice()
            self._runtime.admission.enter(self)
        elif not wanted:
            self._runtime.admission.leave(self)
        self._is_large = wanted

    def _extend_deadline(self) -> bool:
        """Grant a little time past the deadline, unless the client is about to give up. Returns whether it did."""
        now = monotonic()
        if self.cancelled or now + _OVERTIME_SECONDS > self.started + self._seconds + _MOST_OVERTIME_SECONDS:
            return False
        self.deadline = max(self.deadline, now + _OVERTIME_SECONDS)
        return True

    def _run(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call a function in a worker process."""
        if self._postpone_at:
            raise Postponed
        self.release_slice()
        self.stage = Stage.SEARCHING
        try:
            result: T = self._runtime.workers.run((function, args, kwargs), self, urgent=self.claimed is not None)
        finally:
            self.stage = Stage.RUNNING
        return result

    def reply(self, fields: Message) -> None:
        self._send({"ok": True, **fields})

    def fail(self, error: Exception) -> None:
        if not self._responders:
            return
        if isinstance(error, Blocked):
            error = self.cancelled or self.out_of_time(f" while {error}")
        self._send(wire.failure(refusal(error)))

    def attempt(self, work: Callable[..., Message | None], *args: Any) -> None:
        """Answer with what `work` returns or raises. If it returns None, it has arranged to reply later."""
        try:
            if (fields := work(*args)) is not None:
                self.reply(fields)
        except Exception as error:
            self.fail(error)

    def _send(self, reply: Message) -> None:
        if self._ticket:
            self.release_slice()
        fields = self.fields
        try:
            respond = self._responders.pop()
        except IndexError:
            return
        if "id" in fields:
            reply["id"] = fields["id"]
        try:
            respond(self, reply)
        except Exception:
            self._responders.append(respond)
            raise


def refusal(error: Exception) -> KbError:
    """Turn any exception into the error that the client is told."""
    if isinstance(error, KbError):
        return error
    if isinstance(error, StorageError):
        _log.warning("storage: %s", error)
        details: Message = {"retry": True} if error.transient else {}
        if isinstance(error, Damaged) and error.state:
            details["damaged"] = error.state
        return KbError("storage", str(error), details)
    if isinstance(error, RecursionError | MemoryError):
        return KbError("limit", "the request needs more memory, or deeper nesting, than the daemon has room for")
    _log.error("a request failed", exc_info=error)
    return KbError("internal", "kbd has a fault of its own; the daemon's log has the details")
