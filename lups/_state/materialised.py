"""The store of materialised views: costly results, each with the state that it is about. Any may be evicted.

An entry never changes. `_evaluate/materialised.py` takes the one for the nearest state, refreshes it for the state that
is asked about, and stores the result as another entry.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from threading import Lock
from typing import Any, NamedTuple

from lups import _caches

_MAX_ROWS, _ROWS_PER_ENTRY, _MAX_STATES = 300_000, 30, 4


class Entry(NamedTuple):
    """`rows` is about how much memory the value takes, and `steps` is what computing it again would cost."""

    state: int
    value: Any
    rows: int
    steps: int


class MaterialisedViews:
    def __init__(self) -> None:
        self._lock = Lock()
        self._entries = OrderedDict[Hashable, list[Entry]]()
        self._rows, self._generation = 0, _caches.generation

    def __reduce__(self) -> tuple[object, ...]:
        return MaterialisedViews, ()

    def nearest(self, key: Hashable, state: int, latest: int) -> Entry | None:
        """Return the entry whose state is nearest to `state`, among those up to `latest`."""
        entries = self._entries.get(key)
        if entries is None:
            return None
        found = min((e for e in entries if e.state <= latest), key=lambda e: abs(e.state - state), default=None)
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
        return found

    def put(self, key: Hashable, entry: Entry) -> None:
        with self._lock:
            # Keys hold users' terms, of any size, so they are dropped whenever the other caches are emptied.
            if self._generation != _caches.generation:
                self._entries.clear()
                self._rows, self._generation = 0, _caches.generation
            others = [each for each in self._take(key) if each.state != entry.state]
            self._store(key, [*others, entry][-_MAX_STATES:])
            while self._rows > _MAX_ROWS + entry.rows:
                if (oldest := next(iter(self._entries))) == key:
                    self._store(key, self._take(key)[1:])
                else:
                    self._take(oldest)

    def forget_from(self, state: int) -> None:
        with self._lock:
            for key in [key for key, entries in self._entries.items() if any(e.state >= state for e in entries)]:
                self._store(key, [each for each in self._take(key) if each.state < state])

    def items(self) -> list[tuple[Hashable, Entry]]:
        with self._lock:
            return [(key, entry) for key, entries in self._entries.items() for entry in entries]

    def _take(self, key: Hashable) -> list[Entry]:
        entries = self._entries.pop(key, [])
        self._rows -= _rows_of(entries)
        return entries

    def _store(self, key: Hashable, entries: list[Entry]) -> None:
        if entries:
            self._entries[key] = entries
            self._rows += _rows_of(entries)


def _rows_of(entries: Iterable[Entry]) -> int:
    return sum(each.rows + _ROWS_PER_ENTRY for each in entries)
