"""`replay`: logged updates judged again, in order, keeping their times, authors and keys."""

import time
from functools import partial
from math import inf

from kbd._core import entries, wire
from kbd._core.base import Base
from kbd._core.commit import Diverged, Proposal, commit
from kbd._core.earlier import differences_report
from kbd._core.request import Request
from kbd._core.times import CLOCK_SLACK, read_time, show_time
from kbd._core.wire import Message
from kbd_storage._log import Entry, missing
from lups._face import CURRENT, Budget, Edition, KbError


def replay(request: Request, base: Base) -> Message:
    """Entries that the base has already are compared and passed over, so a replay can be sent again or resumed."""
    differences: dict[int, str] = {}
    proposals = [_proposal(entry, request, differences) for entry in request.fields["entries"]]
    states = [each.fields["state"] for each in proposals]
    if states and states != list(range(states[0], states[0] + len(states))):
        raise KbError("bad_request", "the entries' states must follow each other without a gap")
    request.claim()
    base.catch_up(request)
    try:
        done = skipped = _already_there(base, proposals)
    except Diverged as other:
        return {"state": base.tip.state, "applied": 0, "diverged": other.derived}
    # Later updates are stamped no earlier than an entry, so one from the future would put them there too.
    now = time.time_ns() // 1000
    future = next((n for n in range(done, len(proposals)) if (proposals[n].time or 0) > now + CLOCK_SLACK), None)
    proposals = proposals[:future]

    def progress() -> Message:
        applied = {state: found for state, found in differences.items() if state <= base.tip.state}
        return {"state": base.tip.state, "applied": done - skipped, **differences_report(applied)}

    while done < len(proposals):
        base.acquire(request)
        try:
            outcomes = commit(base, proposals[done:], in_sequence=True)
        finally:
            base.lock.release()
        base.settle()
        for outcome in outcomes:
            state = states[done]
            if isinstance(outcome, Diverged):
                return progress() | {"diverged": {"state": state, **outcome.derived}}
            if isinstance(outcome, KbError):
                raise KbError(
                    outcome.code, f"the update of state {state}: {outcome}", outcome.details | {"entry": state}
                )
            if isinstance(outcome, Exception):
                raise outcome
            if outcome.state != state:
                raise KbError(
                    "bad_request", f"the update of state {state} has the key of state {outcome.state}", {"entry": state}
                )
            done += 1
    if future is not None:
        state, moment = states[future], request.fields["entries"][future]["time"]
        message = f"the update of state {state}: its time, {moment}, has not come; the clock says {show_time(now)}"
        raise KbError("bad_request", message, {"entry": state, "future": True})
    return progress()


def _proposal(entry: object, request: Request, differences: dict[int, str]) -> Proposal:
    if not isinstance(entry, dict) or not all(entry.get(name) is not None for name in ("state", "time", "text")):
        raise KbError("bad_request", "each entry is a map with `state`, `time` and `text`")
    wire.check_fields(entry, wire.ENTRY_FIELDS, "an entry")
    entry["if_state"] = entry["state"] - 1
    moment, edition = read_time(entry["time"], "bad_request"), Edition(entry.get("edition", CURRENT))
    # What was accepted once is not held to today's budget.
    budget = partial(Budget, inf, request.interrupt)
    checks = entry.get("digest"), entry.get("hash")
    return Proposal(entry, entry.get("author"), request.context(), budget, None, moment, *checks, edition, differences)


def _already_there(base: Base, proposals: list[Proposal]) -> int:
    old = [each for each in proposals if each.fields["state"] <= base.tip.state]
    done = 0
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
    if (entry.text, entry.params) != (fields["text"], entries.stored_params(fields.get("params"))):
        message = f"{base.name} has another update as state {entry.state}; replay into an empty base"
        raise KbError("stale", message, {"entry": entry.state, "state": base.tip.state})
    if proposal.hash is not None:
        sent = entry._replace(time=proposal.time or 0, author=proposal.author, key=fields.get("key"))
        if not proposal.hash == entries.hash_of(previous, sent).hex() == entry.hash.hex():
            raise Diverged({"state": entry.state, "effects": entries.effects(()), "hash": entry.hash.hex()})
