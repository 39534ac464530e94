"""Many maintained queries on one affected set, against asking each of them in both states."""

import random
import sys

import pytest

from language.driver import Base, as_if_large, with_thresholds
from language.histories import seeds
from lups._api import parse_query
from lups._evaluate.maintained import MaintainedQuery
from lups._rules.lowering import lower_question
from lups._solve.maintenance import deltas
from lups._solve.reasoners import reasoner_for
from lups._syntax.traversal import variables_of
from lups._values.kinds import show_row

RULES = """
    path(X,Y) <- edge(X,Y). path(X,Z) <- edge(X,Y), path(Y,Z). {}
    not path(X,Y) <- shut(X), node(Y). node(0..3).
    red(X) <- shut(X), not blue(X). blue(X) <- shut(X), not red(X). <- blue(X), edge(X,X).
"""
QUESTIONS = [
    *(f"holds path({n},Y)" for n in range(4)),
    *(f"holds path(X,{n}), not shut(X)" for n in range(4)),
    *(f"holds edge({n},{m})" for n in range(4) for m in range(4)),
    "holds edge(X,_)",
    "holds path(_,_)",
    "holds node(X), N = #count{ Y : path(X,Y) }",
    "holds red(X)",
    "possibly blue(X)",
]


def maintained(base, text):
    body = parse_query(text, {}, base.context.limits).body
    columns = tuple(column for column, var in enumerate(variables_of(body)) if not var.anonymous)
    return MaintainedQuery(lower_question(body), columns, text.startswith("possibly"))


def last_deltas(base, queries):
    state = base.memory.state
    old, new = (reasoner_for(base.view(each), base.settings.meaning, base.context) for each in (state - 1, state))
    return deltas(old, new, base.transitions[-1].effect, queries)


def answers(base, text):
    reply = base.query(text)
    return {tuple(each.values()) for each in reply.get("answers", [{}] if reply["holds"] else [])}


@pytest.mark.parametrize("seed", seeds(6))
def test_each_query_gets_the_answers_that_it_gains_and_loses(seed):
    choose, base, changed = random.Random(seed), Base(semantics=["dsm", "wfdy"][seed % 2]), 0
    for text in RULES.split("{}"):
        base.update(text)
    queries = {maintained(base, text): text for text in QUESTIONS}
    now = {text: answers(base, text) for text in QUESTIONS}
    with as_if_large(seed):
        for _ in range(15):
            fact = choose.choice(["edge({},{})", "edge({},{})", "shut({})"]).format(*choose.choices(range(4), k=2))
            base.update(f"{choose.choice(['assert', 'assert', 'assert event', 'retract'])} {fact}.")
            was, now = now, {text: answers(base, text) for text in QUESTIONS}
            found = {
                queries[query]: [{tuple(show_row(row)) for row in rows} for rows in (delta.gained, delta.lost)]
                for query, delta in last_deltas(base, frozenset(queries)).items()
                if delta.gained or delta.lost
            }
            assert found == {t: [now[t] - was[t], was[t] - now[t]] for t in QUESTIONS if was[t] != now[t]}
            changed += len(found)
    assert changed


def test_queries_that_a_change_does_not_concern_cost_nothing():
    def calls(count):
        base, events = Base(), []
        base.update("member(U,G) <- in(U,G). in(ann,0). signal(0,ann).")
        queries = frozenset(maintained(base, f"holds signal({n},U), member(U,{n})") for n in range(count))
        for user in ("bob", "cy"):
            base.update(f"in({user},1). signal(1,{user}).")
            events.clear()
            sys.setprofile(lambda frame, event, _: events.append(event))
            try:
                found = last_deltas(base, queries)
            finally:
                sys.setprofile(None)
            assert [delta.gained for delta in found.values()] == [{(user,)}]
        return events.count("call")

    assert calls(1000) <= 1.05 * calls(20)


def test_a_materialised_count_has_each_tuple_once_however_many_elements_give_it():
    choose, base, facts = random.Random(0), Base(), set()
    base.update("retract a(0,0). retract b(0,0). retract c(0,0).")
    with with_thresholds(materialised_aggregate_steps=-1):
        for _ in range(80):
            flipped = {(choose.choice("abc"), choose.randrange(3), choose.randrange(2)) for _ in range(2)}
            facts ^= flipped
            base.update(" ".join("{} {}({},{}).".format("assert" if f in facts else "retract", *f) for f in flipped))
            tuples = {(x, y) if name == "c" else (x,) for name, x, y in facts}
            assert answers(base, "holds N = #count{ X : a(X,Y); X : b(X,Y); X,Y : c(X,Y) }") == {(str(len(tuples)),)}
    assert base.view().materialised.items()
