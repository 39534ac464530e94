"""Who did what and when, and trying a rule on the past."""

import pytest

from language.driver import Base, comparable, require_rules, result, story
from language.histories import Author, seeds
from lups._api import Page, ask, assumption_of, parse_query, parse_update


def test_why_and_history_name_who_ended_a_rule(new_base):
    kb = new_base(clock="manual")
    kb.update("p(a). q(X) <- p(X).", author="bob", time="2030-01-01")
    kb.update("retract p(a).", author="eve", time="2030-01-02")
    [node] = kb.why("p(a)").tree["children"]
    assert (node["author"], node["until"], node["until_author"], node["until_time"][:10]) == (
        "bob",
        2,
        "eve",
        "2030-01-02",
    )
    changes = kb.history("q(a)").changes
    assert [(each.author, each.time and each.time.day) for each in changes] == [(None, None), ("bob", 1), ("eve", 2)]


@pytest.mark.parametrize(
    "rule, failed",
    [
        ("ok(P) <- a(P), yes(P), b(P), not yes(P)", {"a(1)", "b(1)", "not yes(1)"}),
        ("ok(P) <- a(P), age(P,N), N > 17", {"a(1)", "9 > 17"}),
        ("ok(P) <- c(P,N), N > 17, b(P)", {"c(1,N)", "b(1)"}),
        ("ok(P) <- a(P), age(P,N), b(N), #count{ X : yes(X) } > 1", {"a(1)", "b(N)", "#count{ X : yes(X) } > 1"}),
        ("ok(P) <- a(P), age(P,N), yes(N-8)", {"a(1)"}),
    ],
)
def test_why_with_all_lists_every_failed_condition(kb, rule, failed):
    kb.update(f"yes(1). age(1,9). {rule}.")
    [first], [every] = (kb.why("ok(1)", all=each).tree["children"] for each in (False, True))
    assert len(first["children"]) == 1 and {each["literal"] for each in every["children"]} == failed


def test_an_assumed_state_can_be_inconsistent_for_an_event_that_ends(kb):
    for text in ("a.", "b.", "assert event c. <- not c.", "c."):
        kb.update(text)
    changes = kb.history("a", assume="d.").changes
    assert [(each.state, each.truth) for each in changes] == [
        (0, "false"),
        (1, "true"),
        (3, "inconsistent"),
        (4, "true"),
    ]


@pytest.mark.parametrize("seed", seeds(12))
def test_history_with_assume_is_the_assumed_answer_of_each_state(seed):
    author = Author(f"assume {seed}", ["dsm", "wfdy", "refined"][seed % 3])
    base = Base(**author.settings)
    with story(seed, author) as lines:
        for text in author.history(10):
            for each in [text, "{}", "other(1)."][: author.choice([1, 1, 3])]:
                lines.append(each)
                result(base.update, each)
        require_rules(base)
        for assumed, question in ((author.update(["assert", "retract"]), author.question()) for _ in range(3)):
            lines.append(f"history {question} assuming {assumed}")
            states = range(base.memory.state + 1)
            each = [comparable(result(base.query, f"holds {question} at {t}", assumed)) for t in states]
            suppose = assumption_of(parse_update(assumed, {}, base.context.limits), int, base.settings, base.context)
            query = parse_query(f"history {question}", {}, base.context.limits)
            found = result(
                ask, base.memory, base.view(), query, base.settings, Page(1000), base.context, 0, None, suppose
            )
            if isinstance(found, str):
                assert found in each
            else:
                assert [row["state"] for row in found["changes"]] == [
                    t for t in states if not t or each[t] != each[t - 1]
                ]
