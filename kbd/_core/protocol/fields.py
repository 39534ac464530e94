"""The operations of the protocol, and the fields that each takes."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from lups._api import CURRENT, SEMANTICS

VERSION = 1
_BASE_NAME = re.compile(r"\w[\w.:@/+-]{0,127}")
_SIGNATURE = re.compile(r"-?_*[a-z][A-Za-z0-9_']*(/[0-9]{1,4})?")


class Field(NamedTuple):
    """`schema` is a JSON Schema that allows at least what it `accepts`."""

    accepts: Callable[[Any], object]
    wanted: str
    schema: dict[str, Any]


def _label(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= 256 and "\0" not in value


def _seconds(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and value >= 0


def _whole(least: int, most: int | None, wanted: str) -> Field:
    schema = {"type": "integer", "minimum": least} | ({} if most is None else {"maximum": most})
    return Field(
        lambda value: type(value) is int and least <= value and (most is None or value <= most), wanted, schema
    )


def _string(wanted: str) -> Field:
    return Field(lambda value: type(value) is str, wanted, {"type": "string"})


def _list(wanted: str) -> Field:
    return Field(lambda value: type(value) is list, wanted, {"type": "array", "items": {"type": "object"}})


def _either(*words: str) -> Field:
    return Field(lambda value: value in words, " or ".join(words), {"type": "string", "enum": list(words)})


def _setting(*words: str) -> Field:
    """The base's settings check it, and give their own advice."""
    return _TEXT._replace(schema=_either(*words).schema)


_TEXT = _string("a string")
_LABEL = Field(
    _label, "a string of 1 to 256 characters, without NUL", {"type": "string", "minLength": 1, "maxLength": 256}
)
_FLAG = Field(lambda value: type(value) is bool, "true or false", {"type": "boolean"})
_COUNT = _whole(0, (1 << 62) - 1, "a whole number, not below 0")
_LIMIT = _whole(1, None, "a whole number, 1 or more")
_WAIT = Field(_seconds, "a number of seconds", {"type": "number", "minimum": 0})
_STATE = Field(
    lambda value: _COUNT.accepts(value) or type(value) is str,
    "a state's number or an ISO 8601 time",
    {"anyOf": [_COUNT.schema, _TEXT.schema]},
)
PARAMS = Field(
    lambda value: type(value) is dict and all(map(_label, value)), "a map from names to values", {"type": "object"}
)
_BASE = Field(
    lambda value: type(value) is str and _BASE_NAME.fullmatch(value),
    "a name of up to 128 letters, digits and _.:@/+-",
    {"type": "string", "minLength": 1, "maxLength": 128},
)
_PREDICATE = Field(
    lambda value: type(value) is str and _SIGNATURE.fullmatch(value),
    "a predicate, such as staff/3 or staff",
    {"type": "string", "pattern": f"^{_SIGNATURE.pattern}$"},
)
_TERM = _string('a term as text, such as ann or "ann@example.org" with its quotes')
_ENGINE = _either("auto", "clingo")
_CLOCK = _setting("wall", "manual")
_ON_WARNING = _either("accept", "refuse")
_EDITION = _whole(1, CURRENT.number, f"from 1 to {CURRENT.number}; a later one needs a later kbd")
_COMMON = {
    "op": _TEXT,
    "id": Field(lambda _: True, "anything", {}),
    "kb": _BASE,
    "v": _whole(VERSION, VERSION, f"{VERSION}, the version that this daemon speaks"),
    "timeout": Field(
        lambda value: _seconds(value) and value > 0,
        "a number of seconds above 0",
        {"type": "number", "exclusiveMinimum": 0},
    ),
}
_ASKING = {"text": _TEXT, "params": PARAMS, "limit": _LIMIT, "engine": _ENGINE, "local": _FLAG, "typed": _FLAG}
_REVISING = {"two_valued": _FLAG, "fewest": _FLAG, "max_changes": _COUNT}
BATCHED = {"text": _TEXT, "params": PARAMS, "limit": _LIMIT, "typed": _FLAG, **_REVISING}
_QUERIES = _list("a list of maps, each with a `text`")
_WRITING = {"text": _TEXT, "params": PARAMS, "author": _LABEL, "key": _LABEL, "load": _FLAG, "time": _TEXT}
_SEEKING = {"mentions": _TERM, "predicate": _LABEL, "params": PARAMS, "limit": _LIMIT}
_OWN_FIELDS: dict[str, dict[str, Field]] = {
    "status": {"local": _FLAG},
    "ping": {},
    "bases": {},
    "create": {
        "semantics": _setting(*SEMANTICS),
        "dialect": _setting("lups*", "lups"),
        "on_inconsistency": _setting("refuse", "keep"),
        "on_warning": _ON_WARNING,
        "clock": _CLOCK,
    },
    "update": {
        **_WRITING,
        "if_state": _COUNT,
        "dry_run": _FLAG,
        "on_warning": _ON_WARNING,
        "impact": _FLAG,
        "sync": _PREDICATE,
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
    "about": {"term": _TERM, "params": PARAMS, "at": _STATE, "offset": _COUNT, "limit": _LIMIT},
    "graph": {"at": _STATE, "predicate": _TEXT, "limit": _LIMIT},
    "fork": {"to": _BASE, "at": _STATE, "clock": _CLOCK, "on_warning": _ON_WARNING},
    "rename": {"to": _BASE},
    "drop": {},
    "erase": {"term": _TERM, "stand_in": _TERM, "params": PARAMS, "author": _LABEL, "dry_run": _FLAG},
    "prune": {"before": _STATE, "dry_run": _FLAG},
    "watch": {**_ASKING, "after": _COUNT, "wait": _WAIT, "delta": _FLAG, "cursor": _TEXT},
    "rules": {"at": _STATE, "predicate": _TEXT, "deadlines": _FLAG, "offset": _COUNT, "limit": _LIMIT},
    "predicates": {"at": _STATE},
    "layer": {"at": _STATE},
    "export": {"at": _STATE, "under": _TEXT},
    "compare": {"at": _STATE, "text": _TEXT, "params": PARAMS, "dialect": _TEXT, "limit": _LIMIT},
    "replay": {
        "entries": _list("a list of log entries"),
        "erasures": _list("a list, as `status` gives it"),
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
REQUIRED = {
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
