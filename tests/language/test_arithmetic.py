"""32-bit arithmetic at its edges, in both engines."""

from fractions import Fraction
from itertools import product

import pytest

from language.driver import ENGINES, Base, result

LOW, HIGH = -(2**31), 2**31 - 1
EDGES = [LOW, -65536, -1, 0, 2, 46341, HIGH]


def exact(op, left, right):
    if op in "/\\":
        quotient = int(Fraction(left, right)) if right else None
        return quotient if op == "/" or quotient is None else left - quotient * right
    return {"+": left + right, "-": left - right, "*": left * right}[op]


@pytest.mark.parametrize("engine", ["direct", "clingo"])
@pytest.mark.parametrize("op", ["+", "-", "*", "/", "\\"])
def test_a_result_is_exact_or_a_limit(engine, op):
    base = Base(ENGINES[engine])
    base.update(" ".join(f"n({place},{value})." for place, value in enumerate(EDGES)))
    for (i, left), (j, right) in product(enumerate(EDGES), repeat=2):
        if engine == "clingo" and op in "*/" and {left, right} == {LOW, -1}:
            # These end clingo's process, so scenarios/clingo.txt sends them to a daemon.
            continue
        value = exact(op, left, right)
        expected = [] if value is None else [str(value)] if LOW <= value <= HIGH else "limit"
        for sum_ in (f"X{op}Y", f"X{op}({right})", f"({left}){op}Y"):
            reply = result(base.query, f"holds n({i},X), n({j},Y), Z = {sum_}")
            assert (reply if reply == "limit" else [row["Z"] for row in reply["answers"]]) == expected, (
                left,
                right,
                sum_,
            )
