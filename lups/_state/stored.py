"""Rules and standing commands as a state holds them: by their text, with an id that is never used again."""

from typing import NamedTuple, TypeAlias

from lups._caches import remembered
from lups._edition import CURRENT, Edition
from lups._rules.lowering import Lowered, Owner, lower, lower_question
from lups._syntax.stored import read_command, read_rule
from lups._syntax.tree import Command, Rule


class StoredRule(NamedTuple):
    text: str
    id: str

    @property
    def rule(self) -> Rule:
        return read_rule(self.text)

    @property
    def owner(self) -> Owner:
        return self.lowered(CURRENT).owner

    def lowered(self, edition: Edition) -> Lowered:
        return _lowered(self.text, edition)


@remembered(30_000)
def _lowered(text: str, edition: Edition) -> Lowered:
    """Compiled plans are found by this very object, so it is kept apart from the questions that come and go."""
    return lower(read_rule(text), edition)


class StandingCommand(NamedTuple):
    text: str
    id: str

    @property
    def command(self) -> Command:
        return read_command(self.text)

    @property
    def rule(self) -> Rule:
        return self.command.rule

    def lowered(self, edition: Edition) -> Lowered:
        """Its condition, which is the part that is evaluated. Every edition lowers that alike."""
        return lower_question(self.command.when)


Stored: TypeAlias = StoredRule | StandingCommand


class Use(NamedTuple):
    """A place where a predicate is read: its position among the `reads` of the lowered reader."""

    reader: Stored
    position: int
