"""Programs written for clingo: loading and solving each, against plain clingo in this process."""

import re
from functools import partial
from itertools import combinations, count, product
from random import Random

import clingo

from bench.harness import in_turns, show, timed

QUEENS = """#const n={n}.
1 {{ q(R,1..n) }} 1 :- R = 1..n.
:- q(R,C), q(S,C), R < S.
:- q(R,C), q(S,D), R < S, |C-D| == S-R.
#show q/2."""
COLOURING = """node(1..{nodes}). colour(red;green;blue;grey).
1 {{ has(N,C) : colour(C) }} 1 :- node(N).
:- edge(N,M), has(N,C), has(M,C).
#show has/2."""
SCHEDULE = """job(1..{jobs}). worker(1..4). slot(1..3).
1 {{ does(J,W,T) : worker(W), slot(T) }} 1 :- job(J).
:- worker(W), slot(T), 2 {{ does(J,W,T) : job(J) }}.
:- before(J,K), does(J,_,T), does(K,_,U), U <= T.
#minimize{{ C+T,J : does(J,W,T), cost(J,W,C) }}.
#show does/3."""


def ground_queens(n, style):
    cells = [(row, column) for row in range(1, n + 1) for column in range(1, n + 1)]
    rows = [[f"q({r},{c})" for c in range(1, n + 1)] for r in range(1, n + 1)]
    filled = [":- " + ", ".join("not " + each for each in row) + "." for row in rows]
    loops = [f"{a}({r},{c}) :- not {b}({r},{c})." for r, c in cells for a, b in (("q", "free"), ("free", "q"))]
    rules = {
        "negation": loops + filled,
        "bounds": [f"1 {{ {'; '.join(row)} }} 1." for row in rows],
        "choices": [f"{{ {each} }}." for row in rows for each in row] + filled,
    }[style]
    attacks = (((r, c), (s, d)) for (r, c), (s, d) in combinations(cells, 2) if r == s or abs(c - d) in (0, s - r))
    return "\n".join(rules + [f":- q({r},{c}), q({s},{d})." for (r, c), (s, d) in attacks])


def propositional(program):
    """Rewrite a program so that each atom is a predicate of its own."""
    return re.sub(r"\((\d),(\d)\)", r"_\1_\2", program)


def edges(nodes, size):
    choose = Random(1)
    return sorted({tuple(sorted(choose.sample(range(1, nodes + 1), 2))) for _ in range(size)})


def colouring(nodes, size):
    return COLOURING.format(nodes=nodes) + "".join(f"\nedge({a},{b})." for a, b in edges(nodes, size))


def ground_colouring(nodes, size, head):
    colours = ["red", "green", "blue", "grey"]
    rules = [head % "; ".join(f"has({n},{c})" for c in colours) for n in range(1, nodes + 1)]
    return "\n".join(rules + [f":- has({a},{c}), has({b},{c})." for a, b in edges(nodes, size) for c in colours])


def schedule(jobs):
    choose = Random(2)
    costs = (f"cost({j},{w},{choose.randint(1, 30)})." for j in range(1, jobs + 1) for w in range(1, 5))
    return "\n".join([SCHEDULE.format(jobs=jobs), "before(1,2). before(3,4).", *costs])


def ground_schedule(jobs):
    choose, jobs, places = Random(2), range(1, jobs + 1), list(product(range(1, 5), range(1, 4)))
    rules = [f"1 {{ {'; '.join(f'does({j},{w},{t})' for w, t in places)} }} 1." for j in jobs]
    rules += [f":- 2 {{ {'; '.join(f'does({j},{w},{t})' for j in jobs)} }}." for w, t in places]
    costs = [f":~ does({j},{w},{t}). [{choose.randint(1, 30) + t},{j}]" for j in jobs for w, t in places]
    return "\n".join(rules + costs)


# Each program comes with its query, and the most models to list.
PROGRAMS = {
    "8 queens, all 92 models": (QUEENS.format(n=8), "models", 1000),
    "24 queens, one model": (QUEENS.format(n=24), "models", 1),
    "8 queens in 864 ground rules with `not`, all models": (ground_queens(8, "negation"), "models", 1000),
    "the same with a predicate for each atom": (propositional(ground_queens(8, "negation")), "models", 1000),
    "8 queens in 736 ground rules with bounds, all models": (ground_queens(8, "bounds"), "models", 1000),
    "8 queens in 800 ground rules with choices, all models": (ground_queens(8, "choices"), "models", 1000),
    "colouring 30 nodes, 100 models": (colouring(30, 70), "models", 100),
    "colouring 2,000 nodes, one model": (colouring(2000, 5000), "models", 1),
    "colouring 50 nodes in 502 ground rules, one model": (ground_colouring(50, 120, "1 { %s } 1."), "models", 1),
    "the same with disjunctions": (ground_colouring(50, 120, "%s."), "models", 1),
    "scheduling 6 jobs, the optimal models": (schedule(6), "optimal", 1000),
    "scheduling 9 jobs, the optimal models": (schedule(9), "optimal", 1000),
    "scheduling 6 jobs in 90 ground rules, the optimal models": (ground_schedule(6), "optimal", 1000),
}


def plain(program, query, limit):
    control, found = clingo.Control(["--models=0", "--opt-mode=optN"]), []

    def keep(model):
        if model.optimality_proven or query == "models":
            found.append(list(map(str, model.symbols(shown=True))))
        return len(found) < limit

    control.add(program)
    control.ground()
    control.solve(on_model=keep)
    return found


def run(bench):
    """Each round renames the predicates, so that nothing is found in a cache."""
    daemon, serial = bench.wire(), count()

    def renamed(program):
        return re.sub(r"\b(q|free|has|does)(?=[(/_])", rf"\g<1>{next(serial)}", program)

    def ours(program, query, limit):
        base = daemon.new_base()
        loading, _ = base.ask("update", renamed(program), load=True)
        solving, reply = base.ask("query", query, limit=limit)
        return loading + solving, loading, len(reply["models"])

    def theirs(program, query, limit):
        seconds, found = timed(plain, renamed(program), query, limit)
        return seconds, len(found)

    ours(*PROGRAMS["scheduling 6 jobs, the optimal models"])
    for name, task in PROGRAMS.items():
        got = in_turns({"ours": partial(ours, *task), "theirs": partial(theirs, *task)}, rounds=15, each=1)
        (whole, loading, listed), (alone, expected) = got["ours"], got["theirs"]
        assert listed == expected, name
        figures = {"kbd": whole, "of that, loading": loading, "clingo": alone, "twice that and 50 ms": 2 * alone + 0.05}
        bench.cells(program=name, **{head: show(seconds) for head, seconds in figures.items()})
    far_choices(bench, daemon)


def far_choices(bench, daemon):
    """Questions and updates about one job or none, among 10,000 bounded choices and among 10."""
    rules = "worker(a;b;c). 1 { does(J,W) : worker(W) } 1 :- job(J). :- does(J,W), barred(J,W). may(U) :- user(U)."
    bases, serial = {}, {}
    for jobs in (10, 10_000):
        bases[jobs], serial[jobs] = daemon.new_base(), count(100_000)
        bases[jobs].ask("update", f"{rules} job(1..{jobs}). user(1..{jobs}). barred(1,a;1,b).", load=True)
    requests = {
        "a query that no choice bears on": lambda n: ("query", f"holds may({n % 10})"),
        "an update that no choice bears on": lambda n: ("update", f"assert user({n})"),
        "a query about one choice": lambda n: ("query", f"holds does({n % 10},c)"),
        "an update that adds one choice": lambda n: ("update", f"assert job({n})"),
    }
    for name, request in requests.items():
        samplers = {jobs: lambda j=jobs, ask=request: bases[j].ask(*ask(next(serial[j])))[0] for jobs in bases}
        got = in_turns(samplers, rounds=5, each=4)
        bench.row(f"{name}, 10,000 choices", got[10_000], "10", got[10])
