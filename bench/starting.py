"""Starting the command, beside starting Python."""

import subprocess
import sys

from bench.harness import in_turns, timed
from daemons import CLEAN_ENV, KBD


def run(bench):
    def command(*words):
        return lambda: timed(subprocess.run, words, check=True, capture_output=True, env=CLEAN_ENV)[0]

    daemon = bench.daemon()
    samplers = {
        "python": command(sys.executable, "-c", "pass"),
        "daemon": command(*KBD, "query", "holds a", "--connect", daemon.endpoint),
        "file": command(*KBD, "query", "holds a", "--db", daemon.db),
    }
    got = in_turns(samplers, 5, 4)
    bench.row("`kbd query`, to a daemon", got["daemon"], "Python starting", got["python"])
    bench.row("`kbd query --db`", got["file"], "Python starting", got["python"])
