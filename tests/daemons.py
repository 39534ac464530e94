"""Real daemons for tests, each on a loopback port and a database of its own."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from urllib.request import ProxyHandler, build_opener

import msgpack
import psutil
import zmq

from kbd_client import Client

ROOT = Path(__file__).parent.parent
KBD = [sys.executable, "-P", "-m", "kbd"]
CLEAN_ENV = {name: value for name, value in os.environ.items() if not name.startswith("KBD_")}
# conftest.py puts a `Forker` here. The benchmarks set none, so each of their processes is a fresh Python.
forker = None


class Daemon:
    """`kbd serve` in a process. It comes back on the same endpoint when it is started again."""

    def __init__(self, db, *flags, log, bind="tcp://127.0.0.1:*", prefix=(), env=None):
        self.db, self.flags, self.endpoint, self.log = str(db), [str(flag) for flag in flags], bind, Path(log)
        self.prefix, self.env = list(prefix), {**CLEAN_ENV, **(env or {})}
        self.process = None
        self._opened = []

    def launch(self):
        words = ["serve", "--db", self.db, "--bind", self.endpoint, *self.flags]
        reading, writing = os.pipe()
        with self.log.open("a") as log, open(writing, "w") as output, open(os.devnull) as nothing:
            if forker and not self.prefix and self.env == CLEAN_ENV:
                self.process = forker.start(words, [each.fileno() for each in (nothing, output, log)])
            else:
                self.process = subprocess.Popen([*self.prefix, *KBD, *words], stdout=output, stderr=log, env=self.env)
        self._output = reading
        return self

    def wait_until_listening(self):
        with open(self._output) as output:
            line = output.readline()
            if line and "--http" in self.flags:
                self.url = output.readline().split()[-1]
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
        """Send one request on a bare socket, and return the reply as it came."""
        with self.socket() as socket:
            return ask(socket, **request)

    def close(self):
        for each in self._opened:
            each.close()
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)


def running_in(folder, *flags):
    """A context that gives a running daemon, which keeps its database and its log in `folder`."""
    return closing(Daemon(folder / "kbd.db", *flags, log=folder / "daemon.log").start())


def peak(daemon):
    """The largest resident size that the daemon has had, in bytes."""
    with open(f"/proc/{daemon.process.pid}/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))


def ask(socket, **request):
    socket.send(msgpack.packb(request))
    return msgpack.unpackb(socket.recv())


def run_kbd(*args, stdin=None, env=None, cwd=None, timeout=120):
    """Run the `kbd` command. `stdin` is text or bytes, and the output is always text."""
    data = stdin.encode() if isinstance(stdin, str) else stdin or b""
    if forker and not env:
        with TemporaryFile() as given:
            os.pwrite(given.fileno(), data, 0)
            return run_forked(args, given.fileno(), cwd, timeout)
    environment = {**CLEAN_ENV, "COLUMNS": "120", **(env or {})}
    done = subprocess.run(
        [*KBD, *map(str, args)], input=data, capture_output=True, env=environment, cwd=cwd, timeout=timeout
    )
    return subprocess.CompletedProcess(done.args, done.returncode, done.stdout.decode(), done.stderr.decode())


def run_forked(args, stdin, cwd=None, timeout=120):
    """Run the `kbd` command with the descriptor `stdin` as its standard input."""
    words = list(map(str, args))
    with TemporaryFile() as output, TemporaryFile() as errors:
        process = forker.start(words, [stdin, output.fileno(), errors.fileno()], cwd)
        try:
            process.wait(timeout)
        finally:
            process.send_signal(signal.SIGKILL)
        texts = [os.pread(each.fileno(), os.fstat(each.fileno()).st_size, 0).decode() for each in (output, errors)]
    return subprocess.CompletedProcess(words, process.returncode, *texts)


def untimed(history):
    """Remove the time and the author from the table that `kbd history` prints."""
    return re.sub(r" +(time|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)( .*)?$", "", history, flags=re.MULTILINE)


def eventually(condition, seconds=60):
    """Wait for something that another process brings about, and return it."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.01)
    return found


def workers_of(daemon):
    return psutil.Process(daemon.process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def metric(daemon, name):
    """The value of one metric of a daemon that was started with `--metrics 0`."""
    address = re.findall(r"http://127\.0\.0\.1:\d+/metrics", daemon.log.read_text())[-1]
    with build_opener(ProxyHandler({})).open(address) as page:
        samples = dict(line.rsplit(" ", 1) for line in page.read().decode().splitlines() if line[0] != "#")
    return float(samples.get(name, 0))


def error_of(reply):
    assert not reply["ok"], reply
    return reply["error"]


def pigeonholes(pigeons, guard="true"):
    """Rules that take clingo ages to refute while `guard` holds, in next to no memory."""
    return f"""
        pigeon(1..{pigeons}). hole(1..{pigeons - 1}).
        in(P,H) <- pigeon(P), hole(H), not out(P,H), {guard}. out(P,H) <- pigeon(P), hole(H), not in(P,H), {guard}.
        housed(P) <- in(P,_). <- pigeon(P), not housed(P), {guard}. <- in(P,H), in(Q,H), P < Q."""


def endless(**fields):
    """A query that keeps a worker busy until its deadline."""
    return {"op": "query", "text": "holds housed(1)?", "assume": "true." + pigeonholes(14), **fields}


# Updates of a few bytes that would build gigabytes.
VAST = {
    "60 ranges in one fact": "p(" + ",".join(["1..1000000"] * 60) + ").",
    "60 ranges in terms": "p(" + ",".join(["f(1..1000000)"] * 60) + ").",
    "60 facts with a range": " ".join(f"p(1..1000000,{n})." for n in range(60)),
    "a range beside 4 kB": f'p(1..1000000,"{"x" * 4000}").',
    "six ranges that are not due": " ".join(f"p({n}000001..{n + 1}000000) when nope." for n in range(1, 7)),
    "a range of rules": "p(1..1000000) <- q.",
    "a range of standing commands": "always assert p(1..1000000) when nope.",
    "a range of cancels": "cancel assert p(1..1000000) <- q.",
    "a range for each answer": "p(1..1000000,X) when X = 1..60.",
}


def slow(**fields):
    """A query that keeps the daemon itself busy until its deadline, given enough `--direct-steps`."""
    return {"op": "query", "text": "holds X = 1..999, Y = 1..999, Z = 1..999, X + Y + Z < 0", **fields}


def send(socket, **request):
    socket.send(msgpack.packb(request))


def receive(socket):
    return msgpack.unpackb(socket.recv())
