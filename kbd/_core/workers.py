"""The pool of worker processes in which clingo runs.

clingo never frees its symbols, cannot be interrupted while grounding, and can crash. So workers are started
afresh (never forked from a process with sockets), killed at the deadline, and retired as they grow.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Condition
from typing import Any

from kbd._options import Options
from lups._face import KbError, over_limit

_log = logging.getLogger("kbd.workers")
OUT_OF_MEMORY = 12
_RETIRING_BYTES = 400 << 20
_RETIRING_CALLS = 5_000


def out_of_time(seconds: float) -> KbError:
    message = (
        f"the request ran out of time ({seconds:g} s); raise its `timeout`, or the daemon's --timeout or --max-timeout"
    )
    return KbError("limit", message)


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
        self.calls = 0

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
        self.busy = self.waiting = self.started = 0
        self.on_wait: Callable[[], None] = lambda: None

    @property
    def idle(self) -> int:
        return len(self._idle)

    def warm(self) -> None:
        """Have a worker ready, so that the next search does not wait for Python to start."""
        with self._changed:
            if not self._idle and not self._closed and self.busy < self._options.workers:
                self._idle.append(self._start())

    def _start(self) -> _Worker:
        self.started += 1
        try:
            return _Worker(self._options.max_memory << 20)
        except OSError as error:
            raise KbError("busy", f"no worker process can be started: {error.strerror}") from None

    def run(self, call: tuple[Any, Any, Any], deadline: float, seconds: float, *, urgent: bool) -> Any:
        """`call` is a function with its arguments. An `urgent` call may take the worker that is kept free."""
        self.on_wait()
        self._enter(deadline, seconds, self._options.workers - (not urgent))
        try:
            try:
                return self._call(call, deadline, seconds)
            except ChildProcessError:
                # Someone else killed it. Calls change nothing, so a second try is safe.
                return self._call(call, deadline, seconds)
        except ChildProcessError:
            raise KbError("limit", "the worker was killed twice, perhaps by the system for want of memory") from None
        finally:
            with self._changed:
                self.busy -= 1
                self._changed.notify_all()
            with suppress(KbError):
                self.warm()

    def _enter(self, deadline: float, seconds: float, room: int) -> None:
        with self._changed:
            if self.busy >= room and self.waiting >= self._options.max_searches:
                what = "too many requests are waiting for a worker"
                raise KbError("busy", over_limit(what, self._options.max_searches, "--max-searches or --workers"))
            self.waiting += 1
            free = self._changed.wait_for(lambda: self.busy < room or self._closed, deadline - time.monotonic())
            self.waiting -= 1
            if not free:
                raise out_of_time(seconds)
            self.busy += 1

    def _call(self, call: tuple[Any, Any, Any], deadline: float, seconds: float) -> Any:
        with self._changed:
            if self._closed:
                raise KbError("busy", "the daemon is stopping")
            worker = self._idle.pop() if self._idle else self._start()
            self._working.add(worker)
        reusable = False
        try:
            worker.connection.send(call)
            if not worker.connection.poll(max(0, deadline - time.monotonic())):
                raise out_of_time(seconds)
            kind, value, resident = worker.connection.recv()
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

    def _death(self, worker: _Worker) -> Exception:
        with suppress(subprocess.TimeoutExpired):
            worker.process.wait(1)
        status = worker.stop()
        if status != OUT_OF_MEMORY and not self._closed:
            _log.warning("a worker ended with status %d", status)
        if status in (-signal.SIGKILL, -signal.SIGTERM):
            return ChildProcessError()
        if status == -signal.SIGFPE:
            return KbError("limit", "a rule's arithmetic gives a value outside the 32-bit integers")
        what = "ran out of memory" if status == OUT_OF_MEMORY else "crashed, on a very deep term or for want of memory"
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
