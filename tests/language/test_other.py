"""`retract other` and `require` read back, whatever keywords their rules have as predicates."""

import pytest

from lups._context import Limits
from lups._rules.parsing import parse_update
from lups._syntax.printer import show_update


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
