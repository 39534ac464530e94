"""Finding the edition of a replayed entry that names none, from the digest or the hash that it must come to.

A log leaves `edition` out for the first edition, and a program that was written for the first release leaves it out of
every entry that it copies. A base is only ever upgraded, so such an entry is *presumed* to be of the same edition as
the entry before it, and the first entry of all to be of the first edition.

That is tried first, and mostly holds. Where it does not, or where today's edition would store something else under the
same digest, the entries that follow in the request are tried too, since their digests may tell the two apart:

    entry       1   2   3   4
    first       ok  ?   ok  fails       ? gives the digest, with other rows than today's edition
    today's         ok  ok  ok          so entries 2 to 4 are judged by today's

The choice that reproduces most entries wins. Among those, staying with an edition comes before an upgrade, and an
early upgrade before a late one. So the first edition's mistakes are repeated only if it could have written all the
entries, or where a digest needs them. The digests cannot always tell, so the reply warns either way: it names the
states with such mistakes, and an upgrade that came before any entry called for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from kbd._core.bases.base import Base, Tip
from kbd._core.log import entries
from kbd._core.writing.proposal import Ambiguous, Proposal, judge, time_for
from lups._api import CURRENT, EDITIONS, DependencyGraph, Edition, Effect, KbError, Transition

_NEWEST_FIRST = [EDITIONS[number] for number in sorted(EDITIONS, reverse=True)]


def with_presumed_editions(base: Base, proposals: Sequence[Proposal]) -> list[Proposal]:
    """Give each proposal that names no edition that of the one before. The first one follows the base's tip."""
    if not any(each.is_presumed for each in proposals):
        return list(proposals)
    state = base.tip.state
    return _presuming(entries.edition_of(base.log.entry(state)) if state else entries.UNNAMED_EDITION, proposals)


def with_found_editions(base: Base, proposals: Sequence[Proposal], warnings: list[str]) -> list[Proposal]:
    """Settle the editions of as many proposals as can be reproduced, and at least of the first.

    The caller holds the base's lock.
    """
    search, presumed = _Search(base, proposals), proposals[0].edition
    try:
        steps = search.longest(presumed)
        # An earlier request may have had too few entries to tell, and have upgraded too far.
        for older in (each for each in _NEWEST_FIRST if each.number < presumed.number):
            steps = steps or search.longest(older)
    finally:
        search.go_to([])
    for step in steps:
        if step.is_early_upgrade:
            warnings.append(
                f"state {step.tip.state} names no `edition`, and its digest fits two that give different states; the "
                "later one was taken. To be sure, send each entry's `edition`, or 1 where the log has none"
            )
    # If no edition fits, today's says what is wrong.
    found = [each.proposal for each in steps] or [proposals[0].under(CURRENT)]
    return found + _presuming(found[-1].edition, proposals[len(found) :])


def _presuming(edition: Edition, proposals: Sequence[Proposal]) -> list[Proposal]:
    found = []
    for proposal in proposals:
        found.append(proposal.under(edition, is_presumed=True) if proposal.is_presumed else proposal)
        edition = found[-1].edition
    return found


class _Step(NamedTuple):
    """A proposal, under an edition that reproduces it, and the state that it then makes."""

    proposal: Proposal
    transition: Transition
    tip: Tip
    is_ambiguous: bool
    is_early_upgrade: bool = False


class _Search:
    """Applies proposals to a base's memory beyond its tip, where no reader looks, and takes them back."""

    def __init__(self, base: Base, proposals: Sequence[Proposal]) -> None:
        self._base, self._proposals = base, proposals
        self._applied: list[_Step] = []
        self._before: list[tuple[Effect, DependencyGraph]] = []

    def longest(self, edition: Edition) -> list[_Step]:
        """Return the longest run of steps that goes on from those applied, by this edition and then by later ones."""
        upgrades: list[tuple[int, Edition]] = []
        for place in range(len(self._applied), len(self._proposals)):
            proposal = self._proposals[place]
            step = self._reproduced(proposal, edition)
            if proposal.is_presumed and (step is None or step.is_ambiguous):
                upgrades += [(place, later) for later in _NEWEST_FIRST if later.number > edition.number]
            if step is None:
                break
            self._apply(step)
            edition = step.proposal.edition
        best = staying = list(self._applied)
        # The editions between the first and today's were never released, so they are the last resort.
        for place, later in sorted(upgrades, key=lambda upgrade: -upgrade[1].number):
            if len(best) == len(self._proposals):
                break
            self.go_to(staying[:place])
            if len(upgraded := self.longest(later)) > len(best):
                best = upgraded
                best[place] = best[place]._replace(is_early_upgrade=place < len(staying))
        return best

    def go_to(self, steps: list[_Step]) -> None:
        applied = self._applied
        while applied and (len(applied) > len(steps) or applied[-1] is not steps[len(applied) - 1]):
            applied.pop()
            self._base.memory.revert(*self._before.pop())
        for step in steps[len(applied) :]:
            self._apply(step)

    def _apply(self, step: _Step) -> None:
        self._before.append(self._base.memory.apply_and_hold(step.transition.effect, step.transition.dependencies))
        self._applied.append(step)

    def _reproduced(self, proposal: Proposal, edition: Edition) -> _Step | None:
        if not proposal.is_presumed:
            return self._step(proposal)
        proposal = proposal.under(edition, is_presumed=True)
        if (step := self._step(proposal)) or "load" in proposal.fields:
            return step
        # A copy that has lost `edition` has lost `load` too.
        return self._step(proposal._replace(fields=proposal.fields | {"load": True}))

    def _step(self, proposal: Proposal) -> _Step | None:
        """Return None if the proposal is refused, or comes to another digest or hash than its own."""
        assert proposal.replayed is not None
        base, fields, settled = self._base, proposal.fields, proposal.under(proposal.edition)
        # What is only tried must not be reported as judged differently.
        trial = proposal._replace(replayed=proposal.replayed._replace(differences={}))
        tip = self._applied[-1].tip if self._applied else base.tip
        proposal.context.interrupt()
        try:
            time = time_for(base, tip, fields)
            try:
                judged, is_ambiguous = judge(base, tip, trial, time), False
            except Ambiguous:
                judged, is_ambiguous = judge(base, tip, trial.under(trial.edition), time), True
        except KbError as error:
            proposal.context.interrupt()
            if error.code in ("busy", "denied"):
                raise
            return None
        transition, logged = judged
        report = entries.report_of(transition, proposal.edition)
        entry = entries.new_entry(tip.hash, tip.state + 1, time, proposal.author, fields.get("key"), logged, report)
        if entries.divergence(entry, fields):
            return None
        return _Step(settled, transition, Tip(entry.state, time, entry.hash, transition.agenda), is_ambiguous)
