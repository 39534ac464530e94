"""Bases that are dropped, renamed, erased from and pruned under other daemons."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from threading import Event

import pytest

from daemons import error_of, eventually, receive, send
from kbd_client import NoSuchKbError
from kbd_storage import _bases, _upkeep
from kbd_storage._errors import Conflict
from kbd_storage._log import Entry, Log
from kbd_storage._store import open_database


@pytest.fixture
def pair(daemons, postgres):
    url = postgres.new_database()
    return daemons("--cache", 2, db=url), daemons("--cache", 2, db=url)


def test_another_daemon_follows_each_change(pair):
    one, two = (each.client(kb="kb") for each in pair)
    one.create()
    for number in range(30):
        two.update(f"retract other p(_,_). p(zebulon,{number}).")
    socket = pair[1].socket()
    send(socket, op="watch", kb="kb", text="holds gone", wait=50)
    eventually(lambda: pair[1].ask(op="ps")["requests"])
    stand_in = one.erase("zebulon").stand_in
    eventually(lambda: not two.holds("p(zebulon,_)", local=True))
    assert two.holds("p(X,4)", at=5).answers == [{"X": stand_in}]
    one.prune(20)
    assert error_of(pair[1].ask(op="query", kb="kb", text="holds p(_,_) at 5"))["code"] == "no_such_state"
    one.rename("moved")
    with pytest.raises(NoSuchKbError):
        two.update("late.")
    assert error_of(receive(socket))["code"] == "no_such_kb"
    assert two.using("moved").update("late.").state == 31
    one.using("moved").drop()
    one.using("moved").create()
    assert two.using("moved").update("fresh.").state == 1
    assert "ERROR" not in "".join(each.log.read_text() for each in pair).upper()


def test_no_update_is_lost_or_left_unerased_while_others_write(pair):
    one, stop = pair[0].client(), Event()
    one.update("p(zebulon).")

    def write(kb, name):
        for number in count(1):
            kb.update(f"n({name},{number}).")
            assert kb.holds(f"n({name},{number})")
            if stop.is_set():
                return number

    with ThreadPoolExecutor(2) as pool:
        writers = [pool.submit(write, daemon.client(), name) for name, daemon in enumerate(pair)]
        try:
            term = "zebulon"
            for round_ in range(3):
                term = str(one.erase(term).stand_in)
                one.fork(f"fork{round_}")
                one.prune(one.status().state)
        finally:
            stop.set()
    assert one.holds("N = #count{ W,K : n(W,K) }").answers == [{"N": sum(each.result() for each in writers)}]
    assert pair[1].client().holds(f"p({term})")
    assert all(one.request("verify", kb=each.kb)["valid"] for each in one.bases())


def test_an_append_that_waited_for_a_change_of_life_is_refused(postgres):
    """Its statement has seen the base as it was, and only the lock on the row makes it look again."""
    url = postgres.new_database()
    with closing(open_database(url, writable=True)) as database, ThreadPoolExecutor(1) as pool:
        _bases.create_base(database, "kb", {})
        log, appends = Log(database, record := _bases.find_base(database, "kb")), []
        log.append([(Entry(1, 1, None, None, b"", b"h", None, "", ()), ())], b"")

        def meanwhile(*_):
            appends.append(pool.submit(log.append, [(Entry(2, 2, None, None, b"", b"i", None, "", ()), ())], b"h"))
            with database.engine.connect() as connection:
                eventually(lambda: connection.exec_driver_sql("SELECT 1 FROM pg_locks WHERE NOT granted").first())

        _upkeep._reincarnate(database, record, meanwhile)
        with pytest.raises(Conflict):
            appends[0].result()
