import gc
from contextlib import closing
from itertools import count

import pytest

import daemons as launching
from daemons import CLEAN_ENV, Daemon, running_in
from early_ends import EarlyEnds
from forking import Forker, WorkerForker
from postgres import Postgres

_names = count(1)


def pytest_configure(config):
    config.pluginmanager.register(EarlyEnds())


def pytest_collection_finish():
    # The garbage collector would otherwise walk every imported module again and again.
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


@pytest.fixture(scope="session", autouse=True)
def _forker():
    launching.forker = Forker({**CLEAN_ENV, "COLUMNS": "120"})
    with closing(WorkerForker(CLEAN_ENV)):
        yield
    launching.forker.close()


@pytest.fixture
def own_workers(monkeypatch):
    """Daemons and commands start their workers just as they do for a user."""
    monkeypatch.setattr(launching.forker, "forks_workers", False)


@pytest.fixture
def daemons(tmp_path):
    """Starts daemons for one test: `daemons("--max-depth", 3)`. They share a database only if given the same `db`."""
    started = []

    def start(*flags, db=None, wait=True, **options):
        name = f"daemon{len(started)}"
        daemon = Daemon(db or tmp_path / f"{name}.db", *flags, log=tmp_path / f"{name}.log", **options)
        started.append(daemon)
        return daemon.start() if wait else daemon.launch()

    yield start
    for daemon in started:
        daemon.close()


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    """One daemon with default flags, for tests that keep to bases of their own."""
    with running_in(tmp_path_factory.mktemp("daemon")) as shared:
        yield shared


@pytest.fixture
def new_base(daemon):
    """Makes a base on the shared daemon, with the given settings, and returns a client for it."""
    with daemon.client() as client:

        def create(**settings):
            base = client.using(f"base{next(_names)}")
            base.create(**settings)
            return base

        yield create


@pytest.fixture
def kb(new_base):
    return new_base()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The address of an empty database. A test that takes it runs once on SQLite and once on PostgreSQL."""
    return str(tmp_path / "kbd.db") if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
