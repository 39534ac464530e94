"""Bringing a base up to the present before it is read. A deadline that has passed is applied, or else reported."""

from time import monotonic

from kbd._core.bases.base import Base, Overdue, Tip
from kbd._core.log import entries
from kbd._core.protocol.request import Request
from kbd._core.protocol.times import show_time, wall_time
from kbd._core.protocol.wire import Message
from kbd._core.writing import clock
from kbd._core.writing.commit import commit_clock
from kbd_storage._database import time_limit
from kbd_storage._errors import Damaged, StorageError
from lups._api import KbError

# A reader waits this long for the database to store a clock update. After a failure, none is tried for as long.
_RETRY_SECONDS = 1.0
# After a replay the clock waits for the next request. If the base is watched, it waits only this long.
_REPLAY_SECONDS = 2.0
_TIP_CHECK_SECONDS = 1.0


def newest(base: Base, request: Request) -> Tip:
    """The tip, after catching up with other daemons, unless the request is `local`, and applying due deadlines."""
    if base.database.shared:
        if not request.fields.get("local"):
            base.catch_up(request)
        elif base.database.doubted:
            check_tip(base, request)
    apply_deadlines(base, request)
    return base.tip


def check_tip(base: Base, request: Request) -> None:
    """Raise `Outdated` if the database has lost the tip. If the database cannot be reached, memory is trusted."""
    until = monotonic() + min(_TIP_CHECK_SECONDS, request.seconds_left() / 2)
    try:
        with time_limit(lambda: until - monotonic()):
            base.newest_stored()
    except StorageError as error:
        if not error.transient:
            raise


def now_of(base: Base) -> int:
    return base.tip.time if base.settings.clock == "manual" else max(wall_time(), base.tip.time)


def is_due(base: Base) -> bool:
    """Whether the daemon should run the base's clock without waiting for a request."""
    tip, state = base.tip, base.clock
    if tip.due is None or tip.due > now_of(base) or not base.database.writable or monotonic() < state.retry_at:
        return False
    return state.replayed is None or (len(base.waiters) > 0 and monotonic() > state.replayed + _REPLAY_SECONDS)


def apply_deadlines(base: Base, request: Request) -> None:
    """Run the clock up to now, which is recorded as `request.now`. What cannot be applied is marked as overdue."""
    if base.tip.due is None:
        return
    request.now = now = now_of(base)
    base.clock.replayed = None
    while (tip := base.tip).due is not None and tip.due <= now:
        is_reported = tip.overdue and (tip.overdue.next is None or tip.overdue.next > now)
        if is_reported and monotonic() < base.clock.retry_at:
            return
        request.interrupt()
        with base.locked(request):
            if base.tip is tip and (reason := _try_clock(base, request, now)):
                base.clock.retry_at = monotonic() + _RETRY_SECONDS
                base.publish(base.tip._replace(overdue=clock.overdue_by(base, now, reason)), (), ())
                return
        base.settle()


def _try_clock(base: Base, request: Request, now: int) -> str | None:
    """Run the clock and return None, or return the reason why it cannot run."""
    if not base.database.writable:
        return "this reader cannot write; the next writer will catch up"
    try:
        # The limit is on each wait for the database, and does not include the time spent judging.
        with time_limit(lambda: min(_RETRY_SECONDS, request.seconds_left())):
            if entries.holds_clock(base.log.entry(base.tip.state)):
                return "a replay holds the clock; finish it, or send any update"
            commit_clock(base, now)
    except Damaged:
        raise
    except (StorageError, KbError) as error:
        return f"the clock's update cannot be stored just now: {error}"
    return None


def with_overdue_warning(base: Base, reply: Message) -> Message:
    overdue = base.tip.overdue
    return reply | {"warnings": [clock.notice(overdue), *reply.get("warnings", ())]} if overdue else reply


def clock_status(base: Base) -> Message:
    tip = base.tip
    commands, total, _, upcoming = tip.overdue or Overdue([], 0, "", tip.due)
    return {
        "next_deadline": None if upcoming is None else show_time(upcoming),
        "overdue": [{"command": text, "time": show_time(due)} for text, due in commands],
        "overdue_count": total,
    }
