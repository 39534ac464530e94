"""`replay`: logged updates judged again, in order, keeping their times, authors and keys.

The log has the clock's updates, so the clock must make none meanwhile. Each stored entry notes whether another is to
follow it. That note holds the clock on every daemon, and across an interruption.
"""

from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic

from kbd._core.bases.base import Base, Outdated
from kbd._core.history.derivation import differences_report
from kbd._core.history.editions import with_found_editions, with_presumed_editions
from kbd._core.log import entries, given
from kbd._core.log.lineage import ERASURES
from kbd._core.protocol import wire
from kbd._core.protocol.operation import ENTRY_FIELDS, ERASURE_FIELDS
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import read_time
from kbd._core.protocol.wire import Message
from kbd._core.writing.commit import Diverged, Outcome, commit
from kbd._core.writing.proposal import Ambiguous, Proposal, Replayed, time_for
from kbd_storage import _upkeep
from kbd_storage._errors import Conflict
from kbd_storage._log import Entry, missing
from lups._api import CURRENT, EDITIONS, Budget, KbError, Memory


def replay(request: Request, base: Base) -> Message:
    """Entries that the base has already are compared and passed over, so a replay can be sent again or resumed."""
    differences: dict[int, str] = {}
    sent, more = request.fields["entries"], request.fields.get("more", False)
    proposals = [_proposal(each, request, differences, more or n < len(sent)) for n, each in enumerate(sent, 1)]
    states = [each.fields["state"] for each in proposals]
    if states and states != list(range(states[0], states[0] + len(states))):
        raise KbError("bad_request", "the entries' states must follow each other without a gap")
    request.claim()
    base.clock.replayed = monotonic()
    base.catch_up(request)
    try:
        if proposals and "origin" in proposals[0].fields and not base.tip.state:
            _plant(base, proposals[0])
        _note_erasures(base, request.fields.get("erasures", []))
        done = skipped = _already_there(base, proposals)
    except Diverged as other:
        return {"state": base.tip.state, "applied": 0, "diverged": other.derived}

    proposals[done:] = with_presumed_editions(base, proposals[done:])
    doubts: list[str] = []

    def progress() -> Message:
        applied = {state: found for state, found in differences.items() if state <= base.tip.state}
        tip = base.tip
        reply = {"state": tip.state, "hash": tip.hash.hex(), "applied": done - skipped, **differences_report(applied)}
        return reply | {"warnings": [*doubts, *reply.get("warnings", ())]} if doubts else reply

    try:
        while done < len(proposals):
            for outcome in _commit_some(request, base, proposals, done, doubts):
                if isinstance(outcome, Diverged):
                    return progress() | {"diverged": {"state": states[done], **outcome.derived}}
                _check_outcome(outcome, states[done])
                done += 1
    except KbError as error:
        if not doubts:
            raise
        # The doubtful states stay, and a replay that resumes passes over them, so this is the last chance to warn.
        raise KbError(error.code, "\n".join([error.message, *doubts]), error.details | {"warnings": doubts}) from None
    base.clock.replayed = monotonic()
    return progress()


def _commit_some(
    request: Request, base: Base, proposals: list[Proposal], done: int, doubts: list[str]
) -> list[Outcome]:
    """Commit some proposals after the first `done`. Where a presumed edition fails, put better ones in `proposals`."""
    outcomes: list[Outcome] = []
    try:
        with base.locked(request):
            outcomes = commit(base, proposals[done:], in_sequence=True)
            is_refused = outcomes and isinstance(outcomes[-1], Ambiguous | Diverged | KbError)
            if is_refused and proposals[last := done + len(outcomes) - 1].is_presumed:
                proposals[last:] = with_found_editions(base, proposals[last:], doubts)
                outcomes.pop()
    finally:
        if outcomes:
            base.settle()
    return outcomes


def _check_outcome(outcome: Outcome, state: int) -> None:
    details = {"entry": state}
    if isinstance(outcome, KbError):
        raise KbError(outcome.code, f"the update of state {state}: {outcome}", outcome.details | details)
    if isinstance(outcome, Exception):
        raise outcome
    if outcome.state != state:
        raise KbError("bad_request", f"the update of state {state} has the key of state {outcome.state}", details)


def _proposal(entry: object, request: Request, differences: dict[int, str], is_followed: bool) -> Proposal:
    if not isinstance(entry, dict) or not all(entry.get(name) is not None for name in ("state", "time", "text")):
        raise KbError("bad_request", "each entry is a map with `state`, `time` and `text`")
    wire.check_fields(entry, ENTRY_FIELDS, "an entry")
    if ("given" in entry or "origin" in entry) and "effect" not in entry:
        raise KbError(
            "bad_request", f"the entry of state {entry['state']} needs its `effect`; read the log with `export`"
        )
    entry = entry | {"if_state": entry["state"] - 1}
    read_time(entry["time"], "bad_request")
    # What was accepted once is not held to today's budget.
    budget = partial(Budget, inf, request.interrupt)
    if "edition" in entry:
        replayed = Replayed(EDITIONS[entry["edition"]], differences, is_followed)
    elif "digest" in entry or "hash" in entry:
        replayed = Replayed(entries.UNNAMED_EDITION, differences, is_followed, is_presumed=True)
    else:
        # Nothing says how it was once judged, or that it ever was.
        replayed = Replayed(CURRENT, differences, is_followed)
    return Proposal(entry, entry.get("author"), request.context(), budget, None, replayed)


def _plant(base: Base, proposal: Proposal) -> None:
    """Start an empty base at the oldest state of one that was pruned. Raises `Outdated`, to have it loaded again."""
    fields, (fired, plain) = proposal.fields, given.read_effect(proposal.fields)
    state, (parts, signed) = fields["state"], given.read_origin(fields)
    with given.unreadable("origin"):
        (memory := Memory()).restore(parts, lambda _: plain)
        previous = signed[-1].hash if state > 1 else entries.first_hash(base.settings)
        if memory.state != state or (state > 1 and signed[-1].state != state - 1):
            raise ValueError
    assert proposal.replayed is not None
    report = entries.report_from(fired, [], proposal.edition, holds_clock=proposal.replayed.holds_clock)
    time = time_for(base, base.tip, fields)
    entry = entries.new_entry(previous, state, time, proposal.author, fields.get("key"), fields, report)
    if fields.get("hash") not in (None, entry.hash.hex()):
        raise Diverged({"state": state, "effects": entries.effects(fired), "hash": entry.hash.hex()})
    with suppress(Conflict):
        _upkeep.plant(base.database, base.record, signed, (entry, plain), parts)
    raise Outdated


def _note_erasures(base: Base, erasures: list[object]) -> None:
    known = list(base.record.notes.get(ERASURES, ()))
    for each in erasures:
        if not isinstance(each, dict) or not (each.get("time") and each.get("stand_in")):
            raise KbError("bad_request", "each erasure is a map with `time` and `stand_in`")
        wire.check_fields(dict(each), ERASURE_FIELDS, "an erasure")
    if new := [each for each in erasures if each not in known]:
        with suppress(Conflict):
            _upkeep.annotate(base.database, base.record, {**base.record.notes, ERASURES: known + new})
        raise Outdated


def _already_there(base: Base, proposals: list[Proposal]) -> int:
    """Count the proposals whose states the base has, after checking that they are the same updates."""
    old = [each for each in proposals if each.fields["state"] <= base.tip.state]
    done = sum(each.fields["state"] < base.first for each in old)
    while done < len(old):
        after = old[done].fields["if_state"]
        previous = entries.hash_at(base.log, base.settings, after)
        if not (page := base.log.entries(after, old[-1].fields["state"])):
            raise missing(after + 1)
        for entry in page:
            _compare(base, previous, entry, old[done])
            done, previous = done + 1, entry.hash
    return done


def _compare(base: Base, previous: bytes, entry: Entry, proposal: Proposal) -> None:
    fields = proposal.fields
    if "edition" not in fields:
        # The entry has been given the marks that its copy lacks.
        fields = {name: True for name in entries.MARKS if name in entries.sent(entry)} | fields
    if (entry.text, entry.params) != (fields["text"], entries.stored_params(fields)):
        message = f"{base.name} has another update as state {entry.state}; replay into an empty base"
        raise KbError("stale", message, {"entry": entry.state, "state": base.tip.state})
    if "hash" in fields:
        sent = entry._replace(
            time=read_time(fields["time"], "bad_request"), author=proposal.author, key=fields.get("key")
        )
        if not fields["hash"] == entries.hash_of(previous, sent).hex() == entry.hash.hex():
            raise Diverged({"state": entry.state, "effects": entries.effects(()), "hash": entry.hash.hex()})
