"""Each pass gives what its docstring shows, and the walks reach every term of every kind of node."""

import pytest

from lups._context import Limits
from lups._rules.lowering import lower
from lups._rules.parsing import parse_update
from lups._rules.passes import (
    bounds_as_constraint,
    braces_to_count,
    conditional_to_count,
    implied_rules,
    partial_conditional_to_sum,
    truth_to_comparison,
)
from lups._syntax.printer import show_element, show_rule
from lups._syntax.rule import map_terms
from lups._syntax.stored import read_rule, read_term
from lups._syntax.terms import Op, Var, occurrences, replacing
from lups._syntax.traversal import terms_of


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ("q <- p(1..3).", "q <- p(V1), V1 = 1..3"),
        ("{ p(1..3) }.", "{ p(V1) : V1 = 1..3 }"),
        ("p(X) :- 0 < X < 5.", "p(X) <- 0 < X, X < 5, X = 1..4"),
    ],
)
def test_the_passes_before_storing(written, stored):
    [command] = parse_update(written, {}, Limits(), is_loaded=True).commands
    assert show_rule(command.rule) == stored


@pytest.mark.parametrize(
    ("written", "implied", "constraint"),
    [
        ("1 { a(X) : c(X) } 2 <- b", ["a(X) <- b, c(X), not not a(X)"], "<- b, not 1 { a(X) : c(X) } 2"),
        ("a | b <- c", ["a <- c, not b", "b <- c, not a"], "<- c, #false"),
        (
            "p(X) | p(Y) <- b(X,Y)",
            ["p(X) <- b(X,Y), X != Y, not p(Y)", "p(X) <- b(X,Y), X = Y", "p(Y) <- b(X,Y), Y != X, not p(X)"],
            "<- b(X,Y), #false",
        ),
    ],
)
def test_the_splitting_passes(written, implied, constraint):
    rule = read_rule(written)
    assert list(map(show_rule, implied_rules(rule))) == implied
    assert show_rule(bounds_as_constraint(rule)) == show_rule(read_rule(constraint))


@pytest.mark.parametrize(
    ("rewrite", "written", "result"),
    [
        (truth_to_comparison, "#false", "0 != 0"),
        (braces_to_count, "1 { p(X) : q(X); not r }", "1 <= #count{ p(X),0 : p(X), q(X); r,1 : not r }"),
        (partial_conditional_to_sum, "p(1/X) : q(X)", "#sum{ 1,X : q(X); -1,X : q(X), p(1/X) } = 0"),
        (partial_conditional_to_sum, "p(X) : q(X)", "p(X) : q(X)"),
        (conditional_to_count, "p(X) : q(X)", "#count{ 0 : q(X), not p(X) } = 0"),
    ],
)
def test_the_element_passes(rewrite, written, result):
    [element] = read_rule(f"a <- {written}").body
    assert show_element(rewrite(element, lambda: Var("New"))) == result


def test_lowering_keeps_the_written_rule():
    rule = read_rule("a <- p(X) : q(X)")
    lowered = lower(rule)
    assert (lowered.source, lowered.body[0].source) == (rule, rule.body[0])


@pytest.mark.parametrize("head", ["a(1)", "a(1) | b(2)", "constraint a(1) | b(2)", "1 #sum{ 2 : a(3) : b(4) } 5"])
def test_walking_and_rebuilding_reach_the_same_terms(head):
    body = 'p(f(6)), not not q(7), 8 < 9+10, @contains("a",11), #false, 12 <= #count{ 13 : r(14) } <= 15; s(16) : t(17)'
    rule = read_rule(f"{head} <- {body}")
    numbers = occurrences(terms_of(rule.elements), int)
    assert numbers[-12:] == list(range(6, 18))
    shifted = map_terms(rule, replacing(int, lambda number: number + 100))
    assert occurrences(terms_of(shifted.elements), int) == [number + 100 for number in numbers]


def test_a_search_can_stay_outside_arithmetic():
    term = read_term("f(X,Y+1,g(X))")
    assert [var.name for var in occurrences((term,), Var)] == ["X", "Y", "X"]
    assert [var.name for var in occurrences((term,), Var, outside=(Op,))] == ["X", "X"]
