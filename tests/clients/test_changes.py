"""`batch`, `impact`, and the answers that are gained and lost."""

import warnings

import pytest

from kbd_client import BadRequestError, KbdWarning, Name, ParseError

POLICY = "can(U,D) <- member(U), doc(D), not banned(U). member(ann). member(bob). doc(1). #defined banned/1."


def test_a_batch_answers_each_query_in_one_state(connect, daemon, base):
    kb = connect(daemon.endpoint, kb=base)
    kb.update(POLICY + " n(1..1500).")
    kb.update("banned(bob).")
    checks = [("holds can($u,$d)", {"u": Name(name)}) for name in ("ann", "bob")]
    assert list(map(bool, kb.batch(checks, {"d": 1}))) == [True, False]
    assert [(each.holds, each.state) for each in kb.batch(checks, {"d": 1}, at=1)] == [(True, 1)] * 2
    assert not any(kb.batch(checks, {"d": 1}, assume="banned(ann)."))
    why, many = kb.batch(["why can(bob,1)", ("holds n(X), X > $low", {"low": 100})])
    assert why.tree["reason"] == "blocked" and [row["X"] for row in many] == list(range(101, 1501))
    assert kb.batch([]) == []


def test_a_batch_hides_no_error_and_no_warning(kb):
    kb.update(POLICY)
    with pytest.raises(ParseError, match="at index 1") as refusal:
        kb.batch(["holds doc(1)", "holds doc("])
    assert refusal.value.details["index"] == 1
    with pytest.raises(BadRequestError, match="not one text"):
        kb.batch("holds doc(1)")
    with warnings.catch_warnings(record=True, action="always", category=KbdWarning) as caught:
        kb.batch(["holds doc(1)", "holds dok(1)"], at="2999-01-01")
    assert ["has not come" in str(each.message) for each in caught] == [True, False]


def test_impact_diff_and_history_say_what_came_and_went(connect, daemon, base):
    kb = connect(daemon.endpoint, kb=base)
    assert kb.update(POLICY).gained is None
    preview = kb.update("banned(bob). doc(2).", dry_run=True, impact=True)
    assert (preview.gained, preview.lost) == (["banned(bob)", "can(ann,2)", "doc(2)"], ["can(bob,1)"])
    done = kb.update("banned(bob). doc(2).", impact=True, limit=1)
    assert (done.gained, done.more, done.raw["totals"]) == (["banned(bob)"], True, {"gained": 3, "lost": 1})
    changed = kb.diff(1, 2, of="can(U,D), D < $most % a comment", params={"most": 9}, under="wfdy")
    assert (changed.gained, changed.lost) == ([{"U": "ann", "D": 2}], [{"U": "bob", "D": 1}])
    first, second = kb.history("can(U,_)", start=1, delta=True).changes
    assert (first.gained, second.gained, second.lost) == ([{"U": "ann"}, {"U": "bob"}], [], [{"U": "bob"}])


@pytest.mark.parametrize("most", [10**6, 1500])
def test_a_feed_gives_each_change_whole(both, daemons, most):
    daemon = daemons("--max-answers", most)
    for text in ("n(1..3). m(X) <- n(X).", "n(4..12000). retract n(1).", "other.", "retract n(7)."):
        daemon.client().update(text)
    for connect in both.values():
        feed = connect(daemon.endpoint).watch("m(X)", after=1, delta=True, typed=True)
        large, small = next(feed), next(feed)
        assert [row["X"] for row in large.gained] == list(range(4, 12001)) and large.lost == [{"X": 1}]
        assert not large.more and (small.state, small.gained, small.lost, small.holds) == (4, [], [{"X": 7}], True)
