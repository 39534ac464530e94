import os
import resource
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

from daemons import ROOT, error_of, receive, send

# Root writes to a read-only file unless it gives up that power.
ORDINARY_USER = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []


class SmallDisk:
    """A real 3 MiB file system in a mount namespace, or where those are forbidden, a cap on the size of files."""

    def __init__(self, daemons, folder, *flags):
        mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=3m tmpfs "$0" && exec "$@"', str(folder)]
        self._real = subprocess.run([*mount, "true"], capture_output=True).returncode == 0
        self.daemon = daemons(*flags, db=folder / "kbd.db", prefix=mount * self._real)
        self._ballast = Path(f"/proc/{self.daemon.process.pid}/root{folder}/ballast")

    def fill(self):
        if not self._real:
            return self._cap(max(path.stat().st_size for path in self._ballast.parent.iterdir()))
        with pytest.raises(OSError, match="No space"):
            self._ballast.write_bytes(bytes(3 << 20))

    def free(self):
        self._ballast.unlink() if self._real else self._cap(resource.RLIM_INFINITY)

    def _cap(self, size):
        psutil.Process(self.daemon.process.pid).rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_full_disk_refuses_updates_leaves_no_trace_and_recovers(daemons, tmp_path_factory):
    disk = SmallDisk(daemons, tmp_path_factory.mktemp("disk"))
    daemon, kb = disk.daemon, disk.daemon.client()
    kb.update("old(1..3). any(X). always assert seen(X) when new(X).")
    before, socket = kb.models(), daemon.socket()
    disk.fill()
    texts = [f"retract old({n}). new(n{n}). rule{n} <- new(X). not any(1)." for n in range(1, 4)]
    for text in texts:
        send(socket, op="update", text=text, key=text)
    for _ in texts:
        error = error_of(receive(socket))
        assert error["code"] == "storage" and "full" in error["message"]
    assert kb.models() == before and kb.status().state == 1 and len(kb.log()) == 1

    disk.free()
    assert kb.update(texts[0], key=texts[0]).state == 2
    kb.update("{}")
    assert kb.models().models == [["any(2)", "any(3)", "any(n1)", "new(n1)", "old(2)", "old(3)", "rule1", "seen(n1)"]]
    assert kb.request("verify")["valid"]


def test_a_read_only_file_is_served_for_reading_and_recovers(daemons, tmp_path):
    first = daemons(db=tmp_path / "kbd.db")
    first.client().update("a.")
    first.stop()
    (tmp_path / "kbd.db").chmod(0o400)
    daemon = daemons(db=tmp_path / "kbd.db", prefix=ORDINARY_USER)
    error = error_of(daemon.ask(op="update", text="b."))
    assert error["code"] == "storage" and "read-only" in error["message"]
    assert daemon.client().models().models == [["a"]]
    for path in tmp_path.glob("kbd.db*"):
        path.chmod(0o600)
    assert daemon.ask(op="update", text="c.")["state"] == 2
    assert daemon.restart().client().models().models == [["a", "c"]]


def test_a_read_only_file_of_an_older_format_is_served_too(daemons, tmp_path):
    Path(shutil.copy(ROOT / "tests/formats/database-0001.db", tmp_path / "kbd.db")).chmod(0o400)
    assert daemons(db=tmp_path / "kbd.db", prefix=ORDINARY_USER).client().holds("count(25)")
