"""Searching a log, undo, and forking, erasing from and pruning a base."""

import os
from functools import partial
from itertools import count

from bench.harness import in_turns

SHORT, LONG = 10_000, int(os.environ.get("UPDATES", "1000000"))
FACTS = 100_000


def _aged(bench, updates):
    """Build a base in which each update changes one fact of a hundred. Ten of the updates mention `rare`."""
    wire = bench.wire()
    wire.ask("update", "ok(K) <- on(K,_), not off(K). #defined off/1.")
    marks = range(0, updates, updates // 10)
    wire.pour(
        f"note(rare,{n})."
        if n in marks
        else f"on(k{n // 2 % 100},{n // 2})."
        if n % 2
        else f"retract on(k{n // 2 % 100},_)."
        for n in range(updates)
    )
    return wire


def searching(bench):
    wires, serial = {size: _aged(bench, size) for size in (SHORT, LONG)}, count()

    def search(wire, found, **fields):
        seconds, reply = wire.ask("log", **fields)
        assert len(reply["entries"]) == found
        return seconds

    def undo(wire):
        """Time a dry run of undoing state 2, which has to check the whole history since."""
        seconds, reply = wire.ask("update", "undo 2.", dry_run=True)
        assert reply["retracted"] == ["note(rare,0)"]
        return seconds

    def status(wire):
        wire.ask("update", f"tick({next(serial)}).")
        return wire.ask("status")[0]

    work = {
        "the 10 updates that mention a term": partial(search, found=10, mentions="rare"),
        "the newest 10 of a common predicate": partial(search, found=10, predicate="on", newest_first=True, limit=10),
        "a rare term and a common predicate, which no update has both of": partial(
            search, found=0, mentions="rare", predicate="on"
        ),
        "an author who has made no update": partial(search, found=0, author="nobody"),
        "`undo` of an early update, as a dry run": undo,
        "`status`, with the size, after an update": status,
    }
    for label, sample in work.items():
        got = in_turns({size: partial(sample, wire) for size, wire in wires.items()}, 5, 10)
        bench.row(f"{label}, among {LONG:,}", got[LONG], f"among {SHORT:,}", got[SHORT])


def rewriting(bench):
    wire = bench.wire().new_base()
    loading = wire.ask("update", " ".join(f"member(u{n},g{n % 100})." for n in range(FACTS)), load=True)[0]
    for label, seconds in {
        f"`fork` of {FACTS:,} facts": wire.ask("fork", to="copy")[0],
        "the first search, which indexes them": wire.ask("log", mentions="u77")[0],
        "`about` a term": wire.ask("about", term="u77")[0],
        "`undo` of the load": wire.ask("update", "undo 1.")[0],
        "`restore` of the state before that": wire.ask("update", "restore 1.")[0],
        "`erase` of one name from those three updates": wire.ask("erase", term="u77")[0],
    }.items():
        bench.row(label, seconds, "loading them", loading)

    wire = _aged(bench, FACTS)
    verifying = wire.ask("verify")[0]
    for label, seconds in {
        f"`fork` of {FACTS:,} updates": wire.ask("fork", to="copy")[0],
        "`erase` of a name from the first of them on": wire.ask("erase", term="rare")[0],
        "`prune` of all but 1,000": wire.ask("prune", before=FACTS - 1000)[0],
    }.items():
        bench.row(label, seconds, "`verify`", verifying)
