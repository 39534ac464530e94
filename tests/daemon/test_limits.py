from contextlib import closing
from types import SimpleNamespace

import msgpack
import pytest

from daemons import ask, endless, error_of, eventually, metric, pigeonholes, receive, running_in, send
from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.workers import Workers
from kbd._options import Options
from lups._api import KbError

TIGHT = {
    "--max-request": 5000,
    "--max-frames": 4,
    "--max-depth": 4,
    "--max-body": 5,
    "--max-range": 50,
    "--max-fired": 80,
    "--max-answers": 40,
    "--max-bases": 1,
    "--max-watchers": 2,
}


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    with running_in(tmp_path_factory.mktemp("tight"), *(part for pair in TIGHT.items() for part in pair)) as daemon:
        yield daemon


def update(text):
    return {"op": "update", "text": text, "dry_run": True}


def nested(depth):
    return "p(" + "f(" * depth + "a" + ")" * depth + ")."


@pytest.mark.parametrize(
    ("flag", "within", "past"),
    [
        ("--max-request", update("%" * 4900), update("%" * 1_000_000)),
        ("--max-depth", update(nested(4)), update(nested(5))),
        ("--max-depth", update("p(1+1+1)."), update("p(" + "1+" * 50 + "1).")),
        ("--max-body", update("a <- b,c,d,e,f."), update("a <- b,c,d,e,f,g.")),
        ("--max-body", update("p(a,b,c,d,e)."), update("p(a,b,c,d,e,f).")),
        ("--max-range", update("n(1..50)."), update("n(1..51).")),
        ("--max-range", update("n(1..7,1..7)."), update("n(1..7,1..8).")),
        ("--max-fired", update("n(1..40). m(1..40)."), update("n(1..40). m(1..41).")),
        ("--max-fired", update("p(X,Y) when X=1..8, Y=1..10."), update("p(X,Y) when X=1..9, Y=1..9.")),
        ("--max-answers", {"op": "log", "limit": 40}, {"op": "log", "limit": 41}),
        ("--max-bases", {"op": "status"}, {"op": "create", "kb": "second"}),
        *(
            ("--max-range", *({"op": "query", "text": f"holds X = 1..{n}", "engine": engine} for n in (50, 2**31 - 1)))
            for engine in ("auto", "clingo")
        ),
    ],
)
def test_past_a_limit_the_error_names_it_and_its_flag(tight, flag, within, past):
    assert tight.ask(**within)["ok"]
    reply = tight.ask(**past, id=1)
    assert reply["id"] == 1 and error_of(reply)["code"] == "limit"
    assert f"the limit is {TIGHT[flag]}; raise it with {flag}" in reply["error"]["message"]


def test_too_many_frames(tight):
    socket = tight.socket()
    socket.send_multipart([b"hop"] * 500 + [msgpack.packb({"op": "ping"})])
    assert "--max-frames" in error_of(receive(socket))["message"]


def test_too_many_watchers(tight):
    socket = tight.socket()
    for number in range(3):
        send(socket, op="log", after=tight.ask(op="status")["state"], wait=100, id=number)
    refused = error_of(receive(socket))
    assert refused["code"] == "busy" and "--max-watchers" in refused["message"]
    tight.ask(op="update", text="news.")
    assert [len(receive(socket)["entries"]) for _ in range(2)] == [1, 1]


def test_a_request_of_countless_small_values_is_refused(daemon):
    assert "1000000 values" in error_of(daemon.ask(op="replay", entries=[[[]] * 60_000] * 20))["message"]


def test_a_search_past_its_deadline_is_a_limit_while_others_are_served(daemons):
    daemon = daemons("--metrics", 0)
    slow, quick = daemon.socket(), daemon.socket()
    error = error_of(ask(slow, **endless(timeout=1)))
    assert error["code"] == "limit" and "--timeout" in error["message"]
    send(slow, **endless(timeout=600))
    eventually(lambda: metric(daemon, "kbd_workers_busy") == 1)
    assert ask(quick, op="update", text="a <- not b. b <- not a.")["state"] == 1
    assert ask(quick, op="query", text="holds a")["truth"] == "unknown"
    assert not slow.poll(0)


@pytest.mark.parametrize("semantics", ["dsm", "wfdy"])
def test_endless_grounding_ends_at_the_memory_cap(daemons, semantics):
    daemon = daemons("--max-memory", 200)
    daemon.ask(op="update", text="n(0). n(X+1) <- n(X).")
    error = error_of(daemon.ask(op="query", text=f"holds n(X) under {semantics}", timeout=55))
    assert error["code"] == "limit" and "--max-memory" in error["message"]
    assert daemon.ask(op="query", text="holds other", engine="clingo")["truth"] == "false"


def test_a_worker_that_spins_at_the_memory_cap_is_stopped():
    """Python itself can do that, while it unwinds from a `MemoryError`."""
    spin = "import mmap\nkept = []\nwhile True:\n try: kept.append(mmap.mmap(-1, 1 << 18))\n except Exception: pass"
    caller = SimpleNamespace(sender=Sender(), started=0.0, check=lambda: None)
    with closing(Workers(Options(max_memory=200))) as workers, pytest.raises(KbError, match="ran out of memory"):
        workers.run((exec, (spin, {}), {}), caller, urgent=False)


def test_a_dry_run_whose_impact_is_out_of_reach_is_still_answered(daemon, kb):
    reply = daemon.ask(
        op="update", kb=kb.status().kb, text="n(0). n(X+1) <- n(X).", dry_run=True, impact=True, timeout=0.5
    )
    assert reply["asserted"] and "gained" not in reply and "impact is not known" in reply["warnings"][-1]


@pytest.mark.parametrize("engine", ["auto", "clingo"])
def test_terms_that_grow_without_end_are_a_limit(daemon, kb, engine):
    kb.update("p(a). p(f(X)) <- p(X).")
    assert (
        error_of(daemon.ask(op="query", kb=kb.status().kb, text="holds p(X)", engine=engine, timeout=1))["code"]
        == "limit"
    )


def test_a_slow_update_holds_up_neither_reads_nor_another_base(daemons):
    daemon = daemons("--metrics", 0, "--max-queue", 3)
    slow, quick = daemon.socket(), daemon.socket()
    ask(quick, op="create", kb="other")
    ask(quick, op="update", text="a." + pigeonholes(14, "go"))
    send(slow, op="update", text="go.", timeout=1.5, id="slow")
    eventually(lambda: metric(daemon, "kbd_workers_busy") == 1)
    assert ask(quick, op="query", text="holds a").items() >= {"holds": True, "state": 1}.items()
    assert ask(quick, op="update", kb="other", text="b.")["state"] == 1

    for number in range(3):
        send(slow, op="update", text=f"p({number}).", id=number)
    turned_away = receive(slow)
    assert turned_away["id"] == 2 and error_of(turned_away)["code"] == "busy"
    assert "--max-queue" in turned_away["error"]["message"]
    assert [each.get("state") or each["error"]["code"] for each in (receive(slow) for _ in range(3))] == ["limit", 2, 3]


def test_runaway_queries_leave_a_worker_for_updates(daemons):
    daemon = daemons("--metrics", 0, "--workers", 2, "--max-searches", 1)
    slow = daemon.socket()
    for _ in range(3):
        send(slow, **endless(timeout=50))
    error = error_of(receive(slow))
    assert error["code"] == "busy" and "--max-searches" in error["message"]
    assert daemon.ask(op="update", text="a <- not b. b <- not a.")["state"] == 1
    assert metric(daemon, "kbd_queued_searches") == 1
