"""Real daemons for tests, each on a loopback port and a database of its own."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import msgpack
import zmq

from kbd_client import Client

ROOT = Path(__file__).parent.parent
KBD = [sys.executable, "-P", "-m", "kbd"]
CLEAN_ENV = {name: value for name, value in os.environ.items() if not name.startswith("KBD_")}


class Daemon:
    """`kbd serve` in a process. It comes back on the same endpoint when it is started again."""

    def __init__(self, db, *flags, log, bind="tcp://127.0.0.1:*", prefix=(), env=None):
        self.db, self.flags, self.endpoint, self.log = str(db), [str(flag) for flag in flags], bind, Path(log)
        self.prefix, self.env = list(prefix), {**CLEAN_ENV, **(env or {})}
        self.process = None
        self._opened = []

    def launch(self):
        command = [*self.prefix, *KBD, "serve", "--db", self.db, "--bind", self.endpoint, *self.flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=self.env)
        return self

    def wait_until_listening(self):
        with self.process.stdout:
            line = self.process.stdout.readline()
        assert line.startswith("kbd is listening on "), self.log.read_text()
        self.endpoint = line.split()[-1]
        return self

    def start(self):
        return self.launch().wait_until_listening()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def restart(self, how=signal.SIGKILL):
        self.stop(how)
        return self.start()

    def client(self, **options):
        self._opened.append(Client(self.endpoint, **options))
        return self._opened[-1]

    def socket(self, kind=zmq.DEALER, **options):
        socket = zmq.Context.instance().socket(kind)
        socket.linger, socket.rcvtimeo = 0, 60_000
        for name, value in options.items():
            setattr(socket, name, value)
        socket.connect(self.endpoint)
        self._opened.append(socket)
        return socket

    def ask(self, **request):
        """One request on a bare socket, and its reply as it came."""
        with self.socket() as socket:
            return ask(socket, **request)

    def close(self):
        for each in self._opened:
            each.close()
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)


def ask(socket, **request):
    socket.send(msgpack.packb(request))
    return msgpack.unpackb(socket.recv())


def run_kbd(*args, stdin=None, env=None, cwd=None, timeout=120):
    """The `kbd` command. Its output comes back as text, whatever `stdin` is."""
    data = stdin.encode() if isinstance(stdin, str) else stdin or b""
    environment = {**CLEAN_ENV, "COLUMNS": "120", **(env or {})}
    done = subprocess.run(
        [*KBD, *map(str, args)], input=data, capture_output=True, env=environment, cwd=cwd, timeout=timeout
    )
    return subprocess.CompletedProcess(done.args, done.returncode, done.stdout.decode(), done.stderr.decode())
