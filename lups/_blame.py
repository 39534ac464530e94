"""Saying where a limit was reached: in which rules, and in which command or query."""

from collections.abc import Sequence

from lups._errors import KbError, clip

DETAIL_WIDTH = 1_000


def is_limit(error: KbError) -> bool:
    """A request that an operator has killed reached no limit of its own."""
    return error.code == "limit" and "killed" not in error.details


def is_unplaced(error: KbError) -> bool:
    return is_limit(error) and "rules" not in error.details


def in_rule(error: KbError, rule: str) -> KbError:
    """The innermost rule is the one that is named."""
    return (
        _noted(error, f"It was reached in the rule `{clip(rule)}`.", rules=[clip(rule, DETAIL_WIDTH)])
        if is_unplaced(error)
        else error
    )


def among_rules(error: KbError, rules: Sequence[str]) -> KbError:
    """Where the rule is not known, as when a search is stopped."""
    if not rules:
        return error
    note = "\n".join(["The rules most likely at fault:", *(f"  {clip(each)}" for each in rules)])
    return _noted(error, note, rules=[clip(each, DETAIL_WIDTH) for each in rules])


def in_command(error: KbError, command: str) -> KbError:
    if not is_limit(error) or "command" in error.details:
        return error
    return _noted(error, f"The command was `{clip(command)}`.", command=clip(command, DETAIL_WIDTH))


def in_query(error: KbError, query: str) -> KbError:
    return _noted(error, f"The query was `{clip(query)}`.") if is_limit(error) else error


def _noted(error: KbError, note: str, **details: object) -> KbError:
    return KbError(error.code, f"{error.message}\n{note}", error.details | details)
