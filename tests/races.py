"""Agents that race to write and read one base, and the check of what they saw against its log.

Each update takes the next ticket from a counter, so one that was judged on any state but the true previous one,
applied twice or applied in part shows in the tickets.
"""

import random
import time
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate
from threading import Event
from typing import NamedTuple

from kbd_client import Client, StaleError

TAKE = "retract next(N) when next(N). assert next(N+1) when next(N). assert ticket($who,N) when next(N)."
_MAX_CALLS = 100_000


class Call(NamedTuple):
    """`who` is None for a read. `state` is the one that a write made, or that a read was answered in."""

    began: float
    ended: float
    state: int
    who: str | None


class Race:
    """Agents run from entering the block to leaving it, each on its own list of endpoints."""

    def __init__(self, endpoints_by_agent):
        self.calls, self._routes, self._over = [], endpoints_by_agent, Event()
        with Client(self._routes[0]) as client:
            assert client.update("next(1).").state == 1

    def __enter__(self):
        self._pool = ThreadPoolExecutor(len(self._routes))
        self._agents = [self._pool.submit(self._agent, number, route) for number, route in enumerate(self._routes)]
        return self

    def __exit__(self, *_):
        self._over.set()
        self._pool.shutdown()
        for agent in self._agents:
            agent.result()

    def wait_for(self, more):
        goal, deadline = len(self.calls) + more, time.monotonic() + 120
        while len(self.calls) < goal and not any(agent.done() for agent in self._agents):
            assert time.monotonic() < deadline, "the agents make no progress"
            time.sleep(0.005)

    def _agent(self, number, route):
        choose, seen = random.Random(number), 1
        with Client(route, timeout=90) as client:
            for serial in range(_MAX_CALLS):
                if self._over.is_set():
                    return
                began, who, roll = time.monotonic(), f"{number}.{serial}", choose.random()
                if roll < 0.25:
                    answer, who = client.holds("next(N)"), None
                    seen = answer.state
                    assert answer.answers == [{"N": seen}]
                else:
                    expected = seen if roll < 0.4 else None
                    try:
                        seen = client.update(TAKE, {"who": who}, if_state=expected).state
                        assert expected in (None, seen - 1)
                    except StaleError as stale:
                        seen, who = stale.details["state"], None
                        assert seen > expected
                self.calls.append(Call(began, time.monotonic(), seen, who))

    def check(self, client):
        """The log holds exactly the acknowledged updates, in an order that puts each call within its own time."""
        writes = {call.state: call.who for call in self.calls if call.who}
        assert len(writes) == sum(bool(call.who) for call in self.calls) > 0
        logged, newest = {}, client.status().state
        while len(logged) + 1 < newest:
            logged.update({entry.state: entry.params["who"] for entry in client.log(len(logged) + 1)})
        assert logged == writes
        assert sorted(writes) == list(range(2, newest + 1))
        tickets = client.holds("ticket(W,N)", limit=len(writes) + 1).answers
        assert sorted((each["N"] + 1, each["W"]) for each in tickets) == sorted(writes.items())

        finished = sorted(self.calls, key=lambda call: call.ended)
        ends, highest = [call.ended for call in finished], [1, *accumulate((call.state for call in finished), max)]
        for call in self.calls:
            already_seen = highest[bisect_left(ends, call.began)]
            assert call.state > already_seen if call.who else call.state >= already_seen, call
        assert client.request("verify")["valid"]
