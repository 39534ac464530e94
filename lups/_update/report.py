"""What an update did, in words. The log stores this, and an entry's digest is made from it.

The ground facts that go when a general fact, such as `admin(X)`, is retracted. A receipt lists them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import StrEnum
from itertools import chain, islice, product
from typing import NamedTuple

from lups._errors import KbError
from lups._rules.unify import covers
from lups._state.in_force import homes
from lups._state.keys import Facts
from lups._state.view import View
from lups._syntax.statements import Verb
from lups._syntax.terms import Undefined, lookup_pattern
from lups._syntax.traversal import instance_of
from lups._syntax.tree import Rule


class Action(StrEnum):
    # Rules for which a command fired.
    ASSERT = "assert"
    ASSERT_EVENT = "assert event"
    RETRACT = "retract"
    RETRACT_EVENT = "retract event"
    RETRACT_OTHER = "retract other"
    RETRACT_EVENT_OTHER = "retract event other"
    # What the retractions found to take out.
    REMOVED = "removed"
    # What `undo` or `restore` has put back in an old layer, and what it has taken out.
    RESTORED = "restored"
    WITHDRAWN = "withdrawn"
    # Asserted rules, each with its `until`.
    DEADLINE = "deadline"
    # Commands that began to stand or to wait, and those that were cancelled.
    JOINED = "joined"
    CANCELLED = "cancelled"
    # Ground facts that went with a general one, and the update's own commands that were not due.
    COVERED = "covered"
    SKIPPED = "skipped"
    # What standing commands assert, and what their events hide, as in the state before. Of many, just the number.
    REPEATED = "repeated"
    REPEATED_COUNT = "repeated count"
    WITHHELD = "withheld"
    WITHHELD_COUNT = "withheld count"

    @classmethod
    def of(cls, verb: Verb, event: bool, other: bool = False) -> "Action":
        return cls(verb + " event" * event + " other" * other)


# These only spell out what the others imply, so an entry's digest leaves them out.
REMARKS = frozenset(
    [Action.COVERED, Action.SKIPPED, Action.REPEATED, Action.REPEATED_COUNT, Action.WITHHELD, Action.WITHHELD_COUNT]
)


class Fired(NamedTuple):
    """The texts of the rules or commands that had one action. `by` is the standing command that fired them, if any."""

    action: Action
    by: str | None
    texts: Sequence[str]


# With several variables there are far more instances than anyone could read.
MOST = 1_000


def covered_facts(general: Rule, before: View, after: View) -> Iterator[Rule]:
    """Those that were once stored by themselves come first."""
    head = general.conclusion
    assert head is not None
    table = Facts(head.pred, head.naf)
    stored = (Rule(table.literal(each.row)) for each in before.ended(table, lookup_pattern(head.args, {})))
    for fact in dict.fromkeys(islice(chain(stored, _instances(general, before)), MOST)):
        if covers(general, fact) and any(homes(before, fact, before)) and not any(homes(after, fact, after)):
            yield fact


def _instances(general: Rule, view: View) -> Iterator[Rule]:
    for values in islice(product(list(islice(view.known(), MOST)), repeat=len(general.variables)), MOST):
        with suppress(Undefined, KbError):
            yield instance_of(general, values)
