"""Databases and logs that the released commits wrote, from the plans beside them. They are never made again."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import MetaData, NullPool, create_engine

import kbd
from daemons import ROOT, run_kbd
from kbd_storage._migrations import configuration

SAMPLES = ROOT / "tests/formats"


def column(kb, question, at=None):
    return [str(value) for row in kb.holds(question, at=at) for value in row.values()]


def names(kb):
    assert [column(kb, "p(X)", at) for at in (3, 4)] == [["1", "2", "k"], ["k"]]


def values(kb):
    assert [column(kb, "total(S)", at) for at in (1, 2, 3)] == [[], ["20.49"], ["20.51"]]
    assert kb.holds('loud("ZOË"), big(1766200000000), day(@time("2030-01-01")), pair((1,#sup)), n(-2)')
    assert [(entry.author, entry.params) for entry in kb.log(limit=1)] == [("ann", {"item": "Zoë"})]


def deadlines(kb):
    assert [column(kb, "guest(X)", at) for at in (2, 3)] == [["eve"], []]
    assert [column(kb, "lease(X)", at) for at in (3, 4)] == [["1", "2"], ["2"]]
    assert [each["command"] for each in kb.status().overdue] == ["retract stuck"]


def choices(kb):
    assert [str(kb.optimal(at=at).cost[0]) for at in (2, 3, 4)] == ["4", "5.5", "3.5"]
    assert kb.models().models == [["does(1,bob)"]]


def undo(kb):
    assert ["".join(column(kb, "may(P)", at)) for at in range(1, 7)] == ["123", "13", "1", "12", "12", "13"]
    assert [column(kb, "seen(P)", at) for at in (5, 6)] == [["1", "2", "3"], []]
    assert kb.why("may(2)", at=4).tree["since"] == 1


def erased(kb):
    assert kb.holds('name(1,"Zed"), early(1), may(1), not may(2)') and kb.request("verify")["given"] == [2]
    assert "Ann" not in str([entry.raw for entry in kb.log()]) and kb.status().erasures[0]["stand_in"] == '"Zed"'


def pruned(kb):
    assert [column(kb, "may(P)", at) for at in (3, 4, 5)] == [[], ["1"], ["1", "3"]]
    assert kb.request("verify").items() >= {"first": 3, "given": [4]}.items()
    assert (kb.why("may(1)").tree["since"], kb.why("may(1)").tree["author"]) == (1, "ann")


def renamed(kb):
    """That release judged by the first edition too, but gave a variable another name than the first release did."""
    assert column(kb, "p(X)") == ["1", "2", "k"] and "judged_differently" not in kb.request("verify")


# For each release, its database format, and each base's check and the start of its hash.
RELEASES = {
    "4e34cc3": ("0001", {names: "e7fd9753030c650e"}),
    "d032eca": (
        "0006",
        {
            values: "c5778c1fa5539328",
            deadlines: "4c75ea4604bdc49e",
            choices: "06dc3afb26d53ac5",
            undo: "61aa9f72f4ecd154",
            erased: "4ad229360e79e512",
            pruned: "d4ecc06be032d9f8",
            renamed: "7ae201c4a9bf1dd1",
        },
    ),
}


def log_of(commit, check):
    return SAMPLES / f"{commit}-{check.__name__}.jsonl"


def check_all(db, commit, **options):
    with kbd.open(db, **options) as client:
        for check, start in RELEASES[commit][1].items():
            kb = client.using(check.__name__)
            verdict, last = kb.request("verify"), json.loads(log_of(commit, check).read_text().splitlines()[-1])
            assert verdict["valid"] and verdict["hash"] == last["hash"] and last["hash"].startswith(start), check
            check(kb)


def copied_to(db, commit):
    """The sample, row by row and in its own format."""
    if not db.startswith("postgresql:"):
        return shutil.copy(SAMPLES / f"{commit}.db", db)
    engine = create_engine(db.replace("postgresql:", "postgresql+psycopg:"), poolclass=NullPool)
    sample = f"{(SAMPLES / f'{commit}.db').as_uri()}?immutable=1"
    with closing(sqlite3.connect(sample, uri=True)) as source, engine.begin() as sink:
        command.upgrade(configuration(sink), RELEASES[commit][0])
        (tables := MetaData()).reflect(sink)
        for table in (each for each in tables.sorted_tables if each.name != "kbd_version"):
            rows = source.execute(f"SELECT * FROM {table.name}")
            if found := [dict(zip((each[0] for each in rows.description), row, strict=True)) for row in rows]:
                sink.execute(table.insert(), found)
    return db


@pytest.mark.parametrize("commit", RELEASES)
def test_a_released_database_opens_whole_for_a_reader_and_for_a_writer(commit, database):
    check_all(copied_to(database, commit), commit, read_only=True)
    check_all(database, commit)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_released_log_replays_to_the_same_hashes_and_answers(commit, database):
    for check in RELEASES[commit][1]:
        done = run_kbd("replay", log_of(commit, check), "--db", database)
        assert done.returncode == 0, done.stderr
    check_all(database, commit)


def test_released_bases_go_on(tmp_path):
    with kbd.open(copied_to(str(tmp_path / "kbd.db"), "d032eca")) as client:
        timed, undone = client.using("deadlines"), client.using("undo")
        timed.update("{}", time="2020-01-01T03:30")
        assert timed.holds("open, lease(1)")
        timed.update("{}", time="2020-01-03")
        assert timed.holds("not open, not lease(_)")
        undone.update("undo 6.")
        assert column(undone, "may(P)") == ["1", "2"]
        assert timed.request("verify")["valid"] and undone.request("verify")["valid"]


def test_a_reader_knows_that_a_base_of_an_older_format_has_been_pruned(tmp_path):
    with kbd.open(shutil.copy(SAMPLES / "upkeep-0005.db", tmp_path), read_only=True) as kb:
        assert kb.request("verify").items() >= {"valid": True, "state": 5, "first": 3}.items()
