"""The policy in other systems. Each takes the same changes and must give the same answers."""

import subprocess
from statistics import median

import clingo
from pycozo.client import Client as Cozo

from bench.harness import timed
from bench.policy import FLAT

_ASP = FLAT.replace("<-", ":-")
_COZO_QUERY = """
    inside[g] := u = $user, *member{a: u, b: g @ $state}
    inside[h] := inside[g], *sub{a: g, b: h @ $state}
    halted[u] := u = $user, *suspended{a: u @ $state}
    ?[d] := inside[g], d = $document, *grant{a: g, b: d @ $state}, u = $user, not halted[u]
    ?[d] := u = $user, d = $document, *owner{a: u, b: d @ $state}
"""
_PROLOG = r"""
:- dynamic([member_of/2, sub/2, grant/2, owner/2, suspended/1], [incremental(true)]).
:- table (inside/2, can/2) as incremental.
inside(U,G) :- member_of(U,G).
inside(U,H) :- inside(U,G), sub(G,H).
can(U,D) :- inside(U,G), grant(G,D), \+ suspended(U).
can(U,D) :- owner(U,D).
main :- forall(change(U,G,D), (get_time(A), assertz(member_of(U,G)), (can(U,D) -> R = 1 ; R = 0), get_time(B),
                               T is B - A, format("~w ~9f~n", [R,T]))).
"""


def clingo_reading(text):
    """The seconds to parse and ground facts."""
    control = clingo.Control()
    return timed(lambda: (control.add(text), control.ground()))[0]


def _solved(control, user, document):
    with control.solve(yield_=True) as handle:
        return next(iter(handle)).contains(clingo.parse_term(f"can({user},{document})"))


def clingo_anew(policy, changes):
    def solve(member, user, document):
        control = clingo.Control()
        control.add(f"{_ASP}{facts} member({','.join(member)}).")
        control.ground()
        return _solved(control, user, document)

    facts = policy.text()
    return _checked((timed(solve, member, *question[:2]), question) for member, question in changes)


def clingo_multi_shot(policy, changes):
    def solve(member, user, document):
        control.assign_external(clingo.parse_term(f"member({','.join(member)})"), True)
        return _solved(control, user, document)

    control = clingo.Control()
    control.add(_ASP + policy.text() + "".join(f"#external member({','.join(member)})." for member, _ in changes))
    control.ground()
    control.solve()
    return _checked((timed(solve, member, *question[:2]), question) for member, question in changes)


def cozo(policy, changes):
    """Time Cozo's as-of query alone, in memory and in this process."""
    database = Cozo("mem", dataframe=False)

    def put(name, rows, state):
        columns = ", ".join("ab"[: len(rows[0])])
        rows = [[*row, [state, True]] for row in rows]
        database.run(f"?[{columns}, at] <- $rows :put {name} {{{columns}, at}}", {"rows": rows})

    def samples():
        for state, (member, question) in enumerate(changes, 2):
            put("member", [member], state)
            seconds, found = timed(
                database.run, _COZO_QUERY, {"user": question[0], "document": question[1], "state": state}
            )
            yield (seconds, bool(found["rows"])), question

    for name, rows in policy.facts().items():
        database.run(f":create {name} {{{', '.join('ab'[: len(rows[0])])}, at: Validity}}")
        put(name, rows, 1)
    return _checked(samples())


def prolog(policy, changes, folder):
    """Time the change and the query together, inside SWI-Prolog."""
    asked = "".join(f"change({user},{group},{question[1]}).\n" for (user, group), question in changes)
    lines = run_prolog(f"{_PROLOG}{policy.text().replace('member(', 'member_of(')}\n{asked}", folder).splitlines()
    results = [(float(seconds), answer == "1") for answer, seconds in map(str.split, lines)]
    return _checked(zip(results, (question for _, question in changes), strict=True))


def run_prolog(program, folder):
    (path := folder / "peer.pl").write_text(program)
    command = ["swipl", "-q", "--stack-limit=8g", "--table-space=8g", "-g", "main", "-t", "halt", path]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _checked(samples):
    samples = list(samples)
    assert all(answer == question[2] for (_, answer), question in samples), "a peer gives another answer"
    return median(seconds for (seconds, _), _ in samples)
