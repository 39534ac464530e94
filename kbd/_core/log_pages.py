"""Pages of a base's log for the `log` operation. They need no loaded base, and hold only entries that are sound."""

from collections.abc import Iterator

from kbd._core import entries
from kbd._core.request import Request
from kbd._core.wire import Message
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Log, missing
from lups._face import Settings


def page(log: Log, settings: Settings, request: Request, newest: int, *, salvaging: bool = False) -> Message:
    """A damaged entry raises `Damaged`. When `salvaging` it only ends the page, unless it is the first."""
    after, found = request.fields.get("after", 0), []
    try:
        for entry in _sound(log, settings, after, min(newest, after + request.limit)):
            request.interrupt()
            found.append(entries.logged(entry, request.fields.get("excerpt")))
    except Damaged:
        if not (salvaging and found):
            raise
    reply: Message = {"state": newest, "entries": found}
    return reply | {"more": True} if found and found[-1]["state"] < newest else reply


def _sound(log: Log, settings: Settings, after: int, last: int) -> Iterator[Entry]:
    if after >= last:
        return
    previous, found = _hash_of(log, settings, after), _readable(log, after, last)
    if not found:
        raise missing(after + 1)
    for state, entry in enumerate(found, after + 1):
        if entry.state != state:
            raise missing(state)
        if previous and not entries.is_chained(previous, entry) and not _follows_a_damaged_hash(log, settings, entry):
            raise Damaged(f"update {state} does not fit its hash", state)
        if entry.report is None:
            raise Damaged(f"the receipt of update {state} fails its checksum", state)
        previous = entry.hash
        yield entry


def _readable(log: Log, after: int, last: int) -> list[Entry]:
    """A page of the file that cannot be read takes only its own rows with it."""
    try:
        return log.entries(after, last)
    except Damaged as damage:
        if last == after + 1:
            raise Damaged(damage.what, last) from None
    return _readable(log, after, (after + last) // 2)


def _hash_of(log: Log, settings: Settings, state: int) -> bytes | None:
    """None if that entry is lost, which leaves nothing to check the next one against."""
    try:
        return entries.hash_at(log, settings, state)
    except Damaged:
        return None


def _follows_a_damaged_hash(log: Log, settings: Settings, entry: Entry) -> bool:
    before = entry.state - 1
    earlier = _hash_of(log, settings, before - 1) if before else None
    return earlier is not None and any(
        entries.is_chained(entries.hash_of(earlier, each), entry) for each in log.entries(before - 1, before)
    )
