"""`replay`: logged updates judged again, in order, keeping their times, authors and keys."""

from kbd._core import entries, wire
from kbd._core.base import Base
from kbd._core.commit import Diverged, Proposal, commit
from kbd._core.earlier import differences_report
from kbd._core.request import Request
from kbd._core.times import read_time
from kbd._core.wire import Message
from lups._face import CURRENT, Edition, KbError

_PAGE_CHARACTERS = 4 << 20


def replay(base: Base, request: Request) -> Message:
    """Entries that the base has already are compared and passed over, so a replay can be sent again or resumed."""
    differences: dict[int, str] = {}
    proposals = [_proposal(entry, request, differences) for entry in request.fields["entries"]]
    states = [each.fields["state"] for each in proposals]
    if states and states != list(range(states[0], states[0] + len(states))):
        raise KbError("bad_request", "the entries' states must follow each other without a gap")
    base.catch_up(request.seconds_left)
    done = skipped = _already_there(base, proposals)

    def progress() -> Message:
        applied = {state: found for state, found in differences.items() if state <= base.tip.state}
        return {"state": base.tip.state, "applied": done - skipped, **differences_report(applied)}

    while done < len(proposals):
        base.acquire(request.seconds_left)
        try:
            outcomes = commit(base, proposals[done:], in_sequence=True)
        finally:
            base.lock.release()
        base.settle()
        for outcome in outcomes:
            state = states[done]
            if isinstance(outcome, Diverged):
                return progress() | {"diverged": {"state": state, "effects": outcome.derived}}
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
    return progress()


def _proposal(entry: object, request: Request, differences: dict[int, str]) -> Proposal:
    if not isinstance(entry, dict) or not all(entry.get(name) is not None for name in ("state", "time", "text")):
        raise KbError("bad_request", "each entry is a map with `state`, `time` and `text`")
    wire.check_fields(entry, wire.ENTRY_FIELDS, "an entry")
    entry["if_state"] = entry["state"] - 1
    moment, edition = read_time(entry["time"], "bad_request"), Edition(entry.get("edition", CURRENT))
    return Proposal(entry, entry.get("author"), request.context(), moment, entry.get("digest"), edition, differences)


def _already_there(base: Base, proposals: list[Proposal]) -> int:
    old = [each for each in proposals if each.fields["state"] <= base.tip.state]
    done = 0
    while done < len(old):
        for entry in base.log.entries(old[done].fields["if_state"], old[-1].fields["state"], _PAGE_CHARACTERS):
            fields = old[done].fields
            if (entry.text, entry.params) != (fields["text"], entries.stored_params(fields.get("params"))):
                message = f"{base.name} has another update as state {entry.state}; replay into an empty base"
                raise KbError("stale", message, {"entry": entry.state, "state": base.tip.state})
            done += 1
    return done
