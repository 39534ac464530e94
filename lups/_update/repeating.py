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
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from lups._rules.holes import Piece
from lups._rules.lowering import Node, owner_of
from lups._rules.passes import conclusions
from lups._state import layout
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import has_general_facts, hole_rows, overlaps, rows_meeting
from lups._state.keys import Constraints, Facts, Holes, Repeats, Rules, TableKey, repeats_table, rule_table
from lups._state.layout import Repeat
from lups._state.stored import StandingCommand, StoredRule
from lups._state.table import fitting
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.rule import Fact, Rule
from lups._syntax.statements import Command, Verb
from lups._syntax.terms import NOW, Range, Terms, contains, lookup_pattern, substitute_leniently
from lups._syntax.traversal import written_terms
from lups._update.firing import Batches, Firing
from lups._update.report import Action, Fired
from lups._values.kinds import Pattern, Row
from lups._values.order import sorted_rows

# A head is the node and the pattern of the atoms that a fired rule may be about.
Head: TypeAlias = tuple[Node, Pattern]
# A receipt lists this many repeats, and only counts more.
_LISTED = 100


def _may_repeat(command: Command) -> bool:
    """A rule with a time differs on each firing, and `retract other` depends on the rest of its update."""
    rule = command.rule
    is_rule_event = command.event and command.verb is Verb.ASSERT and bool(rule.body)
    is_many = rule.is_composite or (rule.conclusion is not None and contains(rule.conclusion.args, Range))
    return not (command.timing or command.other or is_rule_event or is_many or NOW in rule.variables)


def _blanked(command: Command, answers: Iterable[Pattern], blank: int | None = 0) -> list[Any]:
    """Return the distinct answers, with `blank` for each value that does not affect what the command fires.

    An answer is empty if none of its values does.
    """
    used = [var in command.fired_variables for var in command.answered]
    if not all(used):
        answers = (
            tuple([value if counts else blank for value, counts in zip(each, used, strict=True)]) if any(used) else ()
            for each in answers
        )
    return list(dict.fromkeys(answers))


def _repeats_of(view: View, standing: StandingCommand, patterns: Sequence[Pattern] | None = None) -> dict[Row, Repeat]:
    """Return a command's repeats by their answers: all of them, or those that fit one of some patterns."""
    command, found = standing.command, dict[Row, Repeat]()
    table, head = repeats_table(command), command.rule.conclusion
    for pattern in [()] if patterns is None else patterns:
        binding = {var: value for var, value in zip(command.answered, pattern, strict=False) if value is not None}
        repeats = view.repeats_about(table, lookup_pattern(head.args, binding) if head else (), standing)
        found.update({each.answer: each for each in repeats if layout.keys_fit(each.answer, pattern)})
    return found


def _heads_of(rule: Rule, values: Terms | None = None) -> list[Head]:
    """Return the heads of a rule. `values` may give terms for its variables."""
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
        return cls([table for table in view.tables() if isinstance(table, Repeats)])

    def about(self, nodes: Container[Node]) -> "RepeatIndex":
        return RepeatIndex([table for table in self if table.node in nodes])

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
        repeats = _repeats_of(view, standing, patterns) if repeats_table(standing.command) in self else {}
        answers = set(_blanked(standing.command, rows))
        return list(answers - repeats.keys()), [repeat for answer, repeat in repeats.items() if answer not in answers]

    def reported(self, view: View) -> list[Fired]:
        """Return what the receipt of a state's update says of its repeats: their texts, or of many their number."""
        asserted = {table: layout.everything(table) for table in self if table.verb is Verb.ASSERT}
        withheld = {table: layout.repeats_hiding(table) for table in self if table.verb is Verb.RETRACT}
        return [
            *_listed(view, asserted, Action.REPEATED, Action.REPEATED_COUNT),
            *_listed(view, withheld, Action.WITHHELD, Action.WITHHELD_COUNT),
        ]

    def as_fired(self, view: View) -> list[Fired]:
        """Return a state's repeats as they would be reported if they had fired one by one."""
        texts = defaultdict[StandingCommand, list[str]](list)
        for repeat in view.repeats(self):
            texts[repeat.command].append(repeat.text)
        commands = sorted(texts, key=layout.age_of)
        return [Fired(Action.of(each.command.verb, each.command.event), each.text, texts[each]) for each in commands]


def _listed(view: View, patterns: dict[Repeats, Pattern], as_list: Action, as_count: Action) -> list[Fired]:
    gone = view.removed if isinstance(view, Draft) else {}
    total = sum(view.count(t, pattern) - len(fitting(gone.get(t, {}), pattern)) for t, pattern in patterns.items())
    if total > _LISTED:
        return [Fired(as_count, None, [str(total)])]
    repeats = (Repeat.stored(t, *each) for t, pattern in patterns.items() for each in view.stamped(t, pattern).items())
    return [Fired(as_list, None, sorted({each.text for each in repeats}))] if total else []


def all_fired(fired: Iterable[Sequence[Any]], view: View, *, as_listed: bool = False) -> list[Sequence[Any]]:
    """Add a state's repeats to what its log entry says has fired.

    With `as_listed`, a repeated retraction counts only where it hides a fact, as in a receipt.
    """
    index = RepeatIndex.of(view)
    if not as_listed:
        return [*fired, *index.as_fired(view)]
    asserting = RepeatIndex([table for table in index if table.verb is Verb.ASSERT])
    hidden = sorted({each.text for each in view.repeats(index - asserting) if each.hidden})
    return [*fired, *asserting.as_fired(view), Fired(Action.REMOVED, None, hidden)]


def withholding(target: Rules | Constraints) -> TableKey:
    """Return the table that changes when a standing command begins or ceases to keep one of these rules out."""
    return Repeats(Verb.RETRACT, target)


def significant(view: View, command: Command, patterns: Sequence[Pattern]) -> Sequence[Pattern]:
    """Widen patterns of answers to the values that affect what the command fires, as `split` does with answers."""
    return _blanked(command, patterns, None) if view.edition.has_repeats else patterns


class Repeating:
    """What becomes of the repeats in one update. Unless it `keeps` them, all are woken and none is made."""

    def __init__(self, draft: Draft, index: RepeatIndex, *, keeps: bool) -> None:
        self._draft, self._base, self._index, self._keeps = draft, draft.base, index, keeps
        self._tables = defaultdict[Node, list[Repeats]](list)
        for table in index:
            self._tables[table.node].append(table)
        # These answers become repeats unless they are woken. They are keyed by node, and by head where that is ground.
        self._new = defaultdict[Node, dict[Pattern | None, list[Repeat]]](dict)
        self._woken: dict[Repeat, None] = {}

    def unrepeated(self, standing: StandingCommand, rows: Sequence[Row], firing: Firing) -> Sequence[Row]:
        """Hold back the answers that would fire just what they did before, and return the others."""
        if not self._keeps or not _may_repeat(standing.command):
            return rows
        pairs = zip(rows, firing.sole_rules(standing, rows), strict=True)
        return [row for row, fired in pairs if not (fired and self._offer(standing, row, fired))]

    def _offer(self, standing: StandingCommand, answer: Row, fired: Fact | Rule) -> bool:
        """Hold back an answer if firing it would change nothing but a layer, and return whether it would."""
        command, base, stored, hidden = standing.command, self._base, None, None
        if isinstance(fired, Fact):
            table, keys = Facts(fired.pred, fired.naf), fired.row
            stamp, hidden = base.stamped(table, keys).get(keys), self._returning.get((table, keys))
            if command.verb is Verb.ASSERT:
                is_same = self._is_fresh(stamp, command)
            else:
                is_same = stamp is None and all(map(base.knows, keys))
            # The index of deadlines knows a hidden row only if the next update brings it back.
            must_return = hidden and (hidden.due is not None or not command.event)
            if not is_same or must_return or has_general_facts(base, table):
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
        """The rows that the last state's events have hidden, with their stamps."""
        return {(table, row): stamp for table, row, stamp in self._base.effect().undo if stamp and not stamp.event}

    def _new_repeats(self) -> list[Repeat]:
        return [each for by_head in self._new.values() for repeats in by_head.values() for each in repeats]

    def _is_fresh(self, stamp: Stamp | None, command: Command) -> bool:
        """Whether a standing command has fired the row in the state before, in the way that this one would."""
        return bool(stamp and stamp.by and stamp[1:3] == (self._base.state, command.event) and stamp.due is None)

    def _fresh_rule(self, rule: Rule, command: Command) -> StoredRule | None:
        text = show_rule(rule)
        for row, stamp in rows_meeting(self._base, rule_table(rule), rule).items():
            if (stored := layout.rule_in(row)).text == text and self._is_fresh(stamp, command):
                return None if hole_rows(self._base, stored) else stored
        return None

    def wake(
        self, ended: Iterable[Repeat], cancelled: Iterable[StandingCommand], batches: Batches
    ) -> dict[StandingCommand, list[Row]]:
        """Return the answers that must fire after all, given what else fires and the repeats that are no longer due."""
        if not (self._tables or self._new):
            return {}
        if not self._keeps:
            ended = self._base.repeats(self._index)
        elif self._tables:
            ended = [*ended, *(each for command in cancelled for each in _repeats_of(self._base, command).values())]
        self._woken = dict.fromkeys(ended)
        gone = set(self._woken)
        heads = dict.fromkeys([*map(_head, gone), *self._fired(batches), *self._restored(), *self._cancelled()])
        held_back: list[Repeat] = []
        for node, pattern in (queue := list(heads)):
            stored = [each for each in self._stored(node, pattern) if each not in self._woken]
            self._woken.update(dict.fromkeys(stored))
            held_back += (offered := self._offered(node, pattern))
            queue += (more := [head for head in dict.fromkeys(map(_head, stored + offered)) if head not in heads])
            heads.update(dict.fromkeys(more))
        answers = defaultdict[StandingCommand, list[Row]](list)
        for repeat in (*held_back, *(each for each in self._woken if each not in gone)):
            answers[repeat.command].append(repeat.answer)
        return {standing: sorted_rows(rows) for standing, rows in answers.items()}

    def _fired(self, batches: Batches) -> Iterator[Head]:
        for batch in batches.values():
            yield from (head for piece in batch.rules for head in _heads_of(piece.rule))
            for table, rows in batch.facts.items():
                if (node := table.pred.node) in self._tables or node in self._new:
                    yield from ((node, row) for row in rows)

    def _restored(self) -> Iterator[Head]:
        """Yield the heads that come back as the last state's events end, unless a repeat goes on hiding them."""
        still_hidden = {each.place for each in self._new_repeats() if each.hidden}
        for table, row, stamp in self._base.effect().undo:
            if isinstance(table, Facts) and stamp and (table, row) not in still_hidden:
                yield table.pred.node, row
            elif isinstance(table, Rules | Constraints):
                yield from _heads_of(layout.rule_in(row).rule)
            elif isinstance(table, Holes):
                yield from _heads_of_hole(row)

    def _cancelled(self) -> Iterator[Head]:
        """Yield the heads of the holes that this update has cut in standing commands."""
        tables = (table for name, table in self._draft.added.items() if isinstance(name, Holes))
        return (head for table in tables for row in table.live for head in _heads_of_hole(row))

    def _stored(self, node: Node, pattern: Pattern) -> list[Repeat]:
        return [each for table in self._tables.get(node, ()) for each in self._base.repeats_about(table, pattern)]

    def _offered(self, node: Node, pattern: Pattern) -> list[Repeat]:
        """Take the held-back answers whose heads fit out of `_new`, and return them."""
        by_head = self._new.get(node, {})
        heads = [each for each in by_head if each and layout.keys_fit(each, pattern)] if None in pattern else [pattern]
        found = [repeat for head in heads for repeat in by_head.pop(head, ())]
        general = by_head.pop(None, [])
        if staying := [each for each in general if not layout.keys_fit(each.keys, pattern)]:
            by_head[None] = staying
        return found + [each for each in general if layout.keys_fit(each.keys, pattern)]

    def apply(self) -> None:
        """Write the changes to the draft. Call this after the last state's events have ended, and before firing."""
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
    def index(self) -> RepeatIndex:
        """The tables that may have repeats after the update."""
        return RepeatIndex([*self._index, *(each.table for each in self._new_repeats())])


def _heads_of_hole(row: Row) -> list[Head]:
    return _heads_of(layout.holed_in(row).rule, layout.hole_in(row).pattern)
