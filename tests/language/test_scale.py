"""Long chains, many layers, and clingo's order of terms."""

import clingo
import pytest

from language.driver import ENGINES, Base, refusal
from lups._syntax.parser import read_term
from lups._syntax.terms import order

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


def test_terms_are_ordered_as_clingo_orders_them():
    texts = [
        "-2147483648",
        "-1",
        "0",
        "10",
        "9",
        "a",
        "-a",
        "b",
        "-b",
        "aB",
        "a'",
        "_z",
        "-_z",
        "f(a)",
        "-f(a)",
        "f(-a)",
    ]
    texts += ["f(1)", "g(0)", "a(1,1)", "-a(1,1)", "f(f(a))", 'f("a")', '""', '"a"', '"B"', '"a b"', '"a\\n"', '"a\\""']
    texts += ['"a\\\\"', '"a!"', '"é"', '"z"', '"\uffff"', '"\U0001f600"']
    control = clingo.Control()
    control.add(" ".join(f"t({text})." for text in texts))
    control.ground()
    theirs = [str(term) for term in sorted(atom.symbol.arguments[0] for atom in control.symbolic_atoms)]
    assert sorted(texts, key=lambda text: order(read_term(text))) == theirs
