"""Time in updates: what `from`, `until` and `for` come to, and the commands of a clock update.

In a clock update, a command with `from` is a waiting one, which is used up. A plain `retract` is a deadline: it takes
out just the rule whose time has come, and none of its instances that have been asserted again since.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, assert_never

from lups._errors import clip
from lups._state import layout
from lups._state.deadlines import Place
from lups._state.keys import Constraints, Facts, Rules, Waiting
from lups._state.memory import Memory
from lups._syntax.printer import show_command, show_term
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Occasion, Timing, Update, Verb
from lups._syntax.terms import NOW, Binding, Term, Undefined
from lups._values.numbers import is_number
from lups._values.times import after, microseconds_of, show_time, time_at

# This line starts a clock update in which nothing standing fires. It is in the text so that the log's hash covers it.
_QUIET = "% Nothing standing fires in this update.\n"


class UpdateTime:
    """The time of an update. `is_read` turns true once something has depended on it."""

    def __init__(self, microseconds: int) -> None:
        self._microseconds, self.is_read = microseconds, False

    def microseconds(self) -> int:
        self.is_read = True
        return self._microseconds

    def binding(self) -> Binding:
        return {NOW: time_at(self.microseconds())}


class Misfire(Exception):
    """A command's time clauses keep it from firing. The argument says why."""


class Wait(NamedTuple):
    """A command must wait until `start`. `timing` is what to store, with `#now` still open in its deadline."""

    start: int
    timing: Timing


def wait_of(timing: Timing, binding: Binding, present: UpdateTime) -> Wait | None:
    """Return None unless the command's `from` is yet to come. Raises `Misfire`."""
    if timing.start is None:
        return None
    start = _time(_filled(Timing(timing.start), binding | present.binding()).start, "from")
    if microseconds_of(start) <= present.microseconds():
        return None
    waiting = _filled(timing._replace(start=start), binding)
    # A deadline that would misfire at that time is reported now, while the writer can still mend it.
    deadline_of(waiting, {}, UpdateTime(microseconds_of(start)))
    return Wait(microseconds_of(start), waiting)


def deadline_of(timing: Timing, binding: Binding, present: UpdateTime) -> int | None:
    """Return the deadline of a command that fires now. Raises `Misfire`."""
    if timing.until is None and timing.seconds is None:
        return None
    start, until, seconds = _filled(timing, binding | present.binding())
    if seconds is None:
        deadline = _time(until, "until")
    elif is_number(seconds):
        deadline = after(time_at(present.microseconds()) if start is None else _time(start, "from"), seconds)
    else:
        raise Misfire(f"`for` takes a number of seconds, and not {clip(show_term(seconds), 60)}")
    if microseconds_of(deadline) <= present.microseconds():
        now = show_time(time_at(present.microseconds()))
        raise Misfire(f"its deadline, {show_time(deadline)}, is not after the time at which it would fire, {now}")
    return microseconds_of(deadline)


def _filled(timing: Timing, binding: Binding) -> Timing:
    try:
        return timing.filled(binding)
    except Undefined:
        raise Misfire("its time has no value") from None


def _time(term: Term | None, word: str) -> datetime:
    assert term is not None
    if not isinstance(term, datetime):
        raise Misfire(f"`{word}` takes a time, and not {clip(show_term(term), 60)}; @time makes one")
    return term


def due_at(memory: Memory, instant: int, most: int | None = None) -> list[Command]:
    """Return the commands that fall due at an instant, in the order of their arrival."""
    rows = sorted(memory.deadlines.at(instant), key=lambda each: each[1].layer)
    return [_command(place) for place, _ in rows[:most]]


def _command(place: Place) -> Command:
    table, row = place
    match table:
        case Facts():
            return Command(Verb.RETRACT, Rule(table.literal(row)))
        case Rules() | Constraints():
            return Command(Verb.RETRACT, layout.rule_in(row).rule)
        case Waiting():
            return layout.standing_in(row).command
        case _:
            assert_never(table)


def clock_update(commands: Sequence[Command], time: int, *, quiet: bool) -> Update:
    return Update({}, tuple(commands), occasion=Occasion(time, by_clock=True, quiet=quiet))


def clock_text(update: Update) -> str:
    return _QUIET * update.occasion.quiet + "\n".join([show_command(each) + "." for each in update.commands])


def occasion_of(text: str, time: int, *, by_clock: bool) -> Occasion:
    return Occasion(time, by_clock, by_clock and text.startswith(_QUIET))
