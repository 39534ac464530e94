"""Whether two effects give states that mean the same, however they store them.

A state means its facts, rules and standing commands, each with its holes and its stamp, together with its known terms,
its consistency and what it becomes when its events end. These two rows are the same rule:

    p(V1) <- e(k,V1)    id r2.1    layer 1
    p(V2) <- e(k,V2)    id r2.3    layer 1

Ids, lookup keys, index rows and the dependency graph are not meaning, but wrong ones give wrong answers. So they are
checked against the rules that they belong to, and not against the other effect. A change of storage has to teach
`_index_rows` what earlier releases wrote, and needs no new edition.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from lups._errors import KbError
from lups._rules.lowering import owner_of
from lups._state import layout
from lups._state.dependencies import Declared, DependencyFact, Seen, dependency_fact_in
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import hole_rows, stamp_of
from lups._state.keys import Facts, Holes, MetaTable, Repeats, TableKey
from lups._state.stored import Stored
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.statements import Verb
from lups._values.kinds import Row, Value

_Place = tuple[TableKey, Row]
_TOKEN = re.compile(r"""\"(?:[^"\\]|\\.)*+\"|(?P<variable>(?<![\w'@#])_*+[A-Z][\w']*+)|(?P<note>%)""")
# These are what reading a row raises if no release could have written it.
_UNREADABLE = (KbError, ValueError, TypeError, LookupError, AttributeError)


def canonical_text(text: str) -> str:
    """Number the variables of a printed rule or command in order. A note after `%` has variables of its own."""
    numbers: dict[str, int] = {}

    def rename(token: re.Match[str]) -> str:
        if token["note"]:
            numbers.clear()
        return f"V{numbers.setdefault(name, len(numbers))}" if (name := token["variable"]) else token[0]

    return _TOKEN.sub(rename, text)


def stamp_meaning(stamp: Stamp) -> Stamp:
    """Blank the parts of a stamp that only say how it is stored. Every other field is meaning, a new one included."""
    return stamp.read_in(0)._replace(first=0, by=stamp.by and canonical_text(stamp.by))


def applies_to(before: View, effect: Effect) -> bool:
    """Whether an effect removes only rows that are there, adds only rows that are not, and names no absent rule."""
    removed = [(table, row) for table, rows in effect.removed for row in rows]
    added = [(table, row) for table, _, rows in effect.added for row in rows]
    gone = set(removed)
    fits = (
        effect.state == before.state + 1
        and (len(gone), len(set(added))) == (len(removed), len(added))
        and all(rows for _, rows in effect.changes())
        and all(stamp.first == effect.state for _, stamp, _ in effect.added)
        and all(before.has(*place) for place in gone)
        and not any(before.has(*place) for place in added if place not in gone)
    )
    if not fits:
        return False
    after = Draft.with_effect(before, effect)
    return all(stamp_of(after, each) for each in _named_by(effect))


def _named_by(effect: Effect) -> Iterator[Stored]:
    """Yield the rules and commands to which the holes and repeats that an effect adds refer."""
    for table, stamp, rows in effect.added:
        if isinstance(table, Holes):
            yield from map(layout.holed_in, rows)
        elif isinstance(table, Repeats):
            yield from (each for row in rows for each in _named_in(layout.Repeat.stored(table, row, stamp)))


def _named_in(repeat: layout.Repeat) -> list[Stored]:
    """A rule that the command retracts is not in the state, and has no id."""
    return [repeat.command, repeat.rule] if repeat.rule and repeat.table.verb is Verb.ASSERT else [repeat.command]


def is_equivalent(before: View, stored: Effect, derived: Effect) -> bool:
    """Whether `stored` may stand for `derived`, which is what an update gives on top of `before`.

    This is slow beside comparing their `contents`, so call it only where those differ.
    """
    try:
        return (
            applies_to(before, stored)
            and _new_terms(before, stored) == _new_terms(before, derived)
            and _expiring(stored) == _expiring(derived)
            and _has_dependencies(stored, derived)
            and _gives_same_rows(before, stored, derived)
        )
    except _UNREADABLE:
        return False


def _new_terms(before: View, effect: Effect) -> set[Value]:
    return {term for term in set(effect.all_terms()) if not before.knows(term)}


def _expiring(effect: Effect) -> set[Hashable]:
    return {
        (canonical_text(show_rule(rule)), frozenset([canonical_text(show_rule(each)) for each in without]))
        for rule, without in effect.expiring
    }


def _has_dependencies(stored: Effect, derived: Effect) -> bool:
    """The graph may suspect too much but never too little. It also lists the predicates, and there it must be exact."""

    def learnt(effect: Effect) -> set[DependencyFact]:
        rows = (row for table, _, rows in effect.added if table is MetaTable.DEPENDENCIES for row in rows)
        return set(map(dependency_fact_in, rows))

    shrinks = any(table is MetaTable.DEPENDENCIES for table, *_ in (*stored.removed, *stored.undo))
    has, needs = learnt(stored), learnt(derived)
    return not shrinks and needs <= has and not any(isinstance(fact, Seen | Declared) for fact in has - needs)


def _gives_same_rows(before: View, stored: Effect, derived: Effect) -> bool:
    places = {*_places(stored), *_places(derived)}
    for ours, theirs in zip(_outcomes(before, stored), _outcomes(before, derived), strict=True):
        found, expected = _Reading(ours, places), _Reading(theirs, places)
        # A rule of an earlier edition can leave an index row behind whoever drops it, so both may have that fault.
        if found.meaning != expected.meaning or not found.faults <= expected.faults:
            return False
        made = [each for each in found.in_force - expected.in_force if not stamp_of(before, each)]
        # Holes find their rule by its id, and every other state hands out ids that start with its own number.
        is_unique = len({each.id for each in found.in_force}) == len(found.in_force)
        if not is_unique or any(layout.age_of(each)[0] != stored.state for each in made):
            return False
    return True


def _places(effect: Effect) -> Iterator[_Place]:
    yield from ((table, row) for table, rows in effect.changes() for row in rows)
    yield from ((table, row) for table, row, _ in effect.undo)


def _outcomes(before: View, effect: Effect) -> tuple[View, View]:
    """Return the state that an effect makes, and that state once its events have been taken back."""
    after = Draft.with_effect(before, effect)
    later = Draft(after)
    later.end_events(effect)
    return after, later


class _Reading:
    """What a view says about some rows, and about the whole of each rule or command that one of them belongs to.

    `meaning` counts what is in force there, with no ids or names of variables. `faults` has the rows that are missing,
    or that are there and should not be.
    """

    def __init__(self, view: View, places: Iterable[_Place]) -> None:
        self._view = view
        self.meaning = Counter[Hashable]()
        self.faults = set[_Place]()
        self.in_force = set[Stored]()
        owned: dict[Stored, list[_Place]] = {}
        for table, row in places:
            if owner := layout.holder_of(table, row):
                owned.setdefault(owner, []).append((table, row))
            elif (isinstance(table, Facts) or table is MetaTable.INCONSISTENT) and (stamp := self._stamp(table, row)):
                self.meaning[table, row, stamp] += 1
        for owner, own in owned.items():
            self._read_rule(owner, own)
        # A repeat names its command and its rule by their ids, so it can go wrong without being changed itself.
        for table in view.tables():
            if isinstance(table, Repeats):
                self._read_repeats(table)

    def _stamp(self, table: TableKey, row: Row) -> Stamp | None:
        stamp = self._view.stamped(table, row).get(row)
        return stamp and stamp_meaning(stamp)

    def _read_rule(self, owner: Stored, changed: list[_Place]) -> None:
        view = self._view
        own = layout.rows_of(owner, owner.rule)
        needed, tolerated = _index_rows(view, owner)
        table = Holes(len(owner.rule.variables))
        holes = {row: stamp for row, stamp in hole_rows(view, owner).items() if layout.holed_in(row) == owner}
        right: set[_Place] = set()
        if stamp := self._stamp(*own[0]):
            self.in_force.add(owner)
            cut = [(_canonical_hole(owner, row), stamp_meaning(each)) for row, each in holes.items()]
            self.meaning[canonical_text(owner.text), stamp, frozenset(cut)] += 1
            self.faults.update(place for place in own if self._stamp(*place) != stamp)
            self.faults.update(place for place in needed if not view.has(*place))
            right = {*own, *needed, *tolerated, *((table, row) for row in holes if _has_right_keys(owner, row))}
        candidates = (*changed, *own, *needed, *tolerated, *((table, row) for row in holes))
        self.faults.update(place for place in candidates if place not in right and view.has(*place))

    def _read_repeats(self, table: Repeats) -> None:
        """Repeats are left out of a digest, so a state that has other ones goes on to other hashes."""
        view = self._view
        for row, stamp in view.stamped(table, layout.everything(table)).items():
            repeat = layout.Repeat.stored(table, row, stamp)
            text, hidden = canonical_text(repeat.text), repeat.hidden and stamp_meaning(repeat.hidden)
            self.meaning[table, stamp_meaning(stamp), repeat.answer, repeat.keys, text, hidden] += 1
            if row != repeat.row or not all(stamp_of(view, each) for each in _named_in(repeat)):
                self.faults.add((table, row))


def _index_rows(view: View, stored: Stored) -> tuple[set[_Place], set[_Place]]:
    """Return the index rows that a rule needs, and those that some release wrote for it and that do no harm."""
    owner, today = owner_of(stored.rule), stored.lowered()
    surplus: set[_Place] = set(layout.surplus_use_rows(stored, today))
    needed: set[_Place] = set(layout.use_rows(stored, owner, view.lowered(stored)))
    return needed - surplus, surplus.union(layout.use_rows(stored, owner, today))


def _canonical_hole(owner: Stored, row: Row) -> Row:
    return layout.hole_row(owner._replace(text="", id=""), layout.hole_in(row))


def _has_right_keys(owner: Stored, hole: Row) -> bool:
    return hole[:-1] == layout.short_hole_row(owner, layout.pattern_as_written(hole))[:-1]
