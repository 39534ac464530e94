"""The inertial part of a state, and how it differs between two states. `undo` and `restore` go by this alone.

The inertial part is what an empty update would find before anything fired. Events have ended, the rules that they hid
are back, and what a standing command asserted stays in the layer in which it was last asserted.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from lups._budget import in_steps
from lups._rules.holes import Piece, as_rules
from lups._rules.lowering import Node
from lups._settings import Settings
from lups._state import layout
from lups._state.draft import Draft
from lups._state.effect import Rows
from lups._state.in_force import holes_of, piece_of, stamp_of
from lups._state.keys import Facts, Holes, RuleTable, TableKey, node_of
from lups._state.stored import Stored, StoredRule
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.terms import lookup_pattern
from lups._update.changes import RuleChanges
from lups._update.firing import Batch
from lups._update.repeating import RepeatIndex, Repeating
from lups._values.kinds import Row

# Ending an event can leave part of a rule as a new rule, whose id must differ from those that the next state made.
_SERIALS = 10**9

# These are a row's stamps before and after a change. None means that the row is not there.
Stamps: TypeAlias = tuple[Stamp | None, Stamp | None]


def inertial(
    view: View, settings: Settings, interrupt: Callable[[], None], nodes: Container[Node] | None = None
) -> Draft:
    """Return the inertial part of a state. With `nodes`, it is right only about those nodes."""
    draft, index = Draft(view), RepeatIndex.of(view)
    repeating = Repeating(draft, index if nodes is None else index.about(nodes), keeps=False)
    repeating.wake((), (), {})
    draft.serial = _SERIALS
    RuleChanges(draft, {}, settings, interrupt).build(view.effect(), 0, repeating)
    draft.serial, draft.journal = 0, None
    return draft


class Cut(NamedTuple):
    """How a rule's holes differ: the rows that only the later state has, and those that only the earlier has."""

    made: dict[Row, Stamp]
    lifted: dict[Row, Stamp]


class Difference:
    """The change from `old` to `new`. `changed` must have every row in which their stored states differ."""

    def __init__(
        self, old: Draft, new: Draft, changed: Iterable[tuple[TableKey, Rows]], nodes: Container[Node] | None = None
    ) -> None:
        self.old, self.new = old, new
        self.facts: dict[Facts, dict[Row, Stamps]] = {}
        self.stored: dict[Stored, Stamps] = {}
        self.cuts: dict[Stored, Cut] = {}
        suspects: dict[TableKey, dict[Row, None]] = {}
        for table, rows in (*changed, *_own_rows(old), *_own_rows(new)):
            is_about = isinstance(table, Facts | RuleTable) and (nodes is None or node_of(table) in nodes)
            if is_about or isinstance(table, Holes):
                suspects.setdefault(table, {}).update(dict.fromkeys(rows))
        for table in suspects:
            for row, before, after in _differing(table, list(suspects[table]), old, new):
                self._note(table, row, before, after, nodes)

    def _note(
        self, table: TableKey, row: Row, before: Stamp | None, after: Stamp | None, nodes: Container[Node] | None
    ) -> None:
        if isinstance(table, Facts):
            self.facts.setdefault(table, {})[row] = before, after
        elif not isinstance(table, Holes):
            self.stored[layout.stored_in(row)] = before, after
        elif (stamp := before or after) and not (before and after):
            owner = layout.holed_in(row)
            if nodes is None or node_of(layout.table_of(owner)) in nodes:
                cut = self.cuts.setdefault(owner, Cut({}, {}))
                (cut.made if after else cut.lifted)[row] = stamp

    def __bool__(self) -> bool:
        return bool(any(self.facts.values()) or self.stored or self.cuts)

    def recut(self) -> Iterator[tuple[Stored, Cut]]:
        """Yield the rules and commands that both states have but with other holes, the oldest first."""
        for owner in sorted(self.cuts, key=layout.age_of):
            if stamp_of(self.old, owner) and stamp_of(self.new, owner):
                yield owner, self.cuts[owner]

    def instances(self) -> Batch:
        """Return all the instances of facts and rules that differ, and seldom any others."""
        batch = Batch()
        for table, rows in self.facts.items():
            batch.add_facts(table, rows)
        for stored, (before, after) in self.stored.items():
            sides = [view for view, stamp in ((self.old, before), (self.new, after)) if stamp]
            batch.add_pieces([piece_of(view, stored) for view in sides if isinstance(stored, StoredRule)])
        for owner, cut in self.recut():
            for view, holes in ((self.old, cut.made), (self.new, cut.lifted)) if isinstance(owner, StoredRule) else ():
                batch.add_pieces([piece for row in holes for piece in within_hole(view, owner, row)])
        return batch


def within_hole(view: View, owner: Stored, row: Row) -> Iterator[Piece]:
    """Yield the instances of a rule that a view has in force and that lie in a hole from another state."""
    hole = layout.hole_in(row)
    others = [each for each in holes_of(view, owner, lookup_pattern(hole.pattern, {})) if not each.is_conditional]
    for instance in as_rules(owner.rule, [hole]):
        if not (piece := Piece(instance, as_rules(owner.rule, others))).leaves_out(instance):
            yield piece


def is_same(one: Stamp | None, other: Stamp | None) -> bool:
    """Whether two stamps say the same, apart from the state in which each version began."""
    return (one and one[1:]) == (other and other[1:])


def _own_rows(draft: Draft) -> Iterator[tuple[TableKey, Rows]]:
    yield from ((table, list(rows)) for table, rows in draft.removed.items())
    yield from ((table, list(rows.live)) for table, rows in draft.added.items())


def _differing(table: TableKey, rows: list[Row], *views: View) -> Iterator[tuple[Row, Stamp | None, Stamp | None]]:
    is_bulk = 10 * len(rows) > views[0].size(table) and len(rows) > 1
    whole = [view.stamped(table, layout.everything(table)) for view in views] if is_bulk else None
    for step in in_steps(rows):
        for row in step:
            before, after = (stamps.get(row) for stamps in whole or [view.stamped(table, row) for view in views])
            if not is_same(before, after):
                yield row, before, after
