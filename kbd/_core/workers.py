"""The pool of worker processes in which clingo runs.

clingo never frees its symbols, cannot be interrupted while grounding, and can crash. So workers are started
afresh (never forked from a process with sockets), killed at the deadline, and retired as they grow.
"""

import logging
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from multiprocessing.connection import Connection
from threading import Condition
from typing import Any, Protocol

from kbd._core.shares import Sender, first_in_line, must_yield
from kbd._options import Options
from lups._face import KbError, bytes_left, over_limit

_log = logging.getLogger("kbd.workers")
OUT_OF_MEMORY = 12
_RETIRING_BYTES = 400 << 20
_RETIRING_CALLS = 5_000
_LOOK_SECONDS = 0.02
# How long a call waits before it takes a worker from someone who has two more than its sender, or one more.
_PATIENCE = {2: 0.05, 1: 1.0}
# Among equals a call keeps its worker for this long, so that a short one ends however many long ones want a turn.
_TENURE_SECONDS = 0.2
# Python can spin at the cap and never raise `MemoryError`, so a worker that stays this close to it is stopped.
_BRIM_BYTES, _BRIM_SECONDS = 1 << 20, 0.5


class Caller(Protocol):
    sender: Sender

    def check(self) -> None:
        """Raises if the caller must stop."""


class _Call:
    """`ousted` is set by another call that takes this one's place, in the queue or at a worker.

    `working_since` leaves out the time that its worker took to start.
    """

    def __init__(self, caller: Caller, room: int) -> None:
        self.caller, self.sender, self.room = caller, caller.sender, room
        self.started = time.monotonic()
        self.ousted = self.was_ousted = False
        self.working_since = inf


class _Ousted(Exception):
    pass


class _Worker:
    def __init__(self, memory: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # -P keeps the working folder off the path, so that a user's own modules are never imported.
            command = [sys.executable, "-P", "-m", "kbd._core.worker_main", str(theirs.fileno()), str(memory)]
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env={name: value for name, value in os.environ.items() if not name.startswith(("KBD_", "PG"))},
            )
        self.connection = Connection(ours.detach())
        self.calls, self.is_ready, self._memory = 0, False, memory

    def is_full(self) -> bool:
        """Only Linux tells."""
        with suppress(OSError), open(f"/proc/{self.process.pid}/statm", "rb") as sizes:
            return int(sizes.read().split()[0]) * resource.getpagesize() > self._memory - _BRIM_BYTES
        return False

    def stop(self) -> int:
        self.process.kill()
        self.connection.close()
        assert self.process.stdin is not None
        self.process.stdin.close()
        return self.process.wait()


class Workers:
    """`on_wait` is called when a request is about to block here."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._changed = Condition()
        self._idle: list[_Worker] = []
        self._working: set[_Worker] = set()
        self._closed = False
        self._holding: set[_Call] = set()
        self._waiting: set[_Call] = set()
        self.started = 0
        self.on_wait: Callable[[], None] = lambda: None

    @property
    def idle(self) -> int:
        return len(self._idle)

    @property
    def busy(self) -> int:
        return len(self._holding)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def warm(self) -> None:
        """Have a worker ready, so that the next search does not wait for Python to start."""
        with self._changed:
            if not self._idle and not self._closed and self.busy < self._options.workers:
                self._idle.append(self._start())

    def renew(self) -> None:
        """Retire every worker, those at work once they have done."""
        with self._changed:
            idle, self._idle = self._idle, []
            for worker in self._working:
                worker.calls = _RETIRING_CALLS
        for worker in idle:
            worker.stop()

    def _start(self) -> _Worker:
        self.started += 1
        try:
            return _Worker(self._options.max_memory << 20)
        except OSError as error:
            raise KbError("busy", f"no worker process can be started: {error.strerror}") from None

    def run(self, task: tuple[Any, Any, Any], caller: Caller, *, urgent: bool) -> Any:
        """`task` is a function with its arguments. An `urgent` one may take the worker that is kept free.

        Tasks change nothing, so one that has lost its worker can start again.
        """
        self.on_wait()
        call, killed = _Call(caller, self._options.workers - (not urgent)), False
        while True:
            self._enter(call)
            try:
                return self._call(task, call)
            except _Ousted:
                call.ousted, call.was_ousted = False, True
            except ChildProcessError:
                if killed:
                    message = "the worker was killed twice, perhaps by the system for want of memory"
                    raise KbError("limit", message) from None
                killed = True
            finally:
                with self._changed:
                    self._holding.remove(call)
                    self._changed.notify_all()
                with suppress(KbError):
                    self.warm()

    def _enter(self, call: _Call) -> None:
        with self._changed:
            if self.busy >= call.room and not call.was_ousted:
                self._make_room(call)
            self._waiting.add(call)
            try:
                while not self._closed and not (self.busy < call.room and self._is_next(call)):
                    call.caller.check()
                    if call.ousted:
                        raise self._too_many()
                    self._oust_for(call)
                    self._changed.wait(_LOOK_SECONDS * 2)
            finally:
                self._waiting.remove(call)
                self._changed.notify_all()
            call.ousted, call.working_since = False, inf
            self._holding.add(call)

    def _make_room(self, call: _Call) -> None:
        waiting = [each for each in self._waiting if not each.ousted]
        if len(waiting) >= self._options.max_searches:
            if (other := must_yield(waiting, call.sender, 1 if self._holds_nothing(call) else 2)) is None:
                raise self._too_many()
            other.ousted = True
            self._changed.notify_all()

    def _holds_nothing(self, call: _Call) -> bool:
        return all(each.sender is not call.sender for each in (*self._holding, *self._waiting))

    def _too_many(self) -> KbError:
        what = "too many requests are waiting for a worker"
        return KbError("busy", over_limit(what, self._options.max_searches, "--max-searches or --workers"))

    def _is_next(self, call: _Call) -> bool:
        fitting = [each for each in self._waiting if self.busy < each.room]
        return first_in_line([each for each in fitting if not each.was_ousted] or fitting, self._holding) is call

    def _oust_for(self, call: _Call) -> None:
        """A call that was ousted ousts no other, and the newest goes first, so the oldest always comes to its end."""
        if not call.was_ousted and self.busy >= call.room and not any(each.ousted for each in self._holding):
            now, oldest = time.monotonic(), min(self._holding, key=lambda each: each.started)
            tried = [
                each for each in self._holding if each is not oldest and now - each.working_since > _TENURE_SECONDS
            ]
            for margin, seconds in _PATIENCE.items():
                other = must_yield(self._holding, call.sender, margin) if now - call.started > seconds else None
                if other and margin == 1 and now - other.working_since <= _TENURE_SECONDS:
                    other = must_yield(tried, call.sender, margin)
                if other:
                    other.ousted = True
                    return

    def _call(self, task: tuple[Any, Any, Any], call: _Call) -> Any:
        with self._changed:
            if self._closed:
                raise KbError("busy", "the daemon is stopping")
            worker = self._idle.pop() if self._idle else self._start()
            self._working.add(worker)
        reusable = False
        try:
            worker.connection.send((*task, self._options.max_bytes if bytes_left() < inf else inf))
            if not worker.is_ready:
                worker.is_ready = self._receive(worker, call)
            call.working_since = time.monotonic()
            kind, value, resident = self._receive(worker, call)
            worker.calls += 1
            reusable = (
                resident < min(_RETIRING_BYTES, self._options.max_memory << 18) and worker.calls < _RETIRING_CALLS
            )
        except (EOFError, OSError):
            raise self._death(worker) from None
        finally:
            with self._changed:
                self._working.discard(worker)
                reusable = reusable and not self._closed
                if reusable:
                    self._idle.append(worker)
            if not reusable:
                worker.stop()
        if kind == "fault":
            raise RuntimeError(f"in a worker:\n{value}")
        if kind == "refusal":
            raise value
        return value

    def _receive(self, worker: _Worker, call: _Call) -> Any:
        had_room = time.monotonic()
        while not worker.connection.poll(_LOOK_SECONDS):
            call.caller.check()
            if call.ousted:
                raise _Ousted
            if not worker.is_full():
                had_room = time.monotonic()
            elif time.monotonic() > had_room + _BRIM_SECONDS:
                raise self._over_cap("ran out of memory")
        return worker.connection.recv()

    def _death(self, worker: _Worker) -> Exception:
        with suppress(subprocess.TimeoutExpired):
            worker.process.wait(1)
        status = worker.stop()
        if status != OUT_OF_MEMORY and not self._closed:
            _log.warning("a worker ended with status %d", status)
        if status in (-signal.SIGKILL, -signal.SIGTERM):
            return ChildProcessError()
        what = "ran out of memory" if status == OUT_OF_MEMORY else "crashed, on a very deep term or for want of memory"
        return self._over_cap(what)

    def _over_cap(self, what: str) -> KbError:
        return KbError("limit", over_limit(f"the search {what}", f"{self._options.max_memory} MiB", "--max-memory"))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            idle, self._idle = self._idle, []
            for worker in self._working:
                worker.process.kill()
            self._changed.notify_all()
        for worker in idle:
            worker.stop()
