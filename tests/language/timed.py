"""The slow evaluator with a manual clock: a deadline for each ground rule, and a list of commands that wait."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from language.grounding import ground_rules, value
from language.meaning import OutOfReach
from language.reference import Reference, Refused
from language.trees import NOW, Update, update_of
from language.values import EPOCH


class Due(NamedTuple):
    """What one command of the state `since` has left for the clock: ground rules to retract, or firings."""

    time: object
    since: int
    rules: frozenset = frozenset()
    firings: tuple = ()


class TimedReference(Reference):
    """`times` has the time of each state, and `by_clock` the numbers of the states that the clock made."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.times, self.by_clock, self.pending, self._now = [EPOCH], [], [], EPOCH

    @property
    def overdue(self):
        return [each for each in self.pending if each.time <= self.times[-1]]

    def update_at(self, text, time):
        saved = self.copy()
        try:
            self._run_clock(time)
            self._step(update_of(text), time)
        except Refused:
            vars(self).update(vars(saved))
            raise
        self._run_clock(time)

    def _times_of(self, command):
        """The time at which a command fires, and its deadline."""
        start, until, seconds = (term and value(term, {NOW: self._now}) for term in command.timing or (None,) * 3)
        start = start or self._now
        return start, until if seconds is None else start + timedelta(seconds=seconds)

    def _fires_now(self, command):
        start, deadline = self._times_of(command)
        return start <= self._now and (deadline is None or deadline > self._now)

    def _step(self, update, time, due=(), quiet=False):
        self._now, since = time, len(self.states)
        lapsing = {rule for each in due for rule in each.rules}
        cancels = [each for each in update.commands if each.cancel]
        cancelled = {(c.verb, each) for c in cancels for r in self._due(c) for each in ground_rules(r)}
        fired = self.apply(update, [firing for each in due for firing in each.firings], lapsing, quiet)
        self.times.append(time)
        lasting = [each for each in fired if self._fires_now(each.command) and not each.event]
        touched = {each.rule for each in lasting}
        pending = [each._replace(rules=each.rules - touched) for each in self.pending if each not in due]
        latest = {}
        for each in (each for each in lasting if each.verb == "assert"):
            deadlines = latest.get(each.rule, (EPOCH,))[0], self._times_of(each.command)[1]
            if deadlines[0] is not None and (deadlines[1] is None or deadlines[1] >= deadlines[0]):
                latest[each.rule] = deadlines[1], each.command
        for deadline, command in dict.fromkeys(latest.values()):
            rules = frozenset(rule for rule, own in latest.items() if own == (deadline, command))
            pending += [Due(deadline, since, rules)] * (deadline is not None)
        for command in dict.fromkeys(each.command for each in fired):
            if (start := self._times_of(command)[0]) > time:
                waiting = command._replace(timing=(start, *command.timing[1:]))
                firings = tuple(each._replace(command=waiting) for each in fired if each.command == command)
                pending.append(Due(start, since, firings=firings))
        left = (e._replace(firings=tuple(f for f in e.firings if (f.verb, f.rule) not in cancelled)) for e in pending)
        self.pending = [each for each in left if each.rules or each.firings]

    def _run_clock(self, until):
        failed = set()
        while instant := min((e.time for e in self.pending if e.time <= until and e.time not in failed), default=None):
            due, time = [each for each in self.pending if each.time == instant], max(instant, self.times[-1])
            failed = set() if self._strike(due, time) else failed | {instant}

    def _strike(self, due, time):
        for some, quiet in ((due, False), (due, True), (None, True)):
            with suppress(Refused):
                if some := some or self._one_by_one(due, time):
                    self._step(Update(()), time, some, quiet)
                    self.by_clock.append(len(self.states) - 1)
                    return True
        return False

    def _one_by_one(self, due, time):
        # kbd takes each stored rule as a command, and the order within one update is its own.
        general = any(len({each.rule for each in e.firings} | e.rules) > 1 for e in due)
        if general or len({each.since for each in due}) < len(due):
            raise OutOfReach("the order of deadlines within one update is left open")
        taken = []
        for each in due:
            with suppress(Refused):
                self.copy()._step(Update(()), time, [*taken, each], quiet=True)
                taken.append(each)
        return taken
