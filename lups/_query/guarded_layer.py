"""A layer as Leite writes it: P_t, with each rule guarded by N(R) or Ev(R,t)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, assert_never

from lups._syntax.printer import show_body, show_rule
from lups._syntax.statements import Verb
from lups._syntax.stored import read_rule
from lups._syntax.tree import Conditional
from lups._update.report import Action

_EVENTS = (Action.ASSERT_EVENT, Action.RETRACT_EVENT, Action.RETRACT_EVENT_OTHER)
_OTHERS = (Action.RETRACT_OTHER, Action.RETRACT_EVENT_OTHER)


def guarded_layer(
    state: int, fired: Iterable[Sequence[Any]], earlier: Iterable[Sequence[Any]], dialect: str
) -> Iterator[str]:
    """`fired` is what fired for the state, and `earlier` what fired for the state before, whose events now end."""
    original = dialect == "lups"
    fired = list(fired)
    # The guarded rule is still there in its old layer, so its name is all that it needs.
    yield from (f"N({text})." for action, _, texts in fired if action == Action.RESTORED for text in texts)
    for verb, is_event, rule, note in _each(fired):
        name, event = f"N({rule})", f"Ev({rule}, {state})"
        if is_event and not original:
            yield f"{event}.{note}"
            yield f"{_guarded(rule, event) if verb is Verb.ASSERT else f'not {name} <- {event}'}.{note}"
        elif verb is Verb.ASSERT:
            yield from (f"{name}.{note}", f"{_guarded(rule, name)}.{note}")
        else:
            yield f"not {name}.{note}"
    for verb, is_event, rule, note in _each(earlier):
        if is_event:
            opposite = f"not N({rule})" if verb is Verb.ASSERT else f"N({rule})"
            undo = opposite if original else f"not Ev({rule}, {state - 1})"
            yield f"{undo}.{note}"


def _each(fired: Iterable[Sequence[Any]]) -> Iterator[tuple[Verb, bool, str, str]]:
    """Yield each rule's verb, whether it is an event, its text, and a comment that names any instances left out."""
    for name, _, texts in fired:
        match action := Action(name):
            case Action.ASSERT | Action.ASSERT_EVENT:
                verb = Verb.ASSERT
            case Action.RETRACT | Action.RETRACT_EVENT | Action.RETRACT_OTHER | Action.RETRACT_EVENT_OTHER:
                verb = Verb.RETRACT
            case Action.WITHDRAWN:
                verb = Verb.RETRACT
            case Action.REMOVED | Action.JOINED | Action.CANCELLED | Action.COVERED | Action.SKIPPED | Action.DEADLINE:
                continue
            case Action.RESTORED | Action.REPEATED | Action.REPEATED_COUNT | Action.WITHHELD | Action.WITHHELD_COUNT:
                continue
            case _:
                assert_never(action)
        for text in texts:
            rule = show_rule(read_rule(text)) if "%" in text else text
            note = (" % except what is asserted here" if action in _OTHERS else "") + text[len(rule) :]
            yield verb, action in _EVENTS, rule, note


def _guarded(rule: str, guard: str) -> str:
    body = read_rule(rule).body if "<-" in rule or rule.startswith((":~", "#show")) else ()
    joint = "; " if body and isinstance(body[-1], Conditional) else ", "
    if rule.startswith(":~"):
        start = f":~ {show_body(body)}"
        return start + joint + guard + rule[len(start) :]
    if body and rule.endswith(show_body(body)):
        return rule + joint + guard
    return f"{rule} {':' if rule.startswith('#show') else '<-'} {guard}"
