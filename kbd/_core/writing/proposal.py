"""An update that has been asked for: the time that it gets, and its judgement on top of a base's tip."""

import re
from collections.abc import Callable
from typing import NamedTuple

from kbd._core.bases.base import Base, Tip
from kbd._core.log import given
from kbd._core.log.entries import is_loaded
from kbd._core.protocol.times import CLOCK_SLACK, read_time, show_time, wall_time
from kbd._core.protocol.wire import Message
from lups._api import (
    CURRENT,
    FIRST_EDITION,
    SECOND_EDITION,
    Budget,
    Context,
    Edition,
    KbError,
    Transition,
    Update,
    difference,
    occasion_of,
    over_limit,
    parse_params,
    parse_update,
    step,
    synced,
    update_warnings,
)

_COMMENT = re.compile(r"% [^\r\n]*\n")


class Replayed(NamedTuple):
    """If it is judged by the first `edition`, what today's would do differently is put in `differences`, by state."""

    edition: Edition
    differences: dict[int, str]
    holds_clock: bool


class Proposal(NamedTuple):
    """`claim` is called before it is judged. A replayed one may have the `digest` and `hash` that it must come to."""

    fields: Message
    author: str | None
    context: Context
    budget: Callable[[], Budget]
    claim: Callable[[float | None], None] | None = None
    replayed: Replayed | None = None

    @property
    def edition(self) -> Edition:
        return self.replayed.edition if self.replayed else CURRENT


def parsed(fields: Message, context: Context, time: int, edition: Edition) -> Update:
    params = parse_params(fields["params"], context.limits) if "params" in fields else {}
    text = fields["text"]
    facts, commands, required, defined, source, _, reversal = parse_update(
        text, params, context.limits, is_loaded=is_loaded(fields, edition)
    )
    occasion = occasion_of(text, time, by_clock=fields.get("clock", False))
    return Update(facts, commands, required, defined, source, occasion, reversal)


def time_for(base: Base, tip: Tip, fields: Message) -> int:
    """Times only grow, whatever the clock does, so that `at "time"` keeps its answer."""
    if "time" not in fields:
        return tip.time if base.settings.clock == "manual" else max(wall_time(), tip.time + 1)
    time = read_time(fields["time"], "bad_request")
    if tip.state and time < tip.time:
        raise KbError("bad_request", f"its time is earlier than that of the state before it, {show_time(tip.time)}")
    if base.settings.clock == "wall" and time > (now := wall_time()) + CLOCK_SLACK:
        message = f"its time, {fields['time']}, has not come; the clock says {show_time(now)}"
        raise KbError("bad_request", message, {"future": True})
    return time


class Judged(NamedTuple):
    """`logged` has the text and the parameters that the log is to keep."""

    transition: Transition
    logged: Message


def judge(base: Base, tip: Tip, proposal: Proposal, time: int) -> Judged:
    with proposal.budget():
        update, logged = settled(base, tip.state, proposal, time)
        return Judged(_judge(base, tip, proposal, update), logged)


def settled(base: Base, state: int, proposal: Proposal, time: int) -> tuple[Update, Message]:
    """A `sync` is logged as the difference that it makes on top of `state`, so that it replays as a plain update."""
    fields = proposal.fields
    update = parsed(fields, proposal.context, time, proposal.edition)
    if "sync" not in fields:
        return update, fields
    update, text = synced(update, fields["sync"], base.memory.at(state))
    comment = _COMMENT.match(fields["text"])
    text = (comment[0] if comment else "") + (text or "{}")
    if len(text.encode()) > (most := base.options.max_request):
        raise KbError("limit", over_limit("the difference is too long for one entry of the log", most, "--max-request"))
    return update, {"text": text}


def _judge(base: Base, tip: Tip, proposal: Proposal, update: Update) -> Transition:
    fields, context, replayed = proposal.fields, proposal.context, proposal.replayed
    if fields.get("if_state", tip.state) != tip.state:
        message = f"the base is at state {tip.state}, not {fields['if_state']}; read it again and decide anew"
        raise KbError("stale", message, {"state": tip.state})
    view = base.memory.at(tip.state, proposal.edition)
    if "effect" in fields:
        return given.imposed(view, tip.agenda, fields, base.settings, context)
    transition = step(view, tip.agenda, update, base.settings, context)
    if replayed is None:
        if (warnings := update_warnings(update, fields["text"], view, transition, context)) is not transition.warnings:
            transition = transition._replace(warnings=warnings)
        if warnings and fields.get("on_warning", base.settings.on_warning) == "refuse":
            lines = ["the update has warnings, and `on_warning` is `refuse`:", *warnings]
            raise KbError("suspect", "\n  ".join(lines), {"warnings": warnings})
    elif replayed.edition is FIRST_EDITION:
        today = base.memory.at(tip.state, SECOND_EDITION)
        if found := difference(today, tip.agenda, update, transition, base.settings, context):
            replayed.differences[tip.state + 1] = found
    return transition
