import json
import re
from pathlib import Path

import pytest

import kbd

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
    assert "upgrade kbd" in cli("replay", "-", stdin=log.replace('"version": 1', '"version": 3'), code=1).stderr
    assert "other settings" in cli("replay", "-", "--kb", "default", stdin=log, code=1).stderr
    cli("update", "other.", "--kb", "shop")
    assert "another update as state 1" in cli("replay", "-", stdin=log, code=1).stderr
    assert state(cli) == 1


def test_an_update_that_is_now_refused_is_named(cli, log):
    stderr = cli("replay", "-", stdin=log.replace('"{}"', '"oops("'), code=1).stderr
    assert "stopped at state 2: the update of state 3: line 1" in stderr


@pytest.mark.parametrize(("field", "value"), [("author", "bob"), ("key", "k"), ("text", "{ }"), ("hash", "00")])
def test_a_line_that_was_edited_fails_its_hash(cli, log, field, value):
    lines = log.splitlines()
    lines[3] = json.dumps(json.loads(lines[3]) | {field: value})
    edited = "\n".join(lines)
    assert "state 3 does not have its logged hash" in cli("replay", "-", stdin=edited, code=6).stderr
    assert state(cli) == 2
    cli("replay", "-", "--db", "first.db", stdin=edited, code=1 if field == "text" else 6)
    cli("replay", "-", "--unchecked", stdin=edited)
    assert state(cli) == 5


def test_a_line_without_a_hash_is_not_checked(cli, log):
    cli("replay", "-", stdin=re.sub(r', "hash": "\w+"', "", log).replace('"ann"', '"bob"'))
    assert state(cli) == 5


def test_a_time_that_has_not_come_is_refused_or_restamped(cli, log):
    lines = log.splitlines()
    lines[3:] = [json.dumps(json.loads(line) | {"time": "2962-01-01T00:00:00Z"}) for line in lines[3:]]
    for flags in ([], ["--unchecked"]):
        stderr = cli("replay", "-", *flags, stdin="\n".join(lines), code=1).stderr
        assert "stopped at state 2" in stderr and "has not come" in stderr and "--restamp" in stderr
    cli("replay", "-", "--restamp", stdin="\n".join(lines))
    assert json.loads(cli("update", "a.", "--kb", "shop", "--json").stdout)["time"] < "2900" and state(cli) == 6


def test_a_log_whose_values_travel_in_params_replays_under_the_limit_that_took_it(cli):
    tight = {"KBD_MAX_REQUEST": "150140"}
    for number in range(40):
        cli("update", "said($x) when nope.", "-p", f"x={number:0150000}", "--db", "first.db", env=tight)
    with kbd.open("first.db") as kb:
        page = kb.request("log", excerpt=10)
        assert page["more"] and len(json.dumps(page)) < 5 << 20
    log = cli("log", "--json", "--db", "first.db").stdout
    cli("replay", "-", stdin=log, env=tight)
    assert cli("log", "--json").stdout == log
