import getpass
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from daemons import error_of, eventually, receive, run_kbd, send
from postgres import PASSWORD, free_port

OURS = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'kbd' AND datname = current_database()"


def test_under_a_table_lock_deadlines_hold_and_connections_are_bounded(cluster):
    (daemon,) = cluster(1, "--connections", 4)
    daemon.ask(op="update", text="a.")
    patient, hasty = daemon.socket(), [daemon.socket() for _ in range(40)]
    with psycopg.connect(daemon.db) as locker, psycopg.connect(daemon.db, autocommit=True) as admin:
        locker.execute("LOCK TABLE kbd_updates")
        send(patient, op="update", text="patient.", timeout=100)
        for number, socket in enumerate(hasty):
            send(
                socket,
                timeout=1,
                **{"op": "query", "text": "holds a"} if number % 4 else {"op": "update", "text": "b."},
            )
        for socket in hasty:
            assert admin.execute(OURS).fetchone()[0] <= 4 + 1
            error = error_of(receive(socket))
            assert error["code"] == "limit" and "ran out of time (1 s)" in error["message"]
        assert "holds a lock" in error_of(daemon.ask(op="status", timeout=0.05))["message"]
        assert daemon.ask(op="query", text="holds a", local=True)["holds"] and not patient.poll(0)
    assert receive(patient)["state"] == 2
    assert daemon.client().models().models == [["a", "patient"]]


@contextmanager
def pooler(postgres, mode, more=""):
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        Path(folder, "users").write_text(f'"kbd" "{PASSWORD}"\n')
        Path(folder, "pooler.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = {folder}/users\n"
            f"pool_mode = {mode}\n{more}\n"
        )
        user = ["-u", "nobody"] * (getpass.getuser() == "root")
        path = {"PATH": os.environ["PATH"] + ":/usr/sbin"}
        with subprocess.Popen(
            ["pgbouncer", *user, f"{folder}/pooler.ini"], stderr=subprocess.PIPE, env=path
        ) as process:
            try:
                eventually(lambda: b"process up" in process.stderr.readline())
                yield postgres.url(postgres.new_database().rpartition("/")[2], port)
            finally:
                process.kill()


@pytest.mark.parametrize(
    ("mode", "more"), [("transaction", ""), ("transaction", "server_round_robin = 1"), ("statement", "")]
)
def test_a_pooler_that_shares_sessions_is_refused(postgres, mode, more):
    with pooler(postgres, mode, more) as url:
        done = run_kbd("serve", "--db", url, "--bind", "tcp://127.0.0.1:*")
    assert done.returncode == 5 and "pooler in transaction mode" in done.stderr


def test_a_pooler_in_session_mode_serves(postgres, daemons):
    with pooler(postgres, "session") as url:
        assert daemons(db=url).client().update("a.").state == 1
