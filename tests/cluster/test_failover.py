"""PostgreSQL fails over to a real standby that lacks the last updates."""

import signal

import psycopg
import pytest

from daemons import error_of, eventually, metric, receive, send
from postgres import Postgres


@pytest.fixture(scope="module")
def server():
    with Postgres() as server:
        yield server


def test_daemons_reload_say_what_was_lost_and_serve_none_of_it(cluster, server):
    url = server.new_database()
    server.add_standby()
    writer, reader, local, watched = daemons = cluster(4, "--metrics", 0, url=url)
    for text in ("a.", "b."):
        writer.ask(op="update", text=text)
    server.cut_off_standby()
    writer.ask(op="update", text="lost.", author="ann")
    writer.ask(op="create", kb="late")
    writer.ask(op="update", kb="late", text="a.")
    assert all(each.ask(op="query", text="holds lost")["holds"] for each in daemons)
    socket = watched.socket()
    send(socket, op="watch", text="holds new", after=2, wait=100, id="before the loss")
    send(socket, op="watch", text="holds lost", wait=100, id="at the loss")
    send(socket, op="log", after=3, wait=100, id="log")
    eventually(lambda: metric(watched, "kbd_watchers") == 3)

    server.fail_over(promote=False)
    assert error_of(reader.ask(op="query", text="holds lost at 3"))["code"] == "no_such_state"
    assert local.ask(op="query", text="holds lost", local=True).items() >= {"holds": False, "state": 2}.items()
    assert error_of(writer.ask(op="update", text="new."))["retry"]
    ended = {reply["id"]: error_of(reply)["code"] for reply in (receive(socket), receive(socket))}
    assert ended == {"at the loss": "no_such_state", "log": "no_such_state"}

    server.promote()
    assert writer.ask(op="update", text="new when not lost.")["asserted"] == ["new"]
    assert receive(socket).items() >= {"id": "before the loss", "state": 3, "holds": True}.items()
    assert error_of(writer.ask(op="update", kb="late", text="b."))["code"] == "no_such_kb"
    assert "no longer has the base late" in writer.log.read_text()
    for each in daemons:
        assert each.client().models().models == [["a", "b", "new"]]
        assert "lost updates of default, from state 3 to state 3" in each.log.read_text()
        assert "by 'ann'" in each.log.read_text()
    assert writer.restart().ask(op="verify").items() >= {"valid": True, "state": 3}.items()


def test_a_standby_that_has_the_log_but_not_the_archive_loses_nothing(cluster, server):
    url = server.new_database()
    (daemon,) = cluster(1, "--cache", 2, url=url)
    kb = daemon.client()
    for number in range(12):
        kb.update(f"retract n(t{number - 1}). n(t{number})." if number else "n(t0). any(X).")
    expected = [kb.models(at=state).models for state in range(13)]
    server.add_standby()
    server.cut_off_standby()
    # The daemon must first see the standby once that lacks the archive.
    daemon.process.send_signal(signal.SIGSTOP)
    server.fail_over()
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("TRUNCATE kbd_versions, kbd_terms, kbd_checkpoints; UPDATE kbd_bases SET archived = 0")
    daemon.process.send_signal(signal.SIGCONT)
    assert [kb.models(at=state).models for state in range(13)] == expected
    assert "nothing was lost" in daemon.log.read_text()


@pytest.mark.parametrize("replaced", [False, True])
@pytest.mark.parametrize("first", ["update", "query"])
def test_a_log_that_changes_while_the_server_stays_up_is_noticed_too(cluster, replaced, first):
    stale, other = cluster(2)
    for text in ("a.", "lost."):
        stale.ask(op="update", text=text, kb="default")
    with psycopg.connect(stale.db, autocommit=True) as admin:
        admin.execute("DELETE FROM kbd_updates WHERE state = 2")
    if replaced:
        assert other.ask(op="update", text="other.")["state"] == 2
    if first == "query":
        assert not stale.ask(op="query", text="holds lost")["holds"]
    assert stale.ask(op="update", text="seen when lost.").items() >= {"state": 2 + replaced, "asserted": []}.items()
    assert stale.ask(op="verify")["valid"]
