"""A workload of another shape: many small agents, whose events drive standing commands through a workflow."""

import random

from bench import floors
from bench.harness import in_turns

RULES = """
    always assert job(J,A) when submitted(J,A), agent(A).
    always assert running(J,W) when claimed(J,W), waiting(J).
    always retract running(J,W) when finished(J), running(J,W).
    always assert done(J) when finished(J), running(J,_).
    always assert event notify(A,J) when finished(J), job(J,A).
    always assert stuck(J) when job(J,A), running(J,W), -online(W).
    waiting(J) <- job(J,_), not running(J,_), not done(J).
    busy(W) <- running(_,W).
    <- running(J,V), running(J,W), V != W.
    <- running(J,_), done(J).
    online(W) <- agent(W).
"""


class Workflow:
    """Each job is submitted, claimed and finished in turn. A tenth of the agents have old jobs running."""

    def __init__(self, wire, agents):
        self._wire, self._agents, self._random, self._turn = wire, agents, random.Random(0), 0
        wire.ask("update", RULES)
        wire.ask("update", "-online(W) <- crashed(W).")
        old = (
            f"job(old{n},a{n}). " + (f"done(old{n})." if n % 10 else f"running(old{n},a{n}).") for n in range(agents)
        )
        wire.ask("update", " ".join([*(f"agent(a{n})." for n in range(agents)), *old]))

    def cycle(self):
        job, phase = divmod(self._turn, 3)
        self._turn += 1
        agent = f"a{self._random.randrange(self._agents)}"
        event = (f"submitted(j{job},{agent})", f"claimed(j{job - 1},{agent})", f"finished(j{job - 2})")[phase]
        update = self._wire.ask("update", f"assert event {event}.")[0]
        query, reply = self._wire.ask("query", f"holds waiting(j{job})?")
        assert reply["holds"] == (phase > 0)
        return update, query


def run(bench):
    flows = {agents: Workflow(bench.wire(), agents) for agents in (1_000, 100_000)}
    samplers = {agents: flow.cycle for agents, flow in flows.items()}
    in_turns(samplers, 1, 600)
    got = in_turns(samplers | {"echo": floors.echo(bench), "commit": floors.commit(bench)})
    for part, label in enumerate(("an event, and what it fires", "query")):
        bench.row(f"{label}, 100,000 agents", got[100_000][part], "1,000", got[1_000][part])
    bench.row("an event, and what it fires", got[100_000][0], "echo + SQLite commit", got["echo"] + got["commit"])
    bench.row("query", got[100_000][1], "ZeroMQ echo", got["echo"])
