"""Arithmetic at the edges of clingo's integers and of kbd's own, in both engines, against fractions."""

from fractions import Fraction
from itertools import product

import pytest

from language.driver import ENGINES, Base, result

LOW, HIGH = -(2**63), 2**63 - 1
# clingo does the arithmetic only in a base that has nothing wide.
EDGES = {
    "narrow": [1 - 2**31, -65536, -1, 0, 2, 32768, 46341, 2**31 - 1],
    "wide": [LOW, -(2**31), -1, 0, "0.000000000000000015", "-0.1", "2.5", HIGH],
}


def exact(op, left, right):
    if op in ("/", "\\", "@div") and not right:
        return None
    whole = int(left / right) if right else None
    value = {"+": left + right, "-": left - right, "*": left * right, "/": whole}.get(op)
    return round(Fraction(left - whole * right if op == "\\" else left / right if op == "@div" else value), 18)


@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize("engine", ["direct", "clingo"])
@pytest.mark.parametrize("op", ["+", "-", "*", "/", "\\", "@div"])
def test_a_result_is_exact_or_a_limit(engine, op, edges):
    base = Base(ENGINES[engine])
    base.update(" ".join(f"n({place},{value})." for place, value in enumerate(EDGES[edges])))
    for (i, left), (j, right) in product(enumerate(EDGES[edges]), repeat=2):
        value = exact(op, Fraction(left), Fraction(right))
        expected = [] if value is None else [value] if LOW <= value <= HIGH else "limit"
        for a, b in (("X", "Y"), ("X", f"({right})")) if (i + j) % 2 else (("X", "Y"), (f"({left})", "Y")):
            term = f"@div({a},{b})" if op == "@div" else a + op + b
            reply = result(base.query, f"holds n({i},X), n({j},Y), Z = {term}")
            found = reply if reply == "limit" else [Fraction(row["Z"]) for row in reply["answers"]]
            assert found == expected, (left, right, term)
