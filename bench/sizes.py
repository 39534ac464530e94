"""Below each limit, cost is linear: a usual size beside ten times that."""

from functools import partial

from bench.harness import in_turns


def _update(text):
    return {"op": "update", "text": text, "dry_run": True}


def _query(text, **fields):
    return {"op": "query", "text": text, **fields}


# Each limit has its usual size, and a function that makes a request of a given size. A serial number defeats caches.
SHAPES = {
    "request bytes": (100_000, lambda n, k: _update(f'p({k},"{"x" * n}").')),
    "term depth": (6, lambda n, k: _update(f"p({k},{'f(' * n}a{')' * n}).")),
    "body length": (
        20,
        lambda n, k: _query(
            f"holds h({k})", assume=f"h({k}) <- n(X0), " + ", ".join(f"same(X{i},X{i + 1})" for i in range(n)) + "."
        ),
    ),
    "range size": (10_000, lambda n, k: _update(f"r({k},1..{n}).")),
    "facts in an update": (10_000, lambda n, k: _update(" ".join(f"f({k},{i})." for i in range(n)))),
    "rules in an update": (300, lambda n, k: _update(" ".join(f"g({k},{i},X) <- f(X,{i})." for i in range(n)))),
    "rules fired": (1_000, lambda n, k: _update(f"assert m({k},X) when X = 1..{n}.")),
    "answers": (1_000, lambda n, k: _query(f"holds X = {k}..{k + n}", limit=n)),
}


def run(bench):
    wire = bench.wire()
    wire.ask("update", "n(1). same(1,1).")
    serial = iter(range(10**6))

    def sample(shape, size):
        return wire.ask(**shape(size, next(serial)))[0]

    for name, (usual, shape) in SHAPES.items():
        got = in_turns({size: partial(sample, shape, size) for size in (usual, 10 * usual)}, 5, 1)
        bench.row(f"{name}: {10 * usual:,}", got[10 * usual], f"{usual:,}", got[usual])
