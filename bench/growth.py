"""Whether cost follows size, age or the number of standing commands. The bases are measured side by side."""

import json
from functools import partial
from statistics import median

import psutil

from bench import peers
from bench.harness import OUTPUT, Wire, in_turns, timed
from bench.policy import Policy


def _compare(bench, bases, noun):
    """`bases` maps a size to a wire and its policy."""
    samplers = {}
    for size, (wire, policy) in bases.items():
        for _ in range(1200):
            policy.cycle(wire)
        samplers[size, "now"] = partial(policy.cycle, wire)
        samplers[size, "past"] = partial(policy.cycle_into_the_past, wire)
    got = in_turns(samplers)
    least = min(bases)
    for label, when, part in (("update", "now", 0), ("query", "now", 1), ("query at a past state", "past", 1)):
        bench.series[label] = {size: got[size, when][part] for size in bases}
        for size in [size for size in bases if size > least and size * 10 >= max(bases)][-2:]:
            bench.row(f"{label}, {size:,} {noun}", got[size, when][part], f"{least:,}", got[least, when][part])


def _resident(wire):
    daemon = psutil.Process(wire.daemon.process.pid)
    return sum(each.memory_info().rss for each in (daemon, *daemon.children()))


def _megabytes(size):
    return f"{size / 1e6:,.0f} MB"


def _restart(wire, policy):
    """The seconds from SIGKILL to the first answer."""
    return median(timed(lambda: policy.ask(Wire(wire.daemon.restart()), policy.question()))[0] for _ in range(3))


def _loaded(bench, facts):
    wire, policy = bench.wire(), Policy(facts)
    policy.load(wire)
    return wire, policy


def by_size(bench):
    bases = {size: _loaded(bench, size) for size in (10_000, 100_000, 1_000_000)}
    _compare(bench, bases, "facts")
    wire, policy = bases[1_000_000]
    bench.row("resident at 1,000,000 facts", _resident(wire), unit=_megabytes)
    bench.row(
        "restart to first answer",
        _restart(wire, policy),
        "clingo reading them",
        peers.clingo_reading(policy.text()),
    )


def by_age(bench):
    bases = {age: _loaded(bench, 10_000) for age in (1_000, 10_000, 100_000, 1_000_000)}
    for age, (wire, policy) in bases.items():
        wire.pour(policy.churn(age))
    young, old = bases[100_000], bases[1_000_000]
    resident = [_resident(wire) for wire, _ in (young, old)]
    _compare(bench, bases, "updates")
    bench.row("resident after 1,000,000 updates", resident[1], "100,000", resident[0], unit=_megabytes)
    bench.row("restart after 1,000,000 updates", _restart(*old), "100,000", _restart(*young))


def by_standing_commands(bench):
    bases = {commands: _loaded(bench, 100_000) for commands in (1, 1_000)}
    wire, _ = bases[1_000]
    conditions = ["signal{n}(U), member(U,G)", "member(u{n},g0), banned(u{n},g1)", "can(u{n},nothing)"]
    wire.ask("update", " ".join(f"always assert flag({n}) when {conditions[n % 3].format(n=n)}." for n in range(999)))
    _compare(bench, bases, "idle standing commands")

    ages = {age: _loaded(bench, 10_000) for age in (1_000, 100_000)}
    for age, (wire, _) in ages.items():
        wire.ask("update", "alarm(intruder).")
        wire.pour(["{}"] * age)
    _compare(bench, ages, "updates that each fired a command")


def plot():
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, name, label in zip(panels, ("size", "age"), ("facts in force", "updates in the history"), strict=True):
        for line, points in json.loads((OUTPUT / f"{name}.json").read_text()).items():
            panel.semilogx(list(map(int, points)), [seconds * 1e6 for seconds in points.values()], "o-", label=line)
        panel.set_xlabel(label)
        panel.grid(alpha=0.3)
    panels[0].set(ylabel="median round trip, µs", ylim=(0, panels[0].get_ylim()[1] * 1.1))
    panels[0].legend(frameon=False)
    figure.savefig(OUTPUT / "cost.png", dpi=110)
