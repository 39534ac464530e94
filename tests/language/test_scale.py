"""Long chains and many layers."""

import pytest

from language.driver import ENGINES, Base, refusal

LENGTH = 20_000


@pytest.mark.parametrize("semantics", ["wfdy", "wfsx", "dsm"])
def test_a_long_chain_needs_no_deep_recursion(semantics):
    base = Base(semantics=semantics)
    base.update(" ".join(f"next({n},{n + 1})." for n in range(LENGTH)))
    base.update(f"wins(X) <- next(X,Y), not wins(Y). reaches({LENGTH}). reaches(X) <- next(X,Y), reaches(Y).")
    base.update("-wins(X) <- next(X,X).")
    assert base.query("holds wins(1), not wins(0)")["truth"] == "true"
    reply = base.query(f"why reaches({LENGTH - 1500})")
    assert (reply["truth"], reply["more"]) == ("true", True)


@pytest.mark.parametrize("semantics", ["wfdy", "wfsx", "dsm"])
def test_a_long_chain_of_predicates_needs_none_either(semantics):
    base = Base(semantics=semantics)
    base.update(" ".join(f"p{n} <- not p{n + 1}." for n in range(1100)) + " <- p0.")
    assert base.query("holds p1")["truth"] == "true"
    assert refusal(base.update, "p1100.") == "inconsistent"


@pytest.mark.parametrize("engine", ["direct", "clingo"])
@pytest.mark.parametrize("under", ["dsm", "refined", "update", "strict", "wfdy"])
def test_the_newest_of_many_layers_wins(engine, under):
    base, layers = Base(), 20
    base.update(f"item(1..{layers}). on(X) <- item(X), on(X).")
    for n in range(layers, 0, -1):
        base.update(f"{'not ' * (n % 2)}on(X) <- item(X), X <= {n}.")
    base.context = ENGINES[engine]
    answers = base.query(f"holds on(X) under {under}")["answers"]
    assert answers == [{"X": str(n)} for n in range(2, layers + 1, 2)]
