"""A job queue: priorities, leases that lapse, and a budget. Run it with `python examples/job_queue.py`.

The base has a manual clock, so that the example need not wait. On an ordinary base, leave out each `time`.
"""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import kbd
from kbd_client import InconsistentError, Name, UnmetError

RULES = """
#defined job/3. #defined needs/2. #defined done/1. #defined lease/2.

% A job is free once all that it needs is done, unless someone holds it.
free(Job,Priority) <- job(Job,Priority,_), not done(Job), not lease(Job,_), done(Other) : needs(Job,Other).

% What is running or done is paid for, and that may never pass the budget.
paid(Job) <- lease(Job,_).
paid(Job) <- done(Job).
spent(Total) <- Total = #sum{ Cost,Job : paid(Job), job(Job,_,Cost) }.
budget(50).
<- spent(Total), budget(Most), Total > Most.
"""
START = datetime(2030, 1, 31, 9, tzinfo=UTC)


def claim(kb, worker, minute):
    """Take the most urgent job that the budget allows."""
    time = START + timedelta(minutes=minute)
    kb.update("{}", time=time)
    for answer in kb.holds("free(Job,Priority) order by Priority desc limit 5"):
        params = {"job": answer["Job"], "worker": Name(worker), "lease": timedelta(minutes=10)}
        try:
            kb.update("require free($job,_). lease($job,$worker) for $lease.", params, author=worker)
        except UnmetError:
            print(f"{time:%H:%M} {worker} was too late for {answer['Job']}")
        except InconsistentError:
            print(f"{time:%H:%M} {worker} cannot afford {answer['Job']}")
        else:
            print(f"{time:%H:%M} {worker} takes {answer['Job']}")
            return
    print(f"{time:%H:%M} {worker} has nothing to do")


with kbd.open(kb="queue") as kb:
    kb.create(clock="manual", on_warning="refuse")
    kb.update(RULES, time=START)
    for job, priority, cost in [("fetch", 5, "12.50"), ("train", 9, "19.99"), ("report", 1, "19.99")]:
        kb.update("job($job,$priority,$cost).", {"job": job, "priority": priority, "cost": Decimal(cost)})
    kb.update('needs("train","fetch").')

    claim(kb, "first", 0)
    # The first worker is never heard of again, and its lease lapses.
    claim(kb, "second", 11)
    kb.update('retract lease("fetch",_). done("fetch").', author="second")
    claim(kb, "second", 12)
    claim(kb, "third", 13)

    print("spent:", kb.holds("spent(Total)").answers[0]["Total"])
    for entry in kb.log():
        if entry.clock:
            print(f"{entry.time:%H:%M} the clock said: {entry.text}")
