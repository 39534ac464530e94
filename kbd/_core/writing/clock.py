"""Making a base's next clock update: the commands that fall due at one instant, or as many as the base accepts."""

from collections.abc import Sequence
from typing import NamedTuple

from kbd._core.bases.base import Base, Overdue, Tip
from lups._api import Command, KbError, Transition, clip, clock_text, clock_update, due_at, show_command, step

AUTHOR = "clock"
_LISTED, _NAMED = 100, 3
# A refused group of more commands than this is split in halves, and a smaller one is tried one by one.
_ONE_BY_ONE = 32
# A standing command can renew a short lease faster than a late clock catches up, so renewals are bounded.
MAX_RENEWALS = 100_000


class Tick(NamedTuple):
    text: str
    time: int
    transition: Transition


class Timer:
    """Makes the tick for the instant at which `tip` is due. The caller holds the base's lock."""

    def __init__(self, base: Base, tip: Tip) -> None:
        assert tip.due is not None
        self._base, self._tip, self._instant = base, tip, tip.due
        self.refusal = ""

    def next_tick(self) -> Tick | None:
        """Judge the due commands together, and if they are refused, search for a subset that is accepted.

        Returns None if the base accepts none of them, and `refusal` then says why.
        """
        commands = self._fitting(due_at(self._base.memory, self._instant))
        if self._base.clock.renewals < MAX_RENEWALS and (tick := self._try(commands, quiet=False)):
            return tick
        tick, taken, untried = None, list[Command](), [commands]
        while untried:
            some = untried.pop()
            if found := self._try([*taken, *some], quiet=True):
                tick, taken = found, [*taken, *some]
            elif len(some) > _ONE_BY_ONE:
                untried += some[len(some) // 2 :], some[: len(some) // 2]
            elif len(some) > 1:
                untried += [[each] for each in reversed(some)]
        return tick

    def _fitting(self, commands: list[Command]) -> list[Command]:
        """As many of the commands as fit in one request. A larger log entry could not be replayed."""
        bytes_left = self._base.options.max_request
        for count, command in enumerate(commands):
            bytes_left -= len(show_command(command).encode()) + 2
            if bytes_left < 0:
                return commands[: max(1, count)]
        return commands

    def _try(self, commands: Sequence[Command], *, quiet: bool) -> Tick | None:
        base, tip, time = self._base, self._tip, max(self._instant, self._tip.time)
        update, request = clock_update(commands, time, quiet=quiet), base.runtime.internal_request()
        request.claim()
        try:
            with request.budget():
                transition = step(base.memory.at(tip.state), tip.agenda, update, base.settings, request.context())
        except KbError as error:
            if error.code == "busy":
                raise
            self.refusal = f"the clock's update is refused as {error.code}: {error.message.partition(chr(10))[0]}"
            self.refusal = self.refusal.removesuffix(" The rules involved:").rstrip(".")
            return None
        return Tick(clock_text(update), time, transition)


def overdue_by(base: Base, time: int, reason: str) -> Overdue:
    """Collect the deadlines up to `time` that have not been applied. The caller holds the base's lock."""
    deadlines, commands, total = base.memory.deadlines, list[tuple[str, int]](), 0
    instant = deadlines.next_after(None)
    while instant is not None and instant <= time:
        if len(commands) < _LISTED:
            due = due_at(base.memory, instant, _LISTED - len(commands))
            commands += [(show_command(each), instant) for each in due]
        total += len(deadlines.at(instant))
        instant = deadlines.next_after(instant)
    return Overdue(commands, total, reason, instant)


def notice(overdue: Overdue) -> str:
    named = ", ".join(f"`{clip(text, 100)}`" for text, _ in overdue.commands[:_NAMED])
    more = f" and {overdue.total - _NAMED:,} more" if overdue.total > _NAMED else ""
    return f"overdue: the time has passed for {named}{more}, but {overdue.reason}"
