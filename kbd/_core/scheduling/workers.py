"""The pool of worker processes in which clingo runs, and the scheduler that shares them out.

clingo never frees its symbols, cannot be interrupted while grounding, and can crash. So workers are started afresh
(never forked from a process with sockets), killed at the deadline, and retired as they grow.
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

from kbd._core.scheduling.fair_share import Sender, by_share, displaced, first_in_line, holding_more, must_yield
from kbd._options import Options
from lups._api import KbError, bytes_left, over_limit

# A call waits this long before it preempts a sender that has two more workers than its own, or one more.
_PATIENCE_FOR_TWO, _PATIENCE_FOR_ONE = 0.05, 1.0
# With a lead of only one, the victim must have had its trial, and have run several times as long as the taker ever did.
_TRIAL_SECONDS, _GROWTH = 0.2, 4
# A call that has worked this long is known to be long, so long calls soon stop restarting each other.
_LONG_SECONDS = 2.0
_log = logging.getLogger("kbd.workers")
OUT_OF_MEMORY = 12
_RETIRING_BYTES = 400 << 20
_RETIRING_CALLS = 5_000
_POLL_SECONDS = 0.02
# Python can spin at the cap and never raise `MemoryError`, so a worker that stays this close to it is stopped.
_NEAR_CAP_BYTES, _NEAR_CAP_SECONDS = 1 << 20, 0.5


class Call:
    """One use of a worker. An `urgent` call, which is part of a write, may take the worker that is kept from queries.

    `started` is when its request arrived, and `made` is when this call was made, since a request may make several.
    `worked` is the time that its current worker has spent on it, and `tried` is the most that an earlier one spent.
    `preempted` is set when another call takes its place, in the queue or at a worker.
    """

    def __init__(self, sender: Sender, started: float, made: float, *, urgent: bool) -> None:
        self.sender, self.started, self.made, self.urgent = sender, started, made, urgent
        self.worked = self.tried = 0.0
        self.preempted = False


class WorkerScheduler:
    """Decides which calls have a worker, which wait for one, and which must give theirs up.

    The length of a search is not known beforehand, and one that loses its worker starts again. So each gets a short
    trial first, and longer ones later. The caller holds a lock around every method.
    """

    def __init__(self, workers: int, max_waiting: int) -> None:
        self._workers, self._max_waiting = workers, max_waiting
        self.holding: set[Call] = set()
        self.waiting: set[Call] = set()
        # The call for which a worker was last preempted. It gets the next free one.
        self._successor: Call | None = None
        self._newest_first = True

    def admit(self, call: Call) -> bool:
        """Whether a new call may wait. If the queue is full, it either evicts another call or is refused."""
        waiting = [each for each in self.waiting if not each.preempted]
        if self._fits(call) or len(waiting) < self._max_waiting:
            return True
        has_nothing = all(each.sender is not call.sender for each in (*self.holding, *self.waiting))
        if other := displaced(waiting, call, 1 if has_nothing else 2):
            other.preempted = True
        return other is not None

    def take(self, call: Call) -> bool:
        """Give a waiting call a worker, if one is free and it is next."""
        if not self._fits(call):
            return False
        fitting = [each for each in self.waiting if self._fits(each)]
        if call is not (self._successor if self._successor in fitting else first_in_line(fitting, self.holding)):
            return False
        self.leave(call)
        self.holding.add(call)
        return True

    def leave(self, call: Call) -> None:
        self.holding.discard(call)
        self.waiting.discard(call)
        call.preempted, call.worked, call.tried = False, 0.0, max(call.tried, call.worked)
        if call is self._successor:
            self._successor = None

    def preempt(self, now: float) -> None:
        """Take a worker away for a waiting call, if one has a claim to it. Call this often.

        The newest and the oldest claim take turns. So a call that comes after a flood does not wait for the trials of
        the whole flood, and one that came before it is not starved.
        """
        if any(each.preempted for each in self.holding) or (self._successor and self._fits(self._successor)):
            return
        share, order = by_share(self.holding), -1 if self._newest_first else 1
        blocked = [each for each in self.waiting if not (each.preempted or self._fits(each))]
        for call in sorted(blocked, key=lambda each: (share(each.sender), each.tried, order * each.started)):
            if other := self._yielding_to(call, now - call.made):
                other.preempted, self._successor, self._newest_first = True, call, not self._newest_first
                return

    def _yielding_to(self, call: Call, waited: float) -> Call | None:
        """The running call that must give its worker to this waiting one, if there is one."""
        rivals = [each for each in self.holding if not (each.urgent and self._is_over_quota(call))]
        if waited > _PATIENCE_FOR_TWO and (other := must_yield(rivals, call.sender)):
            return other
        if waited <= _PATIENCE_FOR_ONE or call.tried >= _LONG_SECONDS:
            return None
        # The oldest call is spared so that it can finish, unless it has the only worker.
        younger = sorted(rivals, key=lambda each: each.started)[1:] or rivals
        protected_for = max(_TRIAL_SECONDS, _GROWTH * call.tried)
        return next(
            (each for each in holding_more(rivals, call.sender, 1) if each in younger and each.worked > protected_for),
            None,
        )

    def _fits(self, call: Call) -> bool:
        return len(self.holding) < self._workers and not self._is_over_quota(call)

    def _is_over_quota(self, call: Call) -> bool:
        return not call.urgent and sum(not each.urgent for each in self.holding) >= self._workers - 1


class Caller(Protocol):
    sender: Sender
    started: float

    def check(self) -> None:
        """Raise if the caller must stop."""


class _Preempted(Exception):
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

    def is_near_cap(self) -> bool:
        """Whether the worker's address space is almost at its limit. It is always False except on Linux."""
        with suppress(OSError), open(f"/proc/{self.process.pid}/statm", "rb") as sizes:
            return int(sizes.read().split()[0]) * resource.getpagesize() > self._memory - _NEAR_CAP_BYTES
        return False

    def seconds(self) -> float:
        """The worker's CPU time, which other processes' load does not advance. Except on Linux, it is the wall time."""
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
        self._scheduler = WorkerScheduler(options.workers, options.max_searches)
        self._next_poll = 0.0
        self.started = 0
        self.on_wait: Callable[[], None] = lambda: None

    @property
    def idle(self) -> int:
        return len(self._idle)

    @property
    def busy(self) -> int:
        return len(self._scheduler.holding)

    @property
    def waiting(self) -> int:
        return len(self._scheduler.waiting)

    def warm(self) -> None:
        """Have a worker ready, so that the next search does not wait for Python to start."""
        with self._changed:
            if not self._idle and not self._closed and self.busy < self._options.workers:
                self._idle.append(self._start())

    def renew(self) -> None:
        """Retire every worker. The busy ones go when their calls end."""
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
        """Run `task`, a function with its arguments, in a worker. An `urgent` task may take the reserved worker.

        A task has no side effects, so one that has lost its worker can start again.
        """
        self.on_wait()
        call = Call(caller.sender, caller.started, time.monotonic(), urgent=urgent)
        killed, is_new = False, True
        while True:
            self._enter(call, caller, is_new=is_new)
            try:
                return self._call(task, call, caller)
            except _Preempted:
                pass
            except ChildProcessError:
                if killed:
                    message = "the worker was killed twice, perhaps by the system for want of memory"
                    raise KbError("limit", message) from None
                killed = True
            finally:
                is_new = False
                with self._changed:
                    self._scheduler.leave(call)
                    self._changed.notify_all()
                with suppress(KbError):
                    self.warm()

    def _enter(self, call: Call, caller: Caller, *, is_new: bool) -> None:
        with self._changed:
            if is_new and not self._scheduler.admit(call):
                raise self._too_many()
            self._scheduler.waiting.add(call)
            try:
                while not self._closed and not self._scheduler.take(call):
                    caller.check()
                    if call.preempted:
                        raise self._too_many()
                    # One waiter runs the preemption check on behalf of all.
                    if (now := time.monotonic()) >= self._next_poll:
                        self._next_poll = now + _POLL_SECONDS
                        self._scheduler.preempt(now)
                    self._changed.wait(_POLL_SECONDS * 2)
            finally:
                if call in self._scheduler.waiting:
                    self._scheduler.leave(call)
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
        below_cap_at, began = time.monotonic(), inf
        while not worker.connection.poll(_POLL_SECONDS):
            caller.check()
            # The time that a worker takes to start is not held against the call.
            if worker.is_ready:
                began = min(began, seconds := worker.seconds())
                call.worked = seconds - began
            if call.preempted:
                raise _Preempted
            if not worker.is_near_cap():
                below_cap_at = time.monotonic()
            elif time.monotonic() > below_cap_at + _NEAR_CAP_SECONDS:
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
