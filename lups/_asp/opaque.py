"""Values that clingo does not have, as terms that it can only compare for equality.

    3000000000  ->  'n("3000000000")        @time("2030-01-31T00:00:00Z")  ->  't("2030-01-31T00:00:00Z")

To clingo a name may start with a prime, and to kbd it may not, so no user's term looks like these.
"""

import re
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal

from lups._syntax.terms import Op, Term, map_parts, parts
from lups._values.functions import Builtin
from lups._values.kinds import quote, show_value
from lups._values.times import show_time

NARROW_MAX = 2**31 - 1
# clingo has this one, but dies of dividing it by -1, so it is wide wherever there is arithmetic.
SMALLEST = -NARROW_MAX - 1

_STRING_OR_OPAQUE = re.compile(r""""(?:[^"\\]|\\.)*+"|(?<![\w'])'(?:n\("(?P<number>[^"]*)"\)|t(?P<time>\("[^"]*"\)))""")


class TooWide(Exception):
    """clingo's own arithmetic would not give this program's answers. `what` says why."""

    def __init__(self, what: str) -> None:
        self.what = what


def _is_wide(term: Term) -> bool:
    return abs(term) > NARROW_MAX if type(term) is int else isinstance(term, Decimal | datetime)


def first_wide(terms: Iterable[Term], *, computing: bool) -> str | None:
    """The text of a value or a function among them that clingo does not have."""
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
    """What clingo has printed, as kbd prints it."""

    def value(found: re.Match[str]) -> str:
        return found["number"] or (f"@time{found['time']}" if found["time"] else found[0])

    return _STRING_OR_OPAQUE.sub(value, text) if "'" in text else text
