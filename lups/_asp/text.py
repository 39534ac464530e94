"""Writing for clingo: pieces of its syntax, and stand-ins for the values that it does not have.

A *wide* value becomes an *opaque* term, which clingo can only compare for equality:

    3000000000  ->  'n("3000000000")        @time("2030-01-31T00:00:00Z")  ->  't("2030-01-31T00:00:00Z")

To clingo a name may start with a prime, and to kbd it may not, so no user's term looks like these.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import count
from math import gcd, lcm

from lups._syntax.printer import show_term
from lups._syntax.terms import Anything, Op, Term, Terms, Var, map_parts, parts, replacing
from lups._values.functions import Builtin
from lups._values.kinds import quote, show_value
from lups._values.times import show_time

NARROW_MAX = 2**31 - 1
# clingo has this integer, but crashes on dividing it by -1. So it counts as wide wherever there is arithmetic.
SMALLEST = -NARROW_MAX - 1

_STRING_OR_OPAQUE = re.compile(r""""(?:[^"\\]|\\.)*+"|(?<![\w'])'(?:n\("(?P<number>[^"]*)"\)|t(?P<time>\("[^"]*"\)))""")


def statement(head: str, body: Iterable[str]) -> str:
    text = "; ".join(body)
    return f"{head} :- {text}.".lstrip() if text else f"{head}." if head else ":- #true."


def as_tuple(terms: Iterable[Term]) -> str:
    return "(" + "".join(show_term(term) + "," for term in terms) + ")"


def inequality(left: str, sign: str, right: object) -> str:
    """Write a comparison between tuples. From a bare one clingo infers a range to count through, which can be vast."""
    return f"({left},){sign}({right},)"


def with_variables(args: Terms) -> Terms:
    """Give each `_` in the arguments of a `not` literal a variable of its own."""
    names = count()
    return tuple(map(replacing(Anything, lambda _: Var(f"W{next(names)}")), args))


class TooWide(Exception):
    """clingo's own arithmetic would not give this program's answers. `what` says why."""

    def __init__(self, what: str) -> None:
        self.what = what


def _is_wide(term: Term) -> bool:
    return abs(term) > NARROW_MAX if type(term) is int else isinstance(term, Decimal | datetime)


def first_wide(terms: Iterable[Term], *, computing: bool) -> str | None:
    """Return the text of the first value or function among the terms that clingo does not have."""
    for term in terms:
        if type(term) is not str:
            if isinstance(term, int | Decimal | datetime) and _is_wide(term) and (computing or term != SMALLEST):
                return show_value(term)
            if isinstance(term, Op) and isinstance(term.function, Builtin):
                return term.function.name
            if found := first_wide(parts(term), computing=computing):
                return found
    return None


def opaque(term: Term) -> Term:
    if isinstance(term, datetime):
        return "'t", quote(show_time(term))
    if isinstance(term, int | Decimal):
        return ("'n", quote(show_value(term))) if _is_wide(term) else term
    return map_parts(term, opaque)


def transparent(text: str) -> str:
    """Turn the opaque terms in a text that clingo has printed back into kbd's values."""

    def value(found: re.Match[str]) -> str:
        return found["number"] or (f"@time{found['time']}" if found["time"] else found[0])

    return _STRING_OR_OPAQUE.sub(value, text) if "'" in text else text


def in_whole_units(weights: Sequence[Fraction]) -> tuple[Fraction, list[int]]:
    """Return the largest unit that divides all the weights, and each weight as a multiple of it."""
    unit = Fraction(gcd(*(each.numerator for each in weights)) or 1, lcm(*(each.denominator for each in weights)))
    return unit, [int(each / unit) for each in weights]
