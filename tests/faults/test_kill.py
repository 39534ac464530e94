import os
import random
import time

from races import Race

KILLS = int(os.environ.get("KBD_TEST_KILLS", 10))


def test_sigkill_under_eight_writers_loses_and_doubles_nothing(daemons):
    # A small cache puts archiving and checkpoints in the line of fire too.
    daemon, chance = daemons("--cache", 40), random.Random(5)
    with Race([daemon.endpoint] * 8) as race:
        for _ in range(KILLS):
            race.wait_for(10)
            time.sleep(chance.uniform(0, 0.2))
            daemon.restart()
        race.wait_for(10)
    race.check(daemon.client(timeout=600))
