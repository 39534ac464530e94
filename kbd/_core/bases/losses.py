"""What a base that was loaded again has lost, as after a failover to a standby that was behind."""

import logging

from kbd._core.bases.base import Base
from kbd._core.protocol.times import show_time
from kbd_storage._log import Heading

_log = logging.getLogger("kbd.storage")
_LISTED = 20


def still_has(new: Base, old: Base, state: int) -> bool:
    """Whether `state` is sure to be the same in both."""
    witness = next((each for each in _recent(old) if each.state >= state), None)
    if state == 0 or witness is None:
        return True
    return witness in new.log.headings(witness.state - 1, witness.state)


def report_losses(old: Base, new: Base | None) -> None:
    if not old.has_seen_a_restart and (new is None or new.record.life != old.record.life):
        _log.info("the base %s has been dropped, renamed or rewritten", old.name)
        return
    recent = [each for each in _recent(old) if new is None or each.state >= new.first]
    kept = set(new.log.headings(recent[0].state - 1, old.tip.state)) if new and recent else set()
    lost = [each for each in recent if each not in kept]
    if new is None:
        _log.error("the database no longer has the base %s, which was at state %d", old.name, old.tip.state)
    elif not lost:
        _log.info("loaded %s again; nothing was lost", old.name)
    else:
        first = f"{lost[0].state}" if lost[0] != recent[0] or lost[0].state == 1 else f"{lost[0].state} or earlier"
        _log.error(
            "the database has lost updates of %s, from state %s to state %d; the base is now at state %d",
            *(old.name, first, old.tip.state, new.tip.state),
        )
    for each in lost[-_LISTED:]:
        _log.error(
            "lost from %s: state %d of %s, by %r, with hash %s",
            *(old.name, each.state, show_time(each.time), each.author, each.hash.hex()),
        )


def _recent(base: Base) -> list[Heading]:
    with base.waiters.lock:
        return list(base.recent)
