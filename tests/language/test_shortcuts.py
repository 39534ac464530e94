"""The ways that save work give what the long way gives, and do save it."""

import random
import sys

import pytest

from language.driver import DIRECT, Base, result, with_thresholds
from language.histories import seeds
from lups._api import parse_update
from lups._errors import KbError
from lups._update.step import attempt, follow

RULES = [
    "<- p(X,Y), banned(X,Y).",
    "<- p(X,X), q(X).",
    "<- q(X), not p(X,_), strict(X).",
    "constraint q(X) | banned(X,X) <- strict(X).",
    "far(X,Y) <- p(X,Y). far(X,Z) <- far(X,Y), p(Y,Z).",
    "<- far(X,X), strict(X).",
    "not far(X,Y) <- q(X), banned(X,Y).",
    "any(X). <- any(X), strict(Y), X > Y.",
    "left(X) <- q(X), not right(X). right(X) <- q(X), not left(X). <- left(X), strict(X).",
    "-q(X) <- banned(X,X).",
    "always assert event seen(X) when far(0,X), not q(X).",
    "always assert event chose(X) when right(X).",
    "always retract p(X,Y) when p(X,Y), banned(Y,X), strict(X).",
    "always assert event ping when q(2), p(1,2).",
    "cancel assert seen(1).",
]
FACTS = ["p({},{})", "p({},{})", "q({})", "banned({},{})", "strict({})"]


def contents(transition):
    effect = transition.effect
    added = {(table, stamp, row) for table, stamp, rows in effect.added for row in rows}
    removed = {(table, row) for table, rows in effect.removed for row in rows}
    return added, removed, set(effect.terms), transition.fired, transition.warnings, transition.violation is None


@pytest.mark.parametrize("seed", seeds(40))
def test_a_carried_or_followed_agenda_and_the_early_exit_change_no_effect(seed):
    choose = random.Random(seed)
    base, followed = Base(semantics=choose.choice(["dsm", "wfdy", "minimal"])), None

    def afresh(agenda, text):
        return attempt(base.view(), agenda, parse_update(text, {}, DIRECT.limits), base.settings, DIRECT)[1]

    with with_thresholds(condition_rows=choose.choice([0, 6, 100])):
        for _ in range(60):
            fact = choose.choice(FACTS).format(choose.randrange(4), choose.randrange(4))
            verb = choose.choice(["", "assert ", "retract ", "retract ", "assert event "])
            text = choose.choice(RULES) if choose.random() < 0.15 else f"{verb}{fact}."
            expected, before = result(afresh, None, text), base.view()
            second = None if isinstance(expected, str) else afresh(followed, text)
            try:
                transition = base.update(text)
            except KbError as error:
                assert error.code == (expected if second is None else expected.violation and "inconsistent"), text
                continue
            assert contents(transition) == contents(expected) == contents(second), text
            # As on a daemon that makes some states itself, and hears of the others.
            own = followed is None or choose.random() < 0.3
            followed = (
                second.agenda
                if own
                else follow(before, base.view(), transition.effect, followed, base.settings, DIRECT)
            ).durable()


def calls(work, *args):
    """How many Python functions some work calls, which no other load on the machine can change."""
    events = []
    sys.setprofile(lambda frame, event, _: events.append(event))
    try:
        work(*args)
    finally:
        sys.setprofile(None)
    return events.count("call")


def work_in(size):
    base = Base()
    base.update("in(U,G) <- member(U,G). in(U,H) <- in(U,G), sub(G,H). can(U) <- in(U,0). <- can(U), -active(U).")
    base.update(
        "not can(U) <- suspended(U). always assert event idle(U) when member(U,_), not can(U), flagged(U,late)."
    )
    base.update(f"member(0..{size},1). flagged(0..{size},late). sub(1,0). active(x). -active(y). suspended(z).")
    base.update(" ".join(f"always assert hit({n}) when signal({n},U), member(U,_)." for n in range(size // 10)))
    counts = []
    for serial in range(3):
        counts = []
        for text in (
            f"member(new{serial},1).",
            f"assert event suspended({serial}).",
            "{}",
            f"retract member({serial},1).",
        ):
            counts.append(calls(base.update, text))
            base.agenda = base.agenda.durable()
        counts += [calls(base.query, text) for text in (f"holds can({serial + 5})", f"holds can({serial + 5}) at 4")]
    return counts


def test_work_does_not_grow_with_facts_or_idle_standing_commands():
    small, large = work_in(200), work_in(4000)
    assert all(more <= 1.2 * fewer for fewer, more in zip(small, large, strict=True)), (small, large)


@pytest.mark.parametrize("recursion", ["above(X,Y), parent(Y,Z)", "parent(X,Y), above(Y,Z)"])
def test_recursion_walks_up_a_tree_and_existence_stops_at_the_first_proof(recursion):
    def work(size):
        base = Base()
        base.update(f"above(X,Y) <- parent(X,Y). above(X,Z) <- {recursion}. some <- parent(_,_).")
        base.update(" ".join(f"parent({n},{n // 2})." for n in range(1, size)))
        questions = ["holds above(40,0)", "holds some", "holds parent(_,_)"] * 2
        return [*[calls(base.query, text) for text in questions][3:], calls(base.update, "found when parent(_,_).")]

    work(50)
    small, large = work(1500), work(9000)
    assert all(more <= 1.2 * fewer for fewer, more in zip(small, large, strict=True)), (small, large)


def kinds_of_work(size):
    """For each: the updates that set it up, the update of step `i` if it has one, and its query."""
    free, costs = "free(J) <- job(J), not taken(J).", " ".join(f"cost({n},{n * 7 % size})." for n in range(size))
    jobs, roles = [free, f"job(1..{size})."], " ".join(f"ok(U) <- role(U,{n}), not off(U)." for n in range(size // 10))
    colours = f"red(X) <- n(X), not blue(X). blue(X) <- n(X), not red(X). n(1..{size})."
    return {
        "diff": (jobs, "taken({i}).", "diff {before} to {state}"),
        "diff of": (jobs, "taken({i}).", "diff {before} to {state} of free(J)"),
        "first answer": (jobs, "taken({i}).", "holds free(J) limit 1"),
        "count": (jobs, "taken({i}).", "holds N = #count{{ J : free(J) }}"),
        "range": ([costs], None, "holds cost(J,C), C >= {i}0, C < {i}5"),
        "top": ([costs], "cost(0,{i}00000).", "holds cost(J,C) order by C desc limit 3"),
        "distinct": ([f"kind(1..{size},1..3)."], None, "holds kind(_,K) limit 9"),
        "bounded sum": ([costs, "<- #sum{ C,J : cost(J,C) } < 0."], "cost(0,{i}00000).", "holds cost(0,0)"),
        "past key": ([f"t(1,1..{size}).", "retract t(1,_)."], None, "holds t(1,{i}) at 1"),
        "many rules": ([roles], "ok(U) <- role(U,r{i}), not off(U). role({i},{i}).", "holds ok({i})"),
        "repeats": ([f"open(1..{size}).", "always assert seen(X) when open(X)."], "other({i}).", "holds seen({i})"),
        "why of a choice": ([colours], None, "why red({i})"),
    }


@pytest.mark.parametrize("kind", kinds_of_work(10))
def test_work_follows_what_a_request_touches(kind):
    def work(size):
        base, (setup, change, question) = Base(), kinds_of_work(size)[kind]

        def one_step(i):
            if change:
                base.update(change.format(i=i))
                base.agenda = base.agenda.durable()
            base.query(question.format(i=i, state=base.memory.state, before=base.memory.state - 1))

        for text in setup:
            base.update(text)
        return min([calls(one_step, i) if i > 2 else one_step(i) for i in range(1, 6)][2:])

    small, large = work(1500), work(6000)
    assert large <= 1.2 * small, (small, large)


def test_a_cancel_that_is_not_enough_comes_with_its_retraction():
    base = Base()
    base.update("always assert p.")
    with pytest.raises(KbError) as refusal:
        base.update("<- p.")
    assert refusal.value.details["cancel"] == "cancel assert p. retract p."
    assert base.update("<- p. " + refusal.value.details["cancel"]).violation is None
