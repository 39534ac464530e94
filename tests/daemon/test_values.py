"""Values on the wire and in storage."""

import json
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal, localcontext
from math import inf

import pytest
from msgpack import Timestamp

import kbd
from daemons import error_of, run_kbd
from kbd_client import Function, Name

NOON = datetime(2030, 1, 31, 12, 0, 0, 123, tzinfo=UTC)
# In the order of values.
NATIVE = [-inf, -(2**63), Decimal("-0.000000000000000001"), Decimal("19.99"), 2**63 - 1, datetime(1, 1, 1, tzinfo=UTC)]
NATIVE += [NOON, (), Name("ann"), False, True, "true", (1,), Function("f", True, Decimal("0.5"), (NOON, "é")), inf]


def test_each_typed_form_is_also_a_parameter(daemon):
    forms = [-5, {"decimal": "0.1"}, Timestamp(-1, 5000), {"term": "ann"}, False, 'a "b"\n', {"term": "(1.5,)"}]
    for form in forms:
        reply = daemon.ask(op="query", text="holds X = $x", params={"x": form}, typed=True)
        assert reply["typed"] and repr(reply["answers"]) == repr([{"X": form}])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.1 + 0.2, "0.30000000000000004"),
        (1e-7, "0.0000001"),
        (3.0, "3"),
        (Timestamp(0, 1999), '@time("1970-01-01T00:00:00.000001Z")'),
        (1e-19, "limit"),
        (1e19, "limit"),
        (2**63, "limit"),
        (Timestamp(2**40), "limit"),
        (float("nan"), "bad_request"),
        ({"decimal": "1e9"}, "bad_request"),
        ({"term": "#now"}, "bad_request"),
    ],
    ids=repr,
)
def test_a_parameter_is_exact_or_refused(daemon, value, expected):
    reply = daemon.ask(op="query", text="holds X = $x", params={"x": value})
    assert (reply["answers"][0]["X"] if reply["ok"] else error_of(reply)["code"]) == expected


def test_a_client_converts_what_it_is_given(kb):
    sent = [
        19.99,
        timedelta(minutes=-1.5, microseconds=1),
        date(2030, 1, 31),
        NOON.astimezone(timezone(timedelta(hours=9))),
    ]
    expected = [Decimal("19.99"), Decimal("-89.999999"), datetime(2030, 1, 31, tzinfo=UTC), NOON]
    assert [kb.holds("X = $x", {"x": each}).answers[0]["X"] for each in sent] == expected
    assert repr(kb.holds("X = $x", {"x": True}).answers) == "[{'X': Name('true')}]"


def test_the_callers_decimal_context_changes_nothing():
    with localcontext(prec=2), kbd.open() as kb:
        kb.update("p($x).", {"x": Decimal("1234.5678")})
        [answer] = kb.holds("p(X), A = -X, B = X*X + X - 1, S = #sum{ X; 0.001 }", typed=True)
    assert list(map(str, answer.values())) == ["1234.5678", "-1234.5678", "1525391.22059684", "1234.5688"]


def test_values_survive_the_archive_a_restart_and_a_replay(daemons, database, tmp_path):
    daemon = daemons("--cache", 1, db=database)
    kb = daemon.client()
    for value in NATIVE:
        kb.update("v($x). retract other last(_). last($x). is($x) <- v($x).", {"x": value})
    daemon.ask(op="update", text="retract v(_). raw($a,$b).", params={"a": Timestamp(5), "b": 0.1})
    daemon.restart()
    for typed, expected in ((True, NATIVE), (False, [Name(str(v).lower()) if type(v) is bool else v for v in NATIVE])):
        found = [answer["X"] for answer in kb.holds("is(X)", at=len(NATIVE), typed=typed)]
        assert repr(found) == repr(expected) if typed else found[:-2] == expected[:-2]
    assert [each.answers for each in kb.history("last(X)", typed=True).changes[1:]] == [[{"X": v}] for v in NATIVE]
    assert [bool(kb.holds("last($x)", {"x": value}, at=n)) for n, value in enumerate(NATIVE, 1)] == [True] * len(NATIVE)
    assert next(kb.watch("last(X)", after=0, typed=True)).answers == [{"X": -inf}] and kb.request("verify")["valid"]
    log = run_kbd("log", "--json", "--connect", daemon.endpoint).stdout
    copied = run_kbd("replay", "-", "--json", "--db", tmp_path / "copy.db", stdin=log)
    assert json.loads(copied.stdout)["hash"] == kb.status().raw["hash"]
