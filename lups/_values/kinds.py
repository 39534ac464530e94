"""Values, which are ground terms. They are plain data, so that they hash and pack at C speed.

    kind        written      held as
    integer     -3           -3
    decimal     2.5          Decimal("2.5")
    time        @time("..")  a datetime in UTC
    extreme     #inf, #sup   the two infinite floats; no other float is a value
    name        ann, -ann    "ann", "-ann"
    string      "a b"        '"a b"', with its quotes and escapes
    compound    f(a,1)       ("f", "a", 1)
    tuple       (a,1)        ("", "a", 1)

Databases store them so. Only this package looks inside a name or a string to learn its kind or its sign.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from math import inf
from typing import TypeAlias, TypeVar, assert_never

from lups._budget import LONG_TEXT, spend
from lups._errors import KbError, over_limit
from lups._values.numbers import read_number, show_decimal
from lups._values.times import read_time, show_time

Scalar: TypeAlias = int | str | Decimal | datetime | float
Value: TypeAlias = Scalar | tuple["Value", ...]
Row: TypeAlias = tuple[Value, ...]
# A row in which None stands for any value.
Pattern: TypeAlias = tuple[Value | None, ...]
# Which columns of a pattern have a value.
Mask: TypeAlias = tuple[bool, ...]
T = TypeVar("T")

INFIMUM, SUPREMUM = -inf, inf
TUPLE = ""
# The types that hold integers, names and strings.
ATOMIC = frozenset([int, str])
_MAX_PARTS = 10_000
_NUMBER = re.compile(r'"-?\d{1,20}(\.\d{1,20})?"', re.ASCII)
_DATE = re.compile(r'"\d{4}-\d\d-\d\d["T ]', re.ASCII)


def mask_of(pattern: Pattern) -> Mask:
    return tuple([value is not None for value in pattern])


def is_string(text: str) -> bool:
    """Whether a value that is held as `str` is a string, and not a name."""
    return text[0] == '"'


def spells_number(value: Value) -> bool:
    return isinstance(value, str) and _NUMBER.fullmatch(value) is not None


def spells_number_or_date(value: Value) -> bool:
    return spells_number(value) or (isinstance(value, str) and _DATE.match(value) is not None)


def quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def unquote(string: str) -> str:
    inner = string[1:-1]
    return re.sub(r"\\(.)", lambda m: "\n" if m[1] == "n" else m[1], inner) if "\\" in inner else inner


def is_negative(name: str) -> bool:
    return name[:1] == "-"


def flip(name: str) -> str:
    """Return the name with the opposite sign."""
    return name[1:] if is_negative(name) else "-" + name


def functor_of(term: tuple[object, ...]) -> str:
    functor = term[0]
    assert isinstance(functor, str)
    return functor


def arguments_of(term: tuple[T, ...]) -> tuple[T, ...]:
    return term[1:]


def flipped(term: tuple[T, ...]) -> tuple[T | str, ...]:
    """Return `-f(a)` for `f(a)`, and the other way round."""
    return (flip(functor_of(term)), *arguments_of(term))


def show_value(value: Value) -> str:
    """Print a value as clingo does."""
    match value:
        case str():
            return value
        case int():
            return str(value)
        case tuple():
            return compound(functor_of(value), list(map(show_value, arguments_of(value))))
        case Decimal():
            return show_decimal(value)
        case datetime():
            return f'@time("{show_time(value)}")'
        case float():
            return "#sup" if value > 0 else "#inf"
        case _:
            assert_never(value)


def compound(functor: str, arguments: list[str]) -> str:
    """Print a compound or a tuple from its printed arguments. A tuple of one gets a trailing comma."""
    is_single = len(arguments) == 1 and functor in (TUPLE, "-")
    return applied(functor, [*arguments, ""] if is_single else arguments)


def applied(functor: str, arguments: Iterable[str]) -> str:
    """Print `functor(arguments)`. A small term with shared parts can give a vast text, so long ones are charged."""
    texts = list(arguments)
    if (size := sum(map(len, texts), len(functor))) > LONG_TEXT:
        spend(size, held=True)
    return f"{functor}({','.join(texts)})"


def show_row(row: Row) -> Iterator[str]:
    # Python prints integers, names and strings as they are, and does so faster.
    return map(str if ATOMIC.issuperset(map(type, row)) else show_value, row)


def simple_row(texts: Sequence[str]) -> Row:
    """Read printed numbers, times, names and strings. Raises `ValueError` for a time that does not exist."""
    return tuple(
        [t if t.lstrip("-")[0] not in "0123456789@" else _figure(t) if "." in t or "@" in t else int(t) for t in texts]
    )


def _figure(text: str) -> Scalar:
    if text[0] != "@":
        return read_number(text)
    if (time := read_time(text.split('"')[1])) is None:
        raise ValueError(text)
    return time


def bounded(term: T, depth: int) -> T:
    """Return a term that a rule has built, unless it is too deep or too large to print and hash."""
    level: list[object] = [term]
    parts = 0
    for _ in range(depth + 1):
        level = [arg for each in level if isinstance(each, tuple) for arg in arguments_of(each)]
        parts += len(level)
        if not level:
            return term
        if parts > _MAX_PARTS:
            raise KbError("limit", f"a rule builds a term of more than {_MAX_PARTS} parts")
    raise KbError("limit", over_limit("a rule builds a term that is nested too deeply", depth, "--max-depth"))
