"""Each operator's operation, killed ever later in its transaction until it gets through."""

import multiprocessing
import os
import signal
from itertools import count
from pathlib import Path

import pytest

from kbd_storage._database import Transaction
from operators.stories import opened

REQUESTS = {
    "undo": {"op": "update", "text": "undo 8."},
    "restore": {"op": "update", "text": "restore 2."},
    "fork": {"op": "fork", "to": "other"},
    "rename": {"op": "rename", "to": "other"},
    "drop": {"op": "drop"},
    "erase": {"op": "erase", "term": "zebulon", "stand_in": "nobody"},
    "prune": {"op": "prune", "before": 5},
}


def die_in(database, request, statements):
    """After so many statements that write."""
    left = count(statements, -1)

    def dying(run):
        def instead(self, statement, params):
            found = run(self, statement, params)
            if not self._database.compiled(statement)[0].startswith("SELECT") and next(left) == 1:
                os.kill(os.getpid(), signal.SIGKILL)
            return found

        return instead

    with opened(database) as kb:
        Transaction.run, Transaction.run_many = dying(Transaction.run), dying(Transaction.run_many)
        kb.request(**request)


def contents(database):
    with opened(database) as client:
        found = {}
        for base in (client.using(each.kb) for each in client.bases()):
            verdict = base.request("verify")
            assert verdict["valid"], verdict
            found[base.status().kb] = (
                verdict.get("first", 0),
                "erasures" in verdict,
                [(e.state, e.text) for e in base.log()],
            )
        return found


@pytest.mark.parametrize("name", REQUESTS)
def test_it_is_done_wholly_or_not_at_all(database, name):
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__, "kbd_storage._postgres"])
    with opened(database) as kb:
        for number in range(8):
            kb.update(f"retract other p(_,_). p(zebulon,{number}).")
    before, is_sqlite = contents(database), not database.startswith("postgres")
    for statements in count(1, 2 if is_sqlite else 4):
        process = processes.Process(target=die_in, args=(database, REQUESTS[name], statements))
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL or statements > 1
        if (after := contents(database)) != before:
            break
        assert process.exitcode == -signal.SIGKILL
    first, is_erased, log = before["default"]
    empty = {"default": (0, False, [])}
    assert after == {
        "fork": before | {"other": before["default"]},
        "rename": empty | {"other": before["default"]},
        "drop": empty,
        "erase": {"default": (first, True, [(state, text.replace("zebulon", "nobody")) for state, text in log])},
        "prune": {"default": (5, is_erased, log[4:])},
    }.get(name, {"default": (first, is_erased, [*log, (9, REQUESTS[name].get("text"))])})
    if name == "erase" and is_sqlite:
        assert not any(b"zebulon" in each.read_bytes() for each in Path(database).parent.iterdir())


def die_before_the_vacuum(database):
    with opened(database) as kb:
        kb._transport._backend.service.database.reclaim = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        kb.erase("zebulon")


def test_the_next_start_scrubs_the_file(tmp_path):
    with opened(db := tmp_path / "kbd.db") as kb:
        kb.update("p(zebulon).")
    process = multiprocessing.get_context("forkserver").Process(target=die_before_the_vacuum, args=(db,))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL and b"zebulon" in db.read_bytes()
    with opened(db):
        assert not any(b"zebulon" in each.read_bytes() for each in tmp_path.iterdir())
