import json
from pathlib import Path

import pytest

STORY = "always assert b(X) when a(X). a(1). {} retract a(1). said($x)."


@pytest.fixture
def log(cli):
    cli("create", "shop", "--semantics", "wfdy", "--db", "first.db")
    cli("run", "-", "--db", "first.db", "--kb", "shop", "--author", "ann", "-p", "x=é", stdin=STORY)
    return cli("log", "--json", "--db", "first.db", "--kb", "shop").stdout


def state(cli):
    return json.loads(cli("status", "--json", "--kb", "shop").stdout)["state"]


def test_a_replay_keeps_settings_times_authors_and_hashes(cli, log):
    assert "replayed 5 updates" in cli("replay", "-", stdin=log).stdout
    assert cli("log", "--json", "--kb", "shop").stdout == log


def test_a_replay_stops_at_a_state_and_resumes(cli, log):
    assert "replayed 2 updates; shop is at state 2" in cli("replay", "-", "--until", 2, stdin=log).stdout
    assert "replayed 3 updates; shop is at state 5" in cli("replay", "-", stdin=log).stdout
    assert "replayed 0 updates" in cli("replay", "-", stdin=log).stdout


def test_the_first_state_whose_effects_differ_is_reported(cli, log):
    edited = log.replace('"retract a(1)."', '"retract a(2)."')
    error = json.loads(cli("replay", "-", "--json", stdin=edited, code=6).stdout)["error"]
    assert (error["state"], error["logged"]["retracted"], error["derived"]["retracted"]) == (4, ["a(1)"], [])
    assert state(cli) == 3
    cli("replay", "-", "--unchecked", stdin=edited)
    assert state(cli) == 5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_cut_off_in_mid_line_says_where_and_how_to_resume(cli, log, encoding):
    Path("cut.jsonl").write_bytes(log[: log.index('"state": 4') + 20].encode(encoding)[:-1])
    stderr = cli("replay", "cut.jsonl", code=1).stderr
    assert "cut.jsonl, line 5" in stderr and "cut off" in stderr and "`kbd log --json --after 3`" in stderr
    cli("replay", "-", stdin=cli("log", "--json", "--after", 3, "--db", "first.db", "--kb", "shop").stdout)
    assert cli("log", "--json", "--kb", "shop").stdout == log


def test_a_log_that_does_not_fit_the_base_changes_nothing(cli, log):
    lines = log.splitlines(keepends=True)
    assert "state 1 is missing" in cli("replay", "-", stdin=lines[0] + lines[2], code=1).stderr
    assert "line of settings" in cli("replay", "-", stdin=lines[1], code=1).stderr
    assert "upgrade kbd" in cli("replay", "-", stdin=log.replace('"version": 1', '"version": 2'), code=1).stderr
    assert "other settings" in cli("replay", "-", "--kb", "default", stdin=log, code=1).stderr
    cli("update", "other.", "--kb", "shop")
    assert "another update as state 1" in cli("replay", "-", stdin=log, code=1).stderr
    assert state(cli) == 1


def test_an_update_that_is_now_refused_is_named(cli, log):
    stderr = cli("replay", "-", stdin=log.replace('"{}"', '"oops("'), code=1).stderr
    assert "stopped at state 2: the update of state 3: line 1" in stderr
