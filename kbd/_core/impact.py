"""What an update would do, or did, to the conclusions: `dry_run` and `impact`."""

from kbd._core import entries
from kbd._core.base import Base
from kbd._core.commit import rehearsal
from kbd._core.proposal import Proposal, judge, time_for
from kbd._core.queries import newest
from kbd._core.request import Request
from kbd._core.wire import Message
from kbd_storage._errors import StorageError
from lups._face import KbError, Transition, impact


def dry_run(request: Request, base: Base) -> Message:
    tip, proposal = newest(base, request), Proposal(request.fields, None, request.context(), request.budget)
    time = time_for(base, tip, request.fields)
    if tip.due is None or tip.due > time:
        return _preview(request, base, judge(base, tip, proposal, time))
    base.acquire(request)
    try:
        with rehearsal(base, proposal) as transition:
            return _preview(request, base, transition)
    finally:
        base.lock.release()


def _preview(request: Request, base: Base, transition: Transition) -> Message:
    state = transition.effect.state
    reply = {"state": state, "dry_run": True, "skipped": (), **entries.effects(transition.fired)}
    if request.fields.get("impact"):
        before = base.memory.at(state - 1)
        reply |= impact(before, transition.view_over(before), base.settings, request.limit, request.context())
    return reply | {"warnings": [*transition.warnings, *transition.notices]}


def with_impact(receipt: Message, request: Request, base: Base) -> Message:
    """The update is stored by now, so its reply must say so whatever becomes of this."""
    state = receipt["state"]
    try:
        with request.budget():
            views = base.memory.at(state - 1), base.memory.at(state)
            return receipt | impact(*views, base.settings, request.limit, request.context())
    except (KbError, StorageError) as error:
        warning = f"the update is stored, but its impact is not known: {error}; ask `diff {state - 1} to {state}`"
        return receipt | {"warnings": [*receipt["warnings"], warning]}
