"""Decoding and checking a request, and encoding and measuring a reply."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, TypeAlias

import msgpack

from kbd._core.protocol.operation import PARAMS, Field, Operation
from kbd._core.protocol.times import show_time
from kbd._options import Options
from lups._api import KbError, clip, nearest, over_limit

Message: TypeAlias = dict[str, Any]
_SMALL = 1 << 16
MAX_VALUES = 1_000_000
_LONG_LISTS = ("answers", "replies")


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
    """One byte can encode a whole container, so the number of values is bounded as well as the frame's size."""
    values = 0

    def count(container: Any) -> Any:
        nonlocal values
        values += 1 + len(container)
        if values > MAX_VALUES:
            raise KbError("limit", f"a request holds at most {MAX_VALUES} values")
        return container

    return msgpack.unpackb(frame, list_hook=count, object_hook=count, max_array_len=_SMALL, max_map_len=_SMALL)


def check(message: Message, size: int, operations: Mapping[str, Operation], options: Options) -> Operation:
    """Check a decoded request of `size` bytes against its operation, and return that operation."""
    op = message.get("op")
    operation = operations.get(op) if type(op) is str else None
    if size > options.max_request + (operation.extra_bytes if operation else 0):
        problem = over_limit(f"the request has {size} bytes", options.max_request, "--max-request")
        raise KbError("limit", problem, {"max_request": options.max_request})
    if operation is None:
        hint = (nearest(op, operations) if type(op) is str else "") or f"; it is one of {', '.join(operations)}"
        raise KbError("bad_request", f"`op` is missing or unknown{hint}")
    check_fields(message, operation.all_fields, operation.name)
    for name in operation.required:
        if name not in message:
            raise KbError("bad_request", f"{op} needs the field `{name}`")
    if "limit" in message or "offset" in message:
        _check_limit(message.get("limit", 0) + (message.get("offset", 0) if operation.bounds_offset else 0), options)
    for name in operation.query_lists:
        for number, query in enumerate(message.get(name, ())):
            try:
                if type(query) is not dict or query.get("text") is None:
                    raise KbError("bad_request", "it must be a map with a `text`")
                check_fields(query, operation.query_lists[name], "it")
                _check_limit(query.get("limit", 0), options)
            except KbError as error:
                raise KbError(error.code, f"in `{name}`, at index {number}: {error}") from None
    return operation


def _check_limit(answers: int, options: Options) -> None:
    if answers > options.max_answers:
        raise KbError(
            "limit", over_limit("the request asks for too many answers", options.max_answers, "--max-answers")
        )


def check_fields(message: Message, fields: Mapping[str, Field], owner: str) -> None:
    """Refuse an unknown or malformed field. It also drops nil fields, and turns timestamps in `params` into terms."""
    for name, value in list(message.items()):
        field = fields.get(name)
        if field is None:
            raise KbError("bad_request", f"{owner} has no field {clip(repr(name), 40)}{nearest(str(name), fields)}")
        if value is None:
            del message[name]
        elif not field.accepts(value):
            raise KbError("bad_request", f"the field `{name}` must be {field.wanted}")
        elif field is PARAMS:
            value.update({key: _as_term(key, each) for key, each in value.items() if type(each) is msgpack.Timestamp})


def _as_term(name: str, timestamp: msgpack.Timestamp) -> Message:
    """A timestamp becomes a term because the log keeps parameters as JSON, which has no type for times."""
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
    """Whether a reply is just a yes or a no, which need not be measured."""
    return "holds" in reply and "answers" not in reply and "gained" not in reply


def size_of(reply: Message, most: int) -> int:
    """Estimate a reply's packed bytes, and stop counting once they pass `most`.

    A reply can refer to one string a million times, so it may be small in memory and too large to pack.
    """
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
            # Typed answers hold values other than strings, so they take the general path.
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
