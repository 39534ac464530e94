"""Timing, daemons and the report."""

import json
import os
import subprocess
import time
from contextlib import ExitStack
from itertools import count
from random import Random
from statistics import median

import msgpack

from daemons import ROOT, Daemon

OUTPUT = ROOT / "build/bench"
_bases = count(1)


def timed(work, *args, **options):
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = work(*args, **options)
    return time.perf_counter() - start, result


def show(seconds):
    return (
        f"{seconds * 1e6:.0f} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def in_turns(samplers, rounds=20, each=50):
    """The median of each sampler. They take turns in short bursts, so a slow spell of the machine hits all alike."""
    samples = {name: [] for name in samplers}
    order = Random(0)
    for _ in range(rounds):
        # Whichever comes after another process finds the caches cold, so the order changes from round to round.
        for name in order.sample(list(samplers), len(samplers)):
            samples[name] += [samplers[name]() for _ in range(each)]
    return {
        name: tuple(map(median, zip(*got, strict=True))) if isinstance(got[0], tuple) else median(got)
        for name, got in samples.items()
    }


class Wire:
    """A bare DEALER, so that the figures are the daemon's and not a client library's."""

    def __init__(self, daemon, kb="default"):
        self.daemon, self.kb, self.socket = daemon, kb, daemon.socket(rcvtimeo=900_000)

    def ask(self, op, text=None, **fields):
        """Return the round trip's seconds, and the reply."""
        frame = msgpack.packb({"op": op, "kb": self.kb, **({} if text is None else {"text": text}), **fields})
        start = time.perf_counter()
        self.socket.send(frame)
        data = self.socket.recv()
        seconds = time.perf_counter() - start
        reply = msgpack.unpackb(data)
        assert reply["ok"], reply
        return seconds, reply

    def pour(self, texts, window=500):
        """Send many updates quickly, to age a base."""
        waiting = 0
        for text in texts:
            self.socket.send(msgpack.packb({"op": "update", "kb": self.kb, "text": text}))
            waiting += 1
            if waiting == window:
                waiting = self._collect(waiting)
        self._collect(waiting)

    def _collect(self, waiting):
        for _ in range(waiting):
            assert (reply := msgpack.unpackb(self.socket.recv()))["ok"], reply
        return 0

    def new_base(self, **settings):
        wire = Wire(self.daemon, f"b{next(_bases)}")
        wire.ask("create", **settings)
        return wire


def _checked_out(commit, folder):
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return os.pathsep.join(str(folder / part) for part in ("", "storage", "clients/python"))


class Bench(ExitStack):
    def __init__(self, name, folder):
        super().__init__()
        self.name, self.folder, self._serial, self._rows = name, folder, count(1), []
        self.series = {}
        self._heads = None
        self._print(f"\n### {name}")

    def __exit__(self, kind, *rest):
        if kind is None:
            (OUTPUT / f"{self.name}.md").write_text("\n".join(self._rows) + "\n")
            (OUTPUT / f"{self.name}.json").write_text(json.dumps(self.series))
        return super().__exit__(kind, *rest)

    def _print(self, text):
        self._rows.append(text)
        print(text, flush=True)

    def daemon(self, *flags, db=None, commit=None):
        """Start a daemon. With `commit`, it runs kbd as it was at that commit."""
        name = self.folder / f"daemon{next(self._serial)}"
        env = commit and {"PYTHONPATH": _checked_out(commit, name)}
        daemon = Daemon(db or f"{name}.db", "--timeout", 900, *flags, log=f"{name}.log", env=env).start()
        self.callback(daemon.close)
        return daemon

    def wire(self, *flags, **options):
        return Wire(self.daemon(*flags, **options))

    def cells(self, **cells):
        """Add a row to the table. A new table begins when the columns change."""
        if list(cells) != self._heads:
            self._heads = list(cells)
            self._print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")
        self._print(f"| {' | '.join(cells.values())} |")

    def row(self, measure, ours, against="", theirs=None, *, faster=False, unit=show):
        """Report one figure. The ratio is ours over theirs, or with `faster` the other way round."""
        ratio = ""
        if theirs is not None:
            against = f"{against}, {unit(theirs)}"
            ratio = f"{theirs / ours:,.1f}x faster" if faster else f"{ours / theirs:.2f}x"
        self.cells(measure=measure, kbd=unit(ours), against=against, ratio=ratio)
