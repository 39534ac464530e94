"""Small requests that stand for vast ones. Each is refused by a daemon that has no room to build it."""

import sqlite3
from contextlib import closing

import psutil
import pytest

from daemons import VAST, endless, error_of, eventually, metric, peak, pigeonholes, receive, running_in, send


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    with running_in(tmp_path_factory.mktemp("cramped"), "--max-bytes", 32 << 20) as daemon:
        daemon.client().update("n(1..2000). long($x).", {"x": "x" * 1_000_000})
        yield daemon


@pytest.mark.parametrize("name", VAST)
@pytest.mark.parametrize("way", ["update", "assume", "compare"])
def test_sizes_are_worked_out_before_anything_is_built(roomy, name, way):
    text = VAST[name]
    request = {
        "update": {"op": "update", "text": text},
        "assume": {"op": "query", "text": "holds a", "assume": text},
        "compare": {"op": "compare", "text": "{" + text + "}"},
    }[way]
    error = error_of(roomy.ask(**request))
    assert error["code"] == "limit" and error["command"].split("(")[0] in error["message"]
    assert peak(roomy) < 200 << 20


@pytest.fixture(scope="module")
def roomy(tmp_path_factory):
    with running_in(tmp_path_factory.mktemp("roomy")) as daemon:
        yield daemon


WIDE = "f(" + ",".join(["X"] * 99) + ")"
AMPLIFIED = {
    "a stored value in many facts": {"op": "update", "text": "p(N,X) when n(N), long(X)."},
    "a stored value in many rules": {"op": "update", "text": "p(N) <- q(X) when n(N), long(X)."},
    "a stored value in a wide term": {"op": "update", "text": f"p({WIDE.replace('X', WIDE)}) when long(X)."},
    "a parameter in many places": {"op": "update", "text": "p(1,$x). " * 2000, "params": {"x": "x" * 10**6}},
    "a parameter in comparisons": {
        "op": "update",
        "text": "p <- " + "$x < 1, " * 250 + "q.",
        "params": {"x": "x" * 10**6},
    },
    "a term in many places": {
        "op": "update",
        "text": "p($x). " * 2000,
        "params": {"x": {"term": WIDE.replace("X", WIDE).replace("X", "1")}},
    },
    "many facts": {"op": "update", "text": "a(1)." * 3_000_000},
    "many answers": {"op": "query", "text": "holds n(N), long(X)"},
    "many compound answers": {"op": "query", "text": "holds n(N), long(X), Y = f(X)"},
    "a long name in each answer": {"op": "query", "text": "holds n(" + "N" * 10**6 + ")"},
    "a model": {"op": "query", "text": "models", "assume": "p(N,X) <- n(N), long(X)."},
    "a model from a worker": {"op": "query", "text": "models", "assume": "p(1..50,X) <- long(X).", "engine": "clingo"},
    "many updates in a scratch base": {"op": "compare", "text": "{ retract p(1..60000). }" * 50},
}


@pytest.mark.parametrize("name", AMPLIFIED)
def test_whatever_multiplies_a_text_counts(cramped, name):
    error = error_of(cramped.ask(**AMPLIFIED[name]))
    assert error["code"] == "limit" and "--max-bytes" in error["message"] and len(error["message"]) < 2000
    assert peak(cramped) < 250 << 20


def test_large_requests_do_not_pile_up_in_the_caches(daemons):
    daemon = daemons()
    for number in range(150):
        text = f'p(X) <- q(X,"{number:01000000}").'
        assert daemon.ask(op="query", text="holds p(1)", assume=text)["truth"] == "false"
    assert psutil.Process(daemon.process.pid).memory_info().rss < 200 << 20


def test_what_was_accepted_is_replayed_and_verified_under_any_budget(daemons):
    first, second = daemons().client(), daemons("--max-bytes", 10_000).client()
    first.update("p(1..5000).")
    entry = first.log()[0].raw
    assert (
        second.request("replay", entries=[{name: entry[name] for name in ("state", "time", "text", "key", "hash")}])[
            "state"
        ]
        == 1
    )
    assert second.request("verify")["valid"] and len(second.log()[0].raw["effects"]["asserted"]) == 100


def test_updates_go_on_while_many_terms_are_archived(daemons):
    daemon = daemons("--cache", 10)
    kb = daemon.client()
    kb.update("any(X). p(1..6000) when nope.")

    def archived():
        with closing(sqlite3.connect(daemon.db)) as connection:
            return connection.execute("SELECT count(*) FROM kbd_terms").fetchone()[0]

    kb.update("a.")
    assert archived() < 5_900
    eventually(lambda: archived() > 5_900)
    assert len(kb.holds("any(X)", limit=50_000).answers) == 6_000


def test_only_a_few_large_requests_are_at_work_at_once_and_they_make_way_for_others(daemons):
    daemon = daemons("--metrics", 0, "--workers", 9)
    greedy = daemon.socket()
    for _ in range(8):
        send(greedy, **endless(timeout=200, assume="large(1..50000). true." + pigeonholes(14)))
    eventually(lambda: metric(daemon, "kbd_workers_busy") == 3 and metric(daemon, "kbd_threads") == 9)
    assert daemon.ask(op="update", text="p(1..50000).")["state"] == 1
    assert error_of(receive(greedy))["code"] == "busy" and metric(daemon, "kbd_workers_busy") <= 3
