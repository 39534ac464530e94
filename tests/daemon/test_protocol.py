import msgpack
import pytest
import zmq

import kbd_client
from daemons import ask, error_of, receive, send


def test_req_and_dealer_peers_get_the_same_reply(daemon):
    plain = ask(daemon.socket(), op="status", id=7)
    assert plain["ok"] and plain["id"] == 7 and plain["semantics"] == "dsm" and plain["version"]
    assert ask(daemon.socket(zmq.REQ), op="status", id=7) == plain
    assert ask(daemon.socket(zmq.REQ, req_correlate=1), op="status", id=7) == plain
    framed = daemon.socket()
    framed.send_multipart([b"", msgpack.packb({"op": "status", "id": 7})])
    delimiter, body = framed.recv_multipart()
    assert (delimiter, msgpack.unpackb(body)) == (b"", plain)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({}, "`op` is missing"),
        ({"op": "qurey"}, "did you mean query"),
        ({"op": "query"}, "needs the field `text`"),
        ({"op": "query", "text": "models", "limt": 1}, "did you mean limit"),
        ({"op": "query", "text": b"models"}, "`text` must be a string"),
        ({"op": "query", "text": "models", "limit": True}, "`limit` must be"),
        ({"op": "query", "text": "models", "timeout": float("nan")}, "`timeout` must be"),
        ({"op": "query", "text": "models", "engine": "fast"}, "auto or clingo"),
        ({"op": "update", "text": "p($x).", "params": {"x": [1]}}, "a finite number, a string"),
        ({"op": "update", "text": "p($x).", "params": {"x": {"term": "a). b("}}}, "the parameter 'x'"),
        ({"op": "update", "text": "a.", "author": "a\0b"}, "without NUL"),
        ({"op": "status", "v": 2}, "`v` must be 1"),
        ({"op": "status", "kb": "a\nb"}, "`kb` must be"),
        ({"op": "create", "kb": "x", "semantics": "wfdz"}, "did you mean wfdy"),
        ({"op": "create", "kb": "x", "dialect": "evolp"}, "lups* or lups"),
        ({"op": "watch", "text": "models"}, "`holds` or `possibly`"),
    ],
)
def test_a_malformed_request_is_told_what_is_wrong(daemon, request_, words):
    reply = daemon.ask(**request_, id="mine")
    assert reply["id"] == "mine"
    assert error_of(reply)["code"] == "bad_request"
    assert words in reply["error"]["message"]


@pytest.mark.parametrize(
    "frames", [[b""], [b'{"op": "status"}'], [b"\x90"], [b"\x81\xa2op\xa1\xff"], [b"\x80", b"\x80"]]
)
def test_frames_that_are_no_request_get_one_reply_each(daemon, frames):
    socket = daemon.socket()
    socket.send_multipart(frames)
    assert error_of(receive(socket))["code"] == "bad_request"
    assert ask(socket, op="ping", id=1)["id"] == 1


def test_bases_are_apart_and_made_once(daemon, new_base):
    one, two = new_base(semantics="wfdy", on_inconsistency="keep"), new_base()
    one.update("a.")
    assert one.holds("a") and not two.holds("a")
    assert {each.kb: each.state for each in one.bases()}.items() >= {one.status().kb: 1, two.status().kb: 0}.items()
    for name in ("default", one.status().kb):
        assert error_of(daemon.ask(op="create", kb=name))["code"] == "exists"
    missing = error_of(daemon.ask(op="update", kb="defualt", text="a."))
    assert missing["code"] == "no_such_kb" and "did you mean default" in missing["message"]


def test_a_key_gets_its_first_reply_even_after_a_restart(daemons, database):
    daemon = daemons(db=database)
    request = {"op": "update", "text": "p($x). retract nothing.", "params": {"x": 1}, "key": "k", "if_state": 0}
    first = daemon.ask(**request)
    assert first["state"] == 1 and first["asserted"] == ["p(1)"] and first["warnings"]
    daemon.ask(op="update", text="b.")
    assert daemon.ask(**request) == first
    assert daemon.restart().ask(**request) == first
    assert error_of(daemon.ask(**request | {"text": "other."}))["code"] == "bad_request"
    assert error_of(daemon.ask(**request | {"params": {"x": 2}}))["code"] == "bad_request"
    assert daemon.ask(op="status")["state"] == 2


def test_a_key_repeated_within_one_group_commit_is_applied_once(daemon, kb):
    socket, name = daemon.socket(), kb.status().kb
    for number in range(60):
        send(socket, op="update", kb=name, text=f"p({number % 3}).", key=f"k{number % 3}", id=number)
    replies = [receive(socket) for _ in range(60)]
    assert sorted((each["id"], each["state"]) for each in replies) == [(n, n % 3 + 1) for n in range(60)]


def test_a_refusal_spends_no_key_and_spoils_no_neighbour_in_its_group(daemon, kb):
    socket, name = daemon.socket(), kb.status().kb
    texts = ["<- bad.", "a.", "bad.", "b when a.", "oops(", "retract <- bad."]
    for number, text in enumerate(texts):
        send(socket, op="update", kb=name, text=text, key=text, id=number)
    replies = sorted((receive(socket) for _ in texts), key=lambda each: each["id"])
    assert [each.get("state") or each["error"]["code"] for each in replies] == [1, 2, "inconsistent", 3, "syntax", 4]
    assert kb.update("bad.", key="bad.").state == 5
    assert kb.models().models == [["a", "b", "bad"]]


def test_if_state_and_dry_run(kb):
    kb.update("p(1..2).")
    with pytest.raises(kbd_client.StaleError) as stale:
        kb.update("q.", if_state=0)
    assert stale.value.details["state"] == 1
    preview = kb.update("retract p(X). q.", dry_run=True, if_state=1)
    assert (preview.state, preview.asserted, preview.retracted) == (2, ["q"], ["p(1)", "p(2)"])
    assert kb.status().state == 1
    assert "never seen" in kb.holds("q").warnings[0]


def test_long_effects_come_as_counts(kb):
    receipt = kb.update("n(1..250).")
    assert (len(receipt.asserted), receipt.counts["asserted"]) == (100, 250)
    answer = kb.holds("n(X)", limit=3)
    assert answer.answers == [{"X": 1}, {"X": 2}, {"X": 3}] and answer.more
    assert not kb.holds("n(X)", limit=250).more


def test_a_time_names_the_last_state_committed_by_then(kb):
    times = [kb.update(f"p({n}).").raw["time"] for n in range(5)]
    assert [kb.query(f'models at "{time}"?').state for time in times] == [1, 2, 3, 4, 5]
    assert kb.query('models at "2001-01-01"').state == 0
    assert kb.query('models at "2999-01-01T00:00+02:00"').state == 5
    with pytest.raises(kbd_client.ParseError, match="ISO 8601"):
        kb.query('models at "yesterday"')


def test_the_log_is_paged_and_keeps_what_was_sent(daemon, kb):
    for number in range(5):
        kb.update("p($n). % note", {"n": number}, author="ann")
    page = kb.request("log", after=1, limit=2)
    assert [(e["state"], e["author"], e["text"], e["params"]) for e in page["entries"]] == [
        (2, "ann", "p($n). % note", {"n": 1}),
        (3, "ann", "p($n). % note", {"n": 2}),
    ]
    assert page["more"] and page["state"] == 5
    assert kb.request("log", after=4, excerpt=2)["entries"][0].items() >= {"text": "p(", "cut": True}.items()
    assert kb.request("log", after=9)["entries"] == []


def test_rules_and_standing_commands_are_listed_at_any_state(kb):
    kb.update("p(X) <- q(X). q(a). always assert event seen(X) when q(X).", author="ann")
    kb.update("retract p(b) <- q(b). cancel assert seen(c).")
    first, second = kb.rules(at=1), kb.rules(at=2)
    assert [(each["rule"], each["since"], each["author"]) for each in first.rules] == [
        ("p(X) <- q(X)", 1, "ann"),
        ("q(a)", 1, "ann"),
    ]
    assert "except" not in first.standing[0] and second.standing[0]["except"] == ["seen(c)"]
    fired = {"rule": "seen(a)", "since": 2, "event": True, "by": "always assert event seen(X) when q(X)"}
    assert second.rules[0].items() >= fired.items()
    assert [each["except"] for each in kb.rules("p").rules] == [["p(b) <- q(b)"]]
    assert kb.rules(offset=1, limit=1).rules == second.rules[1:2]
    assert {"predicate": "q/1", "facts": 1, "rules": 0} in kb.predicates()
