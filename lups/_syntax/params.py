"""Converts the `params` of a request to values, and values to the typed form that replies carry."""

import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from math import isfinite
from typing import assert_never

from lups._context import Limits
from lups._errors import KbError, clip
from lups._syntax.term_parser import TermParser
from lups._syntax.terms import Undefined, is_ground, substitute
from lups._values.functions import TRUTH_NAMES
from lups._values.kinds import Value, is_string, quote, show_value, unquote
from lups._values.numbers import in_range, read_number, show_decimal

_DECIMAL = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_BOOLEANS = {name: truth for truth, name in TRUTH_NAMES.items()}
# A short name or string is checked without the parser, and is too small to charge to the budget.
_PLAIN_LENGTH = 200
_NAME = re.compile(rf"(?!not\Z)[a-z]\w{{0,{_PLAIN_LENGTH}}}", re.ASCII)


def parse_params(params: Mapping[str, object], limits: Limits) -> dict[str, Value]:
    values = {}
    for name, value in params.items():
        try:
            values[name] = _parameter(value, limits)
        except KbError as error:
            code = "limit" if error.code == "limit" else "bad_request"
            raise KbError(code, f"the parameter {clip(name, 40)!r}: {error}") from None
    return values


def _parameter(value: object, limits: Limits) -> Value:
    match value:
        case bool():
            return TRUTH_NAMES[value]
        case int():
            return in_range(value)
        case str():
            is_plain = len(value) <= _PLAIN_LENGTH and value.isprintable()
            return quote(value) if is_plain else _ground_term(quote(value), limits)
        case float() if isfinite(value):
            return read_number(show_decimal(Decimal(repr(value))))
        case {"term": str(text), **rest} if not rest:
            return text if _NAME.fullmatch(text) else _ground_term(text, limits)
        case {"decimal": str(text), **rest} if not rest and _DECIMAL.fullmatch(text):
            return read_number(text)
        case None:
            raise KbError("bad_request", "there is no null; leave the fact out, and ask `not p(X,_)`")
        case _:
            kinds = 'a finite number, a string, a boolean, a timestamp, {"decimal": "19.99"} or {"term": "f(a)"}'
            raise KbError("bad_request", f"it must be {kinds}")


def _ground_term(text: str, limits: Limits) -> Value:
    parser = TermParser(text, {}, limits).started()
    try:
        term = substitute(parser.term(2), {})
    except Undefined:
        raise KbError("bad_request", parser.lints[0][1] if parser.lints else "its arithmetic has no value") from None
    parser.expect("end", "the end of the term")
    if not is_ground(term):
        raise KbError("bad_request", "it must be one ground term, without variables or ranges")
    return term


def typed_value(value: Value) -> object:
    match value:
        case int() | datetime():
            return value
        case str():
            return unquote(value) if is_string(value) else _BOOLEANS.get(value, {"term": value})
        case Decimal():
            return {"decimal": show_value(value)}
        case tuple() | float():
            return {"term": show_value(value)}
        case _:
            assert_never(value)
