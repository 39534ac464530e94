"""What differs between two states: their rules, and the atoms that hold."""

from typing import Any

from lups._context import Context
from lups._evaluate.ground import TRUE
from lups._evaluate.reach import Reach, reach_of
from lups._query.changed_rules import changed_rules
from lups._query.holds import Reading, read
from lups._settings import Settings
from lups._solve.reasoner import Reasoner
from lups._solve.semantics import Stable
from lups._solve.slices import component
from lups._state.effect import Effect
from lups._state.keys import Constraints, Holes, TableKey, holds_rules
from lups._state.layout import everything
from lups._state.memory import Memory
from lups._state.table import fits_any
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.predicates import BUILT_IN, KNOWN
from lups._syntax.printer import show_atom
from lups._syntax.terms import Var
from lups._syntax.tree import Literal
from lups._values.kinds import Pattern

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
    patterns: dict[TableKey, set[Pattern]] = {}
    if high - low <= _FEW_STATES:
        for state in range(low + 1, high + 1):
            for table, rows in memory.at(state).effect().changes():
                patterns.setdefault(table, set()).update(rows)
    else:
        patterns = {table: {everything(table)} for table in after.tables() if memory.tables[table].changed > low}
    removed, added = [], []
    for table, wanted in patterns.items():
        if holds_rules(table):
            old, new = (
                {(row, stamp.layer) for each in wanted for row, stamp in view.stamped(table, each).items()}
                for view in (before, after)
            )
            removed.append((table, [row for row, _ in old - new]))
            added.append((table, Stamp(0, 0), [row for row, _ in new - old]))
    return Effect(after.state, removed, added)


def _reach(effect: Effect, before: View, readings: list[Reading]) -> Reach:
    reasoner = readings[1].reasoner
    schema, nodes, semantics = reasoner.view.schema, reasoner.view.schema.all_nodes(), reasoner.semantics
    if not all(each.has_model for each in readings) or semantics.abductive:
        return reasoner.whole_reach(nodes)
    reach = reach_of(effect, before, reasoner.view, reasoner.meter(nodes), reasoner.context.limits, nodes)
    if schema.has_open_rules:
        reach.add(KNOWN, (None,))
        reach.run()
    if isinstance(semantics, Stable) and schema.unstratified:
        # A change to anything that removes models can settle a choice, however far away.
        tables = [table for table, _ in effect.changes()]
        changed = schema.up([*reach.nodes, *(table.group for table in tables if isinstance(table, Constraints))])
        holed = schema.constraints if any(isinstance(table, Holes) for table in tables) else ()
        for node in schema.up(component([*changed, *holed], schema, semantics) & schema.unstratified):
            reach.add_whole(node)
    return reach


def _holding(reasoner: Reasoner, reach: Reach) -> set[str]:
    atoms: set[str] = set()
    for pred, patterns in reach.atoms.items():
        if pred in BUILT_IN:
            continue
        body = (Literal(pred, tuple([Var(f"A{n}") for n in range(pred.arity)])),)
        answers = reasoner.direct_answers(body, list(patterns))
        if answers is None:
            reached = fits_any(patterns)
            answers = {row: value for row, value in reasoner.answers(body).items() if reached(row)}
        atoms.update(show_atom(pred, row) for row, value in answers.items() if value & TRUE)
    return atoms
