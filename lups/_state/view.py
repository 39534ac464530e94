"""The one way to read a state. Everything that an answer depends on passes through a `View`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, Protocol

from lups._rules.edition import CURRENT, Edition
from lups._rules.lowering import Lowered
from lups._state.dependencies import DependencyFact, DependencyGraph
from lups._state.effect import Effect
from lups._state.keys import Facts, MetaTable, Repeats, RuleTable, TableKey, table_name
from lups._state.layout import WILD, Repeat, everything, keys_fit, repeats_headed
from lups._state.materialised import MaterialisedViews
from lups._state.stored import StandingCommand
from lups._state.table import ValueRange
from lups._state.versions import Stamp, Version
from lups._syntax.statements import Verb
from lups._syntax.templates import Template
from lups._syntax.tree import Body
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row, Value

_FIRST = itemgetter(0)


class Lowerable(Protocol):
    def lowered(self, edition: Edition) -> Lowered: ...


class View(ABC):
    """`epoch` changes when tables have changed size so much that joins should be planned again.

    `edition` says how the state's rules are read, and how an update on top of it is judged.
    """

    state: int
    dependencies: DependencyGraph
    epoch: object
    materialised: MaterialisedViews
    edition: Edition = CURRENT

    @abstractmethod
    def select(self, table: TableKey, pattern: Pattern) -> Sequence[Row]:
        """Return the rows that agree with `pattern` wherever it is not None."""

    @abstractmethod
    def stamped(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        """Return the rows of `select` with their stamps, in a dictionary that the caller may change."""

    @abstractmethod
    def knows(self, term: Value) -> bool: ...

    @abstractmethod
    def known(self) -> Iterable[Value]: ...

    @abstractmethod
    def size(self, table: TableKey, column: int | None = None, value: Value | None = None) -> float:
        """Estimate the rows in a table, the rows with `value` in `column`, or the rows for a usual value of it."""

    @abstractmethod
    def few(self, table: TableKey, pattern: Pattern, most: int) -> Sequence[Row] | None:
        """Return the rows of `select`, or None if that would read more than about `most` rows."""

    @abstractmethod
    def count(self, table: TableKey, pattern: Pattern) -> int:
        """Estimate how many rows fit."""

    @abstractmethod
    def values(self, table: TableKey, pattern: Pattern, value_range: ValueRange) -> list[Value]:
        """Do a range scan over the rows that fit. It may also give values of rows that this state does not have."""

    @abstractmethod
    def since(self, state: int, tables: Collection[TableKey], most: int) -> "tuple[View, Effect] | None":
        """Return a stored state up to `latest`, and the effect that leads from it to this one in some tables.

        Return None if that would mean reading more than about `most` rows.
        """

    @abstractmethod
    def templates(self, table: TableKey) -> dict[Template, int]:
        """Return the templates of a table of rules, and perhaps some others, with about how many members each has."""

    @abstractmethod
    def members(self, table: TableKey, template: Template, constants: Pattern) -> dict[Row, Stamp]: ...

    @property
    def latest(self) -> int:
        return self.state

    @property
    def stored_state(self) -> int:
        """This state's number, or for a draft the number of the state before it."""
        return self.state

    def lowered(self, reader: Lowerable) -> Lowered:
        return reader.lowered(self.edition)

    def lower_question(self, body: Body) -> Lowered:
        return self.edition.lower_question(body)

    def recalls(self, term: Value) -> bool:
        """A cheaper `knows`, which may miss a term that would have to be read from the database."""
        return self.knows(term)

    def learnt_in(self, fact: DependencyFact) -> int | None:
        """Return the state that first made a dependency fact true, which may be later than this one."""
        raise NotImplementedError

    def has_learnt(self, fact: DependencyFact) -> bool:
        return fact in self.dependencies.facts

    def has(self, table: TableKey, row: Row) -> bool:
        return bool(self.select(table, row))

    def having(self, table: TableKey, pattern: Pattern, column: int) -> Sequence[Row]:
        """A faster `select` for a pattern whose only value is in `column`."""
        return self.select(table, pattern)

    def memo(self, table: TableKey) -> dict[object, Any] | None:
        """Return a cache that is emptied whenever a row of the table changes. A long table has none."""
        return None

    def tables(self) -> Iterable[TableKey]:
        raise NotImplementedError

    def effect(self) -> Effect:
        """Return the effect that made this state."""
        raise NotImplementedError

    @property
    def stored(self) -> "StoredView":
        """This state as one of a base's history. A draft or a copy has no history."""
        raise NotImplementedError

    def ended(self, table: TableKey, pattern: Pattern) -> list[Version]:
        """Return some versions that fit and ended before this state, which include the most recent."""
        return []

    def refired(self) -> Iterator[tuple[Facts | RuleTable, Row]]:
        """Return the facts and rules that standing commands have moved to this state's layer without changing a row."""
        tables = [table for table in self.tables() if isinstance(table, Repeats) and table.verb is Verb.ASSERT]
        return (each.place for each in self.repeats(tables))

    def repeats(self, tables: Iterable[Repeats]) -> Iterator[Repeat]:
        for table in sorted(tables, key=table_name):
            yield from (Repeat.stored(table, *each) for each in self.stamped(table, everything(table)).items())

    def repeats_about(self, table: Repeats, head: Pattern, command: StandingCommand | None = None) -> list[Repeat]:
        """Return the repeats whose head may fit a pattern."""
        return [Repeat.stored(table, *each) for each in self.keyed(table, repeats_headed(head, command)).items()]

    @property
    def may_refire(self) -> bool:
        """Whether a rule can change its layer from one state to the next though no effect says so."""
        return any(isinstance(table, Repeats) for table in self.tables())

    def is_withheld(self, table: Facts, row: Row) -> bool:
        """Whether a standing `retract event` is hiding a fact, which will come back when that stops."""
        return any(each.hidden for each in self.repeats_about(Repeats(Verb.RETRACT, table.rules), row))

    def keyed(self, table: TableKey, pattern: Pattern) -> dict[Row, Stamp]:
        """Do `stamped` on a table of rules, uses or holes, where a `WILD` key fits any value."""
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
        costs = ((self.size(table, c, value) + self.size(table, c, WILD), c, value) for c, value in keys)
        return min(costs, key=_FIRST)

    def keyed_rows(self, table: TableKey, pattern: Pattern) -> float:
        """Estimate how many rows `keyed` reads."""
        rows = self.size(table)
        is_scanned = rows <= thresholds.short_table or pattern.count(None) == len(pattern)
        return rows if is_scanned else self._best_key(table, pattern)[0]

    def crowded_templates(self, table: TableKey, pattern: Pattern) -> dict[Template, int] | None:
        """Return a table's templates with their sizes, if they are far fewer than the rows that `keyed` would read."""
        if (rows := self.keyed_rows(table, pattern)) <= thresholds.untemplated_rules:
            return None
        templates = self.templates(table)
        return templates if thresholds.rules_per_template * len(templates) <= rows else None

    @property
    def consistent(self) -> bool:
        """Whether the state is consistent by the base's own semantics."""
        return not self.has(MetaTable.INCONSISTENT, ())


class StoredView(View):
    """A state that can reach the other states of its base."""

    @property
    @abstractmethod
    def oldest(self) -> int:
        """The states before this one have been pruned."""

    @abstractmethod
    def at(self, state: int, edition: Edition | None = None) -> "StoredView":
        """Return another state of the base, by default read by the same edition."""

    @abstractmethod
    def turning_points(self, table: TableKey, pattern: Pattern, after: int) -> list[int]:
        """Return, in order, some states that include each one since `after` in which a row that fits has changed."""

    @abstractmethod
    def turning_points_of(self, table: TableKey, rows: Collection[Row], after: int) -> list[int]:
        """Return the `turning_points` of some whole rows."""
