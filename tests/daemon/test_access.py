import json
import stat
from pathlib import Path

import pytest

from daemons import error_of, eventually, metric, receive, run_kbd, send
from kbd._daemon.keys import KeyFolder
from kbd_client import DeniedError


@pytest.fixture
def keys(tmp_path):
    folder = KeyFolder(tmp_path / "keys")
    folder.generate("root", {"*": "admin"})
    folder.generate("ann", {"orders": "write"})
    folder.generate("bob", {"*": "read"})
    return folder


@pytest.fixture
def guarded(daemons, keys):
    daemon = daemons("--keys", keys.path, "--metrics", 0)
    for name in ("orders", "payroll"):
        daemon.client(key_file=keys.key_file("root")).create(name)
    return daemon


def as_(name, daemon, keys, kb="orders"):
    return daemon.client(key_file=keys.key_file(name), kb=kb)


def test_the_keys_name_is_the_author_whatever_the_update_says(guarded, keys):
    as_("ann", guarded, keys).update("a.", author="root")
    assert [entry.author for entry in as_("bob", guarded, keys).log()] == ["ann"]


def test_a_reader_cannot_write_but_can_try_things_out(guarded, keys):
    bob = as_("bob", guarded, keys)
    with pytest.raises(DeniedError, match="bob has no write right on the base orders"):
        bob.update("a.")
    assert bob.update("a.", dry_run=True).asserted == ["a"] and bob.holds("a", assume="a.")
    assert bob.status().state == 0


@pytest.mark.parametrize(
    "request_",
    [
        {"op": "create"},
        {"op": "replay", "entries": []},
        {"op": "verify"},
        {"op": "drop"},
        {"op": "prune", "before": 0},
        {"op": "erase", "term": "a", "dry_run": True},
        {"op": "fork", "to": "mine"},
        {"op": "rename", "to": "mine"},
    ],
)
def test_a_writer_is_no_admin(guarded, keys, request_):
    with pytest.raises(DeniedError, match="no admin right"):
        as_("ann", guarded, keys).request(**request_)


def test_a_fork_needs_its_base_read_and_its_name_administered(guarded, keys):
    keys.generate("cy", {"orders": "read", "mine": "admin"})
    cy = as_("cy", guarded, keys)
    for refused in (lambda: cy.using("payroll").fork("mine"), lambda: cy.rename("mine")):
        with pytest.raises(DeniedError):
            refused()
    assert cy.fork("mine").kb == "mine"
    with pytest.raises(DeniedError, match="no admin right on the base yours"):
        cy.using("mine").rename("yours")
    cy.using("mine").erase("ann", author="root")
    assert cy.using("mine").status().erasures[0]["author"] == "cy"


def test_a_key_is_no_use_on_another_base_and_learns_nothing_of_it(guarded, keys):
    for name in ("payroll", "default", "nonesuch"):
        ann = as_("ann", guarded, keys, kb=name)
        for call in (ann.status, ann.log, ann.models, ann.rules):
            with pytest.raises(DeniedError, match="no read right"):
                call()
    assert [each.kb for each in ann.bases()] == ["orders"]


def test_an_unknown_key_and_no_key_are_refused_at_the_handshake(guarded, keys, tmp_path):
    stranger = KeyFolder(tmp_path / "elsewhere").generate("eve", {"*": "admin"})
    stranger.write_text(json.dumps(json.loads(stranger.read_text()) | {"server": keys.server_keys()[0]}))
    with pytest.raises(DeniedError, match="allow-list"):
        guarded.client(key_file=stranger).status()
    done = run_kbd("status", "--connect", guarded.endpoint)
    assert done.returncode == 4 and "key" in done.stderr


def test_grants_and_revocations_need_no_restart(guarded, keys):
    bob = as_("bob", guarded, keys)
    bob.status()
    assert run_kbd("grant", "bob", "write:orders", "--keys", keys.path).returncode == 0
    assert bob.update("a.").state == 1
    assert run_kbd("revoke", "bob", "--keys", keys.path).returncode == 0
    with pytest.raises(DeniedError, match="revoked"):
        bob.status()
    assert run_kbd("keygen", "cy", "--grant", "read:orders", "--keys", keys.path).returncode == 0
    assert as_("cy", guarded, keys).holds("a")
    assert set(json.loads(run_kbd("keys", "--json", "--keys", keys.path).stdout)["keys"]) == {"root", "ann", "cy"}


def test_a_key_revoked_while_it_waits_gets_no_news(guarded, keys):
    pair = {name: value.encode() for name, value in json.loads(keys.key_file("bob").read_text()).items()}
    socket = guarded.socket(
        curve_publickey=pair["public"], curve_secretkey=pair["secret"], curve_serverkey=pair["server"]
    )
    send(socket, op="log", kb="orders", wait=60)
    eventually(lambda: metric(guarded, "kbd_watchers"))
    keys.change("bob", None)
    as_("ann", guarded, keys).update("secret.")
    assert error_of(receive(socket))["code"] == "denied"


def test_a_broken_allow_list_admits_no_one_until_it_is_mended(guarded, keys):
    root, sound = as_("root", guarded, keys), keys.access_file.read_text()
    root.status()
    keys.access_file.write_text(sound[:-9])
    with pytest.raises(DeniedError):
        root.status()
    assert "every key is refused" in guarded.log.read_text()
    keys.access_file.write_text(sound)
    assert root.status().state == 0


def test_keys_and_data_are_private_to_their_owner(guarded, keys, tmp_path):
    as_("ann", guarded, keys).update("a.")
    assert run_kbd("backup", tmp_path / "copy.db", "--db", guarded.db).returncode == 0
    assert run_kbd("update", "a.", "--db", tmp_path / "direct.db").returncode == 0
    files = [keys.path, *keys.path.iterdir(), *tmp_path.glob("*.db*")]
    assert Path(guarded.db + "-wal") in files
    assert [path for path in files if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


def test_a_server_key_that_others_can_read_is_refused(keys, tmp_path):
    keys.key_file("server").chmod(0o644)
    done = run_kbd("serve", "--db", tmp_path / "kbd.db", "--bind", "tcp://127.0.0.1:*", "--keys", keys.path)
    assert done.returncode == 2 and "chmod 600" in done.stderr


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_a_bind_beyond_loopback_needs_keys_or_a_waiver(tmp_path, host):
    done = run_kbd("serve", "--db", tmp_path / "kbd.db", "--bind", f"tcp://{host}:*")
    assert done.returncode == 3 and "--keys" in done.stderr and "--insecure" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_ipc_socket_is_private_and_is_never_stolen(daemons, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    daemon = daemons(bind=f"ipc://{folder}/s")
    assert not (folder / "s").stat().st_mode & 0o077
    (folder / "notes").write_text("mine")
    for name in ("s", "notes"):
        assert "in use" in run_kbd("serve", "--db", folder / "other.db", "--bind", f"ipc://{folder}/{name}").stderr
    assert (folder / "notes").read_text() == "mine"
    assert daemon.restart().client().status().state == 0
