"""A real PostgreSQL server for tests and benchmarks, on a loopback port, from the programs on the PATH or Debian's.

As a script it runs a command beside a server, with `{url}` standing for a new database.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import psycopg

PASSWORD = "s3cret-horse"
_NOBODY = 65534


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _programs():
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    initdb = shutil.which("initdb") or (debians and debians[-1])
    assert initdb, "the tests need PostgreSQL's server, with initdb on the PATH; `tools/need postgresql` installs it"
    return Path(initdb).resolve().parent


class Postgres:
    def __enter__(self):
        self.folder, self.port, self._names = Path(tempfile.mkdtemp(prefix="kbd-pg-")), free_port(), count(1)
        # PostgreSQL will not run as root.
        self.user = {"user": _NOBODY, "group": _NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
        if self.user:
            os.chown(self.folder, _NOBODY, _NOBODY)
        self._bin = _programs()
        (self.folder / "password").write_text(PASSWORD)
        (self.folder / "password").chmod(0o644)
        self._run(
            "initdb", "-U", "kbd", "--pwfile=password", "--auth=scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync"
        )
        self.start()
        return self

    def __exit__(self, *_):
        for running in self.folder.glob("*/postmaster.pid"):
            self.stop(running.parent.name)
        shutil.rmtree(self.folder)

    def _run(self, program, *args, data="data"):
        command = [self._bin / program, "-D", data, *args]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **self.user)
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self, data="data", port=None):
        options = f"-p {port or self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "-w", "-l", f"{data}.log", "-o", options, data=data)

    def stop(self, data="data"):
        """As abrupt as a crash: the next start goes through recovery."""
        self._run("pg_ctl", "stop", "-w", "-m", "immediate", data=data)

    def add_standby(self):
        """An asynchronous one, which streams from the primary."""
        self._run("pg_basebackup", "-R", "-N", "-c", "fast", "-d", self.url("postgres"), data="standby")
        self._standby_port = free_port()
        self.start("standby", self._standby_port)

    def cut_off_standby(self):
        """It has all that is committed by now, and gets no more."""
        with psycopg.connect(self.url("postgres")) as primary:
            (sent,) = primary.execute("SELECT pg_current_wal_lsn()").fetchone()
        with psycopg.connect(self.url("postgres", self._standby_port), autocommit=True) as standby:
            while not standby.execute("SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn", [sent]).fetchone()[0]:
                time.sleep(0.01)
        self.stop("standby")

    def fail_over(self, promote=True):
        """The primary is lost, and the standby that was cut off takes its address."""
        self.stop()
        shutil.rmtree(self.folder / "data")
        (self.folder / "standby").rename(self.folder / "data")
        (self.folder / "data/postgresql.auto.conf").write_text("")
        self.start()
        if promote:
            self.promote()

    def promote(self):
        self._run("pg_ctl", "promote", "-w")

    def url(self, database, port=None):
        return f"postgresql://kbd:{PASSWORD}@127.0.0.1:{port or self.port}/{database}"

    def new_database(self):
        name = f"kbd{next(self._names)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


if __name__ == "__main__":
    with Postgres() as server:
        url = server.new_database()
        sys.exit(subprocess.run([word.replace("{url}", url) for word in sys.argv[1:]]).returncode)
