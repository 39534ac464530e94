"""Reading and writing the archive, which holds the row versions that have moved from memory to the database."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any, Protocol, TypeAlias

from lups._state.keys import TableKey, table_name
from lups._state.layout import indexed_columns
from lups._state.table import columns_of
from lups._state.versions import Stamp, Version, cell_of, cells_around
from lups._values.kinds import Pattern, Value

# Every version is also stored under this column, for lookups that want the whole table.
_WHOLE = -1
_FIRST_PROBE, _PROBE_GROWTH = 32, 16
# A record is a key, a cell, the first and last states, the version, and its place among those that ended with it.
Record: TypeAlias = tuple[Pattern, int, int, int, Any, int]
# This caches what has been read for one span of states, by key and by the state before which the versions had ended.
Fetched: TypeAlias = dict[tuple[Pattern, int], list[Version]]


class Archive(Protocol):
    """The database's side of the archive. Keys, terms and records are nested tuples, which come back unchanged."""

    def versions(
        self, key: Pattern, cells: Sequence[int] | None, low: int, high: int, before: int, most: int | None = None
    ) -> Sequence[Any] | None:
        """Return the records under `key`, in those cells or in any, with first <= high and low <= last < before.

        Return None if there are more than `most`.
        """

    def latest_versions(self, key: Pattern, before: int) -> Iterable[Any]:
        """Return some records under `key` with last < before, which include the latest."""

    def first_known(self, term: Value) -> int | None: ...

    def terms(self) -> Iterable[tuple[Value, int]]: ...

    def effect(self, state: int) -> Sequence[Any]: ...


def records_of(table: TableKey, versions: Sequence[Version], start: int, stop: int) -> Iterator[Record]:
    """Yield the records of some ended versions. A version has one record for each key by which it can be found."""
    name, columns = table_name(table), indexed_columns(table)
    ending, leader = None, 0
    for place, (row, stamp, last) in enumerate(versions[start:stop], start):
        assert last is not None
        if last != ending:
            ending, leader = last, bisect_left(versions, last, hi=place, key=lambda version: version.last or 0)
        # Trailing defaults are left out, so that a record has the same bytes as in the earlier formats.
        plain = stamp if stamp.carried else stamp[:-2] if stamp.due is None else stamp[:-1]
        cell, record = cell_of(stamp.first, last), (name, row, plain, last)
        for key in ((_WHOLE, None), *((column, row[column]) for column in columns)):
            yield (name, *key), cell, stamp.first, last, record, place - leader


def archived_versions(
    archive: Archive,
    table: TableKey,
    pattern: Pattern,
    low: int,
    high: int,
    before: int,
    most: int | None,
    fetched: Fetched,
) -> list[Version] | None:
    """Return the versions that fit, ended before `before`, and hold in some state from `low` to `high`.

    Return None if that means reading more than about `most`. The archive does not know how many rows a value has, so
    the pattern's columns are tried in turn with a growing limit, until one has no more rows than the limit.
    """
    cells, keys = cells_around(low, before) if low == high else None, _keys(table, pattern)
    for size in (_FIRST_PROBE * _PROBE_GROWTH**n for n in count()):
        for key in keys:
            if (key, before) not in fetched:
                found = archive.versions(key, cells, low, high, before, size if most is not None or keys[1:] else None)
                if found is not None:
                    fetched[key, before] = _unpacked(table, found)
            if (key, before) in fetched and (len(fetched[key, before]) <= size or not keys[1:]):
                return _fitting(fetched[key, before], pattern)
        if most is not None and size >= most:
            break
    return None


def latest_versions(archive: Archive, table: TableKey, pattern: Pattern, before: int) -> list[Version]:
    return _fitting(_unpacked(table, archive.latest_versions(_keys(table, pattern)[0], before)), pattern)


def _keys(table: TableKey, pattern: Pattern) -> list[Pattern]:
    name, indexed = table_name(table), indexed_columns(table)
    keys: list[Pattern] = [(name, column, pattern[column]) for column in columns_of(pattern) if column in indexed]
    return keys or [(name, _WHOLE, None)]


def _unpacked(table: TableKey, records: Iterable[Any]) -> list[Version]:
    name = table_name(table)
    # The archive stores keys by their hash, so a record may belong to another table.
    return [Version(row, Stamp(*stamp), last) for owner, row, stamp, last in records if owner == name]


def _fitting(versions: list[Version], pattern: Pattern) -> list[Version]:
    for column in columns_of(pattern):
        versions = [each for each in versions if each.row[column] == pattern[column]]
    return versions
