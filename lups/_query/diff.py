"""What differs between two states: their rules, and the atoms that hold."""

from typing import Any

from lups._engine.context import Context
from lups._engine.grounder import TRUE
from lups._engine.reach import Reach, reach_of
from lups._engine.reasoner import Reasoner
from lups._engine.semantics import Stable
from lups._engine.slices import component
from lups._query.changed_rules import changed_rules
from lups._query.holds import Reading, read
from lups._settings import Settings
from lups._state.effect import Effect
from lups._state.layout import everything, holds_facts
from lups._state.memory import Memory
from lups._state.schema import node_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.printer import show_atom
from lups._syntax.terms import Row, Var
from lups._syntax.tree import KNOWN, Literal, variables_of

_FEW_STATES = 200


def diff(
    memory: Memory, settings: Settings, under: str | None, start: int, end: int, limit: int, context: Context
) -> dict[str, Any]:
    before, after = memory.at(start), memory.at(end)
    effect = _net_effect(memory, before, after)
    lists = changed_rules(effect, before, after, context.interrupt)

    readings = [read(view, settings, under, context) for view in (before, after)]
    reach = _reach(effect, before, readings)
    was, now = (_holding(each.reasoner, reach) if each.has_model else set() for each in readings)
    lists |= {"gained": now - was, "lost": was - now}
    reply: dict[str, Any] = {"from": start} | {name: sorted(texts)[:limit] for name, texts in lists.items()}
    reply["warnings"] = [f"state {each.reasoner.view.state} has no model" for each in readings if not each.has_model]
    return reply | {"more": True} if any(len(texts) > limit for texts in lists.values()) else reply


def _net_effect(memory: Memory, before: View, after: View) -> Effect:
    low, high = sorted((before.state, after.state))
    patterns: dict[str, set[Row]] = {}
    if high - low <= _FEW_STATES:
        for state in range(low + 1, high + 1):
            for table, rows in memory.at(state).effect().changes():
                patterns.setdefault(table, set()).update(rows)
    else:
        for table in after.tables():
            if table[0] != "#" and memory.tables[table].changed > low:
                patterns[table] = {everything(table)}
    removed, added = [], []
    for table, wanted in patterns.items():
        if holds_facts(table) or table[0] in "<~":
            old, new = (
                {(row, stamp.layer) for each in wanted for row, stamp in view.stamped(table, each).items()}
                for view in (before, after)
            )
            removed.append((table, [row for row, _ in old - new]))
            added.append((table, Stamp(0, 0), [row for row, _ in new - old]))
    return Effect(after.state, removed, added)


def _reach(effect: Effect, before: View, readings: list[Reading]) -> Reach:
    reasoner = readings[1].reasoner
    schema, nodes, semantics = reasoner.view.schema, reasoner.all_nodes(), reasoner.semantics
    if not all(each.has_model for each in readings) or semantics.abductive:
        return reasoner.whole_reach(nodes)
    reach = reach_of(effect, before, reasoner.view, reasoner.meter(nodes), nodes)
    if schema.has_open_rules:
        reach.add(KNOWN, (None,))
        reach.run()
    if isinstance(semantics, Stable) and schema.unstratified:
        # A change can settle a choice from afar, through anything that removes models.
        changed = schema.up([*map(node_of, reach.atoms), *(t[1:] for t, _ in effect.changes() if t[:2] == "<:")])
        holed = schema.constraints if any(table[0] == "~" for table, _ in effect.changes()) else ()
        for node in schema.up(component([*changed, *holed], schema, semantics) & schema.unstratified):
            reach.add_whole(node)
    return reach


def _holding(reasoner: Reasoner, reach: Reach) -> set[str]:
    atoms: set[str] = set()
    for pred, patterns in reach.atoms.items():
        if pred[0] == "#":
            continue
        body = (Literal(pred, tuple([Var(f"A{n}") for n in range(len(everything(pred)))])),)
        bindings = [{v: x for v, x in zip(variables_of(body), each, strict=True) if x is not None} for each in patterns]
        answers = reasoner.direct_answers(body, bindings)
        if answers is None:
            answers = reasoner.answers(body)
            masks = {tuple([value is not None for value in each]) for each in patterns}
            answers = {row: value for row, value in answers.items() if any(_masked(row, m) in patterns for m in masks)}
        atoms.update(show_atom(pred, row) for row, value in answers.items() if value & TRUE)
    return atoms


def _masked(row: Row, mask: tuple[bool, ...]) -> Row:
    return tuple([value if kept else None for value, kept in zip(row, mask, strict=True)])
