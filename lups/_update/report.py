"""The report of what an update did, as texts. The log stores it, and an entry's digest is made from it."""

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
from lups._syntax.rule import Rule, instance_of
from lups._syntax.statements import Verb
from lups._syntax.terms import Undefined, lookup_pattern

# A general fact with several variables has far more instances than anyone could read.
_MAX_COVERED = 1_000


class Action(StrEnum):
    # These list the rules for which a command fired.
    ASSERT = "assert"
    ASSERT_EVENT = "assert event"
    RETRACT = "retract"
    RETRACT_EVENT = "retract event"
    RETRACT_OTHER = "retract other"
    RETRACT_EVENT_OTHER = "retract event other"
    # This lists what the retractions found and took out.
    REMOVED = "removed"
    # These list what `undo` or `restore` has put back in an old layer, and what it has taken out.
    RESTORED = "restored"
    WITHDRAWN = "withdrawn"
    # This lists the asserted rules that have a deadline, each with its `until`.
    DEADLINE = "deadline"
    # These list the commands that began to stand or to wait, and those that were cancelled.
    JOINED = "joined"
    CANCELLED = "cancelled"
    # These list the ground facts that went with a general one, and the update's own commands that were not due.
    COVERED = "covered"
    SKIPPED = "skipped"
    # These list what standing commands assert or hide just as in the state before, or count it if there is much.
    REPEATED = "repeated"
    REPEATED_COUNT = "repeated count"
    WITHHELD = "withheld"
    WITHHELD_COUNT = "withheld count"

    @classmethod
    def of(cls, verb: Verb, event: bool, other: bool = False) -> "Action":
        return cls(verb + " event" * event + " other" * other)


# These actions only spell out what the others imply, so an entry's digest leaves them out.
REMARKS = frozenset(
    [Action.COVERED, Action.SKIPPED, Action.REPEATED, Action.REPEATED_COUNT, Action.WITHHELD, Action.WITHHELD_COUNT]
)


class Fired(NamedTuple):
    """The texts of the rules or commands that had one action. `by` is the standing command that fired them, if any."""

    action: Action
    by: str | None
    texts: Sequence[str]


def covered_facts(general: Rule, before: View, after: View) -> Iterator[Rule]:
    """Yield the ground facts that went with a general fact such as `admin(X)`. Those once stored alone come first."""
    head = general.conclusion
    assert head is not None
    table = Facts(head.pred, head.naf)
    stored = (Rule(table.literal(each.row)) for each in before.ended(table, lookup_pattern(head.args, {})))
    for fact in dict.fromkeys(islice(chain(stored, _instances(general, before)), _MAX_COVERED)):
        if covers(general, fact) and any(homes(before, fact, before)) and not any(homes(after, fact, after)):
            yield fact


def _instances(general: Rule, view: View) -> Iterator[Rule]:
    known = list(islice(view.known(), _MAX_COVERED))
    for values in islice(product(known, repeat=len(general.variables)), _MAX_COVERED):
        with suppress(Undefined, KbError):
            yield instance_of(general, values)
