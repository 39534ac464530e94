"""Wide values, aggregates, ordering and deadlines, each beside the plainest request that does like work."""

import sqlite3
from itertools import count

from bench.harness import in_turns, timed

MEMBERS = 5_000
LEASES = 10_000


def _values(bench, root):
    """A rule that compares and calculates, over plain integers and then over money and times."""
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


def _aggregates(bench, root):
    def asking(size, text, expected):
        wire = root.new_base()
        wire.ask("update", " ".join(f"job(j{n},{n})." for n in range(size)))

        def once():
            seconds, reply = wire.ask("query", text)
            assert reply["answers"][0]["N"] == str(expected)
            return seconds

        return once

    sql = sqlite3.connect(":memory:")
    sql.execute("create table job (name, priority)")
    sql.executemany("insert into job values (?, ?)", ((f"j{n}", n) for n in range(MEMBERS)))
    for label, text, select, expected in (
        ("`#count`", "N = #count{ J : job(J,_) }", "count(distinct name) from job", lambda n: n),
        ("`#sum`", "N = #sum{ P,J : job(J,P) }", "sum(priority) from job", lambda n: n * (n - 1) // 2),
        ("`#max`", "N = #max{ P : job(_,P) }", "max(priority) from job", lambda n: n - 1),
        ("`order by`, `limit 1`", "job(J,N) order by N desc limit 1", "* from job order by 2 desc", lambda n: n - 1),
    ):
        samplers = {size: asking(size, f"holds {text}?", expected(size)) for size in (MEMBERS, 10 * MEMBERS)}
        samplers["sql"] = lambda select=select: timed(sql.execute, f"select {select} limit 1")[0]
        got = in_turns(samplers, 5, 3)
        bench.row(f"{label} over {MEMBERS:,} facts", got[MEMBERS], "SQLite with no index", got["sql"])
        bench.row(f"the same over {10 * MEMBERS:,}", got[10 * MEMBERS], f"{MEMBERS:,}", got[MEMBERS])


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
    for measure in (_values, _aggregates, _deadlines):
        measure(bench, root)
