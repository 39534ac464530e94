"""The pages of the `log` operation: which states pass its filters, and reading their entries.

None of this needs a loaded base. Each entry is checked against the hash chain, so a page holds only sound ones.
"""

import logging
from collections.abc import Iterator
from heapq import merge
from itertools import chain

from kbd._core.log import entries, given, index
from kbd._core.protocol import wire
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import read_time
from kbd._core.protocol.wire import Message
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Entry, Log, missing
from kbd_storage._log_index import LogIndex
from lups._api import KbError, SearchFilter, Settings, show_value

_log = logging.getLogger("kbd.storage")

# Up to this many unindexed updates, of this size in all, are scanned rather than indexed first.
_FEW, _FEW_BYTES = 20, 1 << 16
_MATCHES = 100
_PAGE_BYTES, _RUN_STATES = 4 << 20, 100


def sought_by(request: Request) -> SearchFilter:
    fields = request.fields
    return SearchFilter(show_value(request.term("mentions")) if "mentions" in fields else None, fields.get("predicate"))


class Search:
    """A search of the states past `after`. Without a `log_index` it reads every one of them."""

    def __init__(self, database: Database, log: Log, log_index: LogIndex | None, request: Request, after: int) -> None:
        fields = request.fields
        self._database, self._log, self._log_index, self._request = database, log, log_index, request
        self._sought, self._author = sought_by(request), fields.get("author")
        self._words = index.words_for(self._sought, self._author)
        self.is_filtered = bool(self._words)
        self.newest_first: bool = fields.get("newest_first", False)
        self.after, self._indexed = after, 0
        if 0 < self.after < log.first - 1:
            message = f"the updates before state {log.first} have been pruned; to start from there, leave `after` out"
            raise KbError("no_such_state", message, {"first": log.first})
        self._since, self._until = (
            read_time(fields[name], "bad_request") if name in fields else None for name in ("since", "until")
        )

    def span(self, newest: int) -> tuple[int, int]:
        """The bounds of the search: the state before the first that may be listed, and the last that may be."""
        log = self._log
        after, last = max(self.after, log.first - 1), min(newest, self._request.fields.get("before", newest + 1) - 1)
        if self._since is not None:
            after = max(after, log.state_at(self._since - 1, newest))
        return after, last if self._until is None else min(last, log.state_at(self._until, newest))

    def candidates(self, newest: int) -> Iterator[int]:
        """Yield, in the order asked for, a superset of the states whose entries pass `matches`."""
        after, last = self.span(newest)
        self._indexed = indexed = self._update_index(last) if self._words and after < last else 0
        unindexed = range(max(after, indexed) + 1, last + 1)
        if self.newest_first:
            yield from reversed(unindexed)
        if self._log_index and indexed > after:
            yield from self._look_up(self._log_index, after, min(indexed, last))
        if not self.newest_first:
            yield from unindexed

    def confirm(self) -> None:
        """Raise if the index was emptied while it was being read, which would look like finding nothing."""
        if self._log_index and self._indexed and self._log_index.mark().state < self._indexed:
            raise StorageError(f"the index of {self._request.kb} is being built anew; try again", transient=True)

    def _update_index(self, last: int) -> int:
        """Index the entries up to `last` if that is worth it. Returns the state up to which the index is complete."""
        if not (self._log_index and self._database.has_added_tables):
            return 0
        indexed = self._log_index.mark().state
        try:
            while self._database.writable and (last - indexed > _FEW or self._log.size(indexed, last) > _FEW_BYTES):
                self._request.interrupt()
                index.index_some(self._log, self._log_index, last)
                indexed = self._log_index.mark().state
        except (Conflict, StorageError) as error:
            _log.warning("the index of %s stays behind for now: %r", self._request.kb, error)
        return indexed

    def _look_up(self, log_index: LogIndex, after: int, last: int) -> Iterator[int]:
        large = [] if self._sought == SearchFilter() else list(log_index.states([index.LARGE], after, last))
        large = [state for state in large if not self._index_large(log_index, state)]
        found = log_index.states(self._words, after, last, self.newest_first)
        previous = None
        for state in merge(found, sorted(large, reverse=self.newest_first), reverse=self.newest_first):
            if state != previous:
                yield (previous := state)

    def _index_large(self, log_index: LogIndex, state: int) -> bool:
        """Index the words of a large update, which its commit left out. Returns whether the index has them now."""
        try:
            if self._database.writable:
                index.index_large(self._log.entry(state), log_index, self._request.interrupt)
        except Damaged:
            raise
        except (Conflict, StorageError):
            return False
        return self._database.writable

    def matches(self, entry: Entry) -> Message | None:
        """Returns None if the entry fails a filter, and otherwise the fields to add to it in the reply."""
        sought = self._sought
        if self._author is not None and entry.author != self._author:
            return None
        if sought == SearchFilter():
            return {}
        groups = list(entries.searched(entries.fired_in(entry)))
        for wanted, has in ((sought.term, sought.has_term), (sought.predicate, sought.has_predicate)):
            if wanted is not None and not any(has(text) for texts in groups for text in texts):
                return None
        return {"matches": effects_of(entry, sought, 0, _MATCHES, counting=False)[0]}


def effects_of(
    entry: Entry, sought: SearchFilter, offset: int, limit: int, *, counting: bool = True
) -> tuple[Message, dict[str, int]]:
    """A page of each list of an update's effects, and the lists' lengths. Only effects that match `sought` count."""
    lists: dict[str, list[str]] = {}
    for heading, texts in entries.listed(entries.fired_in(entry)):
        found = lists.setdefault(heading, [])
        if sought == SearchFilter():
            found += texts
            continue
        for text in texts:
            rule = text.rpartition(" until ")[0] if heading == "deadlines" else text
            if (sought.term is None or sought.has_term(rule)) and (not sought.predicate or sought.has_predicate(rule)):
                found.append(text)
                if len(found) > offset + limit and not counting:
                    break
    pages = {heading: texts[offset : offset + limit] for heading, texts in lists.items() if texts}
    return pages, {heading: len(texts) for heading, texts in lists.items() if texts}


def page(
    log: Log, settings: Settings, request: Request, search: Search, newest: int, *, salvaging: bool = False
) -> Message:
    """One reply to `log`. A damaged entry raises `Damaged`, but when `salvaging` it ends a page that has entries."""
    fields, found, bytes_left = request.fields, list[Message](), _PAGE_BYTES
    more, is_whole = False, fields.get("export") and not search.after
    try:
        for entry in _sound_among(log, settings, search.candidates(newest), min(_RUN_STATES, request.limit + 1)):
            request.interrupt()
            if (matches := search.matches(entry)) is None:
                continue
            if more := len(found) == request.limit or bytes_left < 0:
                break
            found.append(entries.logged(entry, fields.get("excerpt")) | matches)
            if fields.get("export"):
                found[-1] |= given.exported(log, entry, from_the_start=bool(is_whole))
            bytes_left -= wire.size_of(found[-1], bytes_left)
            # Without a filter, the bounds tell whether there is another entry, so it need not be read.
            if (len(found) == request.limit or bytes_left < 0) and not search.is_filtered:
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
    """Yield the checked entries of some states. Up to `most` consecutive states are read in one query."""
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
            # The entries are too large to read at once, so the newer half goes first.
            yield from _sound_run(log, settings, run[: len(run) // 2])
            run = run[len(run) // 2 :]


def _sound(log: Log, settings: Settings, after: int, last: int) -> Iterator[Entry]:
    """Yield entries past `after`, each checked against the hash chain. It stops before `last` if they are large."""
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
    """Read entries, halving the range at damage, so that an unreadable page of the file loses only its own rows."""
    try:
        return log.entries(after, last)
    except Damaged as damage:
        if last == after + 1:
            raise Damaged(damage.what, last) from None
    return _readable(log, after, (after + last) // 2)


def _hash_of(log: Log, settings: Settings, state: int) -> bytes | None:
    """Returns None if that state's entry is lost, which leaves nothing to check the next one against."""
    try:
        return entries.hash_at(log, settings, state)
    except Damaged:
        return None


def _follows_a_damaged_hash(log: Log, settings: Settings, entry: Entry) -> bool:
    """Whether the entry is sound, and only the stored hash of the entry before it is wrong."""
    before = entry.state - 1
    earlier = _hash_of(log, settings, before - 1) if before else None
    return earlier is not None and any(
        entries.is_chained(entries.hash_of(earlier, each), entry) for each in log.entries(before - 1, before)
    )
