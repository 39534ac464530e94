"""Terms as Python values. docs/clients.md has the table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from math import inf
from numbers import Integral
from typing import Any, TypeAlias

from kbd_client._errors import BadRequestError, LimitError

_NAME = re.compile(r"-?_*[a-z][A-Za-z0-9_']*")
_TOKEN = re.compile(
    rf"""\s*(?: (?P<decimal>-?\d+\.\d+) | (?P<integer>-?\d+) | "(?P<string>(?:[^"\\]|\\.)*)"
              | @time\("(?P<time>[^"]*)"\) | (?P<extreme>\#inf|\#sup)
              | (?P<opening>{_NAME.pattern}|-?)\( | (?P<name>{_NAME.pattern}) | (?P<sign>[,)]) )""",
    re.DOTALL | re.VERBOSE,
)
_EXTREMES = {"#inf": -inf, "#sup": inf}
_BOOLEANS = {"true": True, "false": False}
# This is far beyond what the daemon accepts, and small enough for a number to be written out in full.
_MAX_EXPONENT = 400


class Name(str):
    """A name such as `ann`. It equals the plain string, but as a parameter it stays a name and is not quoted."""

    __slots__ = ()

    def __new__(cls, text: str) -> "Name":
        return super().__new__(cls, _checked(text))

    def __repr__(self) -> str:
        return f"Name({str(self)!r})"


@dataclass(frozen=True, init=False)
class Function:
    """A term or an atom with arguments. `Function("car", "red", 4)` is `car("red",4)`."""

    name: str
    args: tuple["Value", ...]

    def __init__(self, name: str, *args: "Value") -> None:
        # A minus sign alone negates a tuple.
        object.__setattr__(self, "name", name if name == "-" else _checked(name))
        object.__setattr__(self, "args", args)

    def __str__(self) -> str:
        if self.name == "-":
            return "-" + show(self.args)
        return f"{self.name}({','.join(map(show, self.args))})" if self.args else self.name

    def __repr__(self) -> str:
        return f"Function({', '.join(map(repr, (self.name, *self.args)))})"


Value: TypeAlias = int | Decimal | float | str | date | timedelta | Function | tuple["Value", ...]
Params: TypeAlias = Mapping[str, Value | Mapping[str, str]]


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        odd = _NAME.match(name)
        reason = f"{name[odd.end()]!r} cannot stand in one" if odd else "one starts with a lower-case ASCII letter"
        raise ValueError(f"{name!r} is not a name: {reason}; pass other text as a str")
    return name


def show(value: object) -> str:
    match value:
        case Name() | Function():
            return str(value)
        case str():
            return '"' + value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
        case bool():
            return str(value).lower()
        case Integral():
            return _show_number(Decimal(int(value)))
        case float():
            return _show_number(Decimal(repr(float(value))))
        case Decimal():
            return _show_number(value)
        case timedelta():
            return _show_number(Decimal(f"{value // timedelta(microseconds=1)}e-6"))
        case date():
            return f'@time("{_in_utc(value).isoformat().removesuffix("+00:00")}Z")'
        case tuple():
            return f"({','.join(map(show, value))}{',' * (len(value) == 1)})"
        case _:
            kinds = "numbers, str, bool, datetime, date, timedelta, tuple, Name and Function"
            raise BadRequestError(f"a term is made of {kinds}, not {type(value).__name__}")


def _show_number(value: Decimal) -> str:
    if value.is_nan():
        raise BadRequestError("NaN is no value; leave the fact out, and ask `not p(X,_)`")
    if value.is_infinite():
        return "#sup" if value > 0 else "#inf"
    if value and abs(value.adjusted()) > _MAX_EXPONENT:
        raise LimitError("a number is outside the 64-bit range, or has more than 18 decimal places")
    text = format(value, "f") if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _in_utc(value: date) -> datetime:
    """A datetime without a zone is local time, as it is everywhere in Python. A date starts at midnight in UTC."""
    return value.astimezone(UTC) if isinstance(value, datetime) else datetime.combine(value, time(), UTC)


def _encoded(value: object) -> object:
    """A parameter's form on the wire. A value that msgpack cannot hold exactly is sent as a term's text."""
    is_plain = type(value) in (str, bool) or (type(value) is int and -(2**63) <= value < 2**63)
    if (
        is_plain
        or value is None
        or isinstance(value, Mapping)
        or (isinstance(value, str) and not isinstance(value, Name))
    ):
        return value
    return {"term": show(value)}


def encode_params(params: Params | None) -> dict[str, Any]:
    if not params:
        return {}
    if not hasattr(params, "items"):
        raise BadRequestError(
            f'`params` is one dict from names to values, such as {{"who": "ann"}} for $who, and not a '
            f"{type(params).__name__}; for several rows, give each value a name of its own, or send an update for each"
        )
    return {name: _encoded(value) for name, value in params.items()}


def from_typed(value: Any) -> Value:
    """The value of a term, from its form in a typed answer."""
    if isinstance(value, dict):
        return Decimal(value["decimal"]) if "decimal" in value else _parse(value["term"], _BOOLEANS)
    native: Value = value if isinstance(value, str | int) else value.to_datetime()
    return native


def parse_term(text: str) -> Value:
    """The value of a term or an atom, from the text that kbd prints."""
    return _parse(text, {})


def _parse(text: str, names: Mapping[str, Value]) -> Value:
    stack: list[list[Any]] = [[]]
    position, wants_term = 0, True
    while (token := _TOKEN.match(text, position)) is not None:
        kind = token.lastgroup or ""
        part = token[kind]
        # Only a tuple may be empty, or end in a comma.
        closes_tuple = kind == "sign" and part == ")" and len(stack) > 1 and stack[-1][0] in ("", "-")
        if (wants_term == (kind == "sign") and not closes_tuple) or (kind == "sign" and len(stack) == 1):
            break
        position = token.end()
        if kind == "opening":
            stack.append([part])
        elif kind != "sign":
            stack[-1].append(_simple(kind, part, names))
        elif part == ")":
            name, *args = stack.pop()
            stack[-1].append(Function(name, *args) if name else tuple(args))
        wants_term = kind == "opening" or (kind == "sign" and part == ",")
    if text[position:].strip() or len(stack) != 1 or wants_term:
        raise ValueError(f"{text!r} is not a term")
    value: Value = stack[0][0]
    return value


def _simple(kind: str, text: str, names: Mapping[str, Value]) -> Value:
    match kind:
        case "name":
            return names[text] if text in names else Name(text)
        case "integer":
            return int(text)
        case "string":
            return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], text)
        case "decimal":
            return Decimal(text)
        case "time":
            return datetime.fromisoformat(text)
        case "extreme":
            return _EXTREMES[text]
        case _:
            raise AssertionError(kind)
