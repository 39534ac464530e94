"""No warning, refusal or answer depends on what the caches of templates have seen before."""

import tracemalloc

import pytest

from language.driver import Base, with_thresholds
from lups._budget import Budget
from lups._context import Limits
from lups._errors import KbError
from lups._rules.parsing import parse_update
from lups._state.in_force import rows_meeting
from lups._state.keys import rule_table
from lups._syntax.printer import show_rule
from lups._syntax.stored import read_rule
from lups._syntax.templates import as_member


def test_a_parameter_in_quotes_is_noticed_among_many_rules_of_one_template():
    text = "".join(f'ok(U) <- role(U,"{name}"). ' for name in [*range(500), "$who"])
    (lint,) = parse_update(text, {"who": "ann"}, Limits()).source.lints
    assert "write $who in place of the whole string" in lint


def test_a_disjunction_of_too_many_like_options_is_refused_after_others_of_its_template():
    def disjunction(values):
        return " | ".join(f"p(V{n},{value})" for n, value in enumerate(values)) + " <- q(V0,V1,V2,V3,V4,V5,V6,V7)."

    for start in range(3):
        parse_update(disjunction(range(start, start + 8)), {}, Limits())
    with pytest.raises(KbError, match="can be the same"):
        parse_update(disjunction([1] * 8), {}, Limits())


def test_a_member_that_is_too_long_to_print_is_refused_before_its_text_is_built():
    text = f"p <- q({','.join(['$s'] * 200)})."
    member = as_member(parse_update(text, {"s": f'"{"x" * 200_000}"'}, Limits()).commands[0].rule)
    tracemalloc.start()
    try:
        with pytest.raises(KbError, match="--max-bytes"), Budget(1_000_000):
            show_rule(member)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_a_past_state_keeps_its_rules_when_the_next_one_is_taken_back_and_made_anew():
    base, rules = Base(), [f"ok(U) <- role(U,{n})" for n in range(2)]
    first = base.update(". ".join(rules))
    for text in rules:
        base.memory.apply(base.dry_run(f"retract {text}.").effect)
        with with_thresholds(untemplated_rules=0, rules_per_template=0):
            assert rows_meeting(base.view(1), rule_table(rule := read_rule(text)), rule)
        base.memory.revert(first.effect, base.memory.dependencies)
