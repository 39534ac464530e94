"""Wide values and deadlines, each beside the plainest request that does like work."""

from itertools import count

from bench.harness import in_turns

LEASES = 10_000


def _values(bench, root):
    """Time a rule that compares and calculates, over plain integers and then over money and times."""
    shapes = {
        "plain": ("item(i{0},{0},{0}).", "ok(I) <- item(I,P,T), P * 2 > 10, T + 60 > 100."),
        "wide": (
            'item(i{0},{0}.99,@time("2030-01-31T12:00:00.{0:06}Z")).',
            'ok(I) <- item(I,P,T), P * 1.2 > 10, T + 1min > @time("2030-01-01").',
        ),
    }

    def cycle(fact, rule):
        wire, serial = root.new_base(), count(LEASES)
        loading, _ = wire.ask("update", " ".join([rule, *map(fact.format, range(LEASES))]))

        def once():
            update, _ = wire.ask("update", fact.format(number := next(serial)))
            query, reply = wire.ask("query", f"holds ok(i{number})?")
            assert reply["holds"]
            return update, query, loading

        return once

    got = in_turns({name: cycle(*shape) for name, shape in shapes.items()})
    for part, label in enumerate(("one-fact update", "ground query", f"loading {LEASES:,} facts")):
        bench.row(f"{label}, with a decimal and a time", got["wide"][part], "integers", got["plain"][part])


def _deadlines(bench, root):
    def leasing(pending, suffix):
        wire, serial = root.new_base(), count()
        wire.ask("update", "{" + " ".join(f"lease(old{n}) for {86_400 + n}s." for n in range(pending)) + "}")
        return lambda: wire.ask("update", f"lease(j{next(serial)}){suffix}.")[0]

    got = in_turns({"none": leasing(0, ""), "beside": leasing(LEASES, ""), "own": leasing(LEASES, " for 1d")})
    bench.row(f"one-fact update beside {LEASES:,} deadlines", got["beside"], "none", got["none"])
    bench.row("the same with a deadline of its own", got["own"], "none", got["none"])

    def lapse(seconds):
        wire = root.new_base(clock="manual")
        wire.ask("update", " ".join(f"lease(j{n}) for {seconds(n)}s." for n in range(LEASES)))
        spent, reply = wire.ask("update", "{}", time="1971-01-01")
        assert reply["state"] == 2 + len(set(map(seconds, range(LEASES))))
        assert not wire.ask("query", "holds lease(_)?")[1]["holds"]
        return spent / LEASES

    bench.row(f"each of {LEASES:,} deadlines at one instant", lapse(lambda _: 60), "one update", got["none"])
    bench.row(f"each of {LEASES:,} at an instant of its own", lapse(lambda n: 60 + n), "one update", got["none"])


def run(bench):
    root = bench.wire()
    for measure in (_values, _deadlines):
        measure(bench, root)
