"""A layer as Leite writes it: P_t, with each rule guarded by N(R) or Ev(R,t)."""

from collections.abc import Iterable, Iterator

from lups._state.effect import Fired
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_rule


def layer(state: int, fired: Iterable[Fired], earlier: Iterable[Fired], dialect: str) -> Iterator[str]:
    """`earlier` is what fired in the state before, whose events this layer switches off."""
    original = dialect == "lups"
    for verb, rule, note in _each(fired):
        name, event = f"N({rule})", f"Ev({rule}, {state})"
        if verb == "assert" or (original and verb == "assert event"):
            yield from (f"{name}.{note}", f"{_guarded(rule, name)}.{note}")
        elif verb == "retract" or original:
            yield f"not {name}.{note}"
        else:
            yield f"{event}.{note}"
            yield f"{_guarded(rule, event) if verb == 'assert event' else f'not {name} <- {event}'}.{note}"
    for verb, rule, note in _each(earlier):
        if verb.endswith("event"):
            undo = f"{'not ' * (verb == 'assert event')}N({rule})" if original else f"not Ev({rule}, {state - 1})"
            yield f"{undo}.{note}"


def _each(fired: Iterable[Fired]) -> Iterator[tuple[str, str, str]]:
    """Verb, rule, and the comment that names any instances left out."""
    for verb, _, texts in fired:
        for text in texts if verb.startswith(("assert", "retract")) else ():
            rule = show_rule(read_rule(text)) if "%" in text else text
            yield verb, rule, text[len(rule) :]


def _guarded(rule: str, guard: str) -> str:
    has_body = "<-" in rule and bool(read_rule(rule).body)
    return f"{rule}, {guard}" if has_body else f"{rule} <- {guard}"
