"""Terms, which are values and whatever else may stand in their place in a rule.

A ground term is its own value, and a compound with variables is a tuple, like one without. `parts` and `map_parts` say
what each kind of term contains, and `subterms`, `occurrences` and `replacing` are the walks that are built on them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar, TypeAlias, TypeGuard, TypeVar, assert_never, cast, overload

from lups._caches import Interned
from lups._values.functions import Function
from lups._values.kinds import ATOMIC, Pattern, Row, Scalar, Value, arguments_of, flipped, functor_of
from lups._values.operators import Operator


@dataclass(frozen=True, eq=False)
class Var(Interned):
    name: str
    anonymous: ClassVar[bool] = False


class Anonymous(Var):
    """The variable `_`. Each occurrence in a command has a name of its own, which is never shown."""

    anonymous = True


class Now(Var):
    """The variable `#now`. It is filled in before evaluation, and stays unfilled only in a command that fires later."""


NOW = Now("#now")


@dataclass(frozen=True, slots=True)
class Local:
    """A variable of one element of an aggregate. It is no variable of the rule, so substitution leaves it alone."""

    name: str
    anonymous: bool = False


@dataclass(frozen=True, slots=True)
class Op:
    function: Function
    operands: "Terms"


@dataclass(frozen=True, slots=True)
class Range:
    """`low..high`, which stands for each of its members and is never a value itself."""

    low: "Term"
    high: "Term"


@dataclass(frozen=True, slots=True)
class Anything:
    """The `_` of `not p(X,_)`. It is a wildcard and not a variable: the literal says that no value fits there."""


ANY = Anything()
Term: TypeAlias = Scalar | tuple["Term", ...] | Var | Local | Op | Range | Anything
Terms: TypeAlias = tuple[Term, ...]
Binding: TypeAlias = dict[Var, Value]
Substitution: TypeAlias = dict[Var, Term]
TermMap: TypeAlias = Callable[[Term], Term]
K = TypeVar("K")
# The most common types of term without parts, for which the walks need not call `parts`.
_LEAVES = ATOMIC | {Var, Anonymous, Local}


class Undefined(Exception):
    """Raised for arithmetic that has no value. The instance of the rule that contains it does not exist."""

    def __init__(self, function: Function, operands: Row) -> None:
        self.function, self.operands = function, operands


def parts(term: Term) -> Terms:
    """Return the terms directly inside this one."""
    match term:
        case str() | Var() | int() | Anything() | Local() | Decimal() | datetime() | float():
            return ()
        case tuple():
            return arguments_of(term)
        case Op():
            return term.operands
        case Range():
            return term.low, term.high
        case _:
            assert_never(term)


def map_parts(term: Term, change: TermMap) -> Term:
    """Rebuild a term with `change` applied to each of its `parts`."""
    match term:
        case str() | Var() | int() | Anything() | Local() | Decimal() | datetime() | float():
            return term
        case tuple():
            return (functor_of(term), *map(change, arguments_of(term)))
        case Op():
            return Op(term.function, tuple(map(change, term.operands)))
        case Range():
            return Range(change(term.low), change(term.high))
        case _:
            assert_never(term)


def subterms(term: Term) -> Iterator[Term]:
    """Yield the term itself, and then every term inside it."""
    yield term
    for part in parts(term):
        yield from subterms(part)


def occurrences(terms: Iterable[Term], kind: type[K], *, outside: tuple[type, ...] = ()) -> list[K]:
    """Return every subterm of a kind, from left to right, without looking into terms of the kinds in `outside`."""
    found: list[K] = []
    for term in terms:
        if isinstance(term, kind):
            found.append(term)
        if type(term) not in _LEAVES and not isinstance(term, outside) and (inner := parts(term)):
            found += occurrences(inner, kind, outside=outside)
    return found


@overload
def replacing(kind: type[K], new: Callable[[K], Term]) -> TermMap: ...
@overload
def replacing(kind: tuple[type, ...], new: TermMap) -> TermMap: ...
def replacing(kind: type | tuple[type, ...], new: Callable[[Any], Term]) -> TermMap:
    """Return the function that replaces each outermost subterm of a kind with what `new` makes of it.

    `replacing(Var, lambda _: 0)` turns `f(X,Y+1)` into `f(0,0+1)`. It computes nothing, where `substitute` does.
    """

    def change(term: Term) -> Term:
        if isinstance(term, kind):
            return new(term)
        return term if type(term) in _LEAVES else map_parts(term, change)

    return change


def outermost_node(term: Term) -> Term:
    """Return a term with its parts blanked out, so that terms with the same functor or operator compare equal."""
    return map_parts(term, lambda _: ANY)


def variables(terms: Terms) -> tuple[Var, ...]:
    """Return the variables of the terms, in order of first occurrence."""
    found: dict[Var, None] = {}
    for term in terms:
        if isinstance(term, Var):
            found[term] = None
        elif type(term) not in _LEAVES and (inner := parts(term)):
            found.update(dict.fromkeys(variables(inner)))
    return tuple(found)


def locals_in(terms: Terms) -> list[Local]:
    return occurrences(terms, Local)


def is_ground(term: Term | None) -> TypeGuard[Value]:
    match term:
        case str() | int():
            return True
        case Var() | Op() | Range() | Anything() | Local() | None:
            return False
        case tuple():
            return all(map(is_ground, term))
        case Decimal() | datetime() | float():
            return True
        case _:
            assert_never(term)


def all_ground(terms: Terms) -> bool:
    return all(map(is_ground, terms))


def as_row(terms: Terms) -> Row | None:
    """Return the terms as a row of values, or None unless they are all ground."""
    return cast(Row, terms) if all_ground(terms) else None


def contains(terms: Terms, kind: type[Op | Range | Anything | Local | Now]) -> bool:
    for term in terms:  # noqa: SIM110 (a hot loop)
        if type(term) not in ATOMIC and (isinstance(term, kind) or contains(parts(term), kind)):
            return True
    return False


def computed(term: Op) -> Term:
    """Return the value of an operation, or the operation if it still has variables. Raises `Undefined`."""
    operands = term.operands
    if term.function is Operator.NEGATE and isinstance(operands[0], tuple):
        return flipped(operands[0])
    if (values := as_row(operands)) is None:
        return term
    if (value := term.function.apply(*values)) is None:
        raise Undefined(term.function, values)
    return value


def substitute(term: Term, binding: Mapping[Var, Term]) -> Term:
    """Fill variables in, and compute the arithmetic that becomes ground. Raises `Undefined`."""
    if isinstance(term, Var):
        return binding.get(term, term)
    if type(term) in ATOMIC:
        return term
    filled = map_parts(term, lambda part: substitute(part, binding))
    return computed(filled) if isinstance(filled, Op) else filled


def substitute_leniently(term: Term, binding: Mapping[Var, Term]) -> Term:
    """Substitute like `substitute`, but leave arithmetic that has no value as it is."""
    if isinstance(term, Var):
        return binding.get(term, term)
    if type(term) in ATOMIC:
        return term
    filled = map_parts(term, lambda part: substitute_leniently(part, binding))
    try:
        return computed(filled) if isinstance(filled, Op) else filled
    except Undefined:
        return filled


def substitute_all(terms: Terms, binding: Mapping[Var, Term]) -> Terms:
    return tuple([substitute(term, binding) for term in terms])


def may_match(terms: Terms, pattern: Pattern, binding: Binding) -> bool:
    """Extend `binding` so that the terms fit the pattern. Arithmetic and ranges are taken to fit any value."""
    for term, value in zip(terms, pattern, strict=True):
        if value is None:
            continue
        match term:
            case Var():
                fits = binding.setdefault(term, value) == value
            case str() | int() | Decimal() | datetime() | float():
                fits = term == value
            case tuple():
                fits = isinstance(value, tuple) and len(term) == len(value) and may_match(term, value, binding)
            case Op() | Range() | Anything() | Local():
                fits = True
            case _:
                assert_never(term)
        if not fits:
            return False
    return True


def lookup_pattern(terms: Terms, binding: Mapping[Var, Value]) -> Pattern:
    """Return the value of each term that `binding` makes ground without arithmetic, and None for the others."""
    return tuple([_value_of(term, binding) for term in terms])


def _value_of(term: Term, binding: Mapping[Var, Value]) -> Value | None:
    match term:
        case Var():
            return binding.get(term)
        case str() | int() | Decimal() | datetime() | float():
            return term
        case tuple():
            values = tuple([value for value in lookup_pattern(term, binding) if value is not None])
            return values if len(values) == len(term) else None
        case Op() | Range() | Anything() | Local():
            return None
        case _:
            assert_never(term)
