"""The types that describe an operation and its fields. `operations/table.py` lists the operations themselves."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

from lups._api import CURRENT

JsonSchema: TypeAlias = dict[str, Any]
VERSION = 1
_BASE_NAME = re.compile(r"\w[\w.:@/+-]{0,127}")
_SIGNATURE = re.compile(r"-?_*[a-z][A-Za-z0-9_']*(/[0-9]{1,4})?")


class Field(NamedTuple):
    accepts: Callable[[Any], object]
    # Completes the refusal "the field `x` must be ...".
    wanted: str
    # For OpenAPI. It allows at least the values that `accepts` does.
    schema: JsonSchema
    # Markdown that the docs show in brackets after the field's name, such as its default.
    note: str = ""
    # For a list of queries: the fields that each may have. Each must have a `text`.
    query_fields: Mapping[str, "Field"] | None = None

    def noting(self, note: str) -> "Field":
        return self._replace(note=note)


def _is_label(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= 256 and "\0" not in value


def _is_seconds(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and value >= 0


def _integer(least: int, most: int | None, wanted: str) -> Field:
    schema = {"type": "integer", "minimum": least} | ({} if most is None else {"maximum": most})
    return Field(
        lambda value: type(value) is int and least <= value and (most is None or value <= most), wanted, schema
    )


def _string(wanted: str) -> Field:
    return Field(lambda value: type(value) is str, wanted, {"type": "string"})


def list_of_maps(wanted: str) -> Field:
    return Field(lambda value: type(value) is list, wanted, {"type": "array", "items": {"type": "object"}})


def list_of_queries(fields: Mapping[str, Field]) -> Field:
    return list_of_maps("a list of maps, each with a `text`")._replace(query_fields=fields)


def one_of(*words: str) -> Field:
    return Field(lambda value: value in words, " or ".join(words), {"type": "string", "enum": list(words)})


def setting(*words: str) -> Field:
    """Any string passes here, because `Settings` checks the word and gives better advice."""
    return TEXT._replace(schema=one_of(*words).schema)


TEXT = _string("a string")
TERM = _string('a term as text, such as ann or "ann@example.org" with its quotes')
LABEL = Field(
    _is_label, "a string of 1 to 256 characters, without NUL", {"type": "string", "minLength": 1, "maxLength": 256}
)
FLAG = Field(lambda value: type(value) is bool, "true or false", {"type": "boolean"})
COUNT = _integer(0, (1 << 62) - 1, "a whole number, not below 0")
POSITIVE = _integer(1, None, "a whole number, 1 or more")
SECONDS = Field(_is_seconds, "a number of seconds", {"type": "number", "minimum": 0})
STATE = Field(
    lambda value: COUNT.accepts(value) or type(value) is str,
    "a state's number or an ISO 8601 time",
    {"anyOf": [COUNT.schema, TEXT.schema]},
)
PARAMS = Field(
    lambda value: type(value) is dict and all(map(_is_label, value)),
    "a map from names to values",
    {"type": "object", "additionalProperties": {"$ref": "#/components/schemas/Parameter"}},
)
BASE = Field(
    lambda value: type(value) is str and _BASE_NAME.fullmatch(value),
    "a name of up to 128 letters, digits and _.:@/+-",
    {"type": "string", "minLength": 1, "maxLength": 128},
)
PREDICATE = Field(
    lambda value: type(value) is str and _SIGNATURE.fullmatch(value),
    "a predicate, such as staff/3 or staff",
    {"type": "string", "pattern": f"^{_SIGNATURE.pattern}$"},
)

# Every operation takes these.
COMMON_FIELDS = {
    "op": TEXT,
    "id": Field(lambda _: True, "anything", {}),
    "kb": BASE,
    "v": _integer(VERSION, VERSION, f"{VERSION}, the version that this daemon speaks"),
    "timeout": Field(
        lambda value: _is_seconds(value) and value > 0,
        "a number of seconds above 0",
        {"type": "number", "exclusiveMinimum": 0},
    ),
}
# The log keeps these fields of an update, so `replay` takes them in each entry.
LOGGED_FIELDS = {"text": TEXT, "params": PARAMS, "author": LABEL, "key": LABEL, "load": FLAG, "time": TEXT}
ENTRY_FIELDS = {
    **LOGGED_FIELDS,
    "state": POSITIVE,
    "clock": FLAG,
    "digest": TEXT,
    "hash": TEXT,
    "edition": _integer(1, CURRENT.number, f"from 1 to {CURRENT.number}; a later one needs a later kbd"),
    "given": TEXT,
    "effect": TEXT,
    "origin": TEXT,
}
ERASURE_FIELDS = {"time": LABEL, "author": LABEL, "stand_in": TEXT, "state": COUNT, "states": COUNT}


class Right(StrEnum):
    """The role that a key must have on a base. `ANY` needs none, and the handler shows a key only what is its own."""

    ANY = "any"
    READ = "read"
    WRITE = "write"
    ADMIN = "admin"


@dataclass(kw_only=True, slots=True)
class Operation:
    """`right` has no default, so an operation cannot be added without deciding who may use it."""

    name: str
    summary: str

    # The fields that it takes beside `COMMON_FIELDS`.
    fields: Mapping[str, Field] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    # A request may be this many bytes larger than --max-request.
    extra_bytes: int = 0
    # Whether `offset` counts towards --max-answers, as `limit` always does.
    bounds_offset: bool = True
    # A request body for OpenAPI.
    example: Mapping[str, Any] | None = None

    reply: JsonSchema

    right: Right
    # A request that sets one of these fields needs that right instead. The first such field decides.
    right_with: Mapping[str, Right] = field(default_factory=dict)
    # The field that names a new base, on which the key needs the admin right as well.
    new_base: str | None = None
    # The fields that the console's page may send. With None it may not use the operation at all.
    console: tuple[str, ...] | None = None

    # The request goes to the base's write queue. Only a `dry_run` goes to the handler.
    writes: bool = False
    # It changes something outside the write queue, so it is carried out even if its sender disconnects.
    lasts: bool = False
    # It touches neither a base nor the database, so it never waits for its turn.
    immediate: bool = False
    # HTTP reports its success as 201 Created.
    creates: bool = False

    all_fields: dict[str, Field] = field(init=False)
    query_lists: dict[str, Mapping[str, Field]] = field(init=False)

    def __post_init__(self) -> None:
        self.all_fields = {**COMMON_FIELDS, **self.fields}
        self.query_lists = {name: each.query_fields for name, each in self.fields.items() if each.query_fields}
        named = {*self.required, *self.right_with, *(self.console or ()), *filter(None, [self.new_base])}
        if unknown := named - self.all_fields.keys():
            raise ValueError(f"{self.name} has no field {', '.join(sorted(unknown))}")

    @property
    def streams(self) -> bool:
        """Whether it is a poll that can wait for news, which HTTP also offers as server-sent events."""
        return "wait" in self.fields

    def rights_needed(self, kb: str, request: Mapping[str, Any]) -> list[tuple[Right, str]]:
        """The rights that a checked request to the base `kb` needs, each with the base that it is needed on."""
        right = self.right
        for name in self.right_with:
            if request.get(name, False) is not False:
                right = self.right_with[name]
                break
        needed: list[tuple[Right, str]] = [] if right is Right.ANY else [(right, kb)]
        if self.new_base and self.new_base in request:
            needed.append((Right.ADMIN, request[self.new_base]))
        return needed
