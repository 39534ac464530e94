"""Starts the `kbd` command by forking a process that has imported it already.

The tests start it many hundreds of times, and importing is most of what that costs. Each run is still a process of its
own, with its own descriptors, environment and signals. A test that sets an environment or a prefix gets a fresh Python.
A forked daemon starts its first worker only when a request needs one, which most never do.

clingo's workers are forked likewise, from a process that has imported only what a worker does. Such a worker is not its
daemon's child, so a test that looks at how workers start or end takes the fixture `own_workers`.
"""

import gc
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module

_WORKERS, _WORKER_MAIN = "kbd._core.scheduling.workers", "kbd._core.scheduling.worker_main"
_MODULES = [
    "kbd._cli.app",
    "kbd._cli.serve",
    "kbd._cli.read",
    "kbd._cli.write",
    "kbd._daemon.run",
    "kbd._daemon.gateway",
    "kbd._embedded",
    "kbd_storage._migrations",
    "kbd_storage._postgres",
]


class Forker:
    forks_workers = True

    def __init__(self, env, main="kbd.__main__"):
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._server = subprocess.Popen([sys.executable, "-P", __file__, main], stdin=theirs, env=env)

    def start(self, words, streams, cwd=None):
        """`streams` become the descriptors 0, 1, 2 and so on of the new process."""
        ours, theirs = socket.socketpair()
        with theirs:
            order = json.dumps([words, str(cwd or os.getcwd()), self.forks_workers]).encode()
            socket.send_fds(self._socket, [order], [theirs.fileno(), *streams])
        return Forked(ours)

    def close(self):
        self._socket.close()
        self._server.wait()


class WorkerForker(Forker):
    """Stands in for `subprocess` in the module that starts workers."""

    def __init__(self, env):
        super().__init__(env, _WORKER_MAIN)
        self._module = import_module(_WORKERS)
        self._module.subprocess = self

    def __getattr__(self, name):
        return getattr(subprocess, name)

    def Popen(self, command, **_):
        *_, module, connection, memory = command
        assert module == _WORKER_MAIN
        reading, writing = os.pipe()
        with open(reading) as lifeline, open(os.devnull, "w") as nothing:
            process = self.start(["3", memory], [lifeline.fileno(), nothing.fileno(), 2, int(connection)])
        process.stdin = os.fdopen(writing, "wb")
        return process

    def close(self):
        self._module.subprocess = subprocess
        super().close()


class Forked:
    """The part of `Popen` that the tests and the pool of workers use."""

    def __init__(self, reports):
        with reports:
            self._reports = reports.makefile()
        self.pid, self.returncode = int(self._reports.readline()), None
        self._waiter = threading.Thread(target=self._await_end, daemon=True)
        self._waiter.start()

    def _await_end(self):
        with self._reports:
            self.returncode = int(self._reports.readline())

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._waiter.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("kbd", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _prepare_commands():
    for name in _MODULES:
        import_module(name)
    workers = import_module(_WORKERS).Workers
    workers.warm = lambda self, warm=workers.warm: self.started and warm(self)
    # Its server ends by itself, once this process and all that were forked from it have closed their ends.
    WorkerForker(os.environ)


def _serve():
    """Fork for each order, and return only in the process that is to carry it out.

    A process in between waits for that one, and reports its id and its exit status.
    """
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    orders = socket.socket(fileno=os.dup(0))
    while (received := socket.recv_fds(orders, 1 << 20, 5))[0]:
        order, (reports, *streams), *_ = received
        if os.fork() == 0:
            orders.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            if (pid := os.fork()) == 0:
                for number, stream in enumerate(streams):
                    os.dup2(stream, number)
                _close(reports, *streams)
                words, cwd, forks_workers = json.loads(order)
                if not forks_workers:
                    import_module(_WORKERS).subprocess = subprocess
                os.chdir(cwd)
                sys.argv = ["kbd", *words]
                # The inherited stream objects remember what kind of file they were opened on.
                sys.stdin, sys.stdout, sys.stderr = (
                    os.fdopen(number, mode, buffering=1, closefd=False) for number, mode in enumerate("rww")
                )
                return
            _close(*streams)
            os.write(reports, b"%d\n" % pid)
            os.write(reports, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            os._exit(0)
        _close(reports, *streams)
    sys.exit()


def _close(*descriptors):
    for each in descriptors:
        os.close(each)


if __name__ == "__main__":
    main = import_module(sys.argv[1]).main
    if sys.argv[1] != _WORKER_MAIN:
        _prepare_commands()
    _serve()
    main()
