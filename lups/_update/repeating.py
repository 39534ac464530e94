"""Standing commands that fire the same rules again, at no cost for each rule.

By the paper, a rule that is asserted again moves to the newest layer. Storing that move in every state would cost every
update all the rules that stand to be fired. So an answer that fires just what it fired in the state before becomes a
*repeat*: a row of its own, which stays until something changes. The fact or rule that it asserts is *carried*, which
means that a view gives it the layer of whichever state is read. One that it retracts is not there anyway, and the
repeat of an event keeps the stamp of any fact that it hides.

A repeat is *woken* when its answer goes, or when anything else is fired whose head may be the same atom, with either
sign. Its rule then settles in the layer of the state before, and is fired like any other, if it is still due. So
clashes, holes, conflicts and events never meet a carried row, and when the order of two rivals changes, a row does too.

What is a repeat follows from the state and the update alone, so every daemon, and `verify`, derives the same rows.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

from lups._rules.holes import Piece
from lups._rules.implied import conclusions
from lups._rules.lowering import Node, owner_of
from lups._state import layout
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import hole_rows, overlaps, rows_meeting
from lups._state.keys import Constraints, Facts, Holes, Repeats, Rules, TableKey, repeats_table, rule_table
from lups._state.repeats import Repeat, repeats_about, repeats_in, repeats_tables
from lups._state.stored import StandingCommand, Stored, StoredRule
from lups._state.table import fitting
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.statements import Command, Verb
from lups._syntax.terms import NOW, Range, Terms, contains, lookup_pattern, substitute_leniently
from lups._syntax.tree import Fact, Rule, written_terms
from lups._update.firing import Batches
from lups._update.report import Action, Fired
from lups._values.kinds import Pattern, Row

# The atoms that a fired rule may be about.
Head: TypeAlias = tuple[Node, Pattern]
# A receipt lists this many repeats, and only counts more.
_LISTED = 100


def may_repeat(command: Command) -> bool:
    """What has a time of its own is another rule each time, and `retract other` depends on the rest of its update."""
    rule = command.rule
    is_rule_event = command.event and command.verb is Verb.ASSERT and bool(rule.body)
    is_many = rule.is_composite or (rule.conclusion is not None and contains(rule.conclusion.args, Range))
    return not (command.timing or command.other or is_rule_event or is_many or NOW in rule.variables)


def blanked(command: Command, answers: Iterable[Pattern], blank: int | None = 0) -> list[Any]:
    """Distinct, and without the values that make no difference to what a command fires. Empty if none does."""
    used = [var in command.fired_variables for var in command.answered]
    if not all(used):
        answers = (
            tuple([value if kept else blank for value, kept in zip(each, used, strict=True)]) if any(used) else ()
            for each in answers
        )
    return list(dict.fromkeys(answers))


def repeats_of(view: View, standing: StandingCommand, patterns: Sequence[Pattern] | None = None) -> dict[Row, Repeat]:
    """By answer: all of a command's repeats, or those whose answers fit one of some patterns."""
    command, found = standing.command, dict[Row, Repeat]()
    table, head = repeats_table(command), command.rule.conclusion
    for pattern in [()] if patterns is None else patterns:
        binding = {var: value for var, value in zip(command.answered, pattern, strict=False) if value is not None}
        repeats = repeats_about(view, table, lookup_pattern(head.args, binding) if head else (), standing)
        found.update({each.answer: each for each in repeats if layout.keys_fit(each.answer, pattern)})
    return found


def heads_of(rule: Rule, values: Terms | None = None) -> list[Head]:
    """`values` are terms for the rule's variables."""
    binding = dict(zip(rule.variables, values or (), strict=False))
    heads: list[Head] = [] if rule.conclusion else [(owner_of(rule).node, ())]
    for pred, args, _ in conclusions(rule):
        heads.append((pred.node, lookup_pattern(tuple([substitute_leniently(arg, binding) for arg in args]), {})))
    return heads


def _head(repeat: Repeat) -> Head:
    return repeat.table.node, layout.key_pattern(repeat.keys)


class RepeatIndex(frozenset[Repeats]):
    """The tables in which a state may have repeats. An agenda carries it, so that no update has to search for them."""

    @classmethod
    def of(cls, view: View) -> "RepeatIndex":
        return cls(repeats_tables(view))

    def after(self, effect: Effect, before: View) -> tuple["RepeatIndex", dict[StandingCommand, list[Pattern]]]:
        """Return the next state's index, and each command's answers that have begun or ceased to be repeats."""
        stamped = [(t, dict.fromkeys(rows, stamp)) for t, stamp, rows in effect.added if isinstance(t, Repeats)]
        for table, rows in effect.removed:
            if isinstance(table, Repeats):
                stamped.append((table, {row: before.stamped(table, row)[row] for row in rows}))
        changed: dict[StandingCommand, list[Pattern]] = {}
        for repeat in (Repeat.stored(table, *each) for table, rows in stamped for each in rows.items()):
            changed.setdefault(repeat.command, []).append(repeat.answer)
        tables = {table for table, _ in stamped}
        return self if tables <= self else RepeatIndex(self | tables), changed

    def split(
        self, view: View, standing: StandingCommand, patterns: Sequence[Pattern] | None, rows: list[Row]
    ) -> tuple[list[Row], list[Repeat]]:
        """Of a command's answers within `patterns`, return those that must fire, and the repeats that have ended."""
        if not view.edition.has_repeats:
            return rows, []
        repeats = repeats_of(view, standing, patterns) if repeats_table(standing.command) in self else {}
        answers = set(blanked(standing.command, rows))
        return list(answers - repeats.keys()), [repeat for answer, repeat in repeats.items() if answer not in answers]


def significant(view: View, command: Command, patterns: Sequence[Pattern]) -> Sequence[Pattern]:
    """Widen patterns of answers to the values that affect what the command fires, as `split` does with answers."""
    return blanked(command, patterns, None) if view.edition.has_repeats else patterns


class Repeating:
    """For one update. `tables` are those that may have repeats in the state before it."""

    def __init__(self, draft: Draft, tables: Iterable[Repeats]) -> None:
        self._draft, self._base = draft, draft.base
        self._tables = defaultdict[Node, list[Repeats]](list)
        for table in tables:
            self._tables[table.node].append(table)
        # Answers that are to become repeats unless they are woken: by node, and by head where that is ground.
        self._new = defaultdict[Node, dict[Pattern | None, list[Repeat]]](dict)
        self._woken: dict[Repeat, None] = {}

    def offer(self, standing: StandingCommand, answer: Row, fired: Fact | Rule) -> bool:
        """Whether firing it would change nothing but its layer. It is then held back until `wake` has spoken."""
        command, base, stored, hidden = standing.command, self._base, None, None
        if isinstance(fired, Fact):
            table, keys = Facts(fired.pred, fired.naf), fired.row
            stamp, hidden = base.stamped(table, keys).get(keys), self._returning.get((table, keys))
            if command.verb is Verb.ASSERT:
                is_same = self._is_fresh(stamp, command)
            else:
                is_same = stamp is None and all(map(base.knows, keys))
            # The timetable knows only the deadlines of rows that the next update brings back.
            if not is_same or self._has_general(table) or (hidden and (hidden.due is not None or not command.event)):
                return False
        elif command.verb is Verb.RETRACT:
            if not all(map(base.knows, written_terms(fired.elements))) or any(overlaps(base, Piece(fired))):
                return False
            stored, keys = StoredRule(show_rule(fired), ""), layout.head_keys(fired)
        elif command.event or (stored := self._fresh_rule(fired, command)) is None:
            return False
        else:
            keys = layout.head_keys(fired)
        repeat = Repeat(repeats_table(command), standing, answer, keys, stored, hidden)
        node, pattern = _head(repeat)
        if command.verb is Verb.RETRACT and any(each.hidden for each in self._stored(node, pattern)):
            return False
        self._new[node].setdefault(None if None in pattern else pattern, []).append(repeat)
        return True

    @cached_property
    def _returning(self) -> dict[tuple[TableKey, Row], Stamp]:
        """What the last state's events have hidden."""
        return {(table, row): stamp for table, row, stamp in self._base.effect().undo if stamp and not stamp.event}

    def _new_repeats(self) -> list[Repeat]:
        return [each for by_head in self._new.values() for repeats in by_head.values() for each in repeats]

    def _is_fresh(self, stamp: Stamp | None, command: Command) -> bool:
        """Whether a standing command has fired the row in the state before, in the way that this one would."""
        return bool(stamp and stamp.by and stamp[1:3] == (self._base.state, command.event) and stamp.due is None)

    def _has_general(self, table: Facts) -> bool:
        base = self._base
        return table.pred in base.dependencies.derived and bool(base.select(table.rules, layout.bodiless_rules(table)))

    def _fresh_rule(self, rule: Rule, command: Command) -> StoredRule | None:
        text = show_rule(rule)
        for row, stamp in rows_meeting(self._base, rule_table(rule), rule).items():
            if (stored := layout.rule_in(row)).text == text and self._is_fresh(stamp, command):
                return None if hole_rows(self._base, stored) else stored
        return None

    def wake(self, ended: Iterable[Repeat], batches: Batches) -> list[Repeat]:
        """Those that must be fired after all, given what else is fired and the repeats that are no longer due."""
        self._woken = dict.fromkeys(ended)
        gone = set(self._woken)
        if not (self._tables or self._new):
            return []
        heads = dict.fromkeys([*map(_head, gone), *self._fired(batches), *self._restored(), *self._cancelled()])
        held_back: list[Repeat] = []
        for node, pattern in (queue := list(heads)):
            stored = [each for each in self._stored(node, pattern) if each not in self._woken]
            self._woken.update(dict.fromkeys(stored))
            held_back += (offered := self._offered(node, pattern))
            queue += (more := [head for head in dict.fromkeys(map(_head, stored + offered)) if head not in heads])
            heads.update(dict.fromkeys(more))
        return [*held_back, *(each for each in self._woken if each not in gone)]

    def _fired(self, batches: Batches) -> Iterator[Head]:
        for batch in batches.values():
            yield from (head for piece in batch.rules for head in heads_of(piece.rule))
            for table, rows in batch.facts.items():
                if (node := table.pred.node) in self._tables or node in self._new:
                    yield from ((node, row) for row in rows)

    def _restored(self) -> Iterator[Head]:
        """What comes back as the last state's events end, unless one of them goes on hiding it."""
        still_hidden = {each.place for each in self._new_repeats() if each.hidden}
        for table, row, stamp in self._base.effect().undo:
            if isinstance(table, Facts) and stamp and (table, row) not in still_hidden:
                yield table.pred.node, row
            elif isinstance(table, Rules | Constraints):
                yield from heads_of(layout.rule_in(row).rule)
            elif isinstance(table, Holes):
                yield from _heads_of_hole(row)

    def _cancelled(self) -> Iterator[Head]:
        """The holes that this update has cut in standing commands."""
        tables = (table for name, table in self._draft.added.items() if isinstance(name, Holes))
        return (head for table in tables for row in table.live for head in _heads_of_hole(row))

    def _stored(self, node: Node, pattern: Pattern) -> list[Repeat]:
        return [each for table in self._tables.get(node, ()) for each in repeats_about(self._base, table, pattern)]

    def _offered(self, node: Node, pattern: Pattern) -> list[Repeat]:
        """Take those that fit out of `_new`."""
        by_head = self._new.get(node, {})
        heads = [each for each in by_head if each and layout.keys_fit(each, pattern)] if None in pattern else [pattern]
        found = [repeat for head in heads for repeat in by_head.pop(head, ())]
        general = by_head.pop(None, [])
        if staying := [each for each in general if not layout.keys_fit(each.keys, pattern)]:
            by_head[None] = staying
        return found + [each for each in general if layout.keys_fit(each.keys, pattern)]

    def apply(self) -> None:
        """Call once the last state's events have been taken back, and before anything fires."""
        draft, base = self._draft, self._base
        for repeat in self._woken:
            draft.remove(repeat.table, repeat.row)
        for table, row in dict.fromkeys(each.place for each in self._woken if each.table.verb is Verb.ASSERT):
            stamp = draft.stamped(table, row)[row]
            draft.remove(table, row)
            if not stamp.event:
                draft.put(table, [row], Stamp(draft.state, base.state, by=stamp.by))
        for repeat in self._woken:
            if repeat.hidden:
                draft.put(repeat.place[0], [repeat.keys], repeat.hidden._replace(first=draft.state))
        groups = defaultdict[StandingCommand, list[Repeat]](list)
        for repeat in self._new_repeats():
            groups[repeat.command].append(repeat)
        for standing in sorted(groups, key=layout.age_of):
            repeats, stamp = groups[standing], Stamp(draft.state, draft.state, standing.command.event, standing.text)
            draft.put(repeats[0].table, [each.row for each in repeats], stamp)
            carried = stamp._replace(carried=True)
            for repeat in repeats:
                if repeat.table.verb is Verb.ASSERT:
                    table, row = repeat.place
                    draft.put(table, [row], carried)
                elif repeat.hidden:
                    draft.remove(*repeat.place)

    @property
    def tables(self) -> set[Repeats]:
        """Those that may have repeats afterwards."""
        return {*(each.table for each in self._new_repeats()), *chain(*self._tables.values())}


def _heads_of_hole(row: Row) -> list[Head]:
    holed: Stored = layout.holed_in(row)
    return heads_of(holed.rule, layout.hole_in(row).pattern)


def reported(view: View, tables: Iterable[Repeats]) -> list[Fired]:
    """For the receipt of the update that makes a state."""
    patterns: dict[Verb, dict[Repeats, Pattern]] = {Verb.ASSERT: {}, Verb.RETRACT: {}}
    for table in tables:
        patterns[table.verb][table] = (layout.everything if table.verb is Verb.ASSERT else layout.repeats_hiding)(table)
    return [
        *_listed(view, patterns[Verb.ASSERT], Action.REPEATED, Action.REPEATED_COUNT),
        *_listed(view, patterns[Verb.RETRACT], Action.WITHHELD, Action.WITHHELD_COUNT),
    ]


def _listed(view: View, patterns: dict[Repeats, Pattern], as_list: Action, as_count: Action) -> list[Fired]:
    gone = view.removed if isinstance(view, Draft) else {}
    total = sum(view.count(t, pattern) - len(fitting(gone.get(t, {}), pattern)) for t, pattern in patterns.items())
    if total > _LISTED:
        return [Fired(as_count, None, [str(total)])]
    repeats = (Repeat.stored(t, *each) for t, pattern in patterns.items() for each in view.stamped(t, pattern).items())
    return [Fired(as_list, None, sorted({each.text for each in repeats}))] if total else []


def as_fired(view: View, tables: Iterable[Repeats]) -> list[Fired]:
    """A state's repeats, as they would be reported if they had fired one by one."""
    texts = defaultdict[StandingCommand, list[str]](list)
    for repeat in repeats_in(view, tables):
        texts[repeat.command].append(repeat.text)
    commands = sorted(texts, key=layout.age_of)
    return [Fired(Action.of(each.command.verb, each.command.event), each.text, texts[each]) for each in commands]


def all_fired(fired: Iterable[Sequence[Any]], view: View, *, as_listed: bool = False) -> list[Sequence[Any]]:
    """Add a state's repeats to what its log entry says has fired.

    With `as_listed`, a repeated retraction counts only where it hides a fact, as in a receipt.
    """
    tables = repeats_tables(view)
    if not as_listed:
        return [*fired, *as_fired(view, tables)]
    hidden = sorted({each.text for each in repeats_in(view, tables) if each.hidden and each.table.verb is Verb.RETRACT})
    return [*fired, *as_fired(view, [t for t in tables if t.verb is Verb.ASSERT]), Fired(Action.REMOVED, None, hidden)]
