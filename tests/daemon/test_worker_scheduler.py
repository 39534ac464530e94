"""The worker scheduler, run against a simulated pool and clock."""

import random
from collections import Counter
from math import inf

import pytest

from kbd._core.scheduling.fair_share import Sender
from kbd._core.scheduling.workers import Call, WorkerScheduler

STEP = 0.125


class Pool:
    def __init__(self, workers=4, max_waiting=32):
        self.scheduler, self.now = WorkerScheduler(workers, max_waiting), 0.0
        self.needs, self.preempted, self.done, self.refused = {}, [], [], []

    def call(self, needs, sender=None, *, urgent=False, started=None):
        self.now += 1e-4
        call = Call(sender or Sender(), self.now if started is None else started, self.now, urgent=urgent)
        self.needs[call] = needs
        if self.scheduler.admit(call):
            self.scheduler.waiting.add(call)
        else:
            self.refused.append(call)
        self.settle()
        return call

    def settle(self):
        for call in [each for each in self.scheduler.waiting if each.preempted]:
            self.scheduler.leave(call)
            self.refused.append(call)
        while any(self.scheduler.take(call) for call in list(self.scheduler.waiting)):
            pass

    def run(self, seconds, until=None):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            for call in sorted(self.scheduler.holding, key=lambda each: each.started):
                call.worked += STEP
                if call.worked >= self.needs[call]:
                    self.scheduler.leave(call)
                    self.done.append(call)
                elif call.preempted:
                    self.scheduler.leave(call)
                    self.scheduler.waiting.add(call)
                    self.preempted.append(call)
            self.settle()
            self.scheduler.preempt(self.now)
            if until in self.done:
                return


def trials_before(pool, call):
    """How many searches are started again from when `call` has had to wait a second, until it is done."""
    pool.run(1, call)
    before = len(pool.preempted)
    pool.run(300, call)
    assert call in pool.done
    return len(pool.preempted) - before


@pytest.mark.parametrize("workers", [2, 4])
@pytest.mark.parametrize("later", [0, 1, 20])
def test_a_short_search_does_not_wait_for_the_trials_of_a_flood(workers, later):
    pool = Pool(workers)
    for _ in range(300):
        pool.call(inf)
    pool.run(later)
    assert trials_before(pool, pool.call(0.1)) <= 3


def test_a_flood_that_is_taken_up_late_displaces_neither_older_nor_newer_searches():
    pool = Pool()
    for _ in range(3):
        pool.call(inf)
    older, newer = pool.call(0.1, started=-10), pool.call(0.1)
    for number in range(300):
        pool.call(inf, started=-5 - number / 1000)
    assert len(pool.refused) == 270
    assert trials_before(pool, older) + trials_before(pool, newer) <= 4


@pytest.mark.parametrize("workers", [2, 4])
@pytest.mark.parametrize("needs", [0.5, 1.5])
def test_a_search_that_has_lost_its_worker_gets_one_again(workers, needs):
    pool = Pool(workers)
    for _ in range(workers - 1):
        pool.call(inf)
    call = pool.call(needs)
    for _ in range(10):
        pool.call(inf)
    pool.run(300, call)
    assert call in pool.preempted and call in pool.done


def test_queries_do_not_take_the_worker_of_an_update():
    pool = Pool()
    for _ in range(30):
        pool.call(inf)
    pool.run(1)
    update = pool.call(5, urgent=True)
    assert update in pool.scheduler.holding
    pool.run(6)
    assert update in pool.done and update not in pool.preempted and pool.preempted


def test_an_update_at_work_leaves_the_other_worker_to_queries():
    pool = Pool(workers=2)
    assert {pool.call(inf, urgent=True), pool.call(0.1)} == pool.scheduler.holding


def test_the_oldest_search_is_spared_among_equals():
    pool = Pool()
    oldest = pool.call(20)
    for _ in range(42):
        pool.call(inf)
        pool.run(0.5)
    assert oldest in pool.done and oldest not in pool.preempted and len(pool.preempted) > 20


@pytest.mark.parametrize("seed", range(10))
def test_any_mix_comes_to_rest_in_fair_shares_with_its_short_searches_done(seed):
    choose = random.Random(seed)
    pool = Pool(workers := choose.randint(2, 6))
    senders = [Sender(choose.choice("abc")) for _ in range(choose.randint(1, 8))]
    for _ in range(12):
        pool.call(inf, choose.choice(senders))
        pool.run(choose.choice([0, 0, 0.3, 2]))
    short = [pool.call(choose.choice([0.05, 0.5]), Sender("new")) for _ in range(3)]
    pool.run(150)
    before = len(pool.preempted)
    pool.run(10)
    assert len(pool.preempted) == before and set(pool.done) == set(short)
    held = Counter(each.sender.key for each in pool.scheduler.holding)
    assert held.total() == workers - 1
    assert all(held[each.sender.key] >= max(held.values()) - 1 for each in pool.scheduler.waiting)
