"""What each of `bench/shapes.py` costs at two sizes, beside SQLite and Cozo where they can do the same work."""

import os
import sqlite3
from functools import partial
from itertools import count

from pycozo.client import Client as Cozo

from bench import shapes
from bench.harness import in_turns, show, timed
from bench.policy import Policy

SMALL, LARGE = 10_000, 100_000
_COLUMNS = "abc"


def _fact(name, row):
    return f"{name}({','.join(map(str, row))})."


class _Kbd:
    def __init__(self, root, shape):
        self._wire, self._shape = root.new_base(), shape
        facts = "\n".join(_fact(name, row) for name, rows in shape.tables.items() for row in rows)
        for text in (facts, *shape.updates):
            self._state = self._wire.ask("update", text)[1]["state"]

    def step(self, i):
        """Return a step's seconds, and the rows that it found, if it lists any."""
        shape, seconds, reply = self._shape, 0, {}
        if shape.add:
            seconds, reply = self._wire.ask("update", _fact(*shape.add(i)))
            self._state = reply["state"]
        if shape.text:
            fields = {"op": "query", **shape.fields}
            fields |= {"after": self._state - 1} if fields["op"] == "watch" else {}
            asking, reply = self._wire.ask(text=shape.text.format(i=i, s=self._state, before=self._state - 1), **fields)
            seconds += asking
            assert reply.get("gained", True) or reply["lost"] or "dry_run" in reply, reply
        return seconds, [each.values() for each in reply["answers"]] if "answers" in reply else None


class _Sqlite:
    def __init__(self, shape):
        self._shape, self._database = shape, sqlite3.connect(":memory:", isolation_level=None)
        for name, rows in shape.tables.items():
            columns = ", ".join(_COLUMNS[: len(rows[0])])
            self._database.execute(f"create table {name} ({columns}, primary key ({columns})) without rowid")
            self._put(name, rows)
        for name, columns in shape.indexes:
            self._database.execute(f"create index {name}_by on {name} ({columns})")
        self._database.execute("analyze")

    def _put(self, name, rows):
        self._database.executemany(f"insert into {name} values ({', '.join('?' * len(rows[0]))})", rows)

    def _ask(self, i):
        return self._database.execute(self._shape.sql.format(i=i)).fetchall()

    def step(self, i):
        seconds = 0
        if self._shape.add:
            name, row = self._shape.add(i)
            seconds = timed(self._put, name, [row])[0]
        asking, rows = timed(self._ask, i)
        return seconds + asking, rows


class _Cozo(_Sqlite):
    def __init__(self, shape):
        self._shape, self._database = shape, Cozo("mem", dataframe=False)
        for name, rows in shape.tables.items():
            self._database.run(f":create {name} {{{', '.join(_COLUMNS[: len(rows[0])])}}}")
            self._put(name, rows)
        for name, columns in shape.indexes:
            self._database.run(f"::index create {name}:by {{{columns}}}")

    def _put(self, name, rows):
        columns = ", ".join(_COLUMNS[: len(rows[0])])
        self._database.run(f"?[{columns}] <- $rows :put {name} {{{columns}}}", {"rows": list(map(list, rows))})

    def _ask(self, i):
        return self._database.run(self._shape.cozo.format(i=i))["rows"]


def _compare(bench, small, large):
    root = bench.wire()
    systems = {"small": _Kbd(root, small), "large": _Kbd(root, large)}
    systems |= {"SQLite": _Sqlite(large)} if large.sql else {}
    systems |= {"Cozo": _Cozo(large)} if large.cozo else {}
    steps, found = {name: count(1) for name in systems}, {name: [] for name in systems}

    def step(name):
        seconds, rows = systems[name].step(next(steps[name]))
        found[name].append(rows and sorted(tuple(map(str, row)) for row in rows))
        return seconds

    first = {name: step(name) for name in systems}
    got = in_turns({name: partial(step, name) for name in systems}, 5, 1 if large.is_slow else 5)
    for name in systems.keys() - {"small"} if found["large"][0] is not None else ():
        assert found[name] == found["large"], f"{name} gives other answers for {large.label}"
    times = {"10,000": got["small"], "100,000": got["large"], "first": first["large"]}
    peers = {name: show(got[name]) if name in got else "" for name in ("SQLite", "Cozo")}
    bench.cells(request=large.label, **{head: show(seconds) for head, seconds in times.items()}, **peers)
    root.daemon.close()


def _section(bench, shapes_of):
    for small, large in zip(shapes_of(SMALL), shapes_of(LARGE), strict=True):
        if os.environ.get("SHAPE", "") in large.label:
            _compare(bench, small, large)


everyday = partial(_section, shapes_of=shapes.everyday)
awkward = partial(_section, shapes_of=shapes.awkward)
growing = partial(_section, shapes_of=shapes.growing)


def batches(bench):
    wire, policy = bench.wire(), Policy(LARGE)
    policy.load(wire)
    owned = set(policy.facts()["owner"])

    def by_rules():
        user, document, expected = policy.question()
        return {"text": f"holds can({user},{document})"}, expected

    def by_facts():
        user, document, _ = policy.question()
        return {"text": f"holds owner({user},{document})"}, (user, document) in owned

    def alone(check):
        query, expected = check()
        seconds, reply = wire.ask("query", **query)
        assert reply["holds"] == expected
        return seconds

    def together(check):
        queries, expected = zip(*(check() for _ in range(100)), strict=True)
        seconds, reply = wire.ask("batch", queries=queries)
        assert tuple(each["holds"] for each in reply["replies"]) == expected
        return seconds

    for label, check in (("permissions", by_rules), ("facts", by_facts)):
        got = in_turns({"one": partial(alone, check), "batch": partial(together, check)}, 20, 10)
        bench.row(f"a `batch` that checks 100 {label}", got["batch"], "one query", got["one"])
