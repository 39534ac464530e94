"""The wall clock, through real daemons. A test waits for a deadline to pass, and never for it not to."""

import json
import signal
import time
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest

import kbd
from daemons import error_of, eventually, metric, receive, run_kbd, send
from kbd._daemon.keys import KeyFolder
from kbd_client import DeniedError, StaleError, UnsupportedError
from kbd_storage._errors import StorageError

START = datetime(2020, 1, 1, tzinfo=UTC)


def sleep_past(moment):
    time.sleep(max(0, (moment - datetime.now(UTC)).total_seconds()) + 0.01)


def clock_entries(kb):
    return [(entry.time, entry.text) for entry in kb.log() if entry.clock]


def test_a_watcher_wakes_at_a_deadline(daemons, database):
    daemon = daemons(db=database)
    kb, watcher = daemon.client(), daemon.socket()
    made = kb.update("may(P) <- guest(P). guest(eve) for 300ms. assert event gone from #now + 300ms.")
    send(watcher, op="watch", text="holds may(P)", after=1, wait=60)
    assert receive(watcher).items() >= {"changed": True, "state": 2, "answers": []}.items()
    [_, entry] = kb.log()
    assert (entry.author, entry.clock, entry.time) == ("clock", True, made.time + timedelta(milliseconds=300))
    assert kb.holds("gone") and kb.request("verify")["valid"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
@pytest.mark.parametrize("first", ["query", "update"])
def test_what_fell_due_while_the_daemon_was_down_comes_first(daemons, database, how, first):
    daemon = daemons("--cache", 1, db=database)
    kb = daemon.client()
    # These make an archive and a checkpoint, from which the deadlines have to come back.
    kb.update("late(0.5) for 1d. retract late(0.5) from #now + 2d. n(0).")
    for number in range(1, 6):
        kb.update(f"retract other n(_). n({number}) for 1d.")
    made = kb.update("a for 500ms. b from #now + 400ms for 200ms.")
    daemon.stop(how)
    sleep_past(made.time + timedelta(seconds=0.6))
    kb = daemons(db=database).client()
    assert kb.update("c when a.").skipped if first == "update" else not kb.holds("a")
    moments = [(moment - made.time).total_seconds() for moment, _ in clock_entries(kb)]
    assert moments == [0.4, 0.5, 0.6] and kb.holds("a, b", at=made.time + timedelta(seconds=0.45))
    assert len(kb.rules().standing) == 1 and kb.status().next_deadline == kb.log()[0].time + timedelta(days=1)
    assert kb.request("verify")["valid"]


def test_a_base_that_was_let_go_is_loaded_for_its_deadline(daemons):
    daemon = daemons("--evict-after", 0.05, "--metrics", 0)
    daemon.client().update("a for 700ms.")
    eventually(lambda: daemon.ask(op="bases")["bases"][0]["state"] == 2)
    eventually(lambda: metric(daemon, "kbd_bases_loaded") == 0)
    assert not daemon.client().holds("a")


def test_of_several_daemons_one_makes_each_update(daemons, postgres):
    url = postgres.new_database()
    clients = [daemons(db=url).client() for _ in range(3)]
    made = clients[0].update("lease(N) for N * 20ms when N = 20..60.")
    while datetime.now(UTC) < made.time + timedelta(seconds=1.3):
        for kb in clients:
            for answer in kb.holds("lease(N), Age = #now - $start", {"start": made.time}):
                assert answer["Age"] * 50 < answer["N"], "no lease is seen after its time"
    expected = [(made.time + timedelta(milliseconds=20 * n), f"retract lease({n}).") for n in range(20, 61)]
    assert [clock_entries(kb) for kb in clients] == [expected] * 3


def test_in_process_and_without_the_right_to_write(tmp_path):
    db = tmp_path / "kbd.db"
    with kbd.open(db) as kb:
        made = kb.update("a for 200ms. b for 1d.")
        assert next(kb.watch("a", after=1)).state == 2
        made = kb.update("a for 1s.")
    sleep_past(made.time + timedelta(seconds=1))
    with kbd.open(db, read_only=True) as reader:
        answer = reader.holds("a")
        assert answer and "`retract a`, but this reader cannot write" in answer.warnings[0]
        assert [each["command"] for each in reader.status().overdue] == ["retract a"]
        # A command has no daemon to leave it to.
        assert run_kbd("query", "holds a", "--db", db).stdout == "false at state 4\n"
        assert not (answer := reader.holds("a")) and answer.warnings == []


def test_a_database_that_takes_no_writes_still_answers_and_warns():
    with kbd.open() as kb:
        with patch("kbd._core.writing.timekeeping.commit_clock", side_effect=StorageError("disk full")):
            kb.update("a for 1s.", time=START)
            answer = kb.holds("a")
            assert answer and "disk full" in answer.warnings[0]
        assert not kb.update("b when a.").warnings and not kb.holds("b")


def test_what_is_overdue_is_reported_until_it_is_gone(daemons):
    daemon = daemons("--metrics", 0, "--evict-after", 0.05)
    kb = daemon.client()
    kb.update("n(1..100) for 1s. <- c, not n(40). c.", time=START)
    assert kb.holds("n(X)").answers == [{"X": 40}] and metric(daemon, "kbd_deadlines_overdue") == 1
    daemon.restart()
    replies = [kb.status(), kb.rules(), kb.holds("c", at=1), kb.update("d.", on_warning="refuse")]
    assert all("`retract n(40)`" in each.warnings[0] for each in replies) and kb.log()[-1].text == "d."
    assert "retract n(40)  % since 2020-01-01T00:00:01" in run_kbd("status", "--connect", daemon.endpoint).stdout
    assert kb.update("retract c.").warnings == [] and not kb.holds("n(_)")
    assert metric(daemon, "kbd_deadlines_overdue") == 0 and kb.request("verify")["valid"]


@pytest.fixture(scope="module")
def renewed_log(daemon, tmp_path_factory):
    """Long ago a lease was renewed 1,100 times, always in time, and in the end the clock took it."""
    folder = tmp_path_factory.mktemp("renewed")
    source = daemon.client(kb=folder.name)
    source.create(clock="manual")
    entries = [
        {"state": n + 1, "time": (START + timedelta(seconds=n)).isoformat(), "text": "lease(0.5) for 1500ms."}
        for n in range(1100)
    ]
    source.request("replay", entries=entries)
    source.update("x for 1h.", time=START + timedelta(days=1))
    header, *lines = run_kbd("log", "--json", "--kb", folder.name, "--connect", daemon.endpoint).stdout.splitlines()
    path = folder / "log.jsonl"
    path.write_text("\n".join([header.replace(', "clock": "manual"', ""), *lines, ""]))
    return path, source.status().raw["hash"]


def test_a_replay_holds_the_clock_until_it_is_finished(renewed_log, daemons, database):
    path, last_hash = renewed_log
    daemon = daemons(db=database)
    where = ["--connect", daemon.endpoint, "--kb", "copy", "--json"]
    assert json.loads(run_kbd("replay", path, "--until", 600, *where).stdout)["state"] == 600
    daemon.restart()
    copy = daemon.client(kb="copy")
    answer = copy.holds("lease(_)")
    assert answer and answer.state == 600 and "a replay holds the clock" in answer.warnings[0]
    done = json.loads(run_kbd("replay", path, *where).stdout)
    assert (done["state"], done["hash"]) == (1102, last_hash)
    assert copy.models().models == [[]] and copy.status().state == 1103 and copy.request("verify")["valid"]


def test_a_log_with_a_manual_clock_replays_into_one(daemon, new_base, tmp_path):
    kb = new_base(clock="manual")
    kb.update(
        'a for 1h. always assert seen(#now) when a. <- seen(T), not a, T > @time("2999-01-01").', time="2999-01-01"
    )
    kb.request("update", text="b.", load=True, time="2999-01-02")
    log = run_kbd("log", "--json", "--kb", kb.status().kb, "--connect", daemon.endpoint).stdout
    entries = list(map(json.loads, log.splitlines()[1:]))
    assert [(each.get("clock"), each.get("load")) for each in entries] == [(None, None), (True, None), (None, True)]
    assert entries[1]["text"].startswith("% Nothing standing fires")
    done = run_kbd("replay", "-", "--json", "--db", tmp_path / "copy.db", stdin=log)
    assert json.loads(done.stdout)["hash"] == entries[-1]["hash"]
    for mark in ('"clock": true, ', '"load": true, '):
        assert run_kbd("replay", "-", "--db", tmp_path / f"{mark[1]}.db", stdin=log.replace(mark, "")).returncode in (
            1,
            6,
        )


def test_a_dry_run_and_a_stale_update_see_what_their_time_brings_and_keep_none_of_it(new_base):
    kb = new_base(clock="manual")
    kb.update("a for 5s.", time=START)
    later = START + timedelta(seconds=9)
    assert kb.update("b when not a.", time=later, dry_run=True).asserted == ["b"]
    with pytest.raises(StaleError, match="a deadline falls due"):
        kb.update("b.", time=later, if_state=1)
    assert kb.status().state == 1 and kb.holds("a") and kb.update("b.", time=later).state == 3


def test_later_pages_keep_the_time_of_the_first(kb):
    kb.update("n(1..1500).")
    assert len({answer["T"] for answer in kb.holds("n(N), T = #now")}) == 1
    assert kb.holds("seen(T), T = #now", assume="seen(#now).")
    with pytest.raises(UnsupportedError, match="until"):
        next(kb.watch("n(_), #now > @time(0)"))


def test_only_an_admin_names_the_time(daemons, tmp_path):
    keys = KeyFolder(tmp_path / "keys")
    for name, role in (("root", "admin"), ("agent", "write")):
        keys.generate(name, {"*": role})
    daemon = daemons("--keys", keys.path)
    with pytest.raises(DeniedError):
        daemon.client(key_file=keys.key_file("agent")).update("a.", time=START)
    assert daemon.client(key_file=keys.key_file("root")).update("a.", time=START).time == START


def test_an_instant_too_large_for_a_request_takes_several_updates(daemons):
    daemon = daemons("--max-request", 1000)
    kb = daemon.client()
    kb.update("lease(1..200) for 1s.", time=START)
    texts = [text for _, text in clock_entries(kb)]
    assert len(texts) > 3 and max(map(len, texts)) <= 1000 and not kb.holds("lease(_)")
    assert error_of(daemon.ask(op="update", text="a.", time="yesterday"))["code"] == "bad_request"


def test_a_lease_that_renews_itself_cannot_keep_the_clock_behind():
    with kbd.open() as kb, patch("kbd._core.writing.clock.MAX_RENEWALS", 50):
        kb.update("always assert lease for 1ms.", time=START)
        assert not kb.holds("lease") and kb.status().state == 52
        assert kb.update("cancel assert lease.").cancelled
