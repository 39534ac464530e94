"""Given states: those whose stored effect has to be trusted, because no update's text can derive it any more.

They are the oldest state of a base that has been pruned, an `undo` or `restore` that reaches back beyond that, and an
update whose outcome depended on the spelling of something that has been erased. An exported log has them packed.
"""

import re
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

from kbd._core.log import entries
from kbd._core.protocol.wire import Message
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Heading, Log
from kbd_storage._packing import pack, unpack
from lups._api import (
    LENIENT,
    Action,
    Agenda,
    Context,
    Effect,
    Fired,
    KbError,
    Reversal,
    ReversalKind,
    Settings,
    Transition,
    View,
    impose,
    parse_params,
    parse_update,
)

_MAY_REVERSE = re.compile(rf"\b(?:{'|'.join(ReversalKind)})\s*+[\d$%]")
# A packed state may unpack to at most this many times its own size.
_MOST_GROWTH = 1_000


def reversal_of(entry: Entry) -> Reversal | None:
    if not _MAY_REVERSE.search(entry.text):
        return None
    fields = entries.sent(entry)
    try:
        return parse_update(entry.text, parse_params(fields["params"], LENIENT), LENIENT).reversal
    except KbError:
        return None


def reversals(log: Log, after: int, last: int) -> dict[int, Reversal]:
    """Return the `undo` and `restore` updates in a range of the log, by the states that they made."""
    states = sorted({state for way in ReversalKind for state in log.states_with(way, after, last)})
    found = {entry.state: reversal_of(entry) for state in states for entry in log.entries(state - 1, state)}
    return {state: reversal for state, reversal in found.items() if reversal}


def is_given(entry: Entry, first: int) -> bool:
    """Whether an entry's effect is given. `first` is the base's oldest state, and the entry comes after it."""
    if entry.params and "given" in entries.sent(entry):
        return True
    return bool(first and (reversal := reversal_of(entry)) and reversal.oldest < first)


def digest_of(plain_effect: object) -> str:
    return sha256(pack(plain_effect)).hexdigest()[:32]


def exported(log: Log, entry: Entry, *, from_the_start: bool) -> Message:
    """Return the fields that an entry needs, beside its usual ones, to be replayed."""
    is_origin = entry.state == log.first and from_the_start
    if not (is_origin or is_given(entry, log.first)):
        return {}
    fields = {"effect": _packed((entries.fired_in(entry), log.effect(entry.state)))}
    if is_origin:
        fields["origin"] = _packed((list(log.origin()), log.headings(0, entry.state - 1)))
    return fields


def read_effect(fields: Message) -> tuple[list[Fired], Any]:
    """Unpack the field `effect` into what fired and the effect in its plain form."""
    with unreadable("effect"):
        fired, plain = _unpacked(fields["effect"])
        if plain[0] != fields["state"] or fields.get("given", digest_of(plain)) != digest_of(plain):
            raise ValueError
        return [Fired(Action(action), by, list(map(str.__str__, texts))) for action, by, texts in fired], plain


def read_origin(fields: Message) -> tuple[Sequence[Any], list[Heading]]:
    """Unpack a pruned base's oldest state, and the earlier updates that keep their time, author and hash."""
    with unreadable("origin"):
        parts, signed = _unpacked(fields["origin"])
        return parts, [Heading(*each) for each in signed]


def imposed(view: View, agenda: Agenda | None, fields: Message, settings: Settings, context: Context) -> Transition:
    fired, plain = read_effect(fields)
    with unreadable("effect"):
        effect = Effect.from_plain(plain)
        transition = impose(view, agenda, effect, settings, context)
        if transition.effect.contents() != effect.contents():
            raise KbError("stale", "its given effect does not fit the state before it; replay into an empty base")
    return transition._replace(fired=fired, effect=effect)


@contextmanager
def unreadable(field: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, zlib.error, Damaged):
        raise KbError("bad_request", f"the field `{field}` is not as `kbd log --json` wrote it") from None


def _packed(value: object) -> str:
    return b64encode(zlib.compress(pack(value))).decode()


def _unpacked(text: str) -> Any:
    return unpack(zlib.decompressobj().decompress(b64decode(text, validate=True), _MOST_GROWTH * len(text)))
