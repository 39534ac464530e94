"""What an update would do, or did, to the conclusions: `dry_run` and `impact`."""

from kbd._core.bases.base import Base
from kbd._core.log import entries
from kbd._core.protocol.request import Request
from kbd._core.protocol.wire import Message
from kbd._core.writing.commit import trial_update
from kbd._core.writing.proposal import Proposal, judge, time_for
from kbd._core.writing.timekeeping import newest
from kbd_storage._errors import StorageError
from lups._api import KbError, Transition, View, impact


def dry_run(request: Request, base: Base) -> Message:
    tip, proposal = newest(base, request), Proposal(request.fields, None, request.context(), request.budget)
    time = time_for(base, tip, request.fields)
    if tip.due is None or tip.due > time:
        return _preview(request, base, judge(base, tip, proposal, time).transition)
    with base.locked(request), trial_update(base, proposal) as transition:
        return _preview(request, base, transition)


def _preview(request: Request, base: Base, transition: Transition) -> Message:
    state, before = transition.effect.state, base.memory.at(transition.effect.state - 1)
    reply = {"state": state, "dry_run": True, "skipped": (), **entries.effects(transition.fired)}
    reply["warnings"] = [*transition.warnings, *transition.notices]
    if not request.fields.get("impact"):
        return reply
    return _with_atoms(reply, request, base, (before, transition.view_over(before)), "would be taken", "")


def with_impact(receipt: Message, request: Request, base: Base) -> Message:
    state = receipt["state"]
    if state <= base.first:
        return receipt | {"warnings": [*receipt["warnings"], "its impact is not known: the state before is pruned"]}
    views = base.memory.at(state - 1), base.memory.at(state)
    return _with_atoms(receipt, request, base, views, "is stored", f"; ask `diff {state - 1} to {state}`")


def _with_atoms(
    reply: Message, request: Request, base: Base, views: tuple[View, View], fate: str, advice: str
) -> Message:
    """Add the atoms gained and lost. The update has been judged by now, so a failure here is only a warning."""
    try:
        with request.budget():
            return reply | impact(*views, base.settings, request.limit, request.context())
    except (KbError, StorageError) as error:
        warning = f"the update {fate}, but its impact is not known: {error}{advice}"
        return reply | {"warnings": [*reply["warnings"], warning]}
