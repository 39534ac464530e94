"""Cursors: where a listing goes on. One holds its state, its offset, and a check over the question and that state.

Nothing is kept for it, so it is good on any daemon, and for as long as the base has that very state.
"""

import re
from hashlib import blake2b
from typing import NamedTuple

from msgpack import packb

from kbd._core.base import Base
from kbd._core.entries import hash_at, stored_params
from kbd._core.wire import Message
from lups._face import KbError

_FORM = re.compile(r"(\d{1,13})\.(\d{1,13})\.[0-9a-f]{24}(?:\.(-?\d{1,18}))?", re.ASCII)


class Position(NamedTuple):
    """`now` is the time of the first page, if the question has `#now`."""

    state: int
    offset: int
    now: int | None = None


def write_cursor(base: Base, fields: Message, position: Position) -> str:
    tip, state = base.tip, position.state
    chained = tip.hash if state == tip.state else hash_at(base.log, base.settings, state)
    asked = fields["text"], stored_params(fields), fields.get("assume")
    check = blake2b(
        packb((base.name, chained, asked, position[:2] if position.now is None else position)), digest_size=12
    )
    return f"{state}.{position.offset}.{check.hexdigest()}" + ("" if position.now is None else f".{position.now}")


def read_cursor(base: Base, fields: Message) -> Position:
    """The base must have caught up with the database."""
    if found := _FORM.fullmatch(fields["cursor"]):
        position = Position(int(found[1]), int(found[2]), int(found[3]) if found[3] else None)
        if position.state <= base.tip.state and write_cursor(base, fields, position) == fields["cursor"]:
            return position
    raise KbError(
        "bad_request",
        "the cursor is not for this base, text, params and assume, or its state is gone; ask again without it",
    )
