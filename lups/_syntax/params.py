"""The values that a request's `params` stand for."""

from collections.abc import Mapping

from lups._errors import KbError, clip
from lups._limits import Limits
from lups._syntax.rules import RuleParser
from lups._syntax.terms import Undefined, is_ground, substitute
from lups._values.kinds import INT_MAX, INT_MIN, Value, quote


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
    if type(value) is int:
        if not INT_MIN <= value <= INT_MAX:
            raise KbError("limit", "it is outside the 32-bit integers; use a smaller unit, or a string")
        return value
    if isinstance(value, str):
        return _ground_term(quote(value), limits)
    if isinstance(value, dict) and list(value) == ["term"] and isinstance(value["term"], str):
        return _ground_term(value["term"], limits)
    raise KbError("bad_request", 'it must be an integer, a string, or {"term": "f(a)"}')


def _ground_term(text: str, limits: Limits) -> Value:
    parser = RuleParser(text, {}, limits).started()
    try:
        term = substitute(parser.term(2), {})
    except Undefined:
        raise KbError("bad_request", "its arithmetic has no value") from None
    parser.expect("end", "the end of the term")
    if not is_ground(term):
        raise KbError("bad_request", "it must be one ground term, without variables or ranges")
    return term
