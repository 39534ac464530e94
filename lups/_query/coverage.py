"""Coverage for `kbd test`: the rules that an update writes, and how to recognise them in an explanation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from lups._errors import KbError
from lups._rules.unify import covers
from lups._syntax.expectations import answered
from lups._syntax.printer import show_body, show_command, show_rule
from lups._syntax.rule import fill_body
from lups._syntax.statements import Command, Query, Update, Verb
from lups._syntax.stored import read_command, read_rule, read_value


def written_rules(update: Update) -> Iterator[tuple[int, Command]]:
    """Yield an update's rules with a body, its constraints and its standing asserts, each with its offset."""
    for start, command in zip(update.source.starts, update.commands, strict=False):
        rule = command.rule
        if rule.directive:
            continue
        if command.verb is Verb.ASSERT and not command.cancel and (rule.body or command.always or not rule.conclusion):
            yield start, command


def writers_of(text: str, by: str | None, commands: Sequence[Command]) -> list[Command]:
    """Return the commands that could have written a stored rule. `by` is the standing command that fired it, if any."""
    if by is not None:
        return [each for each in commands if each.always and show_command(each) == by]
    once = [each for each in commands if not each.always]
    if same := [each for each in once if show_rule(each.rule) == text]:
        return same
    # A condition or a range fills a rule in before it is stored.
    with suppress(KbError):
        rule = read_rule(text)
        return [each for each in once if covers(each.rule, rule)]
    return []


def condition_of(standing: str) -> str:
    return show_body(read_command(standing).when)


def instance_text(query: Query, terms: Sequence[str]) -> str:
    """Print a query's body with the terms of an answer in place of its variables."""
    return show_body(fill_body(query.body, dict(zip(answered(query), map(read_value, terms), strict=False))))
