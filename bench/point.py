"""One update or one query, on 100,000 facts."""

import os
import shutil
import time
from statistics import quantiles
from unittest.mock import patch

import msgpack
import psutil
import zmq

from bench import floors
from bench import peers as other
from bench.harness import in_turns, timed
from bench.policy import LAYERS, Policy
from language.driver import Base
from lups._solve.reasoner import Reasoner

FACTS = 100_000


def _warm(bench, **options):
    wire, policy = bench.wire(**options), Policy(FACTS)
    policy.load(wire)
    for _ in range(1000):
        policy.cycle(wire)
    return wire, policy


def latency(bench):
    wire, policy = _warm(bench)
    samplers = {"echo": floors.echo(bench), "commit": floors.commit(bench), "both": floors.echo(bench, committing=True)}
    if commit := os.environ.get("BEFORE"):
        old_wire, old = _warm(bench, commit=commit)
        samplers |= {"before": lambda: old.cycle(old_wire), "past before": lambda: old.cycle_into_the_past(old_wire)}
    got = in_turns(samplers | {"now": lambda: policy.cycle(wire), "past": lambda: policy.cycle_into_the_past(wire)}, 40)
    update, query = got["now"]
    bench.row("ground query, right after an update", query, "ZeroMQ echo", got["echo"])
    bench.row("the same at a random past state", got["past"][1], "the present", query)
    bench.row("one-fact update", update, "echo + SQLite commit", got["echo"] + got["commit"])
    bench.row("the same", update, "an echo server that commits", got["both"])
    if commit:
        bench.row("ground query", query, commit, got["before"][1])
        bench.row("ground query at a past state", got["past"][1], commit, got["past before"][1])
        bench.row("one-fact update", update, commit, got["before"][0])


def early_exits(bench):
    """What each early exit saves, in one process and without the disk."""
    base, policy = Base(), Policy(FACTS)
    for text in (*LAYERS, policy.text()):
        base.update(text)

    def cycle():
        (user, group), (_, document, expected) = policy.change()
        update, _ = timed(base.update, f"member({user},{group}).")
        base.agenda = base.agenda.durable()
        query, reply = timed(base.query, f"holds can({user},{document})?")
        assert reply["holds"] == expected
        return update, query

    def general():
        with (
            patch("lups._update.step.single_fact", lambda *_: None),
            patch.object(Reasoner, "single_atom", lambda *_: None),
        ):
            return cycle()

    got = in_turns({"early": cycle, "general": general}, 40)
    bench.row("one-fact update by `single_fact`", got["early"][0], "the general route", got["general"][0])
    bench.row("ground query by `single_atom`", got["early"][1], "the general route", got["general"][1])


def peers(bench):
    wire, policy = _warm(bench)
    update, query = in_turns({"now": lambda: policy.cycle(wire)})["now"]
    changes = [policy.change() for _ in range(500)]
    bench.row("query", query, "Cozo's as-of query", other.cozo(policy, changes), faster=True)
    bench.row("query", query, "clingo multi-shot", other.clingo_multi_shot(policy, changes[:7]), faster=True)
    bench.row("query", query, "clingo anew", other.clingo_anew(policy, changes[:1]), faster=True)
    if shutil.which("swipl"):
        seconds = other.prolog(policy, changes, bench.folder)
        bench.row("update and query", update + query, "SWI-Prolog, in process, not durable", seconds)


def _write(wire, policy, agents, updates):
    """Each agent has its own connection, and sends its next update when the last is acknowledged."""
    poller, sent, latencies = zmq.Poller(), {}, []
    frames = [
        msgpack.packb({"op": "update", "text": "member({},{}).".format(*policy.change()[0])}) for _ in range(updates)
    ]
    sockets = [wire.daemon.socket() for _ in range(agents)]
    for socket in sockets:
        poller.register(socket, zmq.POLLIN)
    daemon = psutil.Process(wire.daemon.process.pid)
    used, start = sum(daemon.cpu_times()[:2]), time.perf_counter()
    while len(latencies) < updates:
        for socket in sockets[: len(frames)]:
            sent[socket] = time.perf_counter()
            socket.send(frames.pop())
        sockets = [socket for socket, _ in poller.poll(60_000)]
        for socket in sockets:
            assert msgpack.unpackb(socket.recv())["ok"]
            latencies.append(time.perf_counter() - sent[socket])
    seconds = time.perf_counter() - start
    return seconds / updates, quantiles(latencies, n=100)[98], (sum(daemon.cpu_times()[:2]) - used) / seconds


def writers(bench):
    wire, policy = _warm(bench)
    got = in_turns(
        {agents: lambda agents=agents: _write(wire, policy, agents, 1000 + 100 * agents) for agents in (1, 32)}, 5, 1
    )
    bench.row("32 writers: time for each update", got[32][0], "one writer", got[1][0], faster=True)
    bench.row("32 writers: p99 latency", got[32][1], "one writer", got[1][1])
    bench.row("32 writers: the daemon's use of one core", got[32][2], "one writer", got[1][2], unit="{:.0%}".format)
