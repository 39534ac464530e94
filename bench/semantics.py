"""The other semantics, each on the work that it is for."""

import random
import shutil
from functools import partial

import clingo

from bench import peers
from bench.harness import in_turns, timed
from bench.policy import FLAT, GUARDS, LAYERS, Policy

_GAME = """
:- table win/1.
win(X) :- move(X,Y), tnot(win(Y)).
count(Delayed, N) :- aggregate_all(count, (call_delays(win(_), D), (D == true -> Delayed = no ; Delayed = yes)), N).
main :- get_time(A), count(no, Won), get_time(B), count(yes, Drawn), T is B - A, format("~w ~w ~6f", [Won,Drawn,T]).
"""
_CIRCUIT = r"""
    truth(and,A,B,A*B) <- bit(A), bit(B). truth(or,A,B,A+B-A*B) <- bit(A), bit(B).
    truth(xor,A,B,(A+B)\2) <- bit(A), bit(B). bit(0..1).
    value(G,V) <- gate(G,K,X,Y), value(X,A), value(Y,B), truth(K,A,B,V), not stuck(G,0), not stuck(G,1).
    value(G,V) <- gate(G,_,_,_), bit(V), stuck(G,V).
    <- gate(G,_,_,_), stuck(G,0), stuck(G,1).
    constraint value(G,V) <- observed(G,V).
"""
_BY_HAND = r"""
    truth(and,A,B,A*B) :- bit(A), bit(B). truth(or,A,B,A+B-A*B) :- bit(A), bit(B).
    truth(xor,A,B,(A+B)\2) :- bit(A), bit(B). bit(0..1).
    { stuck(G,V) : bit(V) } 1 :- gate(G,_,_,_).
    value(G,V) :- gate(G,K,X,Y), value(X,A), value(Y,B), truth(K,A,B,V), not stuck(G,_).
    value(G,V) :- stuck(G,V).
    :- observed(G,V), not value(G,V).
    #minimize { 1,G : stuck(G,_) }. #show stuck/2.
"""


def run(bench):
    daemon = bench.wire()
    for part in (_games, _point_queries, _preferences, _diagnosis, _fewest):
        part(bench, daemon)


def _moves(positions):
    """Draw a game's moves: mostly short steps forward, which make long chains, and a few back, which make cycles."""
    choose = random.Random(0)
    steps = {
        (n, n + choose.choice([*range(1, 30), -3]))
        for n in range(positions)
        for _ in range(choose.choice([0, 2, 2, 3, 3]))
    }
    return "".join(f"move({a},{b}).\n" for a, b in sorted(steps) if 0 <= b < positions)


def _games(bench, daemon):
    peer = peers.run_prolog(_GAME + _moves(100_000), bench.folder).split() if shutil.which("swipl") else None
    for semantics in ("wfdy", "wfsx"):
        games = {positions: daemon.new_base(semantics=semantics) for positions in (10_000, 100_000)}
        for positions, wire in games.items():
            wire.ask("update", "win(X) <- move(X,Y), not win(Y)." + _moves(positions))
        got = in_turns(
            {n: lambda wire=wire, n=n: wire.ask("query", "holds win(X)?", limit=n)[0] for n, wire in games.items()},
            3,
            1,
        )
        bench.row(f"`{semantics}`: a game of 100,000 positions", got[100_000], "10,000", got[10_000])
        if peer:
            won, open_ = (
                len(games[100_000].ask("query", f"{kind} win(X)", limit=10**6)[1]["answers"])
                for kind in ("holds", "possibly")
            )
            assert [won, open_ - won] == [int(peer[0]), int(peer[1])]
            bench.row(f"`{semantics}`: the same", got[100_000], "SWI-Prolog's tabling", float(peer[2]))


def _point_queries(bench, _):
    for semantics in ("refined", "update", "minimal", "strict", "wfdy", "wfsx"):
        samplers, daemon = {}, bench.wire()
        for facts in (10_000, 100_000):
            wire, policy = daemon.new_base(semantics=semantics), Policy(facts)
            policy.load(wire, [FLAT + GUARDS] if semantics == "wfsx" else LAYERS)
            samplers[facts] = partial(policy.cycle, wire)
        got = in_turns(samplers, 10)
        bench.row(f"`{semantics}`: query on 100,000 facts", got[100_000][1], "10,000", got[10_000][1])
        daemon.daemon.close()


def _against_dsm(bench, label, wire, question, check):
    def ask():
        seconds, reply = wire.ask("query", question)
        assert check(reply), reply
        return seconds

    got = in_turns({"ours": ask, "dsm": lambda: wire.ask("query", "models under dsm?", limit=1)[0]}, 5, 3)
    bench.row(label, got["ours"], "one `dsm` model", got["dsm"])


def _preferences(bench, daemon):
    wire = daemon.new_base(semantics="abductive")
    wire.pour([f"p{n}." if n < 900 else f"-p{(n - 900) * 9}." for n in range(1000)])
    _against_dsm(
        bench, "`abductive`: 1,000 layers, 100 conflicts", wire, "models?", lambda r: len(r["given_up"][0]) == 100
    )

    # In each of 30 places either the left or the right fact must go, and giving up the spare as well is not minimal.
    for semantics in ("minimal", "strict"):
        wire = daemon.new_base(semantics=semantics)
        wire.ask("update", "place(1..30). left(1..30). right(1..30). spare(1..30).")
        wire.ask(
            "update",
            """not left(N) <- place(N), right(N). not right(N) <- place(N), left(N).
               waste(N) <- place(N), not thrift(N). thrift(N) <- place(N), not waste(N). not spare(N) <- waste(N).
               served(N) <- left(N). served(N) <- right(N).""",
        )
        label = f"`{semantics}`: `holds` over 30 choices"
        _against_dsm(bench, label, wire, "holds served(N), spare(N)?", lambda reply: len(reply["answers"]) == 30)


def _outputs(gates, inputs, stuck=None):
    values = dict(inputs)
    for name, kind, left, right in gates:
        a, b = values[left], values[right]
        values[name] = stuck[1] if stuck and stuck[0] == name else {"and": a & b, "or": a | b, "xor": a ^ b}[kind]
    read = {wire for gate in gates for wire in gate[2:]}
    return {name: values[name] for name, *_ in gates if name not in read}


def _diagnosis(bench, daemon):
    choose = random.Random(3)
    inputs = {f"i{n}": choose.randrange(2) for n in range(24)}
    wires, gates = list(inputs), []
    for number in range(200):
        gates.append((f"g{number}", choose.choice(["and", "or", "xor"]), *choose.sample(wires[-40:], 2)))
        wires.append(f"g{number}")
    faults = {(name, bit): _outputs(gates, inputs, (name, bit)) for name, *_ in gates for bit in (0, 1)}
    symptoms = [each for each in faults.values() if each != _outputs(gates, inputs)]
    observed = max(symptoms, key=symptoms.count)
    wire = daemon.new_base(semantics="wfsx", on_inconsistency="keep")
    facts = [f"gate({','.join(gate)})." for gate in gates] + [f"value({name},{bit})." for name, bit in inputs.items()]
    wire.ask("update", _CIRCUIT + " ".join(facts + [f"observed({name},{bit})." for name, bit in observed.items()]))
    expected = sorted(f"stuck({name},{bit})" for (name, bit), outputs in faults.items() if outputs == observed)
    for label, options in (("all single faults", {"max_changes": 1}), ("the 1,000 smallest diagnoses", {})):
        seconds, reply = wire.ask("query", "revise stuck(G,V)?", **options)
        assert sorted(atom for each in reply["revisions"] if len(each) == 1 for atom in each) == expected
        bench.row(f"`revise`: {label} of 200 gates", seconds)


def _adder(bits):
    gates, carry = [], "cin"
    for n in range(bits):
        gates += [(f"half{n}", "xor", f"a{n}", f"b{n}"), (f"sum{n}", "xor", f"half{n}", carry)]
        gates += [(f"both{n}", "and", f"a{n}", f"b{n}"), (f"ripple{n}", "and", f"half{n}", carry)]
        gates.append((carry := f"carry{n}", "or", f"both{n}", f"ripple{n}"))
    return gates


def _optimal_by_hand(facts):
    control, found = clingo.Control(["--models=0", "--opt-mode=optN"]), []
    control.add(_BY_HAND + facts)
    control.ground()
    control.solve(on_model=lambda model: found.append(sorted(str(model).split())) if model.optimality_proven else None)
    return sorted(found)


def _fewest(bench, daemon):
    choose, gates = random.Random(1), _adder(13)
    inputs = {name: choose.randrange(2) for name in ("cin", *(f"{side}{n}" for side in "ab" for n in range(13)))}
    for faults in (1, 3, 5):
        wrong = [f"sum{n}" for n in range(0, 3 * faults, 3)]
        facts = [f"gate({','.join(gate)})." for gate in gates] + [f"value({n},{bit})." for n, bit in inputs.items()]
        facts += [f"observed({name},{bit ^ (name in wrong)})." for name, bit in _outputs(gates, inputs).items()]
        wire, text = daemon.new_base(semantics="wfsx", on_inconsistency="keep"), " ".join(facts)
        wire.ask("update", _CIRCUIT + text)
        ours = partial(wire.ask, "query", "revise stuck(G,V)?", fewest=True)
        assert sorted(map(sorted, ours()[1]["revisions"])) == _optimal_by_hand(text)
        got = in_turns({"kbd": lambda f=ours: f()[0], "hand": lambda t=text: timed(_optimal_by_hand, t)[0]}, 5, 3)
        bench.row(f"`revise --fewest`: {faults} of 65 gates at fault", got["kbd"], "clingo by hand", got["hand"])
