"""What the fired rules do to the rules in force (Leite, Definition 3, step 3, and Definition 9).

The last state's events are taken back first. Then come the inertial changes, and then this state's events, whose
changes the draft journals so that the next update can take them back in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from lups._settings import Settings, is_layered
from lups._state.draft import Draft
from lups._state.effect import Effect
from lups._state.layout import fact_rule
from lups._state.memory import Memory
from lups._state.schema import node_of
from lups._state.table import Stamp
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_rule
from lups._syntax.terms import flip
from lups._syntax.tree import Rule, written_terms
from lups._syntax.unify import kind_of, shape
from lups._update.firing import Batch, Kind, show_facts
from lups._update.instances import Overlap, Piece, displace, overlaps, put_facts, put_in, take_out

Fired = dict[Kind, Batch]


class Clash(Exception):
    def __init__(self, instance: Rule, asserted_by: str | None, retracted_by: str | None) -> None:
        self.instance, self.asserted_by, self.retracted_by = instance, asserted_by, retracted_by


class Layer:
    """`removed` lists what the retractions took out, and `unmatched` the update's own that found nothing."""

    def __init__(self, draft: Draft, fired: Fired, settings: Settings, interrupt: Callable[[], None]) -> None:
        self._draft, self._fired, self._settings, self._interrupt = draft, fired, settings, interrupt
        self._original = settings.dialect == "lups"
        self.removed: list[str] = []
        self.unmatched: list[Rule] = []

    def _batches(self, verb: str, *events: bool) -> list[tuple[Kind, Batch]]:
        return [(kind, batch) for kind, batch in self._fired.items() if kind.verb == verb and kind.event in events]

    def build(self, previous: Effect) -> None:
        draft = self._draft
        for table, row, stamp in previous.undo:
            if stamp is None:
                draft.remove(table, row)
            else:
                draft.put(table, [row], stamp._replace(first=draft.state))
        if not previous.expiring and list(self._fired) in ([], [Kind("assert", False)]):
            self._note_terms(facts_stay=True)
            self._assert(list(self._fired.items()))
        else:
            self._note_terms(facts_stay=False)
            self._in_phases(previous)
        self._note_conflicts()

    def _in_phases(self, previous: Effect) -> None:
        # In the original dialect an event is an assert like any other, until the next update retracts it.
        lasting = self._batches("assert", False, self._original)
        retractions = self._batches("retract", False, True)
        if lasting and retractions and _may_clash(lasting, retractions):
            _refuse_clash(lasting, retractions)
        suspended = self._batches("retract", True)
        # There, too, whatever is retracted as an event comes back, even if it is also retracted for good.
        spared: dict[str, list[Rule]] = {}
        for piece in chain.from_iterable(batch.pieces() for _, batch in suspended) if self._original else ():
            spared.setdefault(shape(piece.rule), []).append(piece.rule)
        for text, holes in previous.expiring:
            self._take_out(Piece(rule := read_rule(text), [*map(read_rule, holes), *spared.get(shape(rule), ())]))
        self._retract(self._batches("retract", False), spared)
        self._assert(lasting)
        self._draft.journal = []
        self._retract(suspended, {})
        events = self._batches("assert", True)
        if self._original:
            pieces = chain.from_iterable(batch.pieces() for _, batch in events)
            self._draft.expiring = [(show_rule(rule), tuple(map(show_rule, holes))) for rule, holes in pieces]
        else:
            self._assert(events)

    def _note_terms(self, facts_stay: bool) -> None:
        """The terms of facts that end up in the layer need no note of their own."""
        terms = self._draft.terms
        for batch in self._fired.values():
            for piece in batch.rules:
                terms.update(dict.fromkeys(written_terms(piece.rule.elements)))
            if not facts_stay:
                terms.update({term: None for rows in batch.facts.values() for row in rows for term in row})

    def _take_out(self, piece: Piece) -> Sequence[Overlap]:
        found = list(overlaps(self._draft, piece))
        take_out(self._draft, piece, found)
        return found

    def _retract(self, batches: list[tuple[Kind, Batch]], spared: dict[str, list[Rule]]) -> None:
        for kind, batch in batches:
            # Where no general fact covers it, a fact is simply there or not.
            simple = {
                table: rows
                for table, rows in batch.facts.items()
                if not spared and not _has_general_facts(self._draft, table, rows[0])
            }
            for table, rows in simple.items():
                found_rows = {row: self._draft.remove(table, row) for row in dict.fromkeys(rows)}
                self.removed += show_facts(table, [row for row, there in found_rows.items() if there])
                self.unmatched += [
                    fact_rule(table, row) for row, there in found_rows.items() if not there and not kind.by
                ]
            for piece in batch.pieces(but=simple):
                self._interrupt()
                if spared:
                    piece = Piece(piece.rule, [*piece.holes, *spared.get(shape(piece.rule), ())])
                found = self._take_out(piece)
                self.removed += [show_rule(each.shared) for each in found]
                if not found and kind.by is None:
                    self.unmatched.append(piece.rule)

    def _assert(self, batches: list[tuple[Kind, Batch]]) -> None:
        draft = self._draft
        for kind, batch in batches:
            for piece in batch.rules:
                self._interrupt()
                displace(draft, piece)
                put_in(draft, piece, Stamp(draft.state, draft.state, kind.event, kind.by))
        for kind, batch in batches:
            for table, rows in batch.facts.items():
                if _has_general_facts(draft, table, rows[0]):
                    for row in rows:
                        displace(draft, Piece(fact_rule(table, row)))
                put_facts(draft, table, rows, Stamp(draft.state, draft.state, kind.event, kind.by))

    def _note_conflicts(self) -> None:
        """Tell the schema where this layer may hold both sides of a conflict."""
        draft = self._draft
        general: set[str] = set()
        facts: dict[str, list[Sequence[object]]] = {}
        for _, batch in self._batches("assert", False, True):
            if batch.rules:
                general.update(kind_of(piece.rule.heads[0]) for piece in batch.rules if not piece.rule.constraint)
            for table, rows in batch.facts.items():
                facts.setdefault(table, []).append(rows)
        sides = general | facts.keys()
        for side in sides:
            for other in _opposites(side) if len(sides) > 1 else ():
                if other in sides and (
                    side in general or other in general or not set(chain(*facts[side])).isdisjoint(chain(*facts[other]))
                ):
                    draft.learn("contested", node_of(side))
            if not is_layered(self._settings.meaning) and draft.has_learnt("head", flip(side)):
                draft.learn("contested", node_of(side))


def _opposites(side: str) -> Iterator[str]:
    if side[0] != "!":
        yield from ("!" + side, flip(side))


def _has_general_facts(draft: Draft, table: str, row: Sequence[object]) -> bool:
    pattern = (*(None,) * len(row), table + ":", None, None)
    return draft.has_learnt("derived", table.lstrip("!")) and bool(draft.select("<" + table, pattern))


def _may_clash(asserts: list[tuple[Kind, Batch]], retractions: list[tuple[Kind, Batch]]) -> bool:
    if any(batch.rules for _, batch in (*asserts, *retractions)):
        return True
    asserted = {(table, row) for _, batch in asserts for table, rows in batch.facts.items() for row in rows}
    return any(
        (table, row) in asserted for _, batch in retractions for table, rows in batch.facts.items() for row in rows
    )


def _refuse_clash(asserts: list[tuple[Kind, Batch]], retractions: list[tuple[Kind, Batch]]) -> None:
    scratch = Draft(Memory().at(0))
    for kind, batch in asserts:
        stamp = Stamp(1, 1, by=kind.by)
        for piece in batch.rules:
            put_in(scratch, piece, stamp)
        for table, rows in batch.facts.items():
            scratch.put(table, rows, stamp)
    for kind, batch in retractions:
        for piece in batch.pieces():
            for overlap in overlaps(scratch, piece):
                raise Clash(overlap.shared, overlap.stamp.by, kind.by)
