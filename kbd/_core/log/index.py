"""The log index: the words under which each update is found, and how they are added and checked.

A large update is at first indexed only under the word `large`, since a bulk load should not slow the requests that
follow it. The first search that meets it indexes its other words.
"""

from collections.abc import Callable, Iterator
from itertools import islice

from kbd._core.log import entries
from kbd_storage._archive import Basis
from kbd_storage._log import Entry, Log, missing
from kbd_storage._log_index import ERA_BITS, LogIndex, hashed
from lups._api import SearchFilter, mentioned

LARGE = "large"
# This many updates are indexed at once. No more are ever waiting, unless the database has just been migrated.
BATCH = 1_000
_MOST_TEXTS, _WORDS_AT_ONCE = 500, 20_000


def words_for(sought: SearchFilter, author: str | None) -> list[str]:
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
    """An entry with a damaged report counts as large, so that a search meets it and reports the damage."""
    return entry.report is None or sum(map(len, entries.searched(entries.fired_in(entry)))) > _MOST_TEXTS


def _first_words(entry: Entry) -> Iterator[str]:
    yield from [LARGE] if _is_large(entry) else _all_words(entry)
    yield from words_for(SearchFilter(), entry.author)


def index_some(log: Log, log_index: LogIndex, newest: int) -> int:
    """Index one batch, and return the state up to which the log is indexed."""
    after = log_index.mark().state
    if after >= newest:
        return after
    page, found = log.entries(after, min(newest, after + BATCH)), list[tuple[str, int]]()
    if not page:
        raise missing(after + 1)
    for entry in page:
        found += [(word, entry.state) for word in _first_words(entry)]
        if len(found) > _WORDS_AT_ONCE:
            break
    log_index.extend(found, after, Basis(entry.state, entry.hash))
    return entry.state


def index_large(entry: Entry, log_index: LogIndex, interrupt: Callable[[], None]) -> None:
    """Index all the words of a large update, in steps between which others can write."""
    words, basis = iter(sorted(_all_words(entry, interrupt), key=hashed)), Basis(entry.state, entry.hash)
    while some := list(islice(words, _WORDS_AT_ONCE)):
        interrupt()
        log_index.amend(some, basis)
    log_index.amend((), basis, instead_of=LARGE)


class IndexChecker:
    """Reads every entry in order, and sets `is_right` to False if the index lacks any of their words."""

    def __init__(self, log_index: LogIndex) -> None:
        self._log_index, self._last = log_index, log_index.mark().state
        self._era, self._indexed, self.is_right = -1, set[tuple[int, int]](), True

    def read(self, entry: Entry) -> None:
        if (state := entry.state) > self._last:
            return
        if state >> ERA_BITS != self._era:
            self._era = state >> ERA_BITS
            self._indexed = set(self._log_index.everything(self._era, self._last))
        words = set(_first_words(entry))
        if LARGE in words and (hashed(LARGE), state) not in self._indexed:
            words = words - {LARGE} | _all_words(entry)
        self.is_right &= all((hashed(word), state) in self._indexed for word in words)
