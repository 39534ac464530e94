"""Who serves the socket. The thread that receives a request also works on it, so most need no hand-over.

The socket belongs to whoever holds the baton. A thread lays the baton down while it runs a job. If the job is
slow, a standby thread picks the baton up and serves in its place, and the slow one ends with its job.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable

from kbd._core.scheduling.waiters import Job

_log = logging.getLogger("kbd")
_ALERT_SECONDS = 0.01
_DOZING_SECONDS = 0.05
_MAX_THREADS = 256


class Relay:
    """`receive` is called with the baton held, and blocks until it may have added to `jobs`."""

    def __init__(self, receive: Callable[[], None]) -> None:
        self.baton = threading.Lock()
        self.jobs: deque[Job] = deque()
        self._receive = receive
        self._turn = 0
        self._threads: set[threading.Thread] = set()
        self._alarm = threading.Event()
        self._dozing = self._urgent = self.stopped = False

    @property
    def threads(self) -> int:
        return len(self._threads)

    def hand_over(self) -> None:
        """For a job that knows it is about to block."""
        self._urgent = True
        self._alarm.set()

    def stand_by(self, tick: Callable[[], bool]) -> None:
        """Watch over the baton, calling `tick` often, until that returns False."""
        seen = -1
        while tick():
            stalled = seen == self._turn or self._urgent
            self._urgent = False
            if stalled and len(self._threads) < _MAX_THREADS and self.baton.acquire(blocking=False):
                thread = threading.Thread(target=self._serve, name="kbd-serve", daemon=True)
                self._threads.add(thread)
                thread.start()
                stalled = False
            self._dozing = stalled
            seen = self._turn
            self._alarm.wait(_DOZING_SECONDS if stalled and self.baton.locked() else _ALERT_SECONDS)
            self._alarm.clear()

    def _serve(self) -> None:
        """Starts with the baton held."""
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
                self._turn += 1
                self.baton.release()
                if self._dozing:
                    self._dozing = False
                    self._alarm.set()
                try:
                    job()
                except Exception:
                    _log.exception("a job failed")
                if not self.baton.acquire(blocking=False):
                    return
            self.baton.release()
        finally:
            self._threads.discard(threading.current_thread())
