"""Finding the versions that have moved from memory to the database."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any, Protocol, TypeAlias

from lups._state.index import columns_of
from lups._state.keys import TableKey, table_name
from lups._state.layout import indexed_columns
from lups._state.versions import Stamp, Version, cell_of, cells_around
from lups._values.kinds import Pattern, Value

# The column under which a version is filed for those who want the whole table.
_WHOLE = -1
_FIRST_PROBE, _PROBE_GROWTH = 32, 16
# A key, a cell, the first and last states, the version, and its place among those of its table that ended with it.
Record: TypeAlias = tuple[Pattern, int, int, int, Any, int]
# What has been read for one span of states, by key and by the state before which it had ended.
Fetched: TypeAlias = dict[tuple[Pattern, int], list[Version]]


class Archive(Protocol):
    """What no longer fits in memory. Keys, terms and records are nested tuples, which come back as they went."""

    def versions(
        self, key: Pattern, cells: Sequence[int] | None, low: int, high: int, before: int, most: int | None = None
    ) -> Sequence[Any] | None:
        """The records under `key`, in those cells or in any, with first <= high and low <= last < before.

        None if there are more than `most`.
        """

    def latest_versions(self, key: Pattern, before: int) -> Iterable[Any]:
        """Some records under `key` with last < before, the latest of them included."""

    def first_known(self, term: Value) -> int | None: ...

    def terms(self) -> Iterable[tuple[Value, int]]: ...

    def effect(self, state: int) -> Sequence[Any]: ...


def records_of(table: TableKey, versions: Sequence[Version], start: int, stop: int) -> Iterator[Record]:
    """Some of a table's ended versions, each once for each key under which it is sought."""
    name, columns = table_name(table), indexed_columns(table)
    ending, leader = None, 0
    for place, (row, stamp, last) in enumerate(versions[start:stop], start):
        assert last is not None
        if last != ending:
            ending, leader = last, bisect_left(versions, last, hi=place, key=lambda version: version.last or 0)
        # `verify` compares records as bytes, and earlier formats had fewer fields.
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
    """Those that fit, ended before `before`, and hold in some state from `low` to `high`.

    None if finding them means reading more than about `most`. The archive has no figures of how many rows a value
    has, so the pattern's columns are tried in turn, for ever more rows, until one has no more than that.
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
    # The archive files keys by hash, so a record may belong to another table.
    return [Version(row, Stamp(*stamp), last) for owner, row, stamp, last in records if owner == name]


def _fitting(versions: list[Version], pattern: Pattern) -> list[Version]:
    for column in columns_of(pattern):
        versions = [each for each in versions if each.row[column] == pattern[column]]
    return versions
