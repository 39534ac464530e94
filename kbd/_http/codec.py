"""Converting JSON to a request's fields, and a reply to JSON and a status.

No digit of a number is lost, even for a client whose only numbers are doubles.
"""

import json
import re
from datetime import datetime
from decimal import Decimal
from typing import Any

from msgpack import Timestamp

from kbd._core.protocol.operation import Operation
from kbd._core.protocol.wire import MAX_VALUES, Message
from kbd._http.backend import Refusal

_SAFE = 2**53 - 1
_LONG_INTEGER = re.compile(r"[:,\[]-?[0-9]{16}").search
_STRINGS = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_TIME = re.compile(r"[-+:.,\w ]{1,64}", re.ASCII)
_OUT_OF_RANGE = "a number is outside the 64-bit range, or has more than 18 decimal places; pass a code as a string"
BY_CODE = {
    **dict.fromkeys(["bad_request", "syntax", "unsafe", "unsupported"], 400),
    "denied": 403,
    **dict.fromkeys(["no_such_kb", "no_such_state"], 404),
    **dict.fromkeys(["clash", "inconsistent", "exists", "stale", "unmet"], 409),
    **dict.fromkeys(["suspect", "limit"], 422),
    **dict.fromkeys(["storage", "internal"], 500),
    "busy": 503,
    # These are a client's own errors, which only the console can pass on.
    **dict.fromkeys(["deadline", "closed"], 503),
}


def _bad(message: str) -> Refusal:
    return Refusal(400, "bad_request", message)


def _integer(text: str) -> int:
    if len(text) > 20 or not -(2**63) <= (value := int(text)) < 2**63:
        raise Refusal(422, "limit", _OUT_OF_RANGE)
    return value


def _fraction(text: str) -> float | Message:
    """A float stands for the shortest decimal that prints as it, so any other decimal is passed on as text."""
    if len(text) > 400 or len(text.lower().partition("e")[2]) > 4:
        raise Refusal(422, "limit", _OUT_OF_RANGE)
    exact, near = Decimal(text), float(text)
    return near if Decimal(repr(near)) == exact else {"decimal": format(exact, "f")}


def _constant(word: str) -> None:
    raise _bad(f"{word} is no JSON value")


def _object(pairs: list[tuple[str, Any]]) -> Message:
    if len(made := dict(pairs)) < len(pairs):
        raise _bad("an object has the same key twice")
    return made


_decode = json.JSONDecoder(
    parse_int=_integer, parse_float=_fraction, parse_constant=_constant, object_pairs_hook=_object
).decode


def decode(body: bytes) -> Any:
    try:
        text = body.decode("utf-8-sig")
        # A few bytes can encode a whole container, so the number of values is bounded too.
        if len(text) > MAX_VALUES and sum(map(_STRINGS.sub("", text).count, ",[{")) > MAX_VALUES:
            raise Refusal(413, "limit", f"a request holds at most {MAX_VALUES} values")
        return _decode(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise _bad(
            f'the body is not JSON ({place}: {error.msg.lower()}); send an object such as {{"text": "..."}}'
        ) from None
    except UnicodeError:
        raise _bad("the body is not UTF-8") from None
    except RecursionError:
        raise _bad("the body is nested too deeply") from None


def fields_in(body: bytes) -> Message:
    fields = decode(body) if body.strip() else {}
    if not isinstance(fields, dict):
        raise _bad('a request is one JSON object, such as {"text": "holds p(X)?"}')
    return fields


def read_params(fields: Message) -> None:
    """Check the parameters' forms. JSON has no times, so one may be `{"time": "2030-01-31T12:00:00Z"}`."""
    queries = fields.get("queries")
    owners = [fields, *queries] if type(queries) is list else [fields]
    for owner in owners:
        if type(owner) is dict and type(params := owner.get("params")) is dict:
            owner["params"] = {name: _parameter(name, value) for name, value in params.items()}


def _parameter(name: str, value: object) -> object:
    match value:
        case str() | int() | float():
            return value
        case {"decimal": str(), **rest} | {"term": str(), **rest} if not rest:
            return value
        case {"time": str(text), **rest} if not rest and _TIME.fullmatch(text):
            return {"term": f'@time("{text}")'}
        case _:
            forms = '{"decimal": "19.99"}, {"time": "2030-01-31T12:00:00Z"} or {"term": "f(a)"}'
            null = "; there is no null, so leave the fact out" if value is None else ""
            raise _bad(f"the parameter {name[:40]!r} must be a string, a number, a boolean, {forms}{null}")


def _time(value: object) -> Message:
    time = value.to_datetime() if isinstance(value, Timestamp) else value
    if not isinstance(time, datetime):
        raise TypeError(f"a reply cannot hold a {type(value).__name__}")
    return {"time": time.replace(tzinfo=None).isoformat() + "Z"}


_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, separators=(",", ":"), default=_time).encode


def _widened(value: Any) -> Any:
    if type(value) is int:
        return value if abs(value) <= _SAFE else {"decimal": str(value)}
    if isinstance(value, dict):
        return {name: each if name == "id" else _widened(each) for name, each in value.items()}
    return list(map(_widened, value)) if isinstance(value, list | tuple) else value


def encode(reply: Message, *, verbatim: bool = False) -> bytes:
    """An integer that a double would round goes as a decimal, unless the reply is to be sent back `verbatim`."""
    text = _encode(reply)
    if not verbatim and _LONG_INTEGER(text):
        text = _encode(_widened(reply))
    return text.encode(errors="backslashreplace")


def status_of(operation: Operation, reply: Message) -> int:
    if reply["ok"]:
        return 201 if operation.creates else 200
    error = reply["error"]
    return 503 if error.get("retry") else 413 if "max_request" in error else BY_CODE[error["code"]]
