"""Bytes to a checked request, and a reply to bytes."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import msgpack

from kbd._core.times import show_time
from kbd._options import Options
from lups._face import CURRENT, KbError, clip, nearest, over_limit

VERSION = 1
Message: TypeAlias = dict[str, Any]
_SMALL = 1 << 16
# What a log entry has beside the update's own fields, so that any update that was taken can be replayed.
_ENTRY_BYTES = 2_000
_MAX_VALUES = 1_000_000
_BASE_NAME = re.compile(r"\w[\w.:@/+-]{0,127}")


class Field(NamedTuple):
    accepts: Callable[[Any], object]
    wanted: str


def _label(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= 256 and "\0" not in value


def _seconds(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and value >= 0


_TEXT = Field(lambda value: type(value) is str, "a string")
_LABEL = Field(_label, "a string of 1 to 256 characters, without NUL")
_FLAG = Field(lambda value: type(value) is bool, "true or false")
_COUNT = Field(lambda value: type(value) is int and 0 <= value < 1 << 62, "a whole number, not below 0")
_LIMIT = Field(lambda value: type(value) is int and value >= 1, "a whole number, 1 or more")
_WAIT = Field(_seconds, "a number of seconds")
_STATE = Field(lambda value: _COUNT.accepts(value) or type(value) is str, "a state's number or an ISO 8601 time")
_PARAMS = Field(lambda value: type(value) is dict and all(map(_label, value)), "a map from names to values")
_BASE = Field(lambda v: type(v) is str and _BASE_NAME.fullmatch(v), "a name of up to 128 letters, digits and _.:@/+-")
_TERM = Field(lambda value: type(value) is str, 'a term as text, such as ann or "ann@example.org" with its quotes')
_ENGINE = Field(lambda value: value in ("auto", "clingo"), "auto or clingo")
_ON_WARNING = Field(lambda value: value in ("accept", "refuse"), "accept or refuse")
_EDITION = Field(
    lambda value: type(value) is int and 1 <= value <= CURRENT, f"from 1 to {CURRENT:d}; a later one needs a later kbd"
)
_COMMON = {
    "op": _TEXT,
    "id": Field(lambda _: True, "anything"),
    "kb": _BASE,
    "v": Field(
        lambda value: type(value) is int and value == VERSION, f"{VERSION}, the version that this daemon speaks"
    ),
    "timeout": Field(lambda value: _seconds(value) and value > 0, "a number of seconds above 0"),
}
_ASKING = {"text": _TEXT, "params": _PARAMS, "limit": _LIMIT, "engine": _ENGINE, "local": _FLAG, "typed": _FLAG}
_REVISING = {"two_valued": _FLAG, "fewest": _FLAG, "max_changes": _COUNT}
_BATCHED = {"text": _TEXT, "params": _PARAMS, "limit": _LIMIT, "typed": _FLAG, **_REVISING}
_QUERIES = Field(lambda value: type(value) is list, "a list of maps, each with a `text`")
_WRITING = {"text": _TEXT, "params": _PARAMS, "author": _LABEL, "key": _LABEL, "load": _FLAG, "time": _TEXT}
_SEEKING = {"mentions": _TERM, "predicate": _LABEL, "params": _PARAMS, "limit": _LIMIT}
_OWN_FIELDS: dict[str, dict[str, Field]] = {
    "status": {"local": _FLAG},
    "ping": {},
    "bases": {},
    "create": {
        "semantics": _TEXT,
        "dialect": _TEXT,
        "on_inconsistency": _TEXT,
        "on_warning": _ON_WARNING,
        "clock": _TEXT,
    },
    "update": {
        **_WRITING,
        "if_state": _COUNT,
        "dry_run": _FLAG,
        "on_warning": _ON_WARNING,
        "impact": _FLAG,
        "limit": _LIMIT,
    },
    "query": {**_ASKING, **_REVISING, "assume": _TEXT, "cursor": _TEXT, "delta": _FLAG, "all": _FLAG},
    "batch": {
        **{name: each for name, each in _ASKING.items() if name != "text"},
        "queries": _QUERIES,
        "at": _STATE,
        "assume": _TEXT,
    },
    "log": {
        **_SEEKING,
        **dict.fromkeys(["after", "before"], _COUNT),
        **dict.fromkeys(["since", "until"], _TEXT),
        **dict.fromkeys(["newest_first", "export"], _FLAG),
        "author": _LABEL,
        "wait": _WAIT,
        "excerpt": _LIMIT,
    },
    "effects": {**_SEEKING, "at": _STATE, "offset": _COUNT},
    "about": {"term": _TERM, "params": _PARAMS, "at": _STATE, "offset": _COUNT, "limit": _LIMIT},
    "graph": {"at": _STATE, "predicate": _TEXT, "limit": _LIMIT},
    "fork": {"to": _BASE, "at": _STATE, "clock": _TEXT, "on_warning": _ON_WARNING},
    "rename": {"to": _BASE},
    "drop": {},
    "erase": {"term": _TERM, "stand_in": _TERM, "params": _PARAMS, "author": _LABEL, "dry_run": _FLAG},
    "prune": {"before": _STATE, "dry_run": _FLAG},
    "watch": {**_ASKING, "after": _COUNT, "wait": _WAIT, "delta": _FLAG, "cursor": _TEXT},
    "rules": {"at": _STATE, "predicate": _TEXT, "deadlines": _FLAG, "offset": _COUNT, "limit": _LIMIT},
    "predicates": {"at": _STATE},
    "layer": {"at": _STATE},
    "export": {"at": _STATE, "under": _TEXT},
    "compare": {"at": _STATE, "text": _TEXT, "params": _PARAMS, "dialect": _TEXT, "limit": _LIMIT},
    "replay": {
        "entries": Field(lambda value: type(value) is list, "a list of log entries"),
        "erasures": Field(lambda value: type(value) is list, "a list, as `status` gives it"),
        "more": _FLAG,
    },
    "verify": {"repair": _FLAG},
    "ps": {"limit": _LIMIT},
    "kill": {"request": _LIMIT},
}
FIELDS = {op: _COMMON | fields for op, fields in _OWN_FIELDS.items()}
ENTRY_FIELDS = {**_WRITING, "state": _LIMIT, "clock": _FLAG, "digest": _TEXT, "hash": _TEXT, "edition": _EDITION}
ENTRY_FIELDS |= dict.fromkeys(["given", "effect", "origin"], _TEXT)
ERASURE_FIELDS = {"time": _LABEL, "author": _LABEL, "stand_in": _TEXT, "state": _COUNT, "states": _COUNT}
_LONG_LISTS = ("answers", "replies")
_REQUIRED = {
    "create": "kb",
    "update": "text",
    "query": "text",
    "batch": "queries",
    "watch": "text",
    "replay": "entries",
    "kill": "request",
    "about": "term",
    "fork": "to",
    "rename": "to",
    "erase": "term",
    "prune": "before",
}


def decode(frame: bytes) -> Message:
    try:
        message = msgpack.unpackb(frame) if len(frame) < _SMALL else _decode_large(frame)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        reason = (
            "a string is not UTF-8" if isinstance(error, UnicodeError) else clip(str(error) or type(error).__name__, 80)
        )
        hint = "; this looks like JSON" if frame[:1] == b"{" else ""
        raise KbError("bad_request", f"a request is one msgpack map ({reason}){hint}") from None
    if not isinstance(message, dict):
        raise KbError("bad_request", 'a request is one msgpack map, such as {"op": "status"}')
    return message


def _decode_large(frame: bytes) -> Any:
    """A byte can stand for a whole container, so their number is bounded as well as the frame's size."""
    values = 0

    def count(container: Any) -> Any:
        nonlocal values
        values += 1 + len(container)
        if values > _MAX_VALUES:
            raise KbError("limit", f"a request holds at most {_MAX_VALUES} values")
        return container

    return msgpack.unpackb(frame, list_hook=count, object_hook=count, max_array_len=_SMALL, max_map_len=_SMALL)


def check(message: Message, size: int, options: Options) -> None:
    """Also drops the fields that are nil, which count as absent, and makes terms of the timestamps in `params`."""
    if size > options.max_request + (_ENTRY_BYTES if message.get("op") == "replay" else 0):
        problem = over_limit(f"the request has {size} bytes", options.max_request, "--max-request")
        raise KbError("limit", problem, {"max_request": options.max_request})
    op = message.get("op")
    if type(op) is not str or op not in FIELDS:
        hint = (nearest(op, FIELDS) if type(op) is str else "") or f"; it is one of {', '.join(FIELDS)}"
        raise KbError("bad_request", f"`op` is missing or unknown{hint}")
    check_fields(message, FIELDS[op], op)
    if op in _REQUIRED and _REQUIRED[op] not in message:
        raise KbError("bad_request", f"{op} needs the field `{_REQUIRED[op]}`")
    if op == "effects":
        _check_limit({"limit": message.get("limit", 0)}, options)
    elif "limit" in message or "offset" in message:
        _check_limit(message, options)
    for number, each in enumerate(message["queries"]) if op == "batch" else ():
        try:
            if type(each) is not dict or each.get("text") is None:
                raise KbError("bad_request", "it must be a map with a `text`")
            check_fields(each, _BATCHED, "it")
            _check_limit(each, options)
        except KbError as error:
            raise KbError(error.code, f"in `queries`, at index {number}: {error}") from None


def _check_limit(message: Message, options: Options) -> None:
    if message.get("limit", 0) + message.get("offset", 0) > options.max_answers:
        raise KbError(
            "limit", over_limit("the request asks for too many answers", options.max_answers, "--max-answers")
        )


def check_fields(message: Message, fields: dict[str, Field], owner: str) -> None:
    for name, value in list(message.items()):
        field = fields.get(name)
        if field is None:
            raise KbError("bad_request", f"{owner} has no field {clip(repr(name), 40)}{nearest(str(name), fields)}")
        if value is None:
            del message[name]
        elif not field.accepts(value):
            raise KbError("bad_request", f"the field `{name}` must be {field.wanted}")
        elif field is _PARAMS:
            value.update({key: _as_term(key, each) for key, each in value.items() if type(each) is msgpack.Timestamp})


def _as_term(name: str, timestamp: msgpack.Timestamp) -> Message:
    """The log keeps parameters as JSON, which has no time."""
    try:
        return {"term": f'@time("{show_time(timestamp.to_unix_nano() // 1000)}")'}
    except OverflowError:
        raise KbError("limit", f"the parameter {clip(name, 40)!r}: it is outside the years 1 to 9999") from None


def failure(error: KbError) -> Message:
    return {"ok": False, "error": {"code": error.code, "message": error.message, **error.details}}


def encode(reply: Message) -> bytes:
    try:
        data: bytes = msgpack.Packer(datetime=True).pack(reply)
    except (ValueError, TypeError, OverflowError):
        # msgpack reads deeper nesting than it writes, and `id` is the one value that comes from the client.
        if "id" not in reply:
            raise
        return encode(failure(KbError("bad_request", "the field `id` cannot be echoed; use a number or a string")))
    return data


def is_small(reply: Message) -> bool:
    """Whether it is just a yes or a no."""
    return "holds" in reply and "answers" not in reply and "gained" not in reply


def size_of(reply: Message, most: int) -> int:
    """Roughly its bytes when packed, or some number above `most`. One string may stand in it a million times."""
    size, work = 0, list[Iterable[Any]]([[value for name, value in reply.items() if name not in _LONG_LISTS]])
    # Most replies in a batch are a yes or a no.
    if replies := reply.get("replies"):
        size = sum(size_of(each, most) for each in replies if not is_small(each))
    # There can be a million answers, all with the same names, so they are measured without a loop in Python.
    if answers := reply.get("answers"):
        try:
            values = sum(map(len, map(str.__str__, chain.from_iterable(map(dict.values, answers)))))
            size += len(answers) * sum(map(len, answers[0])) + values
        except TypeError:
            # They are typed.
            work.append(answers)
    while work and size <= most:
        for value in work.pop():
            kind = type(value)
            if kind is str:
                size += len(value)
            elif kind is dict:
                size += sum(map(len, value))
                work.append(value.values())
            elif kind is list or kind is tuple:
                work.append(value)
    return size
