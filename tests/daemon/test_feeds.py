from contextlib import closing

import msgpack
import pytest

from daemons import ask, eventually, metric, receive, send
from kbd._core.scheduling.fair_share import Sender
from kbd._embedded import Embedded
from kbd._options import Options


@pytest.fixture
def watched(daemons):
    daemon = daemons("--metrics", 0)
    daemon.client().update("can(U) <- member(U), not banned(U). member(ann).")
    return daemon


def park(daemon, **request):
    socket, before = daemon.socket(), metric(daemon, "kbd_watchers")
    send(socket, wait=100, **request)
    eventually(lambda: metric(daemon, "kbd_watchers") > before)
    return socket


def test_a_watcher_sleeps_through_other_updates_and_wakes_at_its_own(watched):
    socket, kb = park(watched, op="watch", text="holds can(ann)?"), watched.client()
    for text in ("member(bob).", "banned(bob).", "member(ann).", "unrelated(1) <- other.", "banned(ann)."):
        kb.update(text)
    assert receive(socket).items() >= {"changed": True, "state": 6, "holds": False, "truth": "false"}.items()


def test_a_watcher_wakes_when_a_new_rule_gives_its_predicate_a_meaning(watched):
    socket = park(watched, op="watch", text="holds vip(X)?")
    watched.client().update("vip(X) <- member(X).")
    assert receive(socket)["answers"] == [{"X": "ann"}]


def test_a_watcher_that_comes_back_misses_nothing(watched):
    kb = watched.client()
    for text in ("assert event banned(ann).", "{}", "member(bob).", "other.", "retract member(X)."):
        kb.update(text)
    socket, seen, after = watched.restart().socket(), [], 1
    while (reply := ask(socket, op="watch", text="holds can(U)", after=after))["changed"]:
        seen.append((after := reply["state"], [each["U"] for each in reply["answers"]]))
    assert seen == [(2, []), (3, ["ann"]), (4, ["ann", "bob"]), (6, [])]
    assert reply["state"] == 6


def test_a_wait_that_runs_out_gives_the_state_reached(watched):
    socket, kb = watched.socket(), watched.client()

    def update_arrives_during_the_wait():
        before = kb.status().state
        send(socket, op="watch", text="holds can(ann)", wait=0.5, after=1)
        eventually(lambda: metric(watched, "kbd_watchers") or socket.poll(0))
        kb.update("member(bob).")
        reply = receive(socket)
        assert reply["changed"] is False and reply["state"] in (before, before + 1)
        return reply["state"] > before

    eventually(update_arrives_during_the_wait)
    assert ask(socket, op="log", after=kb.status().state, wait=0.05)["entries"] == []
    assert metric(watched, "kbd_watchers") == 0


def test_whoever_has_a_reply_finds_it_counted_and_its_place_free(daemons):
    daemon = daemons("--metrics", 0, "--max-watchers", 1)
    socket = daemon.socket()
    for number in range(1, 21):
        assert [ask(socket, op="log", wait=0.01).get("entries") for _ in range(2)] == [[], []]
        names = ["kbd_watchers", "kbd_requests_open", 'kbd_requests_total{op="log"}']
        assert [metric(daemon, name) for name in names] == [0, 0, 2 * number]


def test_a_waiter_has_left_before_its_reply_is_sent(tmp_path):
    with closing(Embedded(tmp_path / "kbd.db", Options())) as embedded:
        service, watchers_at_reply = embedded.service, []
        request = service.request(lambda *_: watchers_at_reply.append(len(service.watchers.places)), Sender())
        request.read(msgpack.packb({"op": "log", "wait": 100}))
        service.handle(request)
        assert len(service.watchers.places) == 1
        embedded.exchange(msgpack.packb({"op": "update", "text": "a."}))
        assert watchers_at_reply == [0]


def test_the_log_waits_for_the_next_update(watched):
    socket = park(watched, op="log", after=1)
    watched.client().update("news.")
    assert [entry["text"] for entry in receive(socket)["entries"]] == ["news."]


def test_a_thousand_watchers_on_one_socket_all_get_their_reply(watched):
    socket = watched.socket()
    for number in range(1000):
        send(socket, op="watch", text=f"holds can({number})", after=1, wait=100, id=number)
    eventually(lambda: metric(watched, "kbd_watchers") == 1000)
    watched.client().update("member(0..999).")
    assert sorted(reply["id"] for _ in range(1000) if (reply := receive(socket))["holds"]) == list(range(1000))
