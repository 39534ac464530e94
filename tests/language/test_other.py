"""`retract other` against its definition, spelt out with the commands that the slow evaluator checks."""

import os
import random

import pytest

from language.driver import ENGINES, Base
from lups._limits import Limits
from lups._rules.parsing import parse_update
from lups._syntax.printer import show_update

SEEDS = 150 * int(os.environ.get("KBD_TEST_SCALE", 1))


def rule(choose, variables):
    x, y = choose.choices(["1", "2", "a", *variables], k=2)
    return choose.choice([f"p({x},{y})", f"p({x},{y})", f"p({x},{y}) <- q({x})"])


@pytest.mark.parametrize("event", ["", "event"])
@pytest.mark.parametrize("engine", ["direct", "clingo"])
def test_it_is_a_retraction_followed_by_the_updates_assertions(event, engine):
    for seed in range(SEEDS if engine == "direct" else SEEDS // 10):
        choose, ours, spelt, untouched = random.Random(seed), Base(ENGINES[engine]), Base(), Base()
        old, new = (" ".join(rule(choose, "XY") + "." for _ in range(choose.randrange(5))) for _ in range(2))
        retracted = rule(choose, "XYXY")
        for base in (ours, spelt, untouched):
            base.update("q(1). q(a). r(2). " + old)
        ours.update(f"retract {event} other {retracted}. {new}")
        spelt.update(f"retract {retracted}.")
        spelt.update(new)
        assert ours.query("models") == spelt.query("models"), (old, retracted, new)
        ours.update("{}")
        untouched.update(new)
        assert ours.query("models") == (untouched if event else spelt).query("models"), (old, retracted, new)


@pytest.mark.parametrize(
    "rule",
    [
        "event",
        "when",
        "other",
        "(event <- a)",
        "(<- a)",
        "not event",
        "constraint",
        "(constraint event)",
        "-p(X)",
        "(when <- when)",
    ],
)
@pytest.mark.parametrize(
    "form", ["retract other {}.", "always retract other event {} when when.", "retract event other {} when a."]
)
def test_it_prints_as_it_reads(rule, form):
    update = parse_update(form.format(rule) + " require when, X = 1. #defined -p/1.", {}, Limits())
    assert update.commands[0].other and parse_update(show_update(update), {}, Limits()) == update
