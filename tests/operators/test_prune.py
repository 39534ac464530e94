import os
import sqlite3
from contextlib import closing

import pytest

from daemons import error_of, eventually, receive, run_kbd, send
from kbd_client import BadRequestError, NoSuchStateError
from language.histories import seeds
from operators.stories import all_of, author_of, check_export, opened, tell, texts_of


@pytest.mark.parametrize("seed", seeds(3))
def test_what_is_left_is_as_it_was_and_goes_on_the_same(seed, database, tmp_path):
    author = author_of(seed, f"prune {database[0]}")
    texts = texts_of(author)
    with opened(database) as client:
        kb, twin = client.using("kb"), client.using("twin")
        kb.create(**author.settings, clock="manual")
        tell(kb, texts)
        twin.request("fork", kb="kb", to="twin")
        newest, first = kb.status().state, 0
        for _ in range(2):
            first = author.randint(first, newest)
            assert kb.prune(first).first == first
            assert all_of(kb, first) == all_of(twin, first), texts
        at = author.randint(first, newest)
        assert (
            kb.fork("fork", at=at).first == first
            and all_of(client.using("fork"), first) == all_of(twin, first)[: at - first + 1]
        )
        for base in (kb, twin):
            for text in ("{}", f"restore {at}.", "{}"):
                base.update(text)
        assert all_of(kb, newest) == all_of(twin, newest) and client.using("fork").request("verify")["valid"]
    check_export(database, "kb", tmp_path)


def test_older_states_are_no_such_state_by_every_route(new_base):
    kb = new_base(clock="manual")
    for day in range(1, 7):
        kb.update(f"p({day}). p({day + 10}).", author=f"w{day}", time=f"2030-01-0{day}")
    cursor = kb.request("query", text="holds p(X) at 2", limit=1)["cursor"]
    assert kb.prune("2030-01-04T12:00", dry_run=True).first == 4 and kb.holds("p(1)", at=1)
    assert (kb.prune("2030-01-04T12:00").pruned, kb.prune(2).pruned, kb.status().first) == (4, 0, 4)
    for ask in (
        lambda: kb.holds("p(1)", at=3),
        lambda: kb.holds("p(1)", at=0),
        lambda: kb.rules(at="2030-01-03"),
        lambda: kb.diff(3, 5),
        lambda: kb.history("p(1)", start=0),
        lambda: kb.request("watch", text="holds p(X)", after=3),
        lambda: kb.log(2),
        lambda: kb.undo(4),
        lambda: kb.restore(3),
        lambda: kb.fork("early", at=3),
        lambda: kb.prune(7),
    ):
        with pytest.raises(NoSuchStateError):
            ask()
    with pytest.raises(BadRequestError, match="its state is gone"):
        kb.request("query", text="holds p(X) at 2", cursor=cursor)
    assert [each.state for each in kb.history("p(X)").changes] == [each.state for each in kb.log()] == [4, 5, 6]
    assert [each.state for each in kb.log(author="w2")] == [] and kb.request("layer", at=4)["rules"]
    tree = kb.why("p(2)").tree
    assert (tree["since"], tree["author"], tree["time"][:10]) == (2, "w2", "2030-01-02")


def test_the_space_is_given_back(tmp_path):
    with opened(db := tmp_path / "kbd.db") as kb:
        for _ in range(30):
            kb.update("retract p(_).")
            kb.update("p(1..500).")
        kb.update("retract p(_).")
        kb.update("q.")
        size = kb.status().size_bytes
    before = os.path.getsize(db)
    with opened(db) as kb:
        assert kb.status().size_bytes == size > 100_000
        kb.prune(62)
        assert kb.status().size_bytes < size / 20
        assert sum(each.stat().st_size for each in tmp_path.iterdir()) < before / 4


def test_a_damaged_oldest_state_is_reported(tmp_path):
    with opened(db := tmp_path / "kbd.db") as kb:
        kb.update("a.")
        kb.update("b.")
        kb.prune(2)
    with closing(sqlite3.connect(db)) as raw, raw:
        raw.execute("DELETE FROM kbd_origins WHERE part = 1")
    assert "oldest" in run_kbd("verify", "--db", db).stdout


def test_a_watcher_that_has_missed_nothing_goes_on(daemon, kb):
    name, socket = kb.status().kb, daemon.socket()
    kb.update("a.")
    send(socket, op="watch", kb=name, text="holds b", wait=50)
    eventually(lambda: any(each["stage"] == "waiting" and each["kb"] == name for each in kb.request("ps")["requests"]))
    kb.update("c.")
    kb.prune(kb.update("d.").state)
    kb.update("b.")
    assert receive(socket).items() >= {"changed": True, "state": 4}.items()


def test_retain_prunes_as_time_passes_though_no_one_asks(daemons, database):
    daemon = daemons("--retain", "1s", db=database)
    kb = daemon.client()
    for text in ("a.", "b.", "retract a."):
        kb.update(text, author="ann")
    eventually(lambda: daemon.ask(op="bases")["bases"][0]["first"] == 3)
    assert error_of(daemon.ask(op="query", text="holds a at 1"))["code"] == "no_such_state"
    assert kb.why("b").tree["author"] == "ann" and kb.request("verify")["valid"]


@pytest.mark.parametrize("time", ["90", "0d", "soon"])
def test_retain_needs_a_length_of_time(time, tmp_path):
    done = run_kbd("serve", "--retain", time, "--db", tmp_path / "kbd.db")
    assert done.returncode == 2 and "90d" in done.stderr
