"""Whether an update that the first edition judged would be judged otherwise today, on top of the same state.

It is held against the second edition. Later ones mean the same, and only store it in another way.
"""

from collections.abc import Iterator
from typing import assert_never

from lups._context import Context
from lups._errors import KbError, clip
from lups._settings import Settings
from lups._state import layout
from lups._state.effect import Effect
from lups._state.keys import (
    ConditionUses,
    Constraints,
    Facts,
    Holes,
    MetaTable,
    Repeats,
    Rules,
    RuleUses,
    Standing,
    TableKey,
    Waiting,
)
from lups._state.view import View
from lups._syntax.printer import show_element
from lups._syntax.statements import Update
from lups._update.agenda import Agenda
from lups._update.report import REMARKS
from lups._update.step import Transition, step
from lups._values.kinds import Row

_MAX_RULES = 3


def difference(
    view: View, agenda: Agenda | None, update: Update, then: Transition, settings: Settings, context: Context
) -> str | None:
    """What differs, in words. `view` is read by the second edition, and `agenda` is the one that gave `then`."""
    only_facts = not (update.commands or agenda is None or agenda.due or agenda.stale or view.effect().expiring)
    if only_facts and not view.dependencies.has_open_rules:
        return None
    try:
        now = step(view, agenda and agenda._replace(edition=view.edition), update, settings, context)
    except KbError as error:
        context.interrupt()
        if error.code == "busy":
            raise
        return f"today it would be refused as {error.code}"
    texts = [
        {text for each in transition.fired if each.action not in REMARKS for text in each.texts}
        for transition in (then, now)
    ]
    if then.effect.contents() == now.effect.contents() and texts[0] == texts[1]:
        return None
    rules = sorted({*_rules_in(_rows(then.effect) ^ _rows(now.effect))} or texts[0] ^ texts[1])
    if not rules:
        return "today its state would be another"
    named = ", ".join(f"`{clip(text, 100)}`" for text in rules[:_MAX_RULES])
    return f"today it would leave other instances of {named}{' and more' * (len(rules) > _MAX_RULES)} in force"


def _rows(effect: Effect) -> set[tuple[TableKey, Row]]:
    return {(table, row) for table, rows in effect.changes() for row in rows}


def _rules_in(rows: set[tuple[TableKey, Row]]) -> Iterator[str]:
    for table, row in rows:
        match table:
            case Facts():
                yield show_element(table.literal(row))
            case Rules() | Constraints() | Standing() | Waiting():
                yield layout.stored_in(row).text
            case Holes():
                yield layout.holed_in(row).text
            case RuleUses() | ConditionUses():
                yield layout.reader_in(row).text
            case MetaTable() | Repeats():
                pass
            case _:
                assert_never(table)
