"""Many rules that differ only in their constants, asserted in one update."""

from functools import partial
from itertools import count

from bench.harness import in_turns

RULES = 3_000
GROUND = "ok(u{n}) <- role(u{n},r{m}), not off(u{n})."
SHAPES = {
    "with strings": 'ok("user {n}") <- role("user {n}","r{m}"), not off("user {n}").',
    "with a variable": "ok(U) <- role(U,r{n}), not off(U).",
    "with a comparison": 'may(U,"d{n}") <- role(U,r{m}), level(U,L), L >= {m}.',
    "with arithmetic, by 50 factors": "price(p{n},P*{m}) <- base(p{n},P).",
    "with arithmetic, by a factor each": "price(p{n},P*{n}) <- base(p{n},P).",
    "with a predicate each": "ok{n}(U) <- role(U,r{m}), not off(U).",
}


def run(bench):
    """Each round has new constants, so that no rule is found in a cache."""
    daemon, serial = bench.wire(), count()

    def assert_rules(shape):
        base = daemon.new_base()
        base.ask("update", "role(a,b). off(a). level(a,1). base(a,1).")
        return base.ask("update", " ".join(shape.format(n=next(serial), m=n % 50) for n in range(RULES)))[0]

    got = in_turns({name: partial(assert_rules, shape) for name, shape in {"ground": GROUND, **SHAPES}.items()}, 7, 1)
    for name in SHAPES:
        bench.row(f"{RULES:,} rules {name}", got[name], "ground ones", got["ground"])
