"""Rules and standing commands as a state holds them: by their text, with an id that is never used again."""

from typing import NamedTuple, TypeAlias

from lups._rules.lowering import Lowered, lower, lower_question
from lups._syntax.stored import read_command, read_rule
from lups._syntax.tree import Command, Rule


class StoredRule(NamedTuple):
    text: str
    id: str

    @property
    def rule(self) -> Rule:
        return read_rule(self.text)

    @property
    def lowered(self) -> Lowered:
        return lower(read_rule(self.text))


class StandingCommand(NamedTuple):
    text: str
    id: str

    @property
    def command(self) -> Command:
        return read_command(self.text)

    @property
    def rule(self) -> Rule:
        return self.command.rule

    @property
    def lowered(self) -> Lowered:
        """Its condition, which is the part that is evaluated."""
        return lower_question(self.command.when)


Stored: TypeAlias = StoredRule | StandingCommand


class Use(NamedTuple):
    """A place where a predicate is read: `reader.lowered.reads[position]`."""

    reader: Stored
    position: int
