"""Every limit says where it was reached, and a base that standing commands have wedged is told how to get free."""

import random

import pytest

from daemons import eventually, pigeonholes
from kbd_client import KbdError, LimitError
from language.histories import seeds

ENDLESS = "n(0). n(X+1) <- n(X)."
CROSS = "X = 1..2000, Y = 1..2000, Z = 1..2000"


def is_endless(text):
    """Whether only a deadline stops the work that a text asks for."""
    return any(each in text for each in (ENDLESS, CROSS, "pigeon", "p(X+1) <- p(X)"))


def refusal(kb, text, timeout=30, **fields):
    with pytest.raises(KbdError) as caught:
        for _ in range(80):
            kb.request("update", text=text, timeout=timeout, **fields)
    return caught.value


@pytest.mark.parametrize(
    ("program", "culprits"),
    [
        ("c(1). always assert c(N*1000) when c(N).", ["c(N*1000)"]),
        ("c(9). always assert c(N*N) when c(N). always assert c(X) when other(X).", ["c(N*N)"]),
        ("c(1). always assert c(M) when c(N), M = N*1000.", ["c(M)"]),
        ("c(1). big(N*1000) <- c(N). always assert c(M) when big(M).", ["c(M)"]),
        ("c(1). always assert c(N+1) when c(N). <- c(N), N*2000000000000000000 < 0.", ["c(N+1)"]),
        ("c(a). always assert c(f(X)) when c(X).", ["c(f(X))"]),
        ("top(2000000). always assert p(1..N) when top(N).", ["p(1..N)"]),
        ("top(200000). always assert p(1..N,2) <- q when top(N).", ["p(1..N,2)"]),
        ("c(7000000000). always assert a(N*N) when c(N). always assert b(N*N) when c(N).", ["a(N*N)", "b(N*N)"]),
        ("c(7000000000). always assert a(N*N) when c(N). <- bad. always assert bad when c(_).", ["a(N*N)", "bad"]),
        ("c(7000000000). go. always assert a(N*N) when c(N). always assert b when go. <- b.", ["a(N*N)", "b"]),
        (ENDLESS + "always assert seen(X) when n(X).", ["seen(X)"]),
        (ENDLESS + "always assert a(X) when n(X). always assert b(X) when n(X).", ["a(X)", "b(X)"]),
        (f"go. always assert p(X,Y,Z) when go, {CROSS}.", ["p(X,Y,Z)"]),
        (pigeonholes(14, "go") + "tick. always assert go when tick.", ["go"]),
    ],
)
def test_a_wedged_base_names_its_standing_commands_and_is_freed_by_the_text_given(kb, program, culprits):
    kb.update("always assert innocent when not guilty.")
    kb.update(program)

    def singled_out():
        """A busy machine may not get that far in the time that is left after a timeout."""
        error = refusal(kb, "tock.", timeout=0.6 if is_endless(program) else 30)
        return "no time to check" not in error.message and error

    error = eventually(singled_out)
    assert error.code == "limit" and "is a cause" in error.message and "innocent" not in error.details["cancel"]
    assert all(f"`always assert {each}" in error.message for each in culprits)
    kb.update(error.details["cancel"])
    assert all("innocent" in kb.update("{}").asserted for _ in range(3))


def test_more_culprits_than_there_is_time_to_single_out(kb):
    kb.update(ENDLESS + " ".join(f"always assert p{n}(X) when n(X)." for n in range(20)))
    error = refusal(kb, "{}", timeout=0.5)
    assert f"no time to check {20 - error.message.count('is a cause')} more" in error.message
    kb.update(error.details["cancel"])
    assert kb.rules().standing == []


@pytest.mark.parametrize("seed", seeds(40))
def test_the_text_frees_any_base(new_base, seed):
    choose = random.Random(seed)
    kb = new_base(semantics=choose.choice(["dsm", "wfdy"]))
    heads = [
        "c(N*N)",
        "c(N*1000)",
        "c(N)",
        "c(N+1)",
        "d(N)",
        "d(N*N*N)",
        "d(N/2)",
        "-c(N)",
        "d(N*N) <- e(N)",
        "e(-N*N)",
    ]
    verbs, conditions = ["assert", "assert", "assert event", "retract"], ["c(N)", "d(N)", "c(M), N = M*M", "e(N)"]
    kb.update("c(300). d(2000). <- d(N), N*N < 0. <- d(7).")
    for _ in range(14):
        text = f"always {choose.choice(verbs)} {choose.choice(heads)} when {choose.choice(conditions)}."
        for update in (text, "{}"):
            try:
                kb.update(update)
            except KbdError as error:
                assert error.details.get("rules") or error.details.get("command") or error.code == "unsupported"
                if update == "{}" or "cancel" in error.details:
                    kb.update(error.details["cancel"])


@pytest.mark.parametrize("engine", ["auto", "clingo"])
@pytest.mark.parametrize("under", ["dsm", "wfdy"])
@pytest.mark.parametrize(
    "rule",
    ["p(X*X) <- c(X)", "p(Y) <- d(X), Y = X*X", "p(Y) <- c(X), Y = 1..X*100", "p(X+1) <- p(X)", f"p(X+Y+Z) <- {CROSS}"],
)
def test_a_query_names_the_rule(kb, rule, engine, under):
    kb.update(f"c(7000000000). p(0). d(X) <- c(X). q(X) <- p(X). q(X) <- c(X), c(Y), X = Y+1. {rule}.")
    with pytest.raises(LimitError) as caught:
        kb.request("query", text=f"holds q(X) under {under}", engine=engine, timeout=0.4 if is_endless(rule) else 30)
    assert caught.value.details["rules"][0] == rule and f"`holds q(X) under {under}?`" in caught.value.message


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("a. p(X*X) when c(X).", "assert p(X*X) when c(X)"),
        ("a. always assert p(X*X) when c(X).", "always assert p(X*X) when c(X)"),
        (f"a. p(X,Y,Z) when {CROSS}.", f"assert p(X,Y,Z) when {CROSS}"),
        ("a. <- c(X), X*X < 0.", "<- c(X), X*X < 0"),
        ("d(7000000000).", "<- d(X), X*X < 0"),
    ],
)
def test_an_update_that_is_itself_at_fault_is_told_to_cancel_nothing(kb, text, named):
    kb.update("c(7000000000). <- d(X), X*X < 0. always assert d(1).")
    error = refusal(kb, text, timeout=0.4 if is_endless(text) else 30)
    assert error.code == "limit" and f"`{named}`" in error.message and "cancel" not in error.details
