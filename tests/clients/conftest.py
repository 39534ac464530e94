import asyncio
import inspect
import json
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import zmq

from clients.peers import Proxy, Scripted
from daemons import ROOT, Daemon
from kbd._daemon.keys import KeyFolder
from kbd_client import AsyncClient, Client


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in ("KBD_CONNECT", "KBD_KEY_FILE"):
        monkeypatch.delenv(name, raising=False)


class Blocking:
    """An AsyncClient behind Client's interface, so that one test serves both."""

    def __init__(self, client, loop):
        self._client, self._loop = client, loop

    def _finish(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result()

    def __getattr__(self, name):
        def call(*args, **kwargs):
            result = getattr(self._client, name)(*args, **kwargs)
            if inspect.isasyncgen(result):
                return iter(lambda: self._finish(anext(result)), None)
            return Blocking(result, self._loop) if name == "using" else self._finish(result)

        return call


@pytest.fixture(scope="session")
def loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield loop
    loop.call_soon_threadsafe(loop.stop)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def both(loop, cleanup):
    """The two ways to open a client, for a test that is too slow to run once for each."""

    def closing(client):
        cleanup.callback(client.close)
        return client

    return {
        "blocking": lambda endpoints, **options: closing(Client(endpoints, **options)),
        "asyncio": lambda endpoints, **options: closing(Blocking(AsyncClient(endpoints, **options), loop)),
    }


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request, both):
    return both[request.param]


@pytest.fixture
def base(kb):
    """The name of a new base on the shared daemon."""
    return kb.status().kb


@pytest.fixture
def dead_endpoint():
    """A port that is held, so that nothing else can listen on it, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def proxy(cleanup):
    return lambda target: cleanup.enter_context(Proxy(target))


@pytest.fixture
def scripted(cleanup):
    return lambda *replies: cleanup.enter_context(Scripted(replies))


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A daemon with keys, and key files: `ann` may write, and the other two cannot connect."""
    path = tmp_path_factory.mktemp("guarded")
    keys = KeyFolder(path / "keys")
    ann = keys.generate("ann", {"default": "write"})
    public, secret = (half.decode() for half in zmq.curve_keypair())
    for name, changes in {"unknown": {"public": public, "secret": secret}, "misled": {"server": public}}.items():
        (path / name).write_text(json.dumps(json.loads(ann.read_text()) | changes))
    daemon = Daemon(path / "kbd.db", "--keys", keys.path, log=path / "daemon.log").start()
    yield SimpleNamespace(
        endpoint=daemon.endpoint, keys=keys, ann=ann, unknown=path / "unknown", misled=path / "misled"
    )
    daemon.close()


@pytest.fixture(scope="session")
def js_client():
    """clients/js, built if `make` has not done so since the source changed."""
    folder = ROOT / "clients" / "js"
    assert shutil.which("npm"), "the JavaScript client's tests need Node 20 or later, with npm"
    if not (folder / "node_modules").exists():
        subprocess.run(["npm", "ci"], cwd=folder, check=True)
    built = folder / "dist" / "index.js"
    if not built.exists() or any(each.stat().st_mtime > built.stat().st_mtime for each in folder.glob("src/*")):
        subprocess.run(["npm", "run", "build"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="session")
def js_project(js_client, tmp_path_factory):
    """A project outside the checkout that has installed the client from `npm pack`."""
    project = tmp_path_factory.mktemp("project")
    # The other tests are reading dist/, which `prepack` would write again.
    subprocess.run(["npm", "pack", "--ignore-scripts", "--pack-destination", project], cwd=js_client, check=True)
    (project / "package.json").write_text('{"type": "module"}')
    (tarball,) = project.glob("*.tgz")
    subprocess.run(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", tarball], cwd=project, check=True)
    return project
