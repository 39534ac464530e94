"""Everything that kbd has to know about one operation. `operations/table.py` lists the operations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

from kbd._core.protocol.fields import COMMON_FIELDS, Field, JsonSchema

Handler = TypeVar("Handler")


class Right(StrEnum):
    """The role that a key must have on a base. `ANY` needs none, and the handler shows a key only what is its own."""

    ANY = "any"
    READ = "read"
    WRITE = "write"
    ADMIN = "admin"


@dataclass(kw_only=True, slots=True)
class Operation(Generic[Handler]):
    """`right` has no default, so an operation cannot be added without deciding who may use it."""

    name: str
    summary: str
    handler: Handler

    # The fields that it takes beside `COMMON_FIELDS`.
    fields: Mapping[str, Field]
    required: tuple[str, ...] = ()
    # A request may be this many bytes larger than --max-request.
    extra_bytes: int = 0
    # Whether `offset` counts towards --max-answers, as `limit` always does.
    bounds_offset: bool = True
    # A request body for OpenAPI.
    example: Mapping[str, Any] | None = None

    reply: JsonSchema
    # The reply in Markdown, for the docs.
    returns: str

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
    # It is a poll that can wait for news, and HTTP also offers it as server-sent events.
    streams: bool = False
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
