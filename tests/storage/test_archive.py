"""A base that has moved its past to the database answers as one that keeps everything in memory."""

import random
from contextlib import closing, suppress
from itertools import count
from unittest.mock import patch

import pytest
from sqlalchemy import text

from kbd._embedded import embedded_client
from kbd._options import Options
from kbd_client import KbdError
from kbd_storage._archive import Archive, Basis
from kbd_storage._bases import find_base
from kbd_storage._errors import Conflict, StorageError
from kbd_storage._log import Entry, Log
from kbd_storage._store import open_database
from lups._state.versions import cell_of, cells_around

COMMANDS = [
    "assert p({a},{b}).",
    "assert p({a},{b}).",
    "retract p({a},X).",
    "assert event q({a}).",
    "retract event p(X,{b}).",
    "assert r(X) <- p(X,Y), not q(Y).",
    "retract r({a}) <- p({a},Y), not q(Y).",
    "assert not r({a}) <- q({b}).",
    "assert event open(X).",
    "assert event fresh(t{n}).",
    'assert event said("' + "long " * 60 + '{n}").',
    "always assert event s(X) when q(X).",
    "cancel assert s({a}).",
]
QUESTIONS = ["models at {t}", "holds r(1) at {t}", "holds p(X,2) at {t}", "holds open(t9) at {t}", "diff 3 to {t}"]


def everything(kb, newest):
    replies = [kb.query(question.format(t=t)).raw for t in range(3, newest + 1, 3) for question in QUESTIONS]
    replies += [kb.query(f"history {body}") for body in ("r(X)", "p(1,2)", "open(X)", "s(X)")]
    return replies + [sorted(each["rule"] for each in kb.rules(at=t).rules) for t in range(0, newest, 7)]


def test_a_tiny_cache_and_restarts_change_no_answer(database):
    choose = random.Random(0)
    with embedded_client(None) as roomy:
        for _ in range(2):
            with embedded_client(database, options=Options(cache=3)) as cramped:
                for _ in range(30):
                    values = {"a": choose.randrange(3), "b": choose.randrange(3), "n": roomy.status().state}
                    text = " ".join(choose.sample(COMMANDS, 2)).format(**values)
                    with suppress(KbdError):
                        expected = roomy.update(text)
                        assert cramped.update(text).counts == expected.counts
                newest = cramped.status().state
                assert everything(cramped, newest) == everything(roomy, roomy.status().state)
        with embedded_client(database, read_only=True) as reader:
            assert everything(reader, newest) == everything(roomy, newest)
            assert reader.request("verify")["valid"]


def test_memory_and_restart_follow_the_rules_in_force(database):
    options = Options(cache=20)
    with embedded_client(database, options=options) as kb:
        kb.update("count(0). always retract count(N) when count(N). always assert count(N+1) when count(N).")
        for _ in range(400):
            kb.update("{}")
        (base,) = kb._transport._backend.service.registry.by_id.values()
        assert base.memory.ended_rows <= 20 and len(base.memory.terms) < 100
        assert 380 < next(base.archive.checkpoint())[2] <= 401
    with embedded_client(database, options=options) as kb:
        assert [kb.holds("count(N)", at=t).answers for t in (1, 77, 401)] == [[{"N": n}] for n in (0, 76, 400)]
        assert kb.why("count(5)").tree["children"][0]["until"] == 7


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_a_move_that_was_broken_off_is_taken_up_again_and_doubles_nothing(database, steps, monkeypatch):
    monkeypatch.setattr("kbd._core.bases.checkpointer._STEP_VERSIONS", 7)
    add, made = Archive.add_versions, count()

    def failing(*args, **options):
        if next(made) >= steps:
            raise StorageError("the disk is full")
        add(*args, **options)

    with patch.object(Archive, "add_versions", failing), embedded_client(database, options=Options(cache=30)) as kb:
        for each in ("p(1..20). q(1..20).", "retract p(1..9).", "retract p(_). retract q(_). r(1..5)."):
            kb.update(each)
    with embedded_client(database, options=Options(cache=30)) as kb:
        assert kb.request("verify")["valid"]
        kb.update("retract r(_).")
        (base,) = kb._transport._backend.service.registry.by_id.values()
        assert base.memory.ended_rows == 0 and kb.request("verify")["valid"]
        assert [len(kb.holds(f"{name}(X)", at=2).answers) for name in "pq"] == [11, 20]
        assert len(kb.diff(1, 4).lost) == 40


def test_spans_are_found_across_eras(database):
    choose, end = random.Random(1), 3_000_000
    spans = [
        (first := choose.randrange(1, end), min(end - 1, first + int(2 ** choose.uniform(0, 22)) - 1))
        for _ in range(1500)
    ]
    embedded_client(database).close()
    with closing(open_database(database, writable=True)) as opened:
        log = Log(opened, record := find_base(opened, "default"))
        entry = Entry(1, 1, None, None, b"", b"h", None, "", ())
        log.append([(entry, ()), (entry._replace(state=2), ())], b"")
        opened.write(
            lambda transaction: transaction.run(
                lambda _: text(f"UPDATE kbd_updates SET position = position - 2 + {end} WHERE state = 2"), {}
            )
        )
        archive = Archive(opened, record, log)
        records = [(("key",), cell_of(*span), *span, span, n) for n, span in enumerate(spans)]
        for _ in range(2):
            archive.add_versions(records, Basis(end, b"h"))
        with pytest.raises(Conflict):
            archive.add_versions(records, Basis(end, b"another history"))
        for state in [edge for span in spans[:60] for edge in (span[0] - 1, *span, span[1] + 1)]:
            found = archive.versions(("key",), cells_around(state, end), state, state, end)
            assert sorted(found) == sorted(span for span in spans if span[0] <= state <= span[1])
        found = archive.versions(("key",), None, 10**6, 2 * 10**6, end)
        assert sorted(found) == sorted(span for span in spans if span[0] <= 2 * 10**6 and span[1] >= 10**6)
        latest = max(last for _, last in spans if last < 10**6)
        assert latest in [last for _, last in archive.latest_versions(("key",), 10**6)]
