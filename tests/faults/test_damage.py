import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import text

import kbd
from daemons import receive, run_kbd, send
from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_storage._packing import pack, unpack
from kbd_storage._store import open_database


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


def flip(db, table, column, where="true"):
    """One bit, in every row that fits."""
    with closing(open_database(db, writable=True)) as database, database.engine.begin() as connection:
        rows = connection.execute(text(f"SELECT DISTINCT {column} FROM {table} WHERE {where}")).scalars().all()
        assert rows
        for old in rows:
            new = old[:-1] + (chr(ord(old[-1]) ^ 1) if isinstance(old, str) else bytes([old[-1] ^ 1]))
            statement = f"UPDATE {table} SET {column} = :new WHERE {column} = :old AND {where}"
            connection.execute(text(statement), {"new": new, "old": old})
        connection.commit()


def everything(kb):
    return [
        [kb.models(at=state).models for state in range(41)],
        [entry.raw for entry in kb.log()],
        kb.update("retract n(2). n(3).", key="3").raw,
    ]


DERIVED = [
    ("kbd_checkpoints", "data", "part = 2"),
    ("kbd_versions", "data", "last = 3"),
    ("kbd_terms", "key"),
    ("kbd_updates", "effect", "state > 35"),
    ("kbd_updates", "report", "state = 4"),
]


@pytest.mark.parametrize("damage", DERIVED, ids=lambda damage: "-".join(damage[:2]))
def test_whatever_is_derived_is_rebuilt_from_the_log(database, damage, caplog):
    with embedded_client(database, options=Options(cache=5)) as kb:
        kb.update("any(X). n(0).")
        for number in range(1, 40):
            kb.update(f"retract n({number - 1}). n({number}).", key=str(number))
        expected = everything(kb)
    flip(database, *damage)
    with kbd.open(database, read_only=True) as kb:
        assert kb.request("verify")["repairable"]
        assert [kb.models(at=state).models for state in range(41)] == expected[0]
        assert [entry.raw for entry in kb.log()] == expected[1]
    assert "damaged" in caplog.text
    with kbd.open(database) as kb:
        assert everything(kb) == expected
    caplog.clear()
    with kbd.open(database) as kb:
        assert everything(kb) == expected and kb.request("verify")["valid"] and not caplog.text


def test_a_daemon_mends_a_base_under_its_watchers(path, daemons):
    flip(path, "kbd_versions", "data")
    daemon = daemons(db=path)
    socket = daemon.socket()
    send(socket, op="watch", text="holds a", after=40, wait=100)
    assert daemon.client().holds("n(2)", at=3) and "rebuilding it from its log" in daemon.log.read_text()
    daemon.client().update("a.")
    assert receive(socket)["state"] == 41


def test_a_backup_mends_what_is_derived_and_says_so(path):
    flip(path, "kbd_checkpoints", "data", "part = 2")
    done = run_kbd("backup", path.with_name("copy.db"), "--db", path)
    assert done.returncode == 0 and "warning: in default, the checkpoint" in done.stderr
    assert run_kbd("verify", "--db", path.with_name("copy.db")).returncode == 0


def test_a_backup_of_a_damaged_log_fails(path):
    flip(path, "kbd_updates", "text", "state = 7")
    done = run_kbd("backup", path.with_name("copy.db"), "--db", path)
    assert done.returncode == 5 and "state 7" in done.stderr and not path.with_name("copy.db").exists()
    assert done.stderr.split()[-1] == str(*path.parent.glob("copy.db.damaged-*"))


@pytest.mark.parametrize(
    ("tampering", "lost"),
    [
        ("UPDATE kbd_updates SET author = 'bob' WHERE state = 7", [7]),
        ("UPDATE kbd_updates SET text = CAST(x'ff' AS TEXT) WHERE state = 7", [7]),
        ("UPDATE kbd_updates SET hash = zeroblob(32) WHERE state = 7", [7]),
        ("DELETE FROM kbd_updates WHERE state IN (1, 38, 39)", [1, 38, 39]),
    ],
)
def test_the_log_exports_all_that_is_sound(path, tampering, lost):
    header, *lines = run_kbd("log", "--json", "--db", path).stdout.splitlines()
    execute(path, tampering)
    done = run_kbd("log", "--json", "--db", path)
    assert done.stdout.splitlines() == [header] + [line for state, line in enumerate(lines, 1) if state not in lost]
    assert done.returncode == 5 and all(f"state {state} is left out" in done.stderr for state in lost)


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
    with kbd.open(path) as kb:
        assert kb.request("verify", repair=True)["valid"] == ("hash chain" not in words and "update 7" not in words)


def test_verify_tells_its_verdict_by_its_exit_code(path):
    assert run_kbd("verify", "--db", path).returncode == 0
    execute(path, "UPDATE kbd_updates SET author = 'bob' WHERE state = 7")
    done = run_kbd("verify", "--db", path)
    assert done.returncode == 6 and "state 7" in done.stdout
