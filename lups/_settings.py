"""A base's settings, which never change, and the commands that each of them rules out."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from lups import _semantics
from lups._errors import KbError, clip
from lups._rules.passes import conclusions
from lups._solve.semantics import Semantics, Stable
from lups._syntax.printer import show_command
from lups._syntax.statements import Command, Verb
from lups._syntax.traversal import literals
from lups._syntax.tree import UNDEFINED, Element

_CHOICES = {
    "dialect": ("lups*", "lups"),
    "on_inconsistency": ("refuse", "keep"),
    "on_warning": ("accept", "refuse"),
    "clock": ("wall", "manual"),
}


@dataclass(frozen=True)
class Settings:
    semantics: str = "dsm"
    dialect: str = "lups*"
    on_inconsistency: str = "refuse"
    on_warning: str = "accept"
    clock: str = "wall"

    def __post_init__(self) -> None:
        _semantics.named(self.semantics, "bad_request")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise KbError("bad_request", f"{name} must be {' or '.join(choices)}, not {clip(value, 40)!r}")

    @cached_property
    def meaning(self) -> Semantics:
        return _semantics.named(self.semantics)

    @cached_property
    def has_repeats(self) -> bool:
        """The `lups` dialect's events, and a semantics that compares all layers, need each firing to be stored."""
        return self.dialect == "lups*" and not self.meaning.weighs_layers

    def check_command(self, command: Command) -> None:
        check_undefined(self.meaning, (*command.rule.body, *command.when))
        if not self.meaning.layered and any(head.naf for head in conclusions(command.rule)):
            message = f"{self.semantics} takes no `not` head, as in `{clip(show_command(command))}`"
            raise KbError("unsupported", message + "; write the exception into the body of the rule that it limits")
        if self.dialect == "lups" and command.verb is Verb.RETRACT and (command.always or command.cancel):
            message = f"the lups dialect has no `{'always' if command.always else 'cancel'} retract`"
            raise KbError("unsupported", message + "; create the base with the lups* dialect")


def check_undefined(semantics: Semantics, body: Iterable[Element]) -> None:
    if isinstance(semantics, Stable) and any(each.pred is UNDEFINED for each in literals(body)):
        raise KbError("unsupported", f"#undefined has no meaning under {semantics.name}; use wfdy or wfsx")
