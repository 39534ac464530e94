import sqlite3
from contextlib import closing

import pytest

import kbd
from daemons import error_of, run_kbd
from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_storage._packing import pack, unpack


def execute(path, sql, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql, values).fetchall()


@pytest.fixture
def path(tmp_path):
    """A database with an archive and a checkpoint."""
    with embedded_client(tmp_path / "kbd.db", options=Options(cache=5)) as kb:
        for number in range(40):
            kb.update(f"retract n({number - 1}). n({number}).", author="ann")
    return tmp_path / "kbd.db"


def foreign(path):
    path.unlink()
    execute(path, "CREATE TABLE photos(name)")


def overwritten(start, end):
    def damage(path):
        data = bytearray(path.read_bytes())
        data[start:end] = b"\xaa" * len(data[start:end])
        path.write_bytes(data)

    return damage


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (foreign, "some other program's database"),
        (lambda path: path.write_text("a. b. c.\n" * 100), "not a kbd database"),
        (lambda path: execute(path, "UPDATE kbd_version SET version_num = '0999'"), "upgrade kbd"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (overwritten(0, 16), "damaged"),
        (overwritten(-8192, None), "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_untouched(path, spoil, words):
    spoil(path)
    before = path.read_bytes()
    done = run_kbd("serve", "--db", path, "--bind", "tcp://127.0.0.1:*")
    assert done.returncode == 5 and words in done.stderr and "Traceback" not in done.stderr
    assert path.read_bytes() == before


def test_a_stored_layer_that_fails_its_checksum_is_never_believed(path, daemons):
    execute(
        path,
        "UPDATE kbd_updates SET effect = CAST(replace(CAST(effect AS TEXT), 'n/1', 'm/1') AS BLOB) WHERE state = 40",
    )
    daemon = daemons(db=path)
    for request in ({"op": "query", "text": "models"}, {"op": "update", "text": "a."}):
        error = error_of(daemon.ask(**request))
        assert error["code"] == "storage" and "damaged" in error["message"]


def other_layer(path):
    ((stored,),) = execute(path, "SELECT effect FROM kbd_updates WHERE state = 7")
    state, _, *rest = unpack(stored)
    execute(path, "UPDATE kbd_updates SET effect = ? WHERE state = 7", pack((state, (), *rest)))


@pytest.mark.parametrize(
    ("tampering", "sound", "words"),
    [
        ("UPDATE kbd_updates SET text = 'n(99).' WHERE state = 7", 6, "hash chain breaks at state 7"),
        ("UPDATE kbd_updates SET author = 'bob' WHERE state = 7", 6, "hash chain breaks at state 7"),
        ("UPDATE kbd_updates SET time = time - 1 WHERE state = 7", 6, "hash chain breaks at state 7"),
        ("UPDATE kbd_bases SET settings = replace(settings, 'dsm', 'wfdy')", 0, "hash chain breaks at state 1"),
        ("DELETE FROM kbd_updates WHERE state = 7", 6, "update 7 is missing"),
        (other_layer, 6, "stored layer of state 7"),
        ("DELETE FROM kbd_versions WHERE last = 3", 40, "archive of ended rules"),
        ("UPDATE kbd_terms SET first = first + 1", None, "checkpoint"),
        ("DELETE FROM kbd_checkpoints WHERE part = 2", None, "checkpoint"),
    ],
)
def test_verify_finds_tampering(path, tampering, sound, words):
    with kbd.open(path, read_only=True) as kb:
        assert kb.request("verify").items() >= {"valid": True, "state": 40}.items()
    tampering(path) if callable(tampering) else execute(path, tampering)
    with kbd.open(path, read_only=True) as kb:
        verdict = kb.request("verify")
    assert not verdict["valid"] and words in verdict["fault"] and sound in (None, verdict["state"])


def test_verify_tells_its_verdict_by_its_exit_code(path):
    assert run_kbd("verify", "--db", path).returncode == 0
    execute(path, "UPDATE kbd_updates SET author = 'bob' WHERE state = 7")
    done = run_kbd("verify", "--db", path)
    assert done.returncode == 6 and "state 7" in done.stdout
