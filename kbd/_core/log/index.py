"""The words under which an update is found in the index of its log, and keeping that index up.

An update that is large is at first filed only as such, since a bulk load should not slow the requests that follow it.
The first search that meets it files the rest.
"""

from collections.abc import Callable, Iterator
from itertools import islice

from kbd._core.log import entries
from kbd_storage._archive import Basis
from kbd_storage._log import Entry, Log, missing
from kbd_storage._log_index import ERA_BITS, LogIndex, hashed
from lups._api import Sought, mentioned

LARGE = "large"
# How many updates are filed at once. No more than these wait for it, unless the database has just been migrated.
BATCH = 1_000
_MOST_TEXTS, _WORDS_AT_ONCE = 500, 20_000


def words_for(sought: Sought, author: str | None) -> list[str]:
    words = {"term ": sought.term, "predicate ": sought.name, "author ": author}
    return [kind + word for kind, word in words.items() if word is not None]


def _all_words(entry: Entry, interrupt: Callable[[], None] = lambda: None) -> set[str]:
    terms, names = set[str](), set[str]()
    for texts in entries.searched(entries.fired_in(entry)):
        for text in texts:
            interrupt()
            found = mentioned(text)
            terms.update(found.terms)
            names.update([each.name for each in found.predicates])
    return {*("term " + each for each in terms), *("predicate " + each for each in names)}


def _is_large(entry: Entry) -> bool:
    """One whose report is damaged is left to a search too, which then says so."""
    return entry.report is None or sum(map(len, entries.searched(entries.fired_in(entry)))) > _MOST_TEXTS


def _first_words(entry: Entry) -> Iterator[str]:
    yield from [LARGE] if _is_large(entry) else _all_words(entry)
    yield from words_for(Sought(), entry.author)


def file_some(log: Log, catalogue: LogIndex, newest: int) -> int:
    """File one batch, and return the state up to which all are filed."""
    after = catalogue.mark().state
    if after >= newest:
        return after
    page, filed = log.entries(after, min(newest, after + BATCH)), list[tuple[str, int]]()
    if not page:
        raise missing(after + 1)
    for entry in page:
        filed += [(word, entry.state) for word in _first_words(entry)]
        if len(filed) > _WORDS_AT_ONCE:
            break
    catalogue.extend(filed, after, Basis(entry.state, entry.hash))
    return entry.state


def file_large(entry: Entry, catalogue: LogIndex, interrupt: Callable[[], None]) -> None:
    """In steps, between which others can write."""
    words, basis = iter(sorted(_all_words(entry, interrupt), key=hashed)), Basis(entry.state, entry.hash)
    while some := list(islice(words, _WORDS_AT_ONCE)):
        interrupt()
        catalogue.amend(some, basis)
    catalogue.amend((), basis, instead_of=LARGE)


class IndexChecker:
    """Is given every entry in order, and tells whether the index lacks any of their words."""

    def __init__(self, catalogue: LogIndex) -> None:
        self._catalogue, self._last = catalogue, catalogue.mark().state
        self._era, self._filed, self._is_whole = -1, set[tuple[int, int]](), True

    def read(self, entry: Entry) -> None:
        if (state := entry.state) > self._last:
            return
        if state >> ERA_BITS != self._era:
            self._era = state >> ERA_BITS
            self._filed = set(self._catalogue.everything(self._era, self._last))
        words = set(_first_words(entry))
        if LARGE in words and (hashed(LARGE), state) not in self._filed:
            words = words - {LARGE} | _all_words(entry)
        self._is_whole &= all((hashed(word), state) in self._filed for word in words)

    def is_right(self) -> bool:
        return self._is_whole
