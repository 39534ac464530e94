"""The one way to read a state. Everything that an answer depends on passes through a `View`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Protocol

from lups._rules.edition import CURRENT, Edition
from lups._rules.lowering import Lowered
from lups._state.dependencies import DependencyFact, DependencyGraph
from lups._state.effect import Effect
from lups._state.index import ValueRange
from lups._state.keys import Facts, MetaTable, Repeats, RuleTable, TableKey, table_name
from lups._state.layout import WILD, Repeat, everything, keys_fit, repeats_headed
from lups._state.materialised import MaterialisedViews
from lups._state.table import Table
from lups._state.templates import Template
from lups._state.versions import Stamp, Version
from lups._syntax.statements import Verb
from lups._syntax.tree import Body
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value

if TYPE_CHECKING:
    from lups._state.memory import Memory

_FIRST = itemgetter(0)


class Lowerable(Protocol):
    def lowered(self, edition: Edition) -> Lowered: ...


class View(ABC):
    """`epoch` changes when tables have changed size so much that joins should be planned again.

    `edition` is the one by which the state is read, and by which an update on top of it is judged.
    """

    state: int
    dependencies: DependencyGraph
    epoch: object
    materialised: MaterialisedViews
    edition: Edition = CURRENT

    @abstractmethod
    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        """The rows that agree with `pattern` wherever it is not None."""

    @abstractmethod
    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        """`select`, with each row's stamp, in a dictionary that the caller may change."""

    @abstractmethod
    def knows(self, term: Value) -> bool: ...

    @abstractmethod
    def known(self) -> Iterable[Value]: ...

    @abstractmethod
    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        """An estimate of the rows in a table, of those with `value` in `column`, or of those for a usual value."""

    @abstractmethod
    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        """`select`, or None where that would read more than about `most` rows."""

    @abstractmethod
    def count(self, table: TableKey, pattern: Pattern) -> int:
        """An estimate of the rows that fit."""

    @abstractmethod
    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        """Among the rows that fit, and perhaps some others."""

    @abstractmethod
    def since(self, state: int, tables: Collection[TableKey], most: int) -> "tuple[View, Effect] | None":
        """A stored state up to `latest`, and what leads from it to this one in some tables.

        None if finding that would mean looking at more than about `most` rows.
        """

    @abstractmethod
    def families(self, table: TableKey) -> dict[Template, int]:
        """The templates of a table of rules, and perhaps some others, each with about how many members it has."""

    @abstractmethod
    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]: ...

    @property
    def latest(self) -> int:
        return self.state

    @property
    def stored_state(self) -> int:
        """This state's number, or for one that is being made, that of the state before."""
        return self.state

    def lowered(self, reader: Lowerable) -> Lowered:
        return reader.lowered(self.edition)

    def lower_question(self, body: Body) -> Lowered:
        return self.edition.lower_question(body)

    def recalls(self, term: Value) -> bool:
        """`knows`, but it may miss a term that would have to be read from the database."""
        return self.knows(term)

    def learnt_in(self, fact: DependencyFact) -> int | None:
        """The state that first made a fact of the schema true, which may be later than this one."""
        raise NotImplementedError

    def has(self, table: TableKey, row: Row) -> bool:
        return bool(self.select(table, row))

    def having(self, table: TableKey, pattern: Pattern, column: int) -> Sequence[Row]:
        """`select`, for a pattern whose one value is in `column`."""
        return self.select(table, pattern)

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        """A cache for a short table, which is emptied whenever one of its rows changes. None for a long table."""
        return None

    def tables(self) -> Iterable[TableKey]:
        raise NotImplementedError

    def effect(self) -> Effect:
        """The effect that made this state."""
        raise NotImplementedError

    @property
    def memory(self) -> "Memory":
        """Where a stored state has those before it."""
        raise NotImplementedError

    def ended(self, table: TableKey, pattern: Pattern) -> list[Version]:
        """Some of the versions that fit and ended before this state. The most recent one is among them."""
        return []

    def refired(self) -> Iterator[tuple[Facts | RuleTable, Row]]:
        """Yield the facts and rules that standing commands have moved to this state's layer without changing a row."""
        for table in sorted(self._refiring(), key=table_name):
            for row, stamp in self.stamped(table, everything(table)).items():
                yield Repeat.stored(table, row, stamp).place

    @property
    def may_refire(self) -> bool:
        """Whether a rule can change its layer from one state to the next though no effect says so."""
        return any(isinstance(table, Repeats) for table in self.tables())

    def _refiring(self) -> list[Repeats]:
        return [table for table in self.tables() if isinstance(table, Repeats) and table.verb is Verb.ASSERT]

    def is_withheld(self, table: Facts, row: Row) -> bool:
        """Whether a standing `retract event` is hiding a fact, which will come back when that stops."""
        repeats = Repeats(Verb.RETRACT, table.rules)
        return any(Repeat.stored(repeats, *each).hidden for each in self.keyed(repeats, repeats_headed(row)).items())

    def keyed(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        """`stamped` for a table in which a `WILD` key fits anything."""
        blank = (None,) * len(pattern)
        if (memo := self.memo(table)) is not None:
            if WILD not in memo:
                memo[WILD] = self.stamped(table, blank)
            found: dict[Row, Stamp] = memo[WILD]
        elif pattern == blank or self.size(table) <= thresholds.short_table:
            found = self.stamped(table, blank)
        else:
            _, column, value = self._best_key(table, pattern)
            left, right = blank[:column], blank[column + 1 :]
            found = self.stamped(table, (*left, value, *right)) | self.stamped(table, (*left, WILD, *right))
        return {row: stamp for row, stamp in found.items() if keys_fit(row, pattern)}

    def _best_key(self, table: TableKey, pattern: Pattern) -> tuple[float, int, Value]:
        keys = [(column, value) for column, value in enumerate(pattern) if value is not None]
        return min(
            ((self.size(table, c, value) + self.size(table, c, WILD), c, value) for c, value in keys), key=_FIRST
        )

    def keyed_rows(self, table: TableKey, pattern: Pattern) -> float:
        """About how many rows `keyed` reads."""
        rows = self.size(table)
        return (
            rows
            if rows <= thresholds.short_table or pattern.count(None) == len(pattern)
            else self._best_key(table, pattern)[0]
        )

    def crowded_families(self, table: TableKey, pattern: Pattern) -> dict[Template, int] | None:
        """Those of a table of rules, with their sizes, if they are far fewer than the rows that `keyed` would read."""
        if (rows := self.keyed_rows(table, pattern)) <= thresholds.untemplated_rules:
            return None
        families = self.families(table)
        return families if thresholds.rules_per_template * len(families) <= rows else None

    @property
    def consistent(self) -> bool:
        """By the base's own semantics."""
        return not self.has(MetaTable.INCONSISTENT, ())


def estimate(table: Table | None, column: int | None, value: Value | None) -> float:
    if table is None or not table.live:
        return 0
    if column is None:
        return len(table.live)
    return len(table.live) / len(table.index(column)) if value is None else table.count(column, value)


def stamps(table: Table, pattern: Pattern) -> dict[Row, Stamp]:
    if pattern.count(None) == len(pattern):
        return table.live.copy()
    return {row: table.live[row] for row in table.select(pattern)}
