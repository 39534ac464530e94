"""`fork`, `rename` and `drop`."""

import pytest

from daemons import error_of, eventually, receive, send
from kbd_client import ExistsError, NoSuchKbError, NoSuchStateError
from operators.stories import all_of, opened


def test_a_fork_has_the_history_and_its_own_life_and_outlives_its_parent(database):
    with opened(database) as client:
        kb, fork = client.using("kb"), client.using("fork")
        kb.create(semantics="wfdy")
        for number in range(60):
            kb.update(f"retract other n(_). n({number}). seen(x{number}).", author="ann", key=f"k{number}")
        assert len(kb.log(predicate="n")) == 60
        before = all_of(kb)
        for at in (0, 20, 60):
            made = kb.fork(f"at{at}", at=at, clock="manual")
            assert (made.state, made.semantics, made.clock, made.forked_from) == (
                at,
                "wfdy",
                "manual",
                {"kb": "kb", "state": at},
            )
            assert client.using(made.kb).request("verify")["valid"]
        kb.fork("fork", at=40)
        assert fork.update("n(100).").state == 41 and kb.update("n(200).").state == 61
        kb.drop()
        assert all_of(fork)[:41] == before[:41] and [each["N"] for each in fork.holds("n(N)")] == [39, 100]
        assert len(fork.log(predicate="n")) == 41 and fork.request("verify")["valid"]
        with pytest.raises(ExistsError):
            fork.fork("at20")
        with pytest.raises(NoSuchStateError):
            fork.fork("late", at=42)


def test_a_fork_of_a_replayed_state_has_its_clock_running(kb):
    entry = {"state": 1, "time": "2020-01-01T00:00:00Z", "text": "a for 1s."}
    kb.request("replay", entries=[entry], more=True)
    assert kb.fork(kb.status().kb + "-fork").state == 2 and kb.status().overdue


def test_a_name_used_again_never_serves_the_old_base(database):
    with opened(database) as kb:
        for name in ("default", "other"):
            base = kb.using(name)
            for way in (base.drop, lambda base=base, name=name: base.rename(f"old-{name}")):
                if name != "default":
                    base.create()
                base.update("secret. also(1..20).", key="once")
                base.update("retract also(_).")
                way()
                if name != "default":
                    with pytest.raises(NoSuchKbError):
                        base.status()
                    base.create()
                assert base.status().state == 0 and base.log() == [] and base.predicates() == []
                assert base.update("new.", key="once").state == 1 and base.models().models == [["new"]]
                base.drop()
            assert kb.using(f"old-{name}").holds("secret, also(1)", at=1)
        with pytest.raises(ExistsError):
            kb.using("old-other").rename("default")


@pytest.mark.parametrize("request_", [{"op": "drop"}, {"op": "rename", "to": "elsewhere"}])
def test_those_who_wait_get_no_such_kb_though_the_name_is_taken_at_once(daemons, request_):
    daemon = daemons()
    sockets = daemon.socket(), daemon.socket()
    send(sockets[0], op="watch", text="holds a", wait=50)
    send(sockets[1], op="log", wait=50)
    eventually(lambda: [each["stage"] for each in daemon.ask(op="ps")["requests"]] == ["waiting"] * 2)
    assert daemon.ask(**request_)["ok"]
    assert [error_of(receive(each))["code"] for each in sockets] == ["no_such_kb"] * 2
