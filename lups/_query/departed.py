"""The facts and rule instances that could have given a literal, and are no longer in force."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from lups._rules.holes import KnownTerms
from lups._rules.unify import covers
from lups._state import layout
from lups._state.in_force import hole_rows, homes
from lups._state.keys import Facts, Holes, Rules, TableKey, facts_of
from lups._state.stored import StoredRule
from lups._state.versions import Stamp, Version
from lups._state.view import View
from lups._syntax.terms import Binding, Undefined, lookup_pattern, may_match, substitute_all
from lups._syntax.traversal import fill
from lups._syntax.tree import Literal, Rule
from lups._values.kinds import Pattern, Row

_MAX_DEPARTURES = 3


class Departure(NamedTuple):
    """`text` is that of the general rule, if the instance is not all of it. `until` is the first state without it."""

    instance: Rule
    text: str | None
    stamp: Stamp
    reason: str
    until: int


def partly_filled(rule: Rule, binding: Binding) -> Rule:
    with suppress(Undefined):
        return fill(rule, binding)
    return rule


def may_conclude(instance: Rule, literal: Literal) -> bool:
    head = instance.conclusion
    return head is not None and may_match(literal.args, lookup_pattern(head.args, {}), {})


def cutting_hole(view: View, stored: StoredRule, binding: Binding, terms: KnownTerms) -> tuple[Row, Stamp] | None:
    """The row of a hole that has a ground instance of a rule."""
    values = tuple([binding[var] for var in stored.rule.variables])
    rows = hole_rows(view, stored, values)
    return next(
        ((row, stamp) for row, stamp in rows.items() if layout.hole_in(row).has(stored.of_whole(values), terms)), None
    )


def cut_out(
    view: View, stored: StoredRule, stamp: Stamp, binding: Binding, hole: tuple[Row, Stamp], terms: KnownTerms
) -> Departure | None:
    """None if the instance has only moved to another rule, or was cancelled before this one fired."""
    (row, cut), instance = hole, partly_filled(stored.rule, binding)
    if cut.layer <= stamp.layer or any(homes(view, _as_stored(stored, instance, binding), terms)):
        return None
    reason = "suspended" if _is_undone_next(view, Holes(len(stored.whole.rule.variables)), row) else "retracted"
    return Departure(instance, stored.text, stamp, reason, cut.layer)


def _as_stored(stored: StoredRule | None, instance: Rule, binding: Binding) -> Rule:
    """Only the whole of a choice or a disjunction is in force, or not."""
    return instance if stored is None or stored.part is None else partly_filled(stored.whole.rule, binding)


def ended(view: View, literal: Literal, terms: KnownTerms) -> Iterator[Departure]:
    """The facts and rules for a literal that were the last to leave the state whole."""
    facts, pattern = facts_of(literal.pred), lookup_pattern(literal.args, {})
    gone: list[tuple[Facts | Rules, Version]] = [(facts, version) for version in view.ended(facts, pattern)]
    gone += [
        (facts.rules, version)
        for version in view.ended(facts.rules, layout.everything(facts.rules))
        # A rule that has come back, as after an event, is explained as it is now.
        if layout.keys_fit(version.row, layout.rules_headed(pattern)) and not view.has(facts.rules, version.row)
    ]
    shown: list[Rule] = []
    settled: set[Rule] = set()
    latest = sorted(gone, key=lambda pair: -(pair[1].last or 0))
    for table, version, stored, rule in _rules_in(latest, pattern):
        row, stamp, last = version
        binding: Binding = {}
        if rule in settled or not rule.conclusion or not may_match(rule.conclusion.args, pattern, binding):
            continue
        until = (stored and _cut_at(view, stored, version, binding)) or (last or 0) + 1
        if until <= stamp.layer:
            continue
        settled.add(rule)
        # Other instances of the rule may be in force still, or have left later.
        instance = partly_filled(rule, binding)
        is_new = may_conclude(instance, literal) and not any(covers(each, instance) for each in shown)
        if is_new and not any(homes(view, _as_stored(stored, instance, binding), terms)):
            expired = stamp.event and until == stamp.layer + 1
            reason = "suspended" if _is_undone_next(view, table, row) else "expired" if expired else "retracted"
            text = stored.text if stored and (instance != rule or stored.part is not None) else None
            yield Departure(instance, text, stamp, reason, until)
            shown.append(instance)
            if len(shown) == _MAX_DEPARTURES:
                return


def _rules_in(
    versions: list[tuple[Facts | Rules, Version]], head: Pattern
) -> Iterator[tuple[Facts | Rules, Version, StoredRule | None, Rule]]:
    for table, version in versions:
        if isinstance(table, Facts):
            yield table, version, None, Rule(table.literal(version.row))
        else:
            yield from ((table, version, each, each.rule) for each in layout.evaluated_in(table, version.row, head))


def _cut_at(view: View, stored: StoredRule, version: Version, binding: Binding) -> int | None:
    """The state from which a rule that has ended was already without an instance."""
    values = substitute_all(stored.whole.rule.variables, binding)
    holes = view.ended(Holes(len(values)), layout.holes_meeting(stored, (None,) * len(values)))
    lasting = (hole for hole in holes if hole.last == version.last and layout.hole_in(hole.row).contains(values))
    return min((hole.stamp.layer for hole in lasting), default=None)


def _is_undone_next(view: View, table: TableKey, row: Row) -> bool:
    """Whether an event of this very state changed the row, so that it changes back when the event ends."""
    if isinstance(table, Facts) and view.is_withheld(table, row):
        return True
    return any((changed, old) == (table, row) for changed, old, _ in view.effect().undo)
