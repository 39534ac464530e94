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

from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.worker_scheduler import Call, WorkerScheduler
from kbd._options import Options
from lups._api import KbError, bytes_left, over_limit

_log = logging.getLogger("kbd.workers")
OUT_OF_MEMORY = 12
_RETIRING_BYTES = 400 << 20
_RETIRING_CALLS = 5_000
_LOOK_SECONDS = 0.02
# Python can spin at the cap and never raise `MemoryError`, so a worker that stays this close to it is stopped.
_BRIM_BYTES, _BRIM_SECONDS = 1 << 20, 0.5


class Caller(Protocol):
    sender: Sender
    started: float

    def check(self) -> None:
        """Raises if the caller must stop."""


class _Ousted(Exception):
    pass


class _Worker:
    def __init__(self, memory: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # -P keeps the working folder off the path, so that a user's own modules are never imported.
            command = [sys.executable, "-P", "-m", f"{__package__}.worker_main", str(theirs.fileno()), str(memory)]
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

    def seconds(self) -> float:
        """A clock of its own work, which other processes' load does not advance. Only Linux tells."""
        with suppress(OSError), open(f"/proc/{self.process.pid}/stat", "rb") as status:
            user, system = status.read().rpartition(b")")[2].split()[11:13]
            return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
        return time.monotonic()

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
        self._seats = WorkerScheduler(options.workers, options.max_searches)
        self._next_look = 0.0
        self.started = 0
        self.on_wait: Callable[[], None] = lambda: None

    @property
    def idle(self) -> int:
        return len(self._idle)

    @property
    def busy(self) -> int:
        return len(self._seats.holding)

    @property
    def waiting(self) -> int:
        return len(self._seats.waiting)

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
        call = Call(caller.sender, caller.started, time.monotonic(), urgent=urgent)
        killed, is_new = False, True
        while True:
            self._enter(call, caller, is_new=is_new)
            try:
                return self._call(task, call, caller)
            except _Ousted:
                pass
            except ChildProcessError:
                if killed:
                    message = "the worker was killed twice, perhaps by the system for want of memory"
                    raise KbError("limit", message) from None
                killed = True
            finally:
                is_new = False
                with self._changed:
                    self._seats.leave(call)
                    self._changed.notify_all()
                with suppress(KbError):
                    self.warm()

    def _enter(self, call: Call, caller: Caller, *, is_new: bool) -> None:
        with self._changed:
            if is_new and not self._seats.admit(call):
                raise self._too_many()
            self._seats.waiting.add(call)
            try:
                while not self._closed and not self._seats.take(call):
                    caller.check()
                    if call.ousted:
                        raise self._too_many()
                    # One waiter looks on behalf of all.
                    if (now := time.monotonic()) >= self._next_look:
                        self._next_look = now + _LOOK_SECONDS
                        self._seats.oust(now)
                    self._changed.wait(_LOOK_SECONDS * 2)
            finally:
                if call in self._seats.waiting:
                    self._seats.leave(call)
                self._changed.notify_all()

    def _too_many(self) -> KbError:
        what = "too many requests are waiting for a worker"
        return KbError("busy", over_limit(what, self._options.max_searches, "--max-searches or --workers"))

    def _call(self, task: tuple[Any, Any, Any], call: Call, caller: Caller) -> Any:
        with self._changed:
            if self._closed:
                raise KbError("busy", "the daemon is stopping")
            worker = self._idle.pop() if self._idle else self._start()
            self._working.add(worker)
        reusable = False
        try:
            worker.connection.send((*task, self._options.max_bytes if bytes_left() < inf else inf))
            if not worker.is_ready:
                worker.is_ready = self._receive(worker, call, caller)
            kind, value, resident = self._receive(worker, call, caller)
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

    def _receive(self, worker: _Worker, call: Call, caller: Caller) -> Any:
        had_room, began = time.monotonic(), inf
        while not worker.connection.poll(_LOOK_SECONDS):
            caller.check()
            # The time that a worker takes to start is not held against the call.
            if worker.is_ready:
                began = min(began, seconds := worker.seconds())
                call.worked = seconds - began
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
