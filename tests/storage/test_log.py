from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from kbd_storage import _bases, _store
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._log import Entry, Log
from kbd_storage._migrations import configuration
from kbd_storage._sqlite import Sqlite
from kbd_storage._tables import FORMAT, VERSION_TABLE, metadata


@pytest.fixture
def opened(database):
    with closing(_store.open_database(database, writable=True)) as opened:
        for name in ("one", "two"):
            _bases.create_base(opened, name, {})
        yield opened


def log_of(database, number, name):
    found = _bases.find_base(database, name)
    return Log(database, _bases.BaseRecord(number, name, {}, found.incarnation if found else 0))


def written(state, key=None, text="a."):
    return Entry(state, state * 10, "Zoë", key, b"d", b"h", None, text, ((), ("日本",))), (state, ("x", 1))


def test_the_migrations_build_exactly_the_tables_that_the_code_uses(opened):
    assert ScriptDirectory.from_config(configuration()).get_heads() == [FORMAT]
    with opened.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []


def test_entries_come_back_as_they_went_and_bases_stay_apart(opened):
    one, two = log_of(opened, 1, "one"), log_of(opened, 2, "two")
    one.append([written(1, "k"), written(2)], b"h")
    two.append([written(1, "k", "b.")], b"h")
    assert one.entries(0, 99) == [written(1, "k")[0], written(2)[0]]
    assert list(one.effects(0, 2)) == [(1, ("x", 1)), (2, ("x", 1))]
    assert (one.newest(), two.newest(), log_of(opened, 3, "three").newest()) == (2, 1, 0)
    assert (two.by_key("k").text, two.by_key("other")) == ("b.", None)
    assert [one.state_at(moment, 2) for moment in (9, 10, 19, 20, 99)] == [0, 1, 1, 2, 2]


@pytest.mark.parametrize("batch", [[written(1)], [written(2, "k")], [written(2), written(3, "k")]])
def test_a_taken_state_or_key_stores_nothing_of_the_batch(opened, batch):
    log = log_of(opened, 1, "one")
    log.append([written(1, "k")], b"h")
    with pytest.raises(Conflict):
        log.append(batch, b"h")
    assert log.newest() == 1
    log.append([written(2)], b"h")


@pytest.mark.parametrize(
    ("base", "name", "state", "previous"),
    [(1, "one", 3, b"h"), (1, "one", 2, b"x"), (2, "other", 1, b""), (3, "one", 1, b"")],
)
def test_an_append_needs_the_entry_before_it_or_else_its_base(opened, base, name, state, previous):
    log_of(opened, 1, "one").append([written(1)], b"")
    for batch in ([written(state)], [written(state), written(state + 1)]):
        with pytest.raises(Conflict):
            log_of(opened, base, name).append(batch, previous)
    assert [log_of(opened, number, "").newest() for number in (1, 2, 3)] == [1, 0, 0]


@pytest.mark.parametrize("part", ["text", "params", "report"])
def test_a_page_ends_after_the_entry_that_fills_it_with_any_of_its_bytes(opened, part):
    log = log_of(opened, 1, "one")
    entries = [written(state)[0]._replace(**{part: "é" * 500}) for state in range(1, 41)]
    log.append([(entry, ()) for entry in entries], b"")
    assert [len(log.entries(0, 40, room)) for room in (0, 2500, 20_000, 99_000)] == [1, 3, 20, 40]


def test_a_name_is_taken_once(opened):
    _bases.create_base(opened, "b", {"semantics": "dsm"})
    with pytest.raises(Conflict):
        _bases.create_base(opened, "b", {})
    assert [(each.name, each.settings) for each in _bases.list_bases(opened)][:1] == [("b", {"semantics": "dsm"})]


def test_commits_are_synchronous(opened):
    with opened.writing() as transaction:
        ask = transaction._connection.execute
        if isinstance(opened, Sqlite):
            assert ask("PRAGMA journal_mode").fetchone() + ask("PRAGMA synchronous").fetchone() == ("wal", 2)
        else:
            assert ask("SHOW synchronous_commit").fetchone() == ("on",)


def test_a_reader_cannot_write(opened, database):
    with (
        closing(_store.open_database(database, writable=False)) as reader,
        pytest.raises(StorageError, match="reading"),
    ):
        log_of(reader, 1, "one").append([written(1)], b"h")


@pytest.mark.parametrize("name", ["a b?mode=ro#%41.db", "ünï.db"])
def test_a_path_is_taken_as_it_is(tmp_path, name):
    _store.open_database(tmp_path / name, writable=True).close()
    assert (tmp_path / name).stat().st_size > 0
