"""A point query beside each kind of flood, and requests of a few bytes that stand for gigabytes."""

import time
from functools import partial

from bench.harness import Wire, timed
from daemons import VAST, ask, endless, peak, send, slow

_PROBES = 150
_BIG = {"op": "query", "text": "holds big(X)"}


def _floods():
    yield "400 pipelined searches", (), 1, 400, endless(timeout=600)
    yield "400 pipelined queries that are slow in the daemon", ("--direct-steps", 10**12), 1, 400, slow(timeout=600)
    yield "400 connections with such a query each", ("--direct-steps", 10**12), 400, 1, slow(timeout=600)
    yield "50 connections with 200 queries of 1,000 answers each", (), 50, 200, {"op": "query", "text": "holds n(X)"}
    yield "10,000 pipelined updates", (), 1, 10_000, {"op": "update", "text": "tick."}
    yield (
        "15,000 watchers that each update wakes",
        (),
        1,
        15_000,
        {"op": "watch", "text": "holds tick, no", "wait": 600},
    )
    yield "200 replies of 7 MB that are never read", (), 1, 200, _BIG
    yield "dry runs of 100,000 facts", (), 1, 400, {"op": "update", "text": "p(1..100000).", "dry_run": True}
    yield "dry runs of 1,000,000 facts", (), 1, 400, {"op": "update", "text": "p(1..1000000).", "dry_run": True}


def _answered(asking):
    """Ask again for as long as the daemon is busy, as a client would."""
    while not (reply := asking(op="query", text="holds n(7)"))["ok"]:
        assert reply["error"]["code"] == "busy", reply


def _probe(daemon, wire, ticks):
    """Measure the slowest round trip, on a connection that is in use and on new ones."""
    worst = 0
    for number in range(_PROBES):
        if ticks and number % 30 == 0:
            send(ticks, op="update", text="retract tick." if number % 60 else "tick.")
        worst = max(worst, timed(_answered, partial(ask, wire.socket) if number % 5 else daemon.ask)[0])
        time.sleep(0.02)
    return worst


def _search_beside_searches(bench):
    daemon = bench.daemon()
    asking = partial(daemon.client(timeout=600).holds, "a", assume="a <- not b. b <- not a.")
    asking()
    alone = timed(asking)[0]
    for _ in range(300):
        send(daemon.socket(), **endless(timeout=600))
    worst = max(timed(asking)[0] for _ in range(5))
    bench.row("slowest of 5 short searches beside 300 connections with an endless one each", worst, "alone", alone)
    daemon.close()


def _megabytes(size):
    return f"{size / 1e6:.0f} MB"


def run(bench):
    for name, flags, connections, each, request in _floods():
        daemon = bench.daemon(*flags)
        wire = Wire(daemon)
        wire.ask("update", "n(1..1000). big(f(1..1000,$x)).", params={"x": "x" * 7000})
        sockets = [
            daemon.socket(sndhwm=0, **{"rcvhwm": 1, "rcvbuf": 4096} if request is _BIG else {"rcvhwm": 0})
            for _ in range(connections)
        ]
        for socket in sockets * each:
            send(socket, **request)
        worst = _probe(daemon, wire, daemon.socket() if request["op"] == "watch" else None)
        bench.row(f"slowest point query beside {name}", worst)
        if request is _BIG:
            bench.row("peak memory beside those", peak(daemon), "`--max-backlog`", 64 << 20, unit=_megabytes)
        daemon.close()
    _search_beside_searches(bench)
    daemon = bench.daemon()
    times = [timed(daemon.ask, op="update", text=text, dry_run=True) for text in VAST.values()]
    assert all(reply["error"]["code"] == "limit" for _, reply in times)
    bench.row(f"slowest refusal of {len(VAST)} vast updates", max(each for each, _ in times))
    bench.row("peak memory for those", peak(daemon), unit=_megabytes)
