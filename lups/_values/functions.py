"""The table of the `@` functions. The parser, the evaluator, completion, the MCP guide and the docs all read it.

A function is written for plain Python values. Its parameters say how each argument is read, and where one cannot be,
the function has no value.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from fractions import Fraction
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from math import floor
from typing import Any, NamedTuple, TypeAlias

from lups._budget import LONG_TEXT, require, spend
from lups._errors import KbError
from lups._values.kinds import Value, is_string, quote, show_value, unquote
from lups._values.numbers import Number, is_number, read_number, rounded
from lups._values.operators import Operator
from lups._values.times import from_epoch, read_time, seconds_since, zone

TRUTH_NAMES = {True: "true", False: "false"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)", re.ASCII)


class Parameter(NamedTuple):
    """One parameter. `read` converts an argument or returns None, and `wanted` says in words what it must be."""

    read: Callable[[Value], Any]
    wanted: str


def _text(value: Value) -> str | None:
    return unquote(value) if isinstance(value, str) and is_string(value) else None


def _text_as(convert: Callable[[str], Any], wanted: str) -> Parameter:
    def read(value: Value) -> Any:
        try:
            return None if (text := _text(value)) is None else convert(text)
        except ValueError:
            return None

    return Parameter(read, wanted)


@lru_cache(64)
def _pattern(text: str) -> Any:
    # Imported here, since few bases need it and every command would wait for it.
    import re2

    options = re2.Options()
    options.log_errors, options.never_capture, options.max_mem = False, True, 2 << 20
    try:
        return re2.compile(text, options)
    except re2.error as error:
        if "too large" in str(error):
            raise KbError("limit", "a regular expression is too large; repeat less in it") from None
        return None


def _instant(value: Value) -> datetime | None:
    if is_number(value):
        return from_epoch(value)
    return None if (text := _text(value)) is None else read_time(text)


_ANY = Parameter(lambda value: value, "a term")
_TEXT = Parameter(_text, "a string")
_AMOUNT = Parameter(lambda value: value if is_number(value) else None, "a number")
_WHOLE = Parameter(lambda value: value if type(value) is int else None, "a whole number")
_COUNT = Parameter(lambda value: value if type(value) is int and value >= 0 else None, "a whole number, 0 or more")
_TIME = Parameter(lambda value: value if isinstance(value, datetime) else None, 'a time, such as @time("2030-01-31")')
_INSTANT = Parameter(_instant, 'ISO 8601 text such as "2030-01-31T12:00Z", or a number of seconds')
_ZONE = _text_as(zone, 'an IANA zone, such as "Europe/Lisbon"')
_REGEX = _text_as(_pattern, "a regular expression in RE2's syntax")
_ADDRESS = _text_as(ip_address, 'an IP address, such as "10.1.2.3"')
_NETWORK = _text_as(lambda text: ip_network(text, strict=False), 'a network, such as "10.0.0.0/8"')


@dataclass(frozen=True, eq=False)
class Builtin:
    """One `@` function. `usage` names its parameters, of which the last may be `optional` or `repeated`."""

    group: str
    usage: str
    summary: str
    example: str
    parameters: tuple[Parameter, ...]
    compute: Callable[..., Value | None]
    optional: bool = False
    repeated: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    @property
    def name(self) -> str:
        return self.usage.partition("(")[0]

    @property
    def is_test(self) -> bool:
        return self.group == "tests"

    def takes(self, count: int) -> bool:
        return count >= len(self.parameters) - self.optional and (self.repeated or count <= len(self.parameters))

    def parameter(self, position: int) -> Parameter:
        return self.parameters[min(position, len(self.parameters) - 1)]

    def apply(self, *values: Value) -> Value | None:
        arguments = [self.parameter(position).read(value) for position, value in enumerate(values)]
        return None if any(each is None for each in arguments) else self.compute(*arguments)

    def misfit(self, values: tuple[Value | None, ...]) -> tuple[Value, str] | None:
        """Return the first argument that does not fit, and what is wanted there. None stands for an unknown one."""
        for position, value in enumerate(values):
            if value is not None and (parameter := self.parameter(position)).read(value) is None:
                return value, parameter.wanted
        return None


Function: TypeAlias = Operator | Builtin


def is_infix(function: Function) -> bool:
    return isinstance(function, Operator) and function.arity == 2


def _string(text: str) -> Value:
    if len(text) > LONG_TEXT:
        spend(len(text))
    return quote(text)


def _concat(*texts: str) -> Value:
    require(sum(map(len, texts)))
    return _string("".join(texts))


def _div(left: Number, right: Number) -> Value | None:
    return rounded(Fraction(left) / Fraction(right)) if right else None


def _in_network(address: IPv4Address | IPv6Address, network: IPv4Network | IPv6Network) -> Value:
    return TRUTH_NAMES[address in network]


def _calendar(name: str, summary: str, part: Callable[[datetime], int]) -> Builtin:
    def compute(time: datetime, where: tzinfo = UTC) -> Value:
        try:
            return part(time.astimezone(where))
        except OverflowError:
            raise KbError("limit", "a local time is outside the years 1 to 9999") from None

    example = f'@{name}(@time("2030-01-31T23:30Z"),"Asia/Tokyo")'
    return Builtin("times", f"@{name}(T[,Zone])", summary, example, (_TIME, _ZONE), compute, optional=True)


def _test(usage: str, summary: str, example: str, last: Parameter, holds: Callable[[str, Any], object]) -> Builtin:
    return Builtin("tests", usage, summary, example, (_TEXT, last), lambda *both: TRUTH_NAMES[bool(holds(*both))])


_TABLE = (
    Builtin("numbers", "@div(A,B)", "A divided by B, to 18 places", "@div(7,2)", (_AMOUNT, _AMOUNT), _div),
    Builtin("numbers", "@round(X,Places)", "X rounded half to even", "@round(2.345,2)", (_AMOUNT, _WHOLE),
            lambda value, places: rounded(Fraction(value), places)),
    Builtin("numbers", "@floor(X)", "the greatest whole number not above X", "@floor(-1.5)", (_AMOUNT,), floor),
    Builtin("numbers", "@min(A,B)", "the smaller of two numbers", "@min(3,2.5)", (_AMOUNT, _AMOUNT), min),
    Builtin("numbers", "@max(A,B)", "the greater of two numbers", "@max(3,2.5)", (_AMOUNT, _AMOUNT), max),
    Builtin("strings", "@lower(S)", "S in lower case", '@lower("Zoë")', (_TEXT,), lambda text: _string(text.lower())),
    Builtin("strings", "@upper(S)", "S in upper case", '@upper("Zoë")', (_TEXT,), lambda text: _string(text.upper())),
    Builtin("strings", "@length(S)", "the number of characters", '@length("Zoë")', (_TEXT,), len),
    Builtin("strings", "@concat(A,B,...)", "the strings joined", '@concat("a","/","b")', (_TEXT, _TEXT), _concat,
            repeated=True),
    Builtin("strings", "@substring(S,From,Count)", "Count characters, where the first of S is number 0",
            '@substring("kettle",1,3)', (_TEXT, _COUNT, _COUNT), lambda text, at, n: _string(text[at : at + n])),
    _test("@starts_with(S,T)", "whether S starts with T", '@starts_with("/a/x","/a/")', _TEXT, str.startswith),
    _test("@ends_with(S,T)", "whether S ends with T", '@ends_with("a.pdf",".txt")', _TEXT, str.endswith),
    _test("@contains(S,T)", "whether T is somewhere in S", '@contains("teapot","pot")', _TEXT, str.__contains__),
    _test("@matches(S,Regex)", "whether the regular expression matches anywhere in S", '@matches("Tea","(?i)^tea")',
          _REGEX, lambda text, pattern: pattern.search(text)),
    Builtin("tests", "@in_network(Address,Cidr)", "whether an IPv4 or IPv6 address is in a network",
            '@in_network("10.1.2.3","10.0.0.0/8")', (_ADDRESS, _NETWORK), _in_network),
    Builtin("times", "@time(TextOrSeconds)", "the time of ISO 8601 text, or that many seconds after the start of 1970",
            '@time("2030-01-31T13:00+01:00")', (_INSTANT,), lambda time: time),
    Builtin("times", "@epoch(T)", "the seconds since the start of 1970", '@epoch(@time("2030-01-31"))', (_TIME,),
            seconds_since),
    _calendar("year", "the year, in UTC or in an IANA zone", lambda time: time.year),
    _calendar("month", "the month, from 1", lambda time: time.month),
    _calendar("day", "the day of the month", lambda time: time.day),
    _calendar("hour", "the hour, from 0 to 23", lambda time: time.hour),
    _calendar("minute", "the minute", lambda time: time.minute),
    _calendar("weekday", "the day of the week, where 1 is Monday", datetime.isoweekday),
    Builtin("kinds", "@string(Term)", "any term as a string; a string stays as it is", "@string(ann)", (_ANY,),
            lambda value: value if _text(value) is not None else _string(show_value(value))),
    Builtin("kinds", "@number(Text)", "the number that a string spells, if any", '@number("19.90")', (_TEXT,),
            lambda text: read_number(text) if _NUMBER.fullmatch(text) else None),
)  # fmt: skip
BUILTINS = {each.name: each for each in _TABLE}
TIME = BUILTINS["@time"]


def _named(name: str) -> Builtin:
    return BUILTINS[name]
