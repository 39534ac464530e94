"""`insert` and `sync`."""

import random
import sqlite3
from collections import namedtuple
from contextlib import closing
from dataclasses import make_dataclass
from datetime import UTC, datetime
from decimal import Decimal

import pytest

import kbd
from kbd_client import BadRequestError, LimitError, Name


def test_rows_of_any_kind_give_the_same_facts(kb):
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        selected = database.execute("""select 'a"). q(' as who, 1.5 as pay""").fetchall()
    values = {"who": 'a"). q(', "pay": Decimal("1.50")}
    named = [[values], selected, [namedtuple("Row", values)(**values)], [make_dataclass("Row", values)(**values)]]
    for rows in [*named, iter([list(values.values())])]:
        assert kb.insert("p", rows, dry_run=True).asserted == ['p("a\\"). q(",1.5)']
    for rows in named:
        assert kb.insert("p", rows, columns=["pay"], dry_run=True).asserted == ["p(1.5)"]
    assert kb.insert("p", [{"a": 1, "b": 2}, {"b": 4, "a": 3}]).asserted == ["p(1,2)", "p(3,4)"]
    assert kb.insert("q", ["ab", Name("ab")]).asserted == ['q("ab")', "q(ab)"]


def test_a_data_frame_keeps_its_values_and_a_named_index(kb):
    import pandas
    import polars

    narrow = polars.DataFrame({"x": polars.Series([0.1], dtype=polars.Float32), "at": [datetime(2030, 1, 31)]})
    assert kb.insert("q", narrow).asserted == ['q(0.1,@time("2030-01-31T00:00:00Z"))']
    frame = pandas.DataFrame(
        {"id": [2**60], "x": pandas.array([0.1], "float32"), "ok": [True], "at": pandas.to_datetime(["2030-01-31"])}
    )
    kb.insert("p", frame.set_index("id"))
    assert kb.holds("p(A,B,C,D)", typed=True).answers == [
        {"A": 2**60, "B": Decimal("0.1"), "C": True, "D": datetime(2030, 1, 31, tzinfo=UTC)}
    ]
    assert kb.sync("p", frame[:0], columns=list(frame)).counts["retracted"] == 1
    for missing in (float("nan"), pandas.NaT, pandas.NA, None):
        with pytest.raises(BadRequestError, match="row 0, column 'a'"):
            kb.insert("p", pandas.DataFrame({"a": [missing]}), columns=["a"])


@pytest.mark.parametrize(
    ("predicate", "rows", "words"),
    [
        ("p(a). q", [(1,)], "cannot name a predicate"),
        ("retract", [(1,)], "cannot name a predicate"),
        ("p", [(1, 2), (1,)], "row 1 has 1 values"),
        ("p", [(1, None)], "row 0, column 1: there is no null"),
        ("p", [{"a": 1}, {"a": 1, "b": 2}], "row 1 has the key 'b'"),
        ("p", [{1, 2}], "no order"),
        ("p", {"a": [1]}, "a list of tuples"),
    ],
)
def test_bad_rows_are_refused_with_their_place(kb, predicate, rows, words):
    with pytest.raises(BadRequestError, match=words):
        kb.sync(predicate, rows)


def test_a_sync_is_applied_once_for_its_key_and_takes_only_facts(kb):
    kb.insert("p", [1, 2])
    first = kb.sync("p", [2, 3], key="k")
    kb.insert("p", [4])
    assert kb.sync("p", [2, 3], key="k") == first and kb.log(1)[0].text == "retract p(1).\np(3).\n"
    for fields in ({"text": "p(5).", "key": "k"}, {"text": "q(1)."}, {"text": "p(1,2)."}, {"text": "retract p(2)."}):
        with pytest.raises(BadRequestError):
            kb.request("update", sync="p/1", **fields)


@pytest.mark.parametrize("dialect", ["lups*", "lups"])
def test_after_a_sync_just_its_rows_last_whatever_came_before(new_base, dialect):
    kb, pick = new_base(dialect=dialect), random.Random(1)
    for _ in range(40):
        verbs = pick.choices(["assert", "retract", "assert event", "retract event"], k=3)
        kb.update(" ".join(f"{verb} p({n})." for verb, n in zip(verbs, pick.sample(range(4), 3), strict=True)))
        rows = sorted(pick.sample(range(4), pick.randint(0, 4)))
        kb.sync("p", rows)
        assert [each["X"] for each in kb.holds("p(X)")] == rows
        assert kb.sync("p", rows).counts == dict.fromkeys(["asserted", "retracted", "cancelled", "standing"], 0)
    assert kb.request("verify")["valid"]


def test_open_takes_limits_by_name_and_from_the_environment(monkeypatch):
    monkeypatch.setenv("KBD_MAX_RANGE", "2")
    with kbd.open() as kb, pytest.raises(LimitError, match="the limit is 2"):
        kb.update("n(1..3).")
    with kbd.open(max_range=3) as kb:
        assert kb.update("n(1..3).").counts["asserted"] == 3
    with pytest.raises(TypeError, match="did you mean max_range"):
        kbd.open(max_rnage=3)
    with pytest.raises(ValueError, match="max_range must be"):
        kbd.open(max_range=0)
