"""The one way to read a state. Everything that an answer depends on passes through a `View`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from lups._state.effect import Effect
from lups._state.layout import INCONSISTENT, WILD, Entry, everything
from lups._state.schema import Schema
from lups._state.table import Stamp, Table, Version, fitting
from lups._syntax.terms import Row, Term

SHORT = 8


class View(ABC):
    """`epoch` changes when tables have changed size so much that joins should be planned again."""

    state: int
    schema: Schema
    epoch: object

    @abstractmethod
    def select(self, table: str, pattern: Row) -> Sequence[Row]:
        """The rows that agree with `pattern` wherever it is not None."""

    @abstractmethod
    def stamped(self, table: str, pattern: Row) -> dict[Row, Stamp]:
        """`select`, with each row's stamp, in a dictionary that the caller may change."""

    @abstractmethod
    def knows(self, term: Term) -> bool: ...

    @abstractmethod
    def known(self) -> Iterable[Term]: ...

    @abstractmethod
    def size(self, table: str, column: int | None = None, value: Term | None = None) -> float:
        """An estimate of the rows in a table, of those with `value` in `column`, or of those for a usual value."""

    def has(self, table: str, row: Row) -> bool:
        return bool(self.select(table, row))

    def having(self, table: str, pattern: Row, column: int) -> Sequence[Row]:
        """`select`, for a pattern whose one value is in `column`."""
        return self.select(table, pattern)

    def memo(self, table: str) -> dict[object, Any] | None:
        """A place for what follows from all of a short table's rows, which lasts until one of them changes."""
        return None

    def tables(self) -> Iterable[str]:
        raise NotImplementedError

    def effect(self) -> Effect:
        """The effect that made this state."""
        raise NotImplementedError

    def ended(self, table: str, pattern: Row) -> list[Version]:
        """Versions that fit and ended before this state, the most recent among them."""
        return []

    def keyed(self, table: str, pattern: Row) -> dict[Row, Stamp]:
        """`stamped` for a table in which a `WILD` key fits anything."""
        blank = (None,) * len(pattern)
        if (memo := self.memo(table)) is not None:
            if WILD not in memo:
                memo[WILD] = self.stamped(table, blank)
            found: dict[Row, Stamp] = memo[WILD].copy()
        elif pattern == blank or self.size(table) <= SHORT:
            found = self.stamped(table, blank)
        else:
            keys = [(column, value) for column, value in enumerate(pattern) if value is not None]
            column, value = min(keys, key=lambda key: self.size(table, *key) + self.size(table, key[0], WILD))
            left, right = blank[:column], blank[column + 1 :]
            found = self.stamped(table, (*left, value, *right)) | self.stamped(table, (*left, WILD, *right))
        for row in list(found):
            for key, value in zip(row, pattern):  # noqa: B905 (a hot loop, and the lengths agree by construction)
                if value is not None and key != WILD and key != value:
                    del found[row]
                    break
        return found

    def entries(self, table: str) -> dict[Entry, Stamp]:
        return {Entry(table, row): stamp for row, stamp in self.stamped(table, everything(table)).items()}

    @property
    def consistent(self) -> bool:
        """By the base's own semantics."""
        return not self.has(INCONSISTENT, ())


def estimate(table: Table | None, column: int | None, value: Term | None) -> float:
    if table is None or not table.live:
        return 0
    if column is None:
        return len(table.live)
    return len(table.live) / len(table.index(column)) if value is None else table.count(column, value)


def stamps(table: Table, pattern: Row) -> dict[Row, Stamp]:
    if pattern.count(None) == len(pattern):
        return table.live.copy()
    return {row: table.live[row] for row in table.select(pattern)}


def fitting_versions(versions: list[Version], pattern: Row) -> list[Version]:
    return [version for version in versions if fitting((version.row,), pattern)]
