"""A SQLite file that is replaced, moved or deleted, under a daemon or after its crash."""

import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import kbd
from daemons import ROOT, error_of, run_kbd


def facts(db):
    with kbd.open(db, read_only=True) as kb:
        return kb.models().models[0]


def files(db):
    return {
        path.name: path.read_bytes()
        for path in db.parent.glob(db.name + "*")
        if path.suffix not in (".lock", ".db-shm")
    }


@pytest.fixture
def serving(daemons, tmp_path):
    """A daemon that has made two updates, with a backup of the first."""
    daemon = daemons(db=tmp_path / "kbd.db")
    daemon.ask(op="update", text="a.")
    assert run_kbd("backup", tmp_path / "backup.db", "--db", daemon.db).returncode == 0
    daemon.ask(op="update", text="b.")
    return daemon


@pytest.mark.parametrize("source", ["backup", "released backup", "earlier copy", "other database"])
def test_a_write_ahead_log_that_is_not_the_files_own_is_refused(serving, tmp_path, source):
    db, copy = tmp_path / "kbd.db", tmp_path / "backup.db"
    if source == "released backup":
        copy = ROOT / "tests/formats/database-0001.db"
    elif source == "earlier copy":
        serving.stop()
        shutil.copy(db, copy)
        for text in ("c.", "retract c."):
            serving.start().ask(op="update", text=text)
            serving.stop()
        serving.start().ask(op="update", text="{}")
    elif source == "other database":
        with kbd.open(copy := tmp_path / "other.db") as other:
            other.update("other.")
    serving.stop(signal.SIGKILL)
    own = db.read_bytes()
    shutil.copy(copy, db)
    before = files(db)
    for command in (["serve", "--bind", "tcp://127.0.0.1:*"], ["status"]):
        done = run_kbd(*command, "--db", db)
        assert done.returncode == 5 and "write-ahead log of another file" in done.stderr
    assert files(db) == before
    db.write_bytes(own)
    assert facts(db) == ["a", "b"]


def test_the_files_own_log_is_taken_in_every_generation(tmp_path):
    """Each copy of the two files is what a crash would leave."""
    db, generations = tmp_path / "kbd.db", set()
    with kbd.open(db) as kb, closing(sqlite3.connect(db, isolation_level=None)) as reader:
        for number in range(1, 61):
            # Now and then a reader keeps a checkpoint from finishing.
            if number % 20 in (5, 12):
                reader.execute("COMMIT" if reader.in_transaction else "BEGIN")
            reader.execute("SELECT count(*) FROM kbd_updates").fetchall()
            kb.update("{} % " + "x" * 500_000)
            copy = tmp_path / "crashed.db"
            for stale in tmp_path.glob("crashed.db*"):
                stale.unlink()
            subprocess.run(["sh", "-c", 'cp "$0" "$1"; cp "$0-wal" "$1-wal"', db, copy], check=True)
            generations.add(Path(f"{copy}-wal").read_bytes()[16:24])
            with kbd.open(copy, read_only=True) as crashed:
                assert crashed.status().state == number
    assert len(generations) >= 3


def test_a_restore_after_a_crash_keeps_what_it_replaces(serving, tmp_path):
    db, restore = tmp_path / "kbd.db", ["restore", tmp_path / "backup.db", "--db", serving.db]
    done = run_kbd(*restore, "--yes")
    assert done.returncode == 5 and "already has a writer" in done.stderr
    serving.stop(signal.SIGKILL)
    before = files(db)
    done = run_kbd(*restore)
    assert done.returncode == 2 and "--yes" in done.stderr and files(db) == before
    done = run_kbd(*restore, "--yes")
    assert facts(done.stdout.split()[-1]) == ["a", "b"]
    kb = serving.start().client()
    assert kb.update("c.").state == 2 and kb.models().models == [["a", "c"]]


def test_a_restore_mends_a_backup_that_was_copied_over_by_hand(serving, tmp_path):
    serving.stop(signal.SIGKILL)
    shutil.copy(tmp_path / "backup.db", serving.db)
    assert run_kbd("restore", tmp_path / "backup.db", "--db", serving.db, "--yes").returncode == 0
    assert facts(serving.db) == ["a"]


def test_a_reader_follows_a_restore(serving, tmp_path):
    serving.stop()
    with kbd.open(serving.db, read_only=True) as reader:
        assert reader.holds("b")
        assert run_kbd("restore", tmp_path / "backup.db", "--db", serving.db, "--yes").returncode == 0
        assert not reader.holds("b")


@pytest.mark.parametrize("spoil", ["UPDATE kbd_updates SET text = 'z.'", "PRAGMA application_id = 7", None])
def test_a_backup_that_cannot_be_trusted_replaces_nothing(serving, tmp_path, spoil):
    serving.stop()
    backup, before = tmp_path / "backup.db", files(tmp_path / "kbd.db")
    if spoil:
        with closing(sqlite3.connect(backup, isolation_level=None)) as connection:
            connection.execute(spoil)
    else:
        backup.write_bytes(backup.read_bytes()[:10_000])
    done = run_kbd("restore", backup, "--db", serving.db, "--yes")
    assert done.returncode == 5 and "backup.db" in done.stderr and files(tmp_path / "kbd.db") == before


def test_a_restore_into_postgresql(serving, tmp_path, daemons, postgres):
    restore = ["restore", tmp_path / "backup.db", "--db", url := postgres.new_database()]
    assert run_kbd(*restore, cwd=tmp_path).returncode == 0
    daemon = daemons(db=url)
    daemon.client().create("second")
    daemon.client().update("later.")
    done = run_kbd(*restore, "--yes", cwd=tmp_path)
    assert done.returncode == 5 and "stop its daemons" in done.stderr
    daemon.stop()
    assert facts(run_kbd(*restore, "--yes", cwd=tmp_path).stdout.split()[-1]) == ["a", "later"]
    kb = daemon.start().client()
    assert [each.kb for each in kb.bases()] == ["default"] and kb.models().models == [["a"]]
    assert kb.create("second").state == 0


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda db: db.unlink(), "kbd.db was moved or deleted"),
        (lambda db: db.with_name("backup.db").rename(db), "kbd.db was moved or deleted"),
        (lambda db: Path(f"{db}-wal").unlink(), "write-ahead log"),
        (lambda db: shutil.copy(db.with_name("backup.db"), db), "overwritten"),
    ],
)
def test_no_update_is_acknowledged_that_a_restart_would_not_find(serving, tmp_path, act, words):
    act(tmp_path / "kbd.db")
    for _ in range(2):
        error = error_of(serving.ask(op="update", text="c."))
        assert error["code"] == "storage" and words in error["message"]
    assert words in serving.log.read_text() and serving.ask(op="query", text="holds b")["holds"]
    backup = tmp_path / "backup.db"
    serving.stop()
    if words == "overwritten":
        assert (tmp_path / "kbd.db").read_bytes() == backup.read_bytes()


def test_a_file_that_is_moved_takes_all_its_updates_with_it(serving, tmp_path):
    moved = (tmp_path / "kbd.db").rename(tmp_path / "moved.db")
    assert error_of(serving.ask(op="update", text="c."))["code"] == "storage"
    assert facts(shutil.copy(moved, tmp_path / "copy.db")) == ["a", "b"]
    moved.rename(serving.db)
    assert serving.ask(op="update", text="c.")["state"] == 3
    assert serving.restart().client().models().models == [["a", "b", "c"]]


def test_a_log_whose_file_is_gone_is_kept(serving, tmp_path):
    serving.stop(signal.SIGKILL)
    moved = (tmp_path / "kbd.db").rename(tmp_path / "moved.db")
    assert serving.start().client().status().state == 0
    (kept,) = tmp_path.glob("kbd.db.replaced-*-wal")
    assert kept.name in serving.log.read_text()
    kept.rename(f"{moved}-wal")
    assert facts(moved) == ["a", "b"]
