"""`batch`, `delta` and `impact` on the wire, on both databases."""

import pytest

from daemons import ask
from kbd_client import LimitError

POLICY = "can(U) <- member(U), not banned(U). member(1..2000). banned(2). a <- not b. b <- not a."
QUESTIONS = [
    *("holds can(1)", "holds can(2)", "possibly a", "holds a", "holds can(1) under wfdy", "holds cann(1)", "models"),
    *("holds can(U), U < 4", "holds can(U)", "why can(2)", 'holds can("1")', "holds can(", "holds 1 < a"),
    *("holds can($u)", "holds can($missing)", "holds can(1), 1 < a", "revise banned(U)"),
]


@pytest.mark.parametrize("more", [{}, {"assume": "banned(1)."}, {"engine": "clingo"}, {"typed": True, "limit": 2}])
def test_each_reply_is_what_the_query_alone_gets(daemon, new_base, more):
    kb = new_base(clock="manual")
    kb.update(POLICY)
    socket, fields = daemon.socket(), {"kb": kb.status().kb, "params": {"u": 3}, **more}
    replies = ask(socket, op="batch", queries=[{"text": text} for text in QUESTIONS], **fields)["replies"]
    assert replies == [ask(socket, op="query", text=text, **fields) for text in QUESTIONS]


@pytest.mark.parametrize(
    ("queries", "message"),
    [
        ("holds a", "a list of maps"),
        (["holds a"], "at index 0: it must be a map"),
        ([{"text": "holds a"}, {"text": "holds a", "at": 1}], "at index 1: it has no field 'at'"),
        ([{"text": "holds a", "limit": 10**9}], "too many answers"),
    ],
)
def test_a_malformed_batch_is_refused_whole(daemon, queries, message):
    assert message in ask(daemon.socket(), op="batch", queries=queries)["error"]["message"]


def test_a_batch_is_about_one_state(daemon):
    texts = ["holds a at 0", "history a", "diff 0 to 0"]
    replies = ask(daemon.socket(), op="batch", queries=[{"text": text} for text in texts])["replies"]
    assert [each["error"]["code"] for each in replies] == ["bad_request"] * 3


def test_a_batch_is_bounded_like_any_reply(daemons):
    kb = daemons("--max-bytes", 1_000_000).client()
    kb.update("n(100000..101000).")
    with pytest.raises(LimitError, match="--max-bytes"):
        kb.batch(["holds n(X)"] * 200)


def test_changes_are_the_same_after_a_restart_with_the_past_in_the_database(daemons, database):
    daemon = daemons("--cache", 4, db=database)
    kb = daemon.client()
    kb.update("can(U) <- member(U), not banned(U). member(1..2000). always assert seen(U) when can(U), U < 200.")
    impacts = [kb.update(text.format(n), impact=True) for n in range(1, 9) for text in ("banned({}).", "{{}}")]
    impacts += [kb.update(f"retract member({n}).", impact=True) for n in range(20, 40)]
    kb = daemon.restart().client()
    for receipt in impacts:
        found = kb.diff(receipt.state - 1, receipt.state)
        assert (found.gained, found.lost) == (receipt.gained, receipt.lost)
    lost = [row["U"] for each in kb.history("can(U)", start=1, delta=True).changes for row in each.lost]
    assert lost == [*range(1, 9), *range(20, 40)] == [row["U"] for row in kb.diff(1, 37, of="can(U)").lost]
    assert len(kb.update("{}").raw["asserted"]) == 0 and kb.log(37)[0].effects["counts"]["asserted"] == 171
    assert kb.request("verify")["valid"]
