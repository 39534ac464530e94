"""Kinds of request, each as a function of the size of the base. `bench/costs.py` runs them.

A text is formatted with `i`, the number of the step, `s`, the newest state, and `before`, the one before that.
The peers' columns are a, b and c.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from bench.policy import LAYERS, Policy

_FREE = "free(J) <- job(J), not taken(J)."
_ABOVE = "above(X,Y) <- parent(X,Y). above(X,Z) <- parent(X,Y), above(Y,Z)."
_UNTAKEN = "from job where not exists (select 1 from taken where taken.a = job.a)"
_COLOURS = "red(X) <- node(X), not blue(X). blue(X) <- node(X), not red(X)."
_SQL_ABOVE = "with recursive up(a) as (select {0} union select b from parent join up using (a)) select 1 from up"
_COZO_ABOVE = "up[x] := *parent{{a: {0}, b: x}}; up[x] := up[y], *parent{{a: y, b: x}}; ?[one] := up[{1}], one = 1"


@dataclass
class Shape:
    """A step adds the row that `add` gives, if any, and then sends `text` with `fields`.

    `updates` follow the `tables`. The peers get `indexes`, and `sql` and `cozo` in place of `text`.
    """

    label: str
    tables: dict
    updates: list
    text: str = ""
    fields: dict = field(default_factory=dict)
    add: Callable | None = None
    indexes: tuple = ()
    sql: str = ""
    cozo: str = ""
    is_slow: bool = False


def everyday(n):
    """Requests that each touch a few rows, whatever the size."""
    policy, prices = Policy(n).facts(), {"price": [(item, item * 13 % n) for item in range(n)]}
    jobs = {"job": [(job,) for job in range(n)], "taken": [(-1,)]}
    tree = {"parent": [(child, child // 8) for child in range(1, n)]}
    roles = [f"ok(U) <- role(U,{role}), not off(U)." for role in range(n // 20)]
    by_price, rows = [("price", "b, a")], {"row": [(7, key, 1) for key in range(n)]}

    def take(i):
        return "taken", (i,)

    def dearer(i):
        return "price", (n + i, n + i)

    def member(i):
        return "member", (f"new{i}", f"g{n // 20 - 1}")

    return [
        Shape("a new member, and `diff`", policy, LAYERS, "diff {before} to {s}", add=member),
        Shape("the same, `diff of can(U,D)`", policy, LAYERS, "diff {before} to {s} of can(U,D)", add=member),
        Shape(
            "`impact` of a suspension", policy, LAYERS, "suspended(u{i}).",
            {"op": "update", "dry_run": True, "impact": True},
        ),
        Shape(
            "a job is taken, and `watch` of all free jobs", jobs, [_FREE], "holds free(J)",
            {"op": "watch", "delta": True}, take,
        ),
        Shape(
            "the first 10 facts", prices, [], "holds price(I,P)", {"limit": 10},
            sql="select * from price order by a, b limit 10", cozo="?[a, b] := *price{{a, b}} :limit 10",
        ),
        Shape(
            "a job is taken, and the first free one", jobs, [_FREE], "holds free(J)", {"limit": 1}, take,
            sql=f"select a {_UNTAKEN} order by a limit 1", cozo="?[a] := *job{{a}}, not *taken{{a}} :limit 1",
        ),
        Shape(
            "five facts by a range", prices, [], "holds price(I,P), P >= {i}0, P < {i}5", indexes=by_price,
            sql="select * from price where b >= {i}0 and b < {i}5",
            cozo="?[a, b] := *price:by{{b, a}}, b >= {i}0, b < {i}5",
        ),
        Shape(
            "a new fact, and the top five", prices, [], "holds price(I,P) order by P desc limit 5", add=dearer,
            indexes=by_price, sql="select * from price order by b desc limit 5",
            cozo="?[a, b] := *price:by{{b, a}} :order -b :limit 5",
        ),
        Shape(
            "a job is taken, and `#count` of the free", jobs, [_FREE], "holds N = #count{{ J : free(J) }}", add=take,
            sql=f"select count(*) {_UNTAKEN}", cozo="?[count(a)] := *job{{a}}, not *taken{{a}}",
        ),
        Shape(
            "a new fact under a bound on a `#sum`", prices, [f"<- #sum{{ P,I : price(I,P) }} > {n * n}."], add=dearer,
            sql="select sum(b) from price", cozo="?[sum(b)] := *price{{b}}",
        ),
        Shape(
            "two columns of a retracted table, in the past", rows, ["retract row(7,_,_)."], "holds row(7,{i},V) at 1",
            sql="select c from row where a = 7 and b = {i}", cozo="?[c] := *row{{a: 7, b: {i}, c}}",
        ),
        Shape(
            "a table when it still had ten rows", {"row": rows["row"][:10]}, [f"row(7,10..{n},1)."],
            "holds row(7,K,_) at 1",
        ),
        Shape(
            "an edge near the root, with no cycles allowed", tree, [_ABOVE + " <- above(X,X)."],
            add=lambda i: ("parent", (1, n + i)), sql=_SQL_ABOVE.format(f"{n} + {{i}}") + " where a = 1",
        ),
        Shape("`why` of one of many choices", {"node": [(k,) for k in range(n // 10)]}, [_COLOURS], "why red({i})"),
        Shape(
            "an update beside a standing command with many answers", {"open": [(k,) for k in range(n // 20)]},
            ["always assert seen(X) when open(X).", "{}"], add=lambda i: ("other", (i,)),
        ),
        Shape(
            "a new fact, and a query among many rules", {"off": [(-1,)]}, [" ".join(roles)], "holds ok({i})",
            add=lambda i: ("role", (i, i)),
        ),
        Shape(
            "one more among many rules", {"off": [(-1,)], "role": [(1, 1)]}, [" ".join(roles)],
            "ok(U) <- role(U,r{i}), not off(U).", {"op": "update"},
        ),
        Shape(
            "renewing one of many leases", {"job": [(1,)]}, [f"lease(J) for 1d when J = 1..{n}."], "lease({i}) for 2d.",
            {"op": "update"},
        ),
    ]  # fmt: skip


def awkward(n):
    """Requests that each defeat some index or shortcut."""
    prices = {"price": [(item, item * 13 % n) for item in range(n)]}
    nearly_done = {"job": [(job,) for job in range(n)], "taken": [(job,) for job in range(n - 200)]}
    ledger = {"entry": [(entry, entry % 2, entry % 50) for entry in range(n)], "account": [(0,), (1,)]}
    stock = prices | {"stock": [(item, item % 5) for item in range(n)]}
    roles = " ".join(f"ok(U) <- role(U,{role}), not off(U)." for role in range(n // 20))
    return [
        Shape(
            "the first free job, when nearly all are taken", nearly_done, [_FREE], "holds free(J)", {"limit": 1},
            lambda i: ("taken", (n - 201 + i,)), sql=f"select a {_UNTAKEN} order by a limit 1",
            cozo="?[a] := *job{{a}}, not *taken{{a}} :limit 1",
        ),
        Shape(
            "an entry, and the balance of a busy account", ledger,
            ["balance(A,S) <- account(A), S = #sum{ X,E : entry(E,A,X) }."], "holds balance(1,S)",
            add=lambda i: ("entry", (n + i, 1, 5)), indexes=[("entry", "b, c, a")],
            sql="select sum(c) from entry where b = 1",
        ),
        Shape(
            "the five distinct values of a column", stock, [], "holds stock(_,K)", indexes=[("stock", "b, a")],
            sql="select distinct b from stock", cozo="?[b] := *stock:by{{b}}",
        ),
        Shape(
            "the top five of a join", stock, [], "holds stock(I,3), price(I,P), P < {i}000 order by P desc limit 5",
            indexes=[("price", "b, a")],
            sql="select a, price.b from price cross join stock using (a) where stock.b = 3 and price.b < {i}000 "
            "order by price.b desc limit 5",
        ),
        Shape(
            "the top five, before every price changed", prices,
            ["retract price(I,P) when price(I,P). price(I,-P-1) when price(I,P)."],
            "holds price(I,P), P < {i}000 order by P desc limit 5 at 1",
        ),
        Shape(
            "`#count` above a bound that is new each time", prices, [], "holds N = #count{{ I : price(I,P), P > {i} }}",
            indexes=[("price", "b, a")], sql="select count(*) from price where b > {i}",
            cozo="?[count(a)] := *price:by{{b, a}}, b > {i}",
        ),
        Shape("`why` not, among many rules", {"off": [(-1,)], "role": [(-1, 1)]}, [roles], "why ok({i})"),
        Shape(
            "an update beside a standing command that renews deadlines", {"open": [(k,) for k in range(n // 20)]},
            ["always assert seen(X) for 1d when open(X).", "{}"], add=lambda i: ("other", (i,)),
        ),
    ]  # fmt: skip


def growing(n):
    """Requests that have ten times the work to do at ten times the size."""
    pairs = " ".join(f"<- on({k}), on({k + 1})." for k in range(n // 10))
    chain, last = {"parent": [(k, k - 1) for k in range(1, n // 2)]}, n // 2 - 1
    grid = {"doc": [(k,) for k in range(n // 10)], "user": [(k,) for k in range(n // 200)], "off": [(-1, -1)]}
    return [
        Shape(
            "ground constraints, a tenth of the size", {"on": [(0,)]}, [], pairs, {"op": "update", "dry_run": True},
            is_slow=True,
        ),
        Shape(
            "the end of a chain of half the size", chain, [_ABOVE], f"holds above({last}-{{i}},0)",
            sql=_SQL_ABOVE.format(f"{last} - {{i}}") + " where a = 0",
            cozo=_COZO_ABOVE.format(last, 0).replace("{", "{{").replace("}", "}}"),
        ),
        Shape(
            "one user's documents above a bound", grid,
            ["sees(U,D) <- user(U), doc(D). can(U,D) <- sees(U,D), not off(U,D)."], "holds can({i},D), D > 100",
            {"limit": n},
            sql="select doc.a from user, doc where user.a = {i} and doc.a > 100 "
            "and not exists (select 1 from off where off.a = user.a and off.b = doc.a)",
            cozo="?[d] := *user{{a: {i}}}, *doc{{a: d}}, d > 100, not *off{{a: {i}, b: d}}",
        ),
    ]  # fmt: skip
