"""An update that has been asked for: the time that it gets, and its judgement on top of a base's tip."""

import re
from collections.abc import Callable
from typing import NamedTuple

from kbd._core.bases.base import Base, Tip
from kbd._core.log import given
from kbd._core.log.entries import is_loaded
from kbd._core.protocol.times import CLOCK_SLACK, read_time, show_time, wall_time
from kbd._core.protocol.wire import Message
from kbd._core.writing import clock
from lups._api import (
    CURRENT,
    Budget,
    Context,
    Edition,
    Hindsight,
    KbError,
    Transition,
    Update,
    could_have_judged,
    has_known_mistakes,
    occasion_of,
    over_limit,
    parse_params,
    parse_update,
    step,
    synced,
    update_warnings,
)

_COMMENT = re.compile(r"% [^\r\n]*\n")


class Ambiguous(Exception):
    """A proposal's edition is only presumed, and today's would store something else."""


class Replayed(NamedTuple):
    """How a logged update is judged again. What today's edition would do otherwise goes into `differences`, by state.

    The edition `is_presumed` if the entry names none, and has a digest or a hash by which to find it.
    """

    edition: Edition
    differences: dict[int, str]
    holds_clock: bool
    is_presumed: bool = False


class Proposal(NamedTuple):
    """An update to be judged, once `claim` has been called. A replayed one may have a `digest` and a `hash` to meet."""

    fields: Message
    author: str | None
    context: Context
    budget: Callable[[], Budget]
    claim: Callable[[float | None], None] | None = None
    replayed: Replayed | None = None

    @property
    def edition(self) -> Edition:
        return self.replayed.edition if self.replayed else CURRENT

    @property
    def is_presumed(self) -> bool:
        return self.replayed is not None and self.replayed.is_presumed

    def under(self, edition: Edition, *, is_presumed: bool = False) -> "Proposal":
        """Return this replayed proposal with another edition."""
        assert self.replayed is not None
        return self._replace(replayed=self.replayed._replace(edition=edition, is_presumed=is_presumed))


def parsed(fields: Message, context: Context, time: int, edition: Edition) -> Update:
    params = parse_params(fields["params"], context.limits) if "params" in fields else {}
    text = fields["text"]
    facts, commands, required, defined, source, _, reversal = parse_update(
        text, params, context.limits, is_loaded=is_loaded(fields, edition)
    )
    occasion = occasion_of(text, time, by_clock=fields.get("clock", False))
    return Update(facts, commands, required, defined, source, occasion, reversal)


def time_for(base: Base, tip: Tip, fields: Message) -> int:
    """Return an update's time. Times only grow, whatever the clock does, so that `at "time"` keeps its answer."""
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
    """Judge a proposal on top of `tip`, which is the newest state in the base's memory."""
    if _is_from_the_clock(base, proposal, time):
        proposal = proposal._replace(fields=proposal.fields | {"clock": True})
    with proposal.budget():
        update, logged = settled(base, tip.state, proposal, time)
        return Judged(_judge(base, tip, proposal, update), logged)


def settled(base: Base, state: int, proposal: Proposal, time: int) -> tuple[Update, Message]:
    """Return the update that a proposal comes to, and the fields to log.

    A `sync` is logged as the difference that it makes on top of `state`, so that it replays as a plain update.
    """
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


def _is_from_the_clock(base: Base, proposal: Proposal, time: int) -> bool:
    """Whether a replayed entry is an update of the clock's that was copied without its `edition` and its `clock`."""
    if not proposal.replayed or proposal.author != clock.AUTHOR or proposal.fields.keys() & {"edition", "clock", "key"}:
        return False
    due = base.memory.deadlines.next_after(None)
    return due is not None and due <= time


def _judge(base: Base, tip: Tip, proposal: Proposal, update: Update) -> Transition:
    fields, context, replayed = proposal.fields, proposal.context, proposal.replayed
    if fields.get("if_state", tip.state) != tip.state:
        message = f"the base is at state {tip.state}, not {fields['if_state']}; read it again and decide anew"
        raise KbError("stale", message, {"state": tip.state})
    view = base.memory.at(tip.state, proposal.edition)
    if "effect" in fields:
        return given.imposed(view, tip.agenda, fields, base.settings, context)
    if proposal.is_presumed and not could_have_judged(proposal.edition, update, is_loaded=bool(fields.get("load"))):
        raise KbError("unsupported", f"edition {proposal.edition.number} has no such update")
    transition = step(view, tip.agenda, update, base.settings, context)
    if replayed is None:
        if (warnings := update_warnings(update, fields["text"], view, transition, context)) is not transition.warnings:
            transition = transition._replace(warnings=warnings)
        if warnings and fields.get("on_warning", base.settings.on_warning) == "refuse":
            lines = ["the update has warnings, and `on_warning` is `refuse`:", *warnings]
            raise KbError("suspect", "\n  ".join(lines), {"warnings": warnings})
    elif has_known_mistakes(replayed.edition):
        hindsight = Hindsight(view, tip.agenda, update, transition, base.settings, context)
        if replayed.is_presumed and not hindsight.is_identical:
            raise Ambiguous
        if difference := hindsight.difference:
            replayed.differences[tip.state + 1] = difference
    return transition
