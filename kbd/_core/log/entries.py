"""Log entries: their hashes, and how they look on the wire.

An entry's digest covers what fired. Its hash covers what was sent, its digest, and the hash before it. Neither
depends on how effects are stored, so a base has the same hashes in any database. Nor do they cover the
edition of the language that judged the update, which the entry records beside them.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from typing import Any

from msgpack import Packer

from kbd._core.protocol.times import show_time
from kbd._core.protocol.wire import Message
from kbd_storage._log import Entry, Log
from lups._api import EDITIONS, FIRST_EDITION, REMARKS, Action, Edition, Settings, Transition, canonical_text

# The first release knew of no editions, so an entry of the first edition names none, in a database or on the wire.
UNNAMED_EDITION = FIRST_EDITION
_LISTED = 100
# Flags of an update that are stored, and so hashed, with its parameters.
MARKS = ("clock", "load")
# A receipt has these lists only if they are not empty.
_SELDOM = {Action.SKIPPED: "skipped", Action.DEADLINE: "deadlines"}
_COUNTED = {Action.REPEATED_COUNT: "asserted", Action.WITHHELD_COUNT: "retracted"}
_REPEATS = {Action.REPEATED, Action.WITHHELD, *_COUNTED}
_UNSEARCHED = {*_REPEATS, *_SELDOM}
# The list of a receipt in which each action is shown.
_HEADINGS = {
    Action.ASSERT: "asserted",
    Action.ASSERT_EVENT: "asserted",
    Action.REPEATED: "asserted",
    Action.REPEATED_COUNT: None,
    Action.WITHHELD: "retracted",
    Action.WITHHELD_COUNT: None,
    Action.RETRACT: None,
    Action.RETRACT_EVENT: None,
    Action.RETRACT_OTHER: None,
    Action.RETRACT_EVENT_OTHER: None,
    Action.REMOVED: "retracted",
    Action.COVERED: "retracted",
    Action.RESTORED: "asserted",
    Action.WITHDRAWN: "retracted",
    Action.SKIPPED: None,
    Action.DEADLINE: None,
    Action.CANCELLED: "cancelled",
    Action.JOINED: "standing",
}


def _hash(value: object) -> bytes:
    return sha256(Packer().pack(value)).digest()


def first_hash(settings: Settings) -> bytes:
    """The hash of state 0 covers the settings that bear on what the updates mean."""
    return _hash((settings.semantics, settings.dialect, settings.on_inconsistency))


def hash_at(log: Log, settings: Settings, state: int) -> bytes:
    return log.heading(state).hash if state else first_hash(settings)


def digest_of(fired: Iterable[Sequence[Any]]) -> bytes:
    return _hash(
        sorted([(action, by or "", sorted(texts)) for action, by, texts in fired if texts and action not in REMARKS])
    )[:16]


def has_sound_report(entry: Entry) -> bool:
    """Whether an entry's report can be read, and lists what its digest covers."""
    return entry.report is not None and digest_of(fired_in(entry)) == entry.digest


def has_fired(entry: Entry, fired: Sequence[Sequence[Any]]) -> bool:
    """Whether this is what an entry fired. The names of variables count only if the entry's report is lost."""
    if digest_of(fired) == entry.digest:
        return True
    return has_sound_report(entry) and _without_names(fired) == _without_names(fired_in(entry))


def _without_names(fired: Iterable[Sequence[Any]]) -> set[tuple[str, str, str]]:
    digested = (each for each in fired if each[0] not in REMARKS)
    return {
        (action, canonical_text(by or ""), canonical_text(text)) for action, by, texts in digested for text in texts
    }


def hash_of(previous: bytes, entry: Entry) -> bytes:
    return _hash((previous, entry.state, entry.time, entry.author, entry.key, entry.text, entry.params, entry.digest))


def new_entry(
    previous: bytes, state: int, time: int, author: str | None, key: str | None, fields: Message, report: Sequence[Any]
) -> Entry:
    """Make the entry that follows the hash `previous`. `fields` has its text, parameters and marks."""
    digest, params, text = digest_of(report[0]), stored_params(fields), fields["text"]
    unhashed = Entry(state, time, author, key, digest, b"", params, text, report)
    return Entry(state, time, author, key, digest, hash_of(previous, unhashed), params, text, report)


def divergence(entry: Entry, logged: Message) -> Message | None:
    """Say what a replayed entry has come to, if that is not the `digest` or the `hash` that was sent with it."""
    if logged.get("digest") not in (None, entry.digest.hex()):
        return {"effects": effects(fired_in(entry))}
    if logged.get("hash") not in (None, entry.hash.hex()):
        return {"effects": effects(fired_in(entry)), "hash": entry.hash.hex()}
    return None


def is_chained(previous: bytes, entry: Entry) -> bool:
    return entry.hash == hash_of(previous, entry)


def report_of(transition: Transition, edition: Edition, *, holds_clock: bool = False) -> tuple[object, ...]:
    warnings = [*transition.warnings, *transition.notices]
    return report_from(transition.fired, warnings, edition, holds_clock=holds_clock)


def report_from(fired: object, warnings: list[str], edition: Edition, *, holds_clock: bool) -> tuple[object, ...]:
    """An entry's report has what fired and the warnings, then its edition, and then whether it holds the clock."""
    report = (fired, warnings)
    if holds_clock:
        return *report, edition.number, True
    return report if edition is UNNAMED_EDITION else (*report, edition.number)


def holds_clock(entry: Entry) -> bool:
    """Whether a replay wrote this entry, and said that more would follow."""
    return len(entry.report) > 3


def with_clock_free(entry: Entry) -> object:
    """Return the report that an entry needs as the last one of a fork, or None if its own will do."""
    return entry.report[:3] if holds_clock(entry) else None


def fired_in(entry: Entry) -> Iterable[Sequence[Any]]:
    fired: Iterable[Sequence[Any]] = entry.report[0]
    return fired


def edition_of(entry: Entry) -> Edition:
    return EDITIONS[entry.report[2]] if len(entry.report) > 2 else UNNAMED_EDITION


def is_loaded(fields: Message, edition: Edition) -> bool:
    """Whether an update's text is read as clingo reads it."""
    return bool(fields.get("load")) and edition.loads_like_clingo


def stored_params(fields: Message) -> str | None:
    """Return the JSON for an entry's `params`.

    It is the parameters alone, or a list of the parameters, the update's marks and perhaps its `given` digest.
    """
    params = fields.get("params")
    if "load" in fields or "clock" in fields or "given" in fields:
        marks = [name for name in MARKS if fields.get(name)]
        given = [fields["given"]] if "given" in fields else []
        params = [params or {}, marks, *given] if marks or given else params
    return json.dumps(params, sort_keys=True, default=repr) if params else None


def sent(entry: Entry) -> Message:
    """Return the fields that say what an entry's update means: its text, parameters and marks."""
    stored = json.loads(entry.params or "{}")
    params, marks, *given = stored if isinstance(stored, list) else (stored, ())
    return {
        "text": entry.text,
        "params": params,
        **dict.fromkeys(marks, True),
        **({"given": given[0]} if given else {}),
    }


def is_repeat(entry: Entry, fields: Message) -> bool:
    """Whether a request sends an entry's update again. Marks do not count, since the first release stored none."""
    ours, theirs = ({"params": each.get("params")} for each in (sent(entry), fields))
    return entry.text == fields["text"] and stored_params(ours) == stored_params(theirs)


def effects(fired: Iterable[Sequence[Any]]) -> Message:
    """Return a receipt's lists, of at most 100 rules each, and their full counts."""
    lists: Message = {"asserted": [], "retracted": [], "cancelled": [], "standing": []}
    counts = dict.fromkeys(lists, 0)
    for action, _, texts in fired:
        if heading := _HEADINGS[action]:
            lists[heading] += texts[: _LISTED - len(lists[heading])]
            counts[heading] += len(texts)
        elif heading := _COUNTED.get(action):
            counts[heading] += int(texts[0])
        elif name := _SELDOM.get(action):
            lists[name] = texts[:_LISTED]
            if len(texts) > _LISTED:
                lists[name + "_count"] = len(texts)
    lists["counts"] = counts
    return lists


def listed(fired: Iterable[Sequence[Any]]) -> Iterator[tuple[str, Sequence[str]]]:
    """Yield the lists of `effects` uncut, without what standing commands only repeat."""
    for action, _, texts in fired:
        if (heading := _HEADINGS[action] or _SELDOM.get(action)) and action not in _REPEATS:
            yield heading, texts


def searched(fired: Iterable[Sequence[Any]]) -> Iterator[Sequence[str]]:
    """Yield the texts that a search of the log sees."""
    return (texts for action, _, texts in fired if action not in _UNSEARCHED)


def receipt(entry: Entry) -> Message:
    """Return the reply to an entry's update, which a retry gets again."""
    fired, warnings, *_ = entry.report
    return {"state": entry.state, "time": show_time(entry.time), "skipped": (), **effects(fired), "warnings": warnings}


def logged(entry: Entry, excerpt: int | None) -> Message:
    edition = edition_of(entry)
    message = {
        "state": entry.state,
        "time": show_time(entry.time),
        "author": entry.author,
        **sent(entry),
        "text": entry.text[:excerpt],
        "key": entry.key,
        "effects": effects(fired_in(entry)),
        **({} if edition is UNNAMED_EDITION else {"edition": edition.number}),
        "digest": entry.digest.hex(),
        "hash": entry.hash.hex(),
    }
    return message | {"cut": True} if excerpt and len(entry.text) > excerpt else message
