"""What importing gives, and `kbd.open`."""

import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import pytest

import kbd
import kbd_client
from kbd_client import AsyncClient, Client, KbdError, StorageError


def test_importing_the_clients_loads_no_engine():
    code = "import sys, kbd; from kbd_client import *; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"clingo", "sqlalchemy", "lups", "kbd_storage", "rich", "typer"}


def test_the_package_is_marked_as_typed():
    assert files(kbd_client).joinpath("py.typed").is_file()


def test_both_clients_have_the_same_documented_calls():
    def calls(cls):
        return {name: inspect.signature(each).parameters for name, each in vars(cls).items() if name[0] != "_"}

    assert calls(Client) == calls(AsyncClient)
    assert [name for name in calls(Client) if not getattr(Client, name).__doc__] == ["close"]


def test_a_file_has_one_writer_and_any_readers(tmp_path):
    path = tmp_path / "kbd.db"
    with kbd.open(path) as writer, kbd.open(path, read_only=True) as reader:
        writer.update("p.")
        assert reader.holds("p")
        with pytest.raises(KbdError, match="read"):
            reader.update("q.")
        with pytest.raises(StorageError):
            kbd.open(path)
    with pytest.raises(KbdError, match="closed"):
        writer.status()
    with kbd.open(path) as again:
        assert again.models().models == [["p"]]


def test_a_feed_in_process_hears_other_threads_and_ends_at_close():
    with ThreadPoolExecutor(1) as pool:
        with kbd.open() as client:
            answers = client.watch("p")
            first = pool.submit(next, answers)
            client.update("p.")
            assert first.result().state == 1
            second = pool.submit(next, answers)
            client.log(1, wait=0.1)
        assert second.exception().code == "closed"
