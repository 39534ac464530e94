"""A short way through `step` for the commonest update: one fact, which can break nothing.

It gives just what the long way would, or else None.
"""

from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from lups._engine.reach import Reader, uses_by_predicate
from lups._state.effect import Effect, Fired
from lups._state.layout import read_by
from lups._state.schema import node_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_atom
from lups._syntax.terms import Row, Var
from lups._syntax.tree import KNOWN, Update, literals
from lups._update.agenda import Agenda


class _Use(NamedTuple):
    """A rule or constraint that reads a predicate.

    Each guard is another of its positive literals: for each argument, the column that supplies it or None.
    """

    node: str
    guards: tuple[tuple[str, tuple[int | None, ...]], ...]


def plain_effect(view: View, agenda: Agenda, update: Update) -> tuple[Effect, list[Fired]] | None:
    """For one fact asserted or retracted, while no standing command is due and no event is ending."""
    if update.commands:
        verb, rule, *modifiers = update.commands[0]
        if update.facts or len(update.commands) > 1 or verb != "retract" or any(modifiers) or not rule.is_fact:
            return None
        pred, row, naf = rule.heads[0]
    elif len(update.facts) == 1:
        ((pred, rows),) = update.facts.items()
        if len(rows) > 1:
            return None
        row, naf = rows[0], False
    else:
        return None
    schema, previous = view.schema, view.effect()
    if naf or agenda.due or agenda.stale or previous.undo or previous.expiring:
        return None
    if pred in schema.derived or ("head", pred) not in schema.facts or not view.consistent:
        return None
    followed = agenda.followed(schema)
    if KNOWN in followed and not all(map(view.knows, row)):
        return None
    if node_of(pred) in followed and not _is_unread(view, pred, row, followed, agenda.wide):
        return None
    state, texts, here = view.state + 1, [show_atom(pred, row)], [(pred, [row])] if view.has(pred, row) else []
    if not update.commands:
        return Effect(state, here, [(pred, Stamp(state, state), [row])]), [Fired("assert", None, texts)]
    fired = [Fired("retract", None, texts), Fired("removed", None, texts)]
    return (Effect(state, here, (), list(dict.fromkeys(row))), fired) if here else None


def _is_unread(view: View, pred: str, row: Row, followed: Container[str], wide: frozenset[Reader]) -> bool:
    """Whether each instance that reads the fact, and could reach a hazard, lacks some other fact that it needs."""
    if wide and pred in uses_by_predicate(wide):
        return False
    derived = view.schema.derived
    for use in view.keyed(">" + pred, (*row, None)):
        node, guards = _use(*use[-1])
        if node in followed:
            for other, columns in guards:
                if other not in derived and not view.select(
                    other, tuple([c if c is None else row[c] for c in columns])
                ):
                    break
            else:
                return False
    return True


@lru_cache(maxsize=4096)
def _use(text: str, identity: str, position: int, owner: str) -> _Use:
    body = literals(read_rule(text).body)
    own = read_by(text, identity)[position]
    column = {arg: number for number, arg in enumerate(own.args) if isinstance(arg, Var)}
    others = [each for each in body if not each.naf and each.pred != own.pred]
    guards = [(each.pred, tuple([column.get(arg) for arg in each.args])) for each in others]
    # A guard that the fact does not narrow would be a scan of a whole table.
    return _Use(node_of(owner), tuple([each for each in guards if not each[1] or set(each[1]) != {None}]))
