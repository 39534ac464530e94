"""Work on everything at once: loading, replaying, and whole models."""

import random

import clingo

from bench import peers
from bench.harness import in_turns, timed
from bench.policy import LAYERS, Policy
from daemons import run_kbd

CLOSURE = "path(X,Y) <- edge(X,Y). path(X,Z) <- path(X,Y), edge(Y,Z)."
COLOURING = """
    paint(N,C) <- node(N), colour(C), not other(N,C).
    other(N,C) <- paint(N,D), colour(C), C != D.
    <- link(M,N), paint(M,C), paint(N,C).
"""


def loading(bench):
    wire, policy = bench.wire(), Policy(100_000)
    text = policy.text()
    got = in_turns({"kbd": lambda: policy.load(wire.new_base()), "clingo": lambda: peers.clingo_reading(text)}, 3, 1)
    bench.row("loading 100,000 facts", got["kbd"], "clingo reading them", got["clingo"])

    source, target = bench.wire(), bench.daemon()
    updates = [*LAYERS, *("assert member({},{}).".format(*policy.change()[0]) for _ in range(100_000))]
    one_by_one = sum(source.ask("update", update)[0] for update in updates)
    (log := bench.folder / "log.jsonl").write_text(run_kbd("log", "--json", "--connect", source.daemon.endpoint).stdout)
    seconds, done = timed(run_kbd, "replay", log, "--connect", target.endpoint, timeout=900)
    assert done.returncode == 0 and target.ask(op="status")["hash"] == source.ask("status")[1]["hash"]
    bench.row("`kbd replay` of 100,000 updates", seconds, "sending them one by one", one_by_one, faster=True)


def _plain_clingo(program):
    """Solve with plain clingo, and return the first model's atoms as text."""
    control = clingo.Control()
    control.add(program.replace("<-", ":-"))
    control.ground()
    with control.solve(yield_=True) as handle:
        return list(map(str, next(iter(handle)).symbols(shown=True)))


def _against_clingo(bench, label, wire, program, check):
    ours, theirs = [], []

    def sample(results, seconds, atoms):
        results[:] = atoms
        return seconds

    def ask():
        seconds, reply = wire.ask("query", "models?", limit=1)
        return sample(ours, seconds, reply["models"][0])

    got = in_turns({"kbd": ask, "clingo": lambda: sample(theirs, *timed(_plain_clingo, program))}, 3, 1)
    assert check(set(ours), set(theirs))
    bench.row(label, got["kbd"], "plain clingo", got["clingo"])


def whole_models(bench):
    daemon = bench.wire()
    wire, program = daemon.new_base(), CLOSURE + "".join(f"edge({n},{n + 1})." for n in range(632))
    wire.ask("update", program)
    _against_clingo(bench, "`models` of a closure of 200,000 atoms", wire, program, set.__eq__)
    seconds, reply = wire.ask("query", "holds path(X,Y)?", limit=300_000)
    assert len(reply["answers"]) == 632 * 633 // 2
    bench.row("the same as 200,000 answers of `holds`", seconds, "plain clingo", timed(_plain_clingo, program)[0])

    choose, nodes = random.Random(0), 3000
    links = {
        (a, b) for _ in range(3 * nodes) if (a := choose.randrange(nodes)) % 4 != (b := choose.randrange(nodes)) % 4
    }
    program = COLOURING + f"node(0..{nodes - 1}). colour(1..4)." + "".join(f"link({a},{b})." for a, b in sorted(links))
    wire = daemon.new_base()
    wire.ask("update", program)

    def is_proper(ours, theirs):
        painted = dict(map(int, atom[6:-1].split(",")) for atom in ours if atom.startswith("paint"))
        return len(ours) == len(theirs) and len(painted) == nodes and all(painted[a] != painted[b] for a, b in links)

    _against_clingo(bench, "one colouring of a graph of 3,000 nodes", wire, program, is_proper)
