"""python -m bench [SECTION...]: print the figures as Markdown, and keep them in build/bench."""

import sys
import tempfile
from pathlib import Path

from bench import (
    agents,
    bulk,
    cluster,
    costs,
    figures,
    floods,
    growth,
    operators,
    point,
    programs,
    semantics,
    sizes,
    starting,
    tables,
    templates,
    upkeep,
    web,
)
from bench.harness import OUTPUT, Bench

SECTIONS = {
    "point": point.latency,
    "exits": point.early_exits,
    "peers": point.peers,
    "writers": point.writers,
    "everyday": costs.everyday,
    "awkward": costs.awkward,
    "growing": costs.growing,
    "batch": costs.batches,
    "size": growth.by_size,
    "age": growth.by_age,
    "standing": growth.by_standing_commands,
    "agents": agents.run,
    "figures": figures.run,
    "bulk": bulk.loading,
    "templates": templates.run,
    "tables": tables.run,
    "http": web.run,
    "whole": bulk.whole_models,
    "semantics": semantics.run,
    "programs": programs.run,
    "operators": operators.run,
    "search": upkeep.searching,
    "upkeep": upkeep.rewriting,
    "linear": sizes.run,
    "floods": floods.run,
    "starting": starting.run,
    "postgres": cluster.run,
}


def main(names):
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"there is no section {', '.join(unknown)}; there are {', '.join(SECTIONS)}")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for name in names or SECTIONS:
        # Avoid the system's temporary folder, which may be in memory and make fsync free.
        with tempfile.TemporaryDirectory(dir=OUTPUT) as folder, Bench(name, Path(folder)) as bench:
            SECTIONS[name](bench)
    if not names or {"size", "age"} <= set(names):
        growth.plot()


if __name__ == "__main__":
    main(sys.argv[1:])
