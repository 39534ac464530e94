"""Terms, and so answers, come in clingo's order."""

import random

import clingo
import pytest

from language.driver import ENGINES, Base
from language.histories import seeds
from lups._syntax.stored import read_term
from lups._values.order import order

KINDS = [
    ["-2147483648", "-1", "0", "10", "9"],
    ["#inf", "#sup"],
    ["()", "(a,)", "(1,)", "(1,a)", "(a,1)", "((1,2),3)", "f(())"],
    ["a", "b", "aB", "a'", "_z"],
    ["-a", "-b", "-_z"],
    ["f(a)", "-f(a)", "f(-a)", "f(1)", "g(0)", "a(1,1)", "-a(1,1)", "f(f(a))", 'f("a")'],
    ['""', '"a"', '"B"', '"a b"', '"a\\n"', '"a\\""', '"a\\\\"', '"a!"', '"é"', '"z"', '"\uffff"', '"\U0001f600"'],
]


def by_clingo(facts):
    control = clingo.Control()
    control.add(facts)
    control.ground()
    return [list(map(str, symbol.arguments)) for symbol in sorted(atom.symbol for atom in control.symbolic_atoms)]


def test_terms_are_ordered_as_clingo_orders_them():
    texts = [text for kind in KINDS for text in kind]
    theirs = by_clingo(" ".join(f"t({text})." for text in texts))
    assert [[text] for text in sorted(texts, key=lambda text: order(read_term(text)))] == theirs


@pytest.mark.parametrize("seed", seeds(4))
def test_answers_come_in_that_order_whatever_kinds_they_mix(seed):
    choose = random.Random(seed)
    for _ in range(25):
        columns = [[text for kind in choose.sample(KINDS, choose.choice([1, 1, 2])) for text in kind] for _ in "XY"]
        facts = " ".join(f"t({','.join(map(choose.choice, columns))})." for _ in range(8))
        base = Base(ENGINES[choose.choice(["direct", "clingo"])])
        base.update(facts)
        for limit in (3, 100):
            answers = base.query("holds t(X,Y)", limit=limit)["answers"]
            assert [list(each.values()) for each in answers] == by_clingo(facts)[:limit]
