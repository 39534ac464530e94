"""Costs are exact over the whole range of numbers, or the reply is `limit`."""

import random
from decimal import Decimal
from itertools import product

import pytest

from language.driver import Base, result, told_on_failure
from language.histories import seeds
from lups._api import export

# `d` is the opposite of `a`, and `e` its equal, so clingo would merge their weights.
CHOICES = "{ a; b; c }. d <- not a. e <- a. <- b, c."
MODELS = [
    {"d" if not a else "e", *"a" * a, *"b" * b, *"c" * c} for a, b, c in product((0, 1), repeat=3) if not (b and c)
]


def weight(choose):
    size = choose.choice([9, 2**30, 2**31 - 1, 2**31, 2**32, 10**11])
    whole = choose.choice([1, -1]) * (size - choose.randrange(3))
    return whole + Decimal(choose.choice(["0", "0", "0.25", "0.01"]))


def number(cost):
    return Decimal(cost["decimal"]) if isinstance(cost, dict) else cost


@pytest.mark.parametrize("seed", seeds(40))
def test_wide_weights_give_the_models_of_least_cost(seed):
    choose = random.Random(seed)
    costs = [(choose.choice("abcde"), weight(choose), choose.choice([1, 1, 2])) for _ in range(choose.randint(2, 6))]
    text = " ".join([CHOICES, *(f":~ {atom}. [{w}@{p},{n}]" for n, (atom, w, p) in enumerate(costs))])
    priorities = sorted({p for *_, p in costs}, reverse=True)

    def cost_of(model):
        return [sum(w for atom, w, p in costs if p == level and atom in model) for level in priorities]

    with told_on_failure(seed, [text]):
        base = Base(semantics=choose.choice(["dsm", "minimal", "abductive_all"]))
        base.update(text)
        best, least = base.query("optimal"), min(map(cost_of, MODELS))
        assert (best["proven"], list(map(number, best["cost"]))) == (True, least)
        assert sorted(best["models"]) == sorted(sorted(each) for each in MODELS if cost_of(each) == least)


@pytest.mark.parametrize(
    "costs",
    [
        ":~ a. [9000000000000000000] :~ b. [0.000001]",
        ":~ not a. [-9000000000000000000,x] :~ not b. [-9000000000000000000,y]",
    ],
)
def test_a_cost_that_cannot_be_exact_is_a_limit(costs):
    base = Base()
    base.update(f"{CHOICES} {costs}")
    assert result(base.query, "optimal") == "limit"


@pytest.mark.parametrize(
    ("text", "is_exported"),
    [
        ("{ a }. :~ a. [2000000000,x] :~ a. [1999999999,y]", False),
        ("a | b. :~ a. [1500000000] :~ b. [-1500000001]", False),
        ("{ a; b }. :~ a. [2000000000,x] :~ b. [1999999999,y]", True),
        ("s(a;b;c). { p(X) } <- s(X). m(M) <- M = #min{ X : p(X) }. t <- #sum{ 1000000000,M : m(M) } > 5.", False),
    ],
)
def test_weights_that_plain_clingo_cannot_add_are_not_exported(text, is_exported):
    base = Base()
    base.update(text)
    assert (result(export, base.view(), base.settings, None, base.context) != "unsupported") == is_exported
