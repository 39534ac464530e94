"""Pages of a base's log for the `log` operation. They need no loaded base, and hold only entries that are sound."""

from collections.abc import Iterator
from itertools import chain

from kbd._core.log import entries, given
from kbd._core.log.search import Search
from kbd._core.protocol import wire
from kbd._core.protocol.request import Request
from kbd._core.protocol.wire import Message
from kbd_storage._errors import Damaged
from kbd_storage._log import Entry, Log, missing
from lups._api import Settings

_PAGE_BYTES, _RUN = 4 << 20, 100


def page(
    log: Log, settings: Settings, request: Request, search: Search, newest: int, *, salvaging: bool = False
) -> Message:
    """A damaged entry raises `Damaged`. When `salvaging` it only ends the page, unless it is the first."""
    fields, found, room = request.fields, list[Message](), _PAGE_BYTES
    more, is_whole = False, fields.get("export") and not search.after
    try:
        for entry in _sound_among(log, settings, search.candidates(newest), min(_RUN, request.limit + 1)):
            request.interrupt()
            if (matches := search.matches(entry)) is None:
                continue
            if more := len(found) == request.limit or room < 0:
                break
            found.append(entries.logged(entry, fields.get("excerpt")) | matches)
            if fields.get("export"):
                found[-1] |= given.exported(log, entry, from_the_start=bool(is_whole))
            room -= wire.size_of(found[-1], room)
            # Without a filter there is no need to read the next to know of it.
            if (len(found) == request.limit or room < 0) and not search.is_filtered:
                after, last = search.span(newest)
                more = entry.state != (after + 1 if search.newest_first else last)
                break
    except Damaged:
        if not (salvaging and found):
            raise
        more = True
    search.confirm()
    return {
        "state": newest,
        "entries": found,
        **({"first": log.first} if log.first else {}),
        **({"more": True} if more else {}),
    }


def _sound_among(log: Log, settings: Settings, states: Iterator[int], most: int) -> Iterator[Entry]:
    """States that follow each other are read together."""
    run: list[int] = []
    for state in chain(states, [-2]):
        if run and (abs(state - run[-1]) != 1 or len(run) == most):
            yield from _sound_run(log, settings, run)
            run = []
        run.append(state)


def _sound_run(log: Log, settings: Settings, run: list[int]) -> Iterator[Entry]:
    while run:
        if run[0] <= run[-1]:
            for entry in _sound(log, settings, run[0] - 1, run[-1]):
                yield entry
            run = run[entry.state - run[0] + 1 :]
        elif len(some := list(_sound(log, settings, run[-1] - 1, run[0]))) == len(run):
            yield from reversed(some)
            return
        else:
            # They are too large to be read at once.
            yield from _sound_run(log, settings, run[: len(run) // 2])
            run = run[len(run) // 2 :]


def _sound(log: Log, settings: Settings, after: int, last: int) -> Iterator[Entry]:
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
