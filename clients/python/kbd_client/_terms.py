"""Terms as Python values: an integer is an `int`, a string a `str`, a name a `Name`, and the rest a `Function`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from kbd_client._errors import BadRequestError

_NAME = re.compile(r"-?_*[a-z][A-Za-z0-9_']*")
_TOKEN = re.compile(rf'\s*(?:(-?\d+)|"((?:[^"\\]|\\.)*)"|({_NAME.pattern})(\()?|([,)]))', re.DOTALL)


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
        object.__setattr__(self, "name", _checked(name))
        object.__setattr__(self, "args", args)

    def __str__(self) -> str:
        return f"{self.name}({','.join(map(_show, self.args))})" if self.args else self.name

    def __repr__(self) -> str:
        return f"Function({', '.join(map(repr, (self.name, *self.args)))})"


Value: TypeAlias = int | str | Function
Params: TypeAlias = Mapping[str, Value | Mapping[str, str]]


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        odd = _NAME.match(name)
        reason = f"{name[odd.end()]!r} cannot stand in one" if odd else "one starts with a lower-case ASCII letter"
        raise ValueError(f"{name!r} is not a name: {reason}; pass other text as a str")
    return name


def _show(value: Value) -> str:
    if isinstance(value, Name | Function) or type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise BadRequestError(f"a term is made of int, str, Name and Function, not {type(value).__name__}")
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def encode_params(params: Params | None) -> dict[str, Any]:
    if not params:
        return {}
    if not hasattr(params, "items"):
        raise BadRequestError(
            f'`params` is one dict from names to values, such as {{"who": "ann"}} for $who, and not a '
            f"{type(params).__name__}; for several rows, give each value a name of its own, or send an update for each"
        )
    return {name: {"term": _show(v)} if isinstance(v, Name | Function) else v for name, v in params.items()}


def parse_term(text: str) -> Value:
    """The value of a term or an atom, from the text that kbd prints."""
    stack: list[list[Any]] = [[]]
    position, wants_term = 0, True
    while (token := _TOKEN.match(text, position)) is not None:
        number, string, name, opening, sign = token.groups()
        if wants_term == bool(sign) or (sign and len(stack) == 1):
            break
        position, wants_term = token.end(), bool(opening) or sign == ","
        if opening:
            stack.append([name])
        elif sign == ")":
            parts = stack.pop()
            stack[-1].append(Function(*parts))
        elif string is not None:
            stack[-1].append(re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], string))
        elif not sign:
            stack[-1].append(Name(name) if name else int(number))
    if text[position:].strip() or len(stack) != 1 or wants_term:
        raise ValueError(f"{text!r} is not a term")
    value: Value = stack[0][0]
    return value
