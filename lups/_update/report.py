"""What an update did, in words. The log stores this, and an entry's digest is made from it."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from lups._syntax.tree import Verb


class Action(StrEnum):
    # Rules for which a command fired.
    ASSERT = "assert"
    ASSERT_EVENT = "assert event"
    RETRACT = "retract"
    RETRACT_EVENT = "retract event"
    # What the retractions found to take out.
    REMOVED = "removed"
    # Commands that entered or left the standing set.
    JOINED = "joined"
    CANCELLED = "cancelled"

    @classmethod
    def of(cls, verb: Verb, event: bool) -> "Action":
        return cls(verb + " event" * event)


class Fired(NamedTuple):
    """The texts of the rules or commands that had one action. `by` is the standing command that fired them, if any."""

    action: Action
    by: str | None
    texts: Sequence[str]
