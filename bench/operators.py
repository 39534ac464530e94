"""`why`, `history` and watchers."""

from functools import partial

from bench.harness import in_turns
from bench.policy import Policy
from daemons import eventually, metric, send


def run(bench):
    wire, policy = bench.wire(), Policy(100_000)
    policy.load(wire)
    wire.pour(policy.churn(100_000))

    def ask(kind):
        user, document, expected = policy.question()
        seconds, reply = wire.ask("query", f"{kind} can({user},{document})?")
        assert reply.get("changes", [reply])[-1]["truth"] == str(expected).lower()
        return seconds

    got = in_turns({kind: partial(ask, kind) for kind in ("holds", "history", "why")}, 10, 30)
    bench.row("`history` of an atom over 100,000 other updates", got["history"], "a point query", got["holds"])
    bench.row("`why` of an atom", got["why"], "a point query", got["holds"])

    samplers = {}
    for watchers in (0, 1000):
        wire, policy = bench.wire("--metrics", 0), Policy(100_000)
        policy.load(wire)
        socket = wire.daemon.socket()
        for _ in range(watchers):
            send(socket, op="watch", text="holds can({},{})?".format(*policy.question()), wait=600)
        eventually(lambda daemon=wire.daemon, watchers=watchers: metric(daemon, "kbd_watchers") == watchers)
        samplers[watchers] = partial(policy.cycle, wire)
    got = in_turns(samplers)
    bench.row("update beside 1,000 idle watchers", got[1000][0], "none", got[0][0])
