"""A cursor says where a listing continues. It holds a state, an offset, and a hash of the question and that state.

The daemon stores nothing for a cursor, so it works on any daemon for as long as the base has that very state.
"""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import suppress
from hashlib import blake2b
from typing import NamedTuple

from msgpack import packb

from kbd._core.bases.base import Base
from kbd._core.log.entries import hash_at, stored_params
from kbd._core.protocol.wire import Message
from lups._api import LAST_ROW, KbError, Limits, Row, parse_params, show_value

_FORM = re.compile(r"(\d{1,13})\.(\d{1,13})\.[0-9a-f]{24}(?:\.(-?\d{1,18}))?(?:~([\w=-]+))?", re.ASCII)
# A last answer longer than this is left out of the cursor, and the next page is found by its offset.
_LONGEST_ROW = 1_500


class Position(NamedTuple):
    """`now` is the time of the first page, if the question has `#now`. `after` is the last answer given so far."""

    state: int
    offset: int = 0
    now: int | None = None
    after: Row | None = None


def with_cursor(reply: Message, base: Base, fields: Message, position: Position) -> Message:
    row = reply.pop(LAST_ROW, None)
    text = show_value(("", *row)).encode() if row else b""
    packed = urlsafe_b64encode(text).decode() if len(text) <= _LONGEST_ROW else ""
    reply["cursor"] = _encode(base, fields, position, packed)
    return reply


def _encode(base: Base, fields: Message, position: Position, row: str) -> str:
    tip, (state, offset, now, _) = base.tip, position
    chained = tip.hash if state == tip.state else hash_at(base.log, base.settings, state)
    asked = fields["text"], stored_params(fields), fields.get("assume")
    place: list[int | str] = [state, offset]
    suffix = ""
    if now is not None:
        place.append(now)
        suffix += f".{now}"
    if row:
        place.append(row)
        suffix += f"~{row}"
    check = blake2b(packb((base.name, chained, asked, place)), digest_size=12).hexdigest()
    return f"{state}.{offset}.{check}{suffix}"


def read_cursor(base: Base, fields: Message, limits: Limits) -> Position:
    """Check and decode the request's cursor. The base must have caught up with the database."""
    if found := _FORM.fullmatch(fields["cursor"]):
        position = Position(int(found[1]), int(found[2]), int(found[3]) if found[3] else None)
        if (
            base.first <= position.state <= base.tip.state
            and _encode(base, fields, position, found[4] or "") == fields["cursor"]
        ):
            return position._replace(after=_row(found[4], limits)) if found[4] else position
    raise KbError(
        "bad_request",
        "the cursor is not for this base, text, params and assume, or its state is gone; ask again without it",
    )


def _row(text: str, limits: Limits) -> Row | None:
    """Decode the answer in a cursor. Returns None if it is past the limits on what a request may hold."""
    with suppress(KbError, ValueError):
        term = parse_params({"row": {"term": urlsafe_b64decode(text).decode()}}, limits)["row"]
        return term[1:] if isinstance(term, tuple) else None
    return None
