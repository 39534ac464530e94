from datetime import UTC
from decimal import Decimal
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbd_client import Function, Name, parse_term

names = st.sampled_from(["a", "-b", "_c'", "dD_9"])
values = st.recursive(
    st.integers()
    | st.text('\\"n\n\r(), é')
    | names.map(Name)
    | st.datetimes(timezones=st.just(UTC)).map(lambda time: time.replace(fold=0))
    | st.sampled_from([Decimal("-0.5"), Decimal("0.000000000000000001"), inf, -inf]),
    lambda inner: (
        st.builds(lambda name, args: Function(name, *args), names, st.lists(inner, min_size=1, max_size=3))
        | st.lists(inner, max_size=3).map(tuple)
    ),
    max_leaves=6,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(values)
def test_printing_then_parsing_gives_the_same_value(value):
    term = Function("f", value)
    assert repr(parse_term(str(term))) == repr(term)


@pytest.mark.parametrize(
    "text", ["", "X", "f(", "f()", "f(a b)", "f(a,)", "f(,a)", "a)", "a,", "a,b", '"open', "1.", "(,)", "(a"]
)
def test_what_is_no_term(text):
    with pytest.raises(ValueError, match="is not a term"):
        parse_term(text)


@pytest.mark.parametrize("text", ["Ann", "a b", "a). evil(", "a\n", ""])
def test_a_name_cannot_carry_other_text(text):
    with pytest.raises(ValueError, match="is not a name"):
        Name(text)
