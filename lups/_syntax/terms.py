"""Terms, with clingo's arithmetic and order.

A ground term is plain data, so that it hashes and packs at C speed: an integer is an `int`, a name or a string
is the `str` that clingo prints for it (a string keeps its quotes), and `f(a,b)` is the tuple `("f", "a", "b")`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from threading import Lock
from typing import Any, ClassVar, TypeAlias
from weakref import WeakValueDictionary

from lups._errors import KbError, over_limit

INT_MIN, INT_MAX = -(2**31), 2**31 - 1
_MAX_NODES = 10_000


class Var:
    """A variable. Each `_` gets a name of its own that starts with `_#`.

    There is one object for each name, so that variables hash and compare at C speed.
    """

    __slots__ = ("__weakref__", "name")
    name: str
    _named: ClassVar["WeakValueDictionary[str, Var]"] = WeakValueDictionary()
    _lock = Lock()

    def __new__(cls, name: str) -> "Var":
        with cls._lock:
            var = cls._named.get(name)
            if var is None:
                var = cls._named[name] = super().__new__(cls)
                var.name = name
            return var

    def __reduce__(self) -> tuple[type["Var"], tuple[str]]:
        return Var, (self.name,)

    def __repr__(self) -> str:
        return f"Var({self.name!r})"

    @property
    def anonymous(self) -> bool:
        return self.name.startswith("_#")


@dataclass(frozen=True, slots=True)
class Op:
    """Arithmetic, or the range `..`."""

    op: str
    args: tuple["Term", ...]


@dataclass(frozen=True, slots=True)
class Anything:
    """The `_` of `not p(X,_)`, which is no variable: the literal says that there is none."""


ANY = Anything()
Term: TypeAlias = int | str | tuple[Any, ...] | Var | Op | Anything
Row: TypeAlias = tuple[Any, ...]
Binding: TypeAlias = dict[Var, Term]


class Undefined(Exception):
    """Arithmetic with no value. The instance that holds it does not exist."""


def quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def unquote(term: str) -> str:
    return re.sub(r"\\(.)", lambda m: "\n" if m[1] == "n" else m[1], term[1:-1]) if "\\" in term else term[1:-1]


def flip(name: str) -> str:
    """The strong complement of a name or a predicate."""
    return name[1:] if name[0] == "-" else "-" + name


def in_range(value: int) -> int:
    if INT_MIN <= value <= INT_MAX:
        return value
    raise KbError("limit", f"arithmetic gives {value}, outside the 32-bit integers {INT_MIN}..{INT_MAX}")


def negate(term: Term) -> Term | None:
    if isinstance(term, int):
        return in_range(-term)
    if isinstance(term, tuple):
        return (flip(term[0]), *term[1:])
    return flip(term) if isinstance(term, str) and term[0] != '"' else None


def calculate(op: str, left: Term, right: Term) -> int | None:
    """One operation on ground terms, or None where it has no value."""
    if not isinstance(left, int) or not isinstance(right, int):
        return None
    if op == "+":
        return in_range(left + right)
    if op == "-":
        return in_range(left - right)
    if op == "*":
        return in_range(left * right)
    if right == 0:
        return None
    quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
    return in_range(quotient) if op == "/" else left - quotient * right


def members(low: Term, high: Term, limit: int) -> range:
    if not isinstance(low, int) or not isinstance(high, int):
        return range(0)
    if high - low >= limit:
        raise KbError("limit", over_limit(f"the range {low}..{high} is too long", limit, "--max-range"))
    return range(low, high + 1)


def order(term: Any) -> tuple[Any, ...]:
    """A sort key that agrees with clingo's comparison of ground terms."""
    if isinstance(term, int):
        return (0, term)
    if isinstance(term, str):
        return (2, unquote(term)) if term[0] == '"' else (1, term[0] == "-", term)
    return (3, term[0][0] == "-", len(term), term[0], *map(order, term[1:]))


def compare(op: str, left: Any, right: Any) -> bool:
    if op == "=":
        return bool(left == right)
    if op == "!=":
        return bool(left != right)
    if not (isinstance(left, int) and isinstance(right, int)):
        left, right = order(left), order(right)
    return bool(
        left < right if op == "<" else left <= right if op == "<=" else left > right if op == ">" else left >= right
    )


def bounded(term: Term, depth: int) -> Term:
    """Return a built term, unless it is too deep or too large to print and hash."""
    level, nodes = [term], 0
    for _ in range(depth + 1):
        level = [arg for each in level if isinstance(each, tuple) for arg in each[1:]]
        nodes += len(level)
        if not level:
            return term
        if nodes > _MAX_NODES:
            raise KbError("limit", f"a rule builds a term of more than {_MAX_NODES} parts")
    raise KbError("limit", over_limit("a rule builds a term that is nested too deeply", depth, "--max-depth"))


def subterms(term: Term) -> Iterator[Term]:
    yield term
    if isinstance(term, (tuple, Op)):
        for arg in term[1:] if isinstance(term, tuple) else term.args:
            yield from subterms(arg)


def variables(term: Term) -> list[Var]:
    if isinstance(term, (str, int)):
        return []
    return [each for each in subterms(term) if isinstance(each, Var)]


def is_ground(term: Term) -> bool:
    return isinstance(term, (str, int)) or (isinstance(term, tuple) and all(map(is_ground, term)))


def substitute(term: Term, binding: Mapping[Var, Term]) -> Term:
    """Fill variables in, and compute the arithmetic that this closes. Raises `Undefined`."""
    if isinstance(term, Var):
        return binding.get(term, term)
    if isinstance(term, tuple):
        return tuple([substitute(arg, binding) for arg in term])
    if not isinstance(term, Op):
        return term
    args = tuple([substitute(arg, binding) for arg in term.args])
    if len(args) == 1 and isinstance(args[0], tuple):
        value = negate(args[0])
    elif term.op == ".." or not all(map(is_ground, args)):
        return Op(term.op, args)
    else:
        value = negate(args[0]) if len(args) == 1 else calculate(term.op, *args)
    if value is None:
        raise Undefined
    return value


def match(pattern: Term, value: Term, binding: Binding) -> bool:
    """Extend `binding` so that `pattern` is `value`. Arithmetic is passed over, so True means "may match"."""
    if isinstance(pattern, Var):
        return binding.setdefault(pattern, value) == value
    if isinstance(pattern, tuple):
        return (
            isinstance(value, tuple)
            and len(pattern) == len(value)
            and all(match(p, v, binding) for p, v in zip(pattern, value, strict=True))
        )
    return isinstance(pattern, (Op, Anything)) or pattern == value


def match_row(patterns: Row, row: Row, binding: Binding) -> bool:
    """`match` for each argument; a None in `row` is an argument that is not known."""
    return all(value is None or match(pattern, value, binding) for pattern, value in zip(patterns, row, strict=True))


def lookup_pattern(args: Row, binding: Mapping[Var, Term]) -> Row:
    """The arguments that `binding` makes ground without arithmetic, with None for the others."""
    return tuple([_known(arg, binding) for arg in args])


def _known(term: Term, binding: Mapping[Var, Term]) -> Term | None:
    if isinstance(term, Var):
        return binding.get(term)
    if isinstance(term, tuple):
        parts = lookup_pattern(term, binding)
        return None if None in parts else parts
    return term if isinstance(term, (str, int)) else None
