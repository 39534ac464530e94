"""Which searches have a worker, which wait for one, and which must give theirs up.

Nobody knows how long a search will take, and one that loses its worker starts again. So each is given a short trial
first, and longer ones later. The caller holds a lock around every method.
"""

from kbd._core.scheduling.fair_share import Sender, by_share, displaced, first_in_line, must_yield, richer

# How long a call waits before it takes a worker from someone who has two more than its sender, or one more.
_PATIENCE_FOR_TWO, _PATIENCE_FOR_ONE = 0.05, 1.0
# One more is taken only from a call that has had a trial, and has worked several times as long as the taker ever did.
_TRIAL_SECONDS, _GROWTH = 0.2, 4
# A call that has worked this long is known to be long, so long calls soon stop restarting each other.
_LONG_SECONDS = 2.0


class Call:
    """An `urgent` one may have the worker that is kept from the others.

    `started` is when its request came, which may make several calls, and `made` when this one was made.
    `worked` is what its present worker has spent on it, and `tried` the most that an earlier one did.
    `ousted` is set when another call takes its place, in the queue or at a worker.
    """

    def __init__(self, sender: Sender, started: float, made: float, *, urgent: bool) -> None:
        self.sender, self.started, self.made, self.urgent = sender, started, made, urgent
        self.worked = self.tried = 0.0
        self.ousted = False


class WorkerScheduler:
    def __init__(self, workers: int, max_waiting: int) -> None:
        self._workers, self._max_waiting = workers, max_waiting
        self.holding: set[Call] = set()
        self.waiting: set[Call] = set()
        # The call for which the last worker was taken.
        self._heir: Call | None = None
        self._newest_first = True

    def admit(self, call: Call) -> bool:
        """Whether a new call may wait. In a full queue it ousts another, or is refused."""
        waiting = [each for each in self.waiting if not each.ousted]
        if self._fits(call) or len(waiting) < self._max_waiting:
            return True
        has_nothing = all(each.sender is not call.sender for each in (*self.holding, *self.waiting))
        if other := displaced(waiting, call, 1 if has_nothing else 2):
            other.ousted = True
        return other is not None

    def take(self, call: Call) -> bool:
        """Give a waiting call a worker, if one is free and it is next."""
        if not self._fits(call):
            return False
        fitting = [each for each in self.waiting if self._fits(each)]
        if call is not (self._heir if self._heir in fitting else first_in_line(fitting, self.holding)):
            return False
        self.leave(call)
        self.holding.add(call)
        return True

    def leave(self, call: Call) -> None:
        self.holding.discard(call)
        self.waiting.discard(call)
        call.ousted, call.worked, call.tried = False, 0.0, max(call.tried, call.worked)
        if call is self._heir:
            self._heir = None

    def oust(self, now: float) -> None:
        """Take a worker away for a waiting call, if one has a claim to it. Call it often.

        The newest and the oldest claim take turns. So a call that comes after a flood does not wait for the trials of
        the whole flood, and one that came before it is not passed over for good.
        """
        if any(each.ousted for each in self.holding) or (self._heir and self._fits(self._heir)):
            return
        share, order = by_share(self.holding), -1 if self._newest_first else 1
        blocked = [each for each in self.waiting if not (each.ousted or self._fits(each))]
        for call in sorted(blocked, key=lambda each: (share(each.sender), each.tried, order * each.started)):
            if other := self._yielding_to(call, now - call.made):
                other.ousted, self._heir, self._newest_first = True, call, not self._newest_first
                return

    def _yielding_to(self, call: Call, waited: float) -> Call | None:
        rivals = [each for each in self.holding if not (each.urgent and self._is_over_quota(call))]
        if waited > _PATIENCE_FOR_TWO and (other := must_yield(rivals, call.sender)):
            return other
        if waited <= _PATIENCE_FOR_ONE or call.tried >= _LONG_SECONDS:
            return None
        # The oldest is spared, so that it comes to its end, unless it has the only worker.
        younger = sorted(rivals, key=lambda each: each.started)[1:] or rivals
        tenure = max(_TRIAL_SECONDS, _GROWTH * call.tried)
        return next((each for each in richer(rivals, call.sender, 1) if each in younger and each.worked > tenure), None)

    def _fits(self, call: Call) -> bool:
        return len(self.holding) < self._workers and not self._is_over_quota(call)

    def _is_over_quota(self, call: Call) -> bool:
        return not call.urgent and sum(not each.urgent for each in self.holding) >= self._workers - 1
