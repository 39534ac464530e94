"""A database and a log of each format, as a release wrote them. They are never made again."""

import shutil

import pytest

import kbd
from daemons import ROOT, run_kbd
from kbd._cli.logfile import VERSION
from kbd_storage._tables import FORMAT

SAMPLES = ROOT / "tests/formats"


def check(db):
    with kbd.open(db) as kb:
        assert kb.request("verify").items() >= {"valid": True, "state": 28}.items()
        assert [(entry.author, entry.params) for entry in kb.log(limit=1)] == [("ann", {"who": "Zoë"})]
        assert kb.holds("name(1,N)").answers == [{"N": "Zoë"}]
        assert [kb.holds("count(N)", at=state).answers for state in (2, 10, 28)] == [[{"N": n}] for n in (0, 8, 25)]
        assert [kb.holds("may(P,door)", at=state).answers for state in (4, 5, 28)] == [
            [{"P": 1}, {"P": 3}],
            [{"P": 1}],
            [],
        ]
        assert kb.holds("seen(P)", at=7).answers == [{"P": 1}] and kb.holds("a").truth == "unknown"
        assert kb.update("{}").asserted == ["seen(2)"]
        assert kb.holds("may(1,12)") and kb.rules("staff").rules[0]["since"] == 1


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.db")), ids=lambda path: path.name)
def test_a_database_opens_whole(sample, tmp_path):
    check(shutil.copy(sample, tmp_path))


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.jsonl")), ids=lambda path: path.name)
def test_a_log_replays_to_the_same_hashes(sample, tmp_path):
    done = run_kbd("replay", sample, "--json", "--db", tmp_path / "kbd.db")
    assert done.returncode == 0 and done.stdout.split('"hash"')[1] == sample.read_text().split('"hash"')[-1]
    check(tmp_path / "kbd.db")


def test_the_current_formats_have_their_samples():
    assert (SAMPLES / f"database-{FORMAT}.db").exists() and (SAMPLES / f"log-{VERSION}.jsonl").exists()
