"""Searching the log, `effects`, `about` and `graph`."""

import random
import sqlite3
from contextlib import closing
from unittest.mock import patch

import pytest

import kbd
from daemons import eventually, receive, send
from kbd_client import ParseError
from kbd_storage._archive import Basis
from kbd_storage._log_index import LogIndex
from operators.stories import opened

TERMS = ["ann", "bob", '"ann"', "7", "f(cy)", "cy", "1.5"]
SHAPES = {
    "p({}).": "p",
    "retract q({},_).": "q",
    "r(X) <- p(X), X != {}.": "rp",
    "always assert -s({}) when never.": "s",
    "not t(g({})) for 1000d.": "t",
}


def pages(kb, **filters):
    found, place = [], {}
    while page := kb.log(limit=7, **place, **filters):
        found += [each.state for each in page]
        place = {"before" if filters["newest_first"] else "after": found[-1]}
    return found


def test_every_search_finds_what_a_scan_would(database):
    choose, told = random.Random(1), []
    small = patch("kbd_storage._log_index.ERA_BITS", 4), patch("kbd._core.log.index.ERA_BITS", 4)
    with small[0], small[1], patch("kbd._core.log.index.BATCH", 25), patch("kbd_storage._log_index._PAGE", 3):
        with opened(database) as client:
            kb = client.using("kb")
            kb.create(clock="manual")
            for state in range(1, 91):
                shape, term, author = choose.choice(list(SHAPES)), choose.choice(TERMS), choose.choice("xyz")
                bulk = " big(1000..1600)." * (state % 40 == 0)
                kb.update(shape.format(term) + bulk, author=author, time=f"2030-01-01T00:00:{state // 2:02}")
                told.append((state, {term, *["cy"] * (term == "f(cy)"), *["1234"] * bool(bulk)}, SHAPES[shape], author))
            check_searches(kb, choose, told)
            assert kb.request("verify")["valid"]
        with kbd.open(database, kb="kb", read_only=True) as reader:
            check_searches(reader, choose, told)


def check_searches(kb, choose, told):
    for _ in range(40):
        term, name, author = (choose.choice([None, choose.choice(each)]) for each in ([*TERMS, "1234"], "pqrst", "xyz"))
        low, high = choose.choice([(0, 59), sorted(choose.sample(range(50), 2))])
        expected = [
            state
            for state, terms, names, own in told
            if term in (None, *terms) and name in (None, *names) and author in (None, own) and low <= state // 2 <= high
        ]
        times = {"since": f"2030-01-01T00:00:{low:02}", "until": f"2030-01-01T00:00:{high:02}"}
        backwards = choose.random() < 0.5
        found = pages(kb, mentions=term, predicate=name, author=author, newest_first=backwards, **times)
        assert found == sorted(expected, reverse=backwards), (term, name, author, times)


def test_a_term_is_found_among_more_retractions_than_an_entry_lists(kb):
    kb.update("member(1..307,staff).")
    kb.update("retract member(_,staff).")
    [entry] = kb.log(1, mentions="$n", params={"n": 99})
    assert "member(99,staff)" not in entry.effects["retracted"] and entry.matches == {"retracted": ["member(99,staff)"]}
    assert [len(kb.effects(2, offset=offset, limit=200).retracted) for offset in (0, 200)] == [200, 107]
    assert kb.effects(2, limit=200).more and kb.effects(2, mentions="99").counts["retracted"] == 1
    assert [len(kb.log(predicate=each)) for each in ("member", "member/2", "member/1", "-member")] == [2, 2, 0, 0]


def test_effects_lists_what_a_receipt_only_counts(kb):
    kb.update("open(1..150). always assert seen(X) when open(X).")
    for _ in range(3):
        receipt = kb.update("{}")
    assert (receipt.asserted, receipt.counts["asserted"], len(kb.effects().asserted)) == ([], 150, 150)


def test_a_filtered_log_waits_for_a_match(daemon, kb):
    name, socket = kb.status().kb, daemon.socket()
    send(socket, op="log", kb=name, mentions="ann", wait=50)
    eventually(lambda: any(each["stage"] == "waiting" and each["kb"] == name for each in kb.request("ps")["requests"]))
    for text in ("p(bob).", "p(cy).", "p(ann)."):
        kb.update(text)
    assert [each["state"] for each in receive(socket)["entries"]] == [3]
    assert next(kb.follow(0, mentions="cy")).state == 2


def test_verify_finds_a_gap_in_the_index_and_repair_mends_it(tmp_path):
    with opened(db := tmp_path / "kbd.db") as kb:
        for number in range(30):
            kb.update(f"p({number}).")
        assert len(kb.log(predicate="p")) == 30
    with closing(sqlite3.connect(db)) as raw, raw:
        raw.execute("DELETE FROM kbd_mentions WHERE state = 5")
    with opened(db) as kb:
        size = kb.status().size_bytes
        assert "index" in kb.request("verify", repair=True)["repaired"]
        assert len(kb.log(predicate="p")) == 30 and kb.status().size_bytes == size


def test_a_search_whose_index_is_emptied_under_it_is_done_again(tmp_path):
    states, emptied = LogIndex.states, []

    def emptying(catalogue, *args):
        if not emptied:
            emptied.append(catalogue.clear(Basis(30, last)))
        return states(catalogue, *args)

    with opened(tmp_path / "kbd.db") as kb:
        for number in range(30):
            kb.update(f"p({number}).")
        last = bytes.fromhex(kb.status().raw["hash"])
        with patch.object(LogIndex, "states", emptying):
            assert len(kb.log(predicate="p")) == 30 and emptied


def test_about_lists_all_that_mentions_a_term(kb):
    kb.update('p(ann). q(1,f(g(ann))). p(bob). s("ann"). ann(1). not r(ann). t(X) <- p(X), X != ann.')
    kb.update("always assert seen(ann) when p(_). retract p(ann).")
    found = kb.about("ann", at=1)
    assert {each["rule"] for each in found.rules} == {
        "p(ann)",
        "q(1,f(g(ann)))",
        "not r(ann)",
        "t(X) <- p(X), X != ann",
    }
    assert kb.about("ann").counts == {"rules": 4, "standing": 1} and kb.about("g(ann)").counts["rules"] == 1
    assert "knows bob" in kb.about('"bob"').warnings[0]
    with pytest.raises(ParseError, match='write "Ann Lee", with its quotes'):
        kb.about("Ann Lee")


def test_the_graph_says_what_depends_on_and_overrides_what(kb):
    kb.update("may(P) <- staff(P), not away(P). busy <- #count{ P : may(P) } > 3. <- busy, closed. far <- near.")
    kb.update("not may(P) <- lost(P). -may(x). always retract staff(P) when left(P).")
    assert {(each["from"], each["kind"], each["to"]) for each in kb.graph("may").edges} == {
        ("staff/1", "supports", "may/1"),
        ("away/1", "negated", "may/1"),
        ("may/1", "aggregated", "busy/0"),
        ("busy/0", "constrained", None),
        ("lost/1", "overrides", "may/1"),
        ("-may/1", "overrides", "may/1"),
        ("left/1", "retracts", "staff/1"),
    }
    assert len(kb.graph(at=1).edges) == 6 and kb.graph(limit=2).more
