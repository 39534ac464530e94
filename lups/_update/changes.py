"""What the fired rules do to the rules in force (Leite, Definition 3, step 3, and Definition 9).

The last state's events are taken back first. Then come the inertial changes, and then this state's events, whose
changes the draft journals so that the next update can take them back in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, filterfalse

from lups._budget import in_steps
from lups._errors import KbError
from lups._rules.edition import Edition
from lups._rules.holes import Piece
from lups._rules.passes import conclusions
from lups._rules.unify import covers
from lups._settings import Settings
from lups._state.dependencies import Concluded, Contested
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.in_force import Overlap, has_general_facts
from lups._state.keys import Facts
from lups._state.layout import shape_of
from lups._state.memory import Memory
from lups._state.versions import Stamp
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule
from lups._syntax.statements import Verb
from lups._syntax.templates import TemplateRule, terms_written_in
from lups._syntax.terms import is_ground, lookup_pattern
from lups._update import refusal
from lups._update.bulk_rules import NewRules
from lups._update.firing import ASSERTED, Batches, Kind, show_facts
from lups._update.instances import Instances, Taking, instances_in
from lups._update.repeating import Repeating
from lups._update.rows import put_facts, put_members
from lups._values.kinds import Row

# Members of templates are put in together, but in runs short enough that the request's deadline is noticed.
_LONGEST_RUN = 1_000


class RuleChanges:
    """`removed` lists what the retractions took out, and `general_facts` those of them that stood for many facts.

    `unmatched` lists the update's own retractions that found nothing.
    """

    def __init__(self, draft: Draft, batches: Batches, settings: Settings, interrupt: Callable[[], None]) -> None:
        self._draft, self._batches, self._settings, self._interrupt = draft, batches, settings, interrupt
        self._instances = instances_in(draft)
        self._is_lups = settings.dialect == "lups"
        # This update's retractions leave these rules in force. They are keyed by their shape.
        self._spared: dict[str, list[Rule]] = {}
        self.removed: list[str] = []
        self.general_facts: list[Rule] = []
        self.unmatched: list[Rule] = []

    def _fired(self, verb: Verb, *events: bool, other: bool = False) -> Batches:
        kinds = (kind for kind in self._batches if kind.verb is verb and kind.event in events and kind.other is other)
        return {kind: self._batches[kind] for kind in kinds if not kind.lapses}

    def build(self, previous: Effect, now: int, repeating: Repeating | None) -> None:
        self._draft.end_events(previous)
        if repeating:
            repeating.apply()
        only_asserts = not previous.expiring and list(self._batches) in ([], [ASSERTED])
        self._note_terms(facts_stay=only_asserts)
        if only_asserts:
            self._assert(self._batches)
        else:
            self._in_phases(previous, now)
        self._note_conflicts()

    def _in_phases(self, previous: Effect, now: int) -> None:
        # In the `lups` dialect an event is an assert like any other, until the next update retracts it.
        inertial = self._fired(Verb.ASSERT, False, self._is_lups)
        retractions = self._fired(Verb.RETRACT, False, True)
        if inertial and retractions and _may_clash(inertial, retractions):
            _refuse_clash(inertial, retractions, self._draft.edition)
        self._lapse(now, inertial)
        suspended = self._fired(Verb.RETRACT, True)
        # In that dialect a rule that is retracted as an event comes back, even if it is also retracted for good.
        for piece in _pieces(suspended) if self._is_lups else ():
            self._spared.setdefault(shape_of(piece.rule), []).append(piece.rule)
        for piece in previous.expiring:
            self._take_out(piece, Taking.EXPIRED)
        self._retract(self._fired(Verb.RETRACT, False))
        events, asserted = self._fired(Verb.ASSERT, True), self._fired(Verb.ASSERT, False, True)
        # The inertial rules are asserted afterwards, so there is no need to leave holes for them.
        self._retract_others(self._fired(Verb.RETRACT, False, other=True), asserted, events)
        self._spared = {}
        self._assert(inertial)
        self._draft.journal = []
        self._retract(suspended)
        self._retract_others(self._fired(Verb.RETRACT, True, other=True), asserted, asserted)
        if self._is_lups:
            self._draft.expiring = list(_pieces(events))
        else:
            self._assert(events)

    def _lapse(self, now: int, asserted: Batches) -> None:
        """Take out the rules whose deadline has come. One that is `asserted` again is not reported as removed."""
        draft = self._draft
        for batch in (batch for kind, batch in self._batches.items() if kind.lapses):
            gone, as_rules = list[Rule](), [piece.rule for piece in batch.rules]
            for table, rows in batch.facts.items():
                self._interrupt()
                for row in rows:
                    stamp = draft.stamped(table, row).get(row)
                    is_due = stamp and stamp.due is not None and stamp.due <= now and draft.remove(table, row)
                    (gone if is_due else as_rules).append(Rule(table.literal(row)))
            gone += [rule for rule in as_rules if self._instances.lapse(rule, now)]
            again = alone(asserted, draft.edition) if asserted else None
            self._note_removed([rule for rule in gone if not (again and _has_whole(again, rule))])

    def _note_terms(self, facts_stay: bool) -> None:
        """Record the terms that become known. With `facts_stay` the effect's added facts imply their own."""
        terms = self._draft.terms
        for batch in self._batches.values():
            for piece in batch.rules:
                terms.update(dict.fromkeys(terms_written_in(piece.rule)))
            if not facts_stay:
                terms.update({term: None for rows in batch.facts.values() for row in rows for term in row})

    def _take_out(self, piece: Piece, why: Taking) -> Sequence[Overlap]:
        if self._spared:
            piece = Piece(piece.rule, [*piece.without, *self._spared.get(shape_of(piece.rule), ())])
        return self._instances.take_out(piece, why)

    def _retract(self, batches: Batches) -> None:
        for kind, batch in batches.items():
            # Where no general fact can cover a ground one, retracting that is just removing its row.
            simple = [table for table in batch.facts if not self._spared and not has_general_facts(self._draft, table)]
            for table in simple:
                found_rows = {row: self._draft.remove(table, row) for row in dict.fromkeys(batch.facts[table])}
                self.removed += show_facts(table, [row for row, there in found_rows.items() if there])
                if kind.by is None:
                    self.unmatched += [Rule(table.literal(row)) for row, there in found_rows.items() if not there]
            for piece in batch.pieces(but=set(simple)):
                if self._retract_matching(piece):
                    continue
                found = self._take_named(piece, kind)
                self._note_removed([each.shared for each in found])
                if not found and kind.by is None:
                    self.unmatched.append(piece.rule)

    def _retract_matching(self, piece: Piece) -> bool:
        """Take out the facts that a pattern matches, if one lookup tells which they are and it finds any."""
        rule, head = piece.rule, piece.rule.conclusion
        if head is None or rule.body or piece.without or self._spared:
            return False
        table = Facts(head.pred, head.naf)
        if tuple(filterfalse(is_ground, head.args)) != rule.variables or has_general_facts(self._draft, table):
            return False
        if not (found := self._draft.stamped(table, lookup_pattern(head.args, {}))):
            return False
        for rows in in_steps(list(found)):
            self._interrupt()
            self._draft.remove_found(table, rows, found)
        self.removed += show_facts(table, list(found))
        return True

    def _take_named(self, piece: Piece, kind: Kind) -> Sequence[Overlap]:
        self._interrupt()
        try:
            return self._take_out(piece, Taking.NAMED)
        except KbError as error:
            raise (refusal.caused_by(error, kind.by) if kind.by else error) from None

    def _note_removed(self, rules: list[Rule]) -> None:
        self.removed += map(show_rule, rules)
        self.general_facts += [each for each in rules if not each.body and each.conclusion and not each.fact]

    def _retract_others(self, batches: Batches, asserted: Batches, spared: Batches) -> None:
        """Carry out `retract other`. The instances of `spared` stay, and none that is `asserted` is reported."""
        if not batches:
            return
        every, staying = (alone(each, self._draft.edition) for each in (asserted, spared))
        for kind, batch in batches.items():
            for piece in batch.pieces():
                without = [*piece.without, *(each.shared for each in staying.overlaps(Piece(piece.rule), Taking.NAMED))]
                found = self._take_named(Piece(piece.rule, without), kind)
                self._note_removed([each.shared for each in found if not _has_whole(every, each.shared)])

    def _assert(self, batches: Batches) -> None:
        draft = self._draft
        if len(batches) > 1:
            # Where one update asserts a rule twice, the later deadline counts.
            batches = {kind: batches[kind] for kind in sorted(batches, key=lambda kind: kind.lasts_until)}
        new = NewRules(draft, sum(len(batch.rules) for batch in batches.values()))
        for kind, batch in batches.items():
            self._assert_rules(batch.rules, new, Stamp(draft.state, draft.state, kind.event, kind.by, kind.deadline))
        for kind, batch in batches.items():
            for table, rows in batch.facts.items():
                for row in rows if has_general_facts(draft, table) else ():
                    self._instances.take_out(Piece(Rule(table.literal(row))), Taking.DISPLACED)
                put_facts(draft, table, rows, Stamp(draft.state, draft.state, kind.event, kind.by, kind.deadline))

    def _assert_rules(self, pieces: Sequence[Piece], new: NewRules, stamp: Stamp) -> None:
        run: list[TemplateRule] = []
        for piece in pieces:
            self._interrupt()
            is_new, member = new.add(piece.rule)
            if run and (member is None or piece.without or len(run) == _LONGEST_RUN):
                put_members(self._draft, run, stamp)
                run = []
            if member and not piece.without:
                run.append(member)
                continue
            if not is_new:
                self._instances.take_out(piece, Taking.DISPLACED)
            self._instances.put_in(piece, stamp)
        put_members(self._draft, run, stamp)

    def _note_conflicts(self) -> None:
        """Record in the dependency graph where this layer may have rules both for and against one atom."""
        draft = self._draft
        general: set[Facts] = set()
        facts: dict[Facts, list[list[Row]]] = {}
        for batch in self._fired(Verb.ASSERT, False, True).values():
            general.update(Facts(head.pred, head.naf) for piece in batch.rules for head in conclusions(piece.rule))
            for table, rows in batch.facts.items():
                facts.setdefault(table, []).append(rows)
        sides = general | facts.keys()
        for side in (each for each in sides if not each.naf):
            pred = side.pred
            for other in (Facts(pred, True), Facts(pred.complement, False)) if len(sides) > 1 else ():
                if other in sides and (
                    side in general or other in general or not set(chain(*facts[side])).isdisjoint(chain(*facts[other]))
                ):
                    draft.learn(Contested(pred.node))
            if not self._settings.meaning.layered and draft.has_learnt(Concluded(pred.complement)):
                draft.learn(Contested(pred.node))


def _pieces(batches: Batches) -> Iterator[Piece]:
    return chain.from_iterable(batch.pieces() for batch in batches.values())


def _may_clash(asserts: Batches, retractions: Batches) -> bool:
    def facts(batches: Batches) -> Iterator[tuple[Facts, Row]]:
        return ((table, row) for batch in batches.values() for table, rows in batch.facts.items() for row in rows)

    general = any(batch.rules for batch in (*asserts.values(), *retractions.values()))
    return general or not set(facts(asserts)).isdisjoint(facts(retractions))


def alone(asserts: Batches, edition: Edition) -> Instances:
    """Return a scratch state that has nothing but these rules."""
    scratch = instances_in(Draft(Memory().at(0, edition)))
    for kind, batch in asserts.items():
        stamp = Stamp(1, 1, by=kind.by)
        for piece in batch.rules:
            scratch.put_in(piece, stamp)
        for table, rows in batch.facts.items():
            scratch.draft.put(table, rows, stamp)
    return scratch


def _has_whole(instances: Instances, rule: Rule) -> bool:
    if (fact := rule.fact) and instances.draft.has(Facts(fact.pred, fact.naf), fact.row):
        return True
    return any(covers(each.shared, rule) for each in instances.overlaps(Piece(rule), Taking.NAMED))


def _refuse_clash(asserts: Batches, retractions: Batches, edition: Edition) -> None:
    scratch = alone(asserts, edition)
    for kind, batch in retractions.items():
        for piece in batch.pieces():
            for overlap in scratch.overlaps(piece, Taking.NAMED):
                raise refusal.clash(overlap.shared, overlap.stamp.by, kind.by, piece.rule)
