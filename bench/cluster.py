"""Several daemons on one PostgreSQL, all on this machine."""

import time
from statistics import quantiles

import msgpack
import psycopg
import zmq

from bench import floors
from bench.harness import Wire, in_turns, timed
from bench.policy import Policy
from daemons import receive, send
from postgres import Postgres


def run(bench):
    url = bench.enter_context(Postgres()).new_database()
    bare = bench.enter_context(psycopg.connect(url, autocommit=True))
    bare.execute("CREATE TABLE floor (id bigserial PRIMARY KEY, text text)")
    one, policy = bench.wire(db=url), Policy(100_000)
    policy.load(one)
    samplers = {
        "echo": floors.echo(bench),
        "commit": lambda: timed(bare.execute, "INSERT INTO floor (text) VALUES (%s)", ["assert member(u1,g1)."])[0],
        "kbd": lambda: policy.cycle(one),
    }
    got = in_turns(samplers)
    bench.row("one-fact update", got["kbd"][0], "echo + PostgreSQL commit", got["echo"] + got["commit"])
    bench.row("ground query", got["kbd"][1], "ZeroMQ echo", got["echo"])

    two = Wire(bench.daemon(db=url))
    lags = [_lag(one, two, policy) for _ in range(300)]
    cuts = quantiles(lags, n=100)
    bench.row("follower lag, median", cuts[49])
    bench.row("follower lag, p99", cuts[98])
    for label, local in (("reads", False), ("`local` reads", True)):
        got = in_turns({n: lambda n=n, local=local: _read_rate([one, two][:n], policy, local) for n in (1, 2)}, 3, 1)
        bench.row(f"{label} a second, two daemons", got[2], "one daemon", got[1], unit="{:,.0f}".format)


def _lag(writer, follower, policy):
    """The seconds from the writer's reply to the reply of a `log` that waits on the other daemon."""
    state = follower.ask("status")[1]["state"]
    send(follower.socket, op="log", after=state, wait=30)
    time.sleep(0.003)
    writer.ask("update", "member({},{}).".format(*policy.change()[0]))
    seconds, reply = timed(receive, follower.socket)
    assert reply["entries"][0]["state"] == state + 1
    return seconds


def _read_rate(wires, policy, local, reads=6000):
    texts = ["holds can({},{})?".format(*policy.question()) for _ in range(reads)]
    frames = [msgpack.packb({"op": "query", "text": text, "local": local}) for text in texts]
    poller, done, start = zmq.Poller(), 0, time.perf_counter()
    for wire in wires:
        poller.register(wire.socket, zmq.POLLIN)
        for _ in range(8):
            wire.socket.send(frames.pop())
    while done < reads:
        for socket, _ in poller.poll(60_000):
            assert receive(socket)["ok"]
            done += 1
            if frames:
                socket.send(frames.pop())
    return reads / (time.perf_counter() - start)
