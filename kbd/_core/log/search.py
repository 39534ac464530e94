"""Which states of a log a `log` request is about, and in which order."""

import logging
from collections.abc import Iterator
from heapq import merge

from kbd._core.log import entries, index
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import read_time
from kbd._core.protocol.wire import Message
from kbd_storage._database import Database
from kbd_storage._errors import Conflict, Damaged, StorageError
from kbd_storage._log import Entry, Log
from kbd_storage._log_index import LogIndex
from lups._api import KbError, Sought, parse_params, read_sought, show_value

_log = logging.getLogger("kbd.storage")

# Up to this many updates, of this size in all, are read rather than filed.
_FEW, _FEW_BYTES = 20, 1 << 16
_MATCHES = 100


def sought_by(request: Request) -> Sought:
    fields, limits = request.fields, request.context().limits
    if "mentions" not in fields:
        return Sought(None, fields.get("predicate"))
    term = read_sought(fields["mentions"], parse_params(fields.get("params", {}), limits), limits)
    return Sought(show_value(term), fields.get("predicate"))


class Search:
    """Among the states past `after`. Without a `catalogue` it reads every one."""

    def __init__(self, database: Database, log: Log, catalogue: LogIndex | None, request: Request, after: int) -> None:
        fields = request.fields
        self._database, self._log, self._catalogue, self._request = database, log, catalogue, request
        self._sought, self._author = sought_by(request), fields.get("author")
        self._words = index.words_for(self._sought, self._author)
        self.newest_first: bool = fields.get("newest_first", False)
        self.after, self._filed = after, 0
        if 0 < self.after < log.first - 1:
            message = f"the updates before state {log.first} have been pruned; to start from there, leave `after` out"
            raise KbError("no_such_state", message, {"first": log.first})
        self._since, self._until = (
            read_time(fields[name], "bad_request") if name in fields else None for name in ("since", "until")
        )

    @property
    def is_filtered(self) -> bool:
        return bool(self._words)

    def span(self, newest: int) -> tuple[int, int]:
        """The state before the first that may be listed, and the last."""
        log = self._log
        after, last = max(self.after, log.first - 1), min(newest, self._request.fields.get("before", newest + 1) - 1)
        if self._since is not None:
            after = max(after, log.state_at(self._since - 1, newest))
        return after, last if self._until is None else min(last, log.state_at(self._until, newest))

    def candidates(self, newest: int) -> Iterator[int]:
        """Some states, among them all that `matches` passes."""
        after, last = self.span(newest)
        self._filed = filed = self._brought_up(last) if self._words and after < last else 0
        unfiled = range(max(after, filed) + 1, last + 1)
        if self.newest_first:
            yield from reversed(unfiled)
        if self._catalogue and filed > after:
            yield from self._looked_up(self._catalogue, after, min(filed, last))
        if not self.newest_first:
            yield from unfiled

    def confirm(self) -> None:
        """Raises if the index has been emptied while it was read, which would pass for having found nothing."""
        if self._catalogue and self._filed and self._catalogue.mark().state < self._filed:
            raise StorageError(f"the index of {self._request.kb} is being built anew; try again", transient=True)

    def _brought_up(self, last: int) -> int:
        """Returns the state up to which the index can be used."""
        if not (self._catalogue and self._database.is_current):
            return 0
        filed = self._catalogue.mark().state
        try:
            while self._database.writable and (last - filed > _FEW or self._log.size(filed, last) > _FEW_BYTES):
                self._request.interrupt()
                index.file_some(self._log, self._catalogue, last)
                filed = self._catalogue.mark().state
        except (Conflict, StorageError) as error:
            _log.warning("the index of %s stays behind for now: %r", self._request.kb, error)
        return filed

    def _looked_up(self, catalogue: LogIndex, after: int, last: int) -> Iterator[int]:
        large = [] if self._sought == Sought() else list(catalogue.states([index.LARGE], after, last))
        large = [state for state in large if not self._files(catalogue, state)]
        found = catalogue.states(self._words, after, last, self.newest_first)
        previous = None
        for state in merge(found, sorted(large, reverse=self.newest_first), reverse=self.newest_first):
            if state != previous:
                yield (previous := state)

    def _files(self, catalogue: LogIndex, state: int) -> bool:
        try:
            if self._database.writable:
                index.file_large(self._log.entry(state), catalogue, self._request.interrupt)
        except Damaged:
            raise
        except (Conflict, StorageError):
            return False
        return self._database.writable

    def matches(self, entry: Entry) -> Message | None:
        """None if the entry is not wanted. Otherwise what it has beside its usual fields."""
        sought = self._sought
        if self._author is not None and entry.author != self._author:
            return None
        if sought == Sought():
            return {}
        groups = list(entries.searched(entries.fired_in(entry)))
        for wanted, has in ((sought.term, sought.has_term), (sought.predicate, sought.has_predicate)):
            if wanted is not None and not any(has(text) for texts in groups for text in texts):
                return None
        return {"matches": effects_of(entry, sought, 0, _MATCHES, counting=False)[0]}


def effects_of(
    entry: Entry, sought: Sought, offset: int, limit: int, *, counting: bool = True
) -> tuple[Message, dict[str, int]]:
    """A page of each list of an update's effects, and their lengths. Only what has all that is `sought` counts."""
    lists: dict[str, list[str]] = {}
    for heading, texts in entries.listed(entries.fired_in(entry)):
        kept = lists.setdefault(heading, [])
        for text in texts if sought != Sought() else ():
            rule = text.rpartition(" until ")[0] if heading == "deadlines" else text
            if (sought.term is None or sought.has_term(rule)) and (not sought.predicate or sought.has_predicate(rule)):
                kept.append(text)
                if len(kept) > offset + limit and not counting:
                    break
        kept += texts if sought == Sought() else ()
    pages = {heading: texts[offset : offset + limit] for heading, texts in lists.items() if texts}
    return pages, {heading: len(texts) for heading, texts in lists.items() if texts}
