"""How an update that the first edition judged would be judged today, on top of the same state."""

from collections import Counter
from collections.abc import Iterator

from lups._context import Context
from lups._editions import FIRST_EDITION, SECOND_EDITION
from lups._errors import KbError, clip
from lups._rules.edition import Edition
from lups._settings import Settings
from lups._state import layout
from lups._state.effect import Effect
from lups._state.equivalence import canonical_text, is_equivalent
from lups._state.keys import Facts, TableKey
from lups._state.view import View
from lups._syntax.printer import show_element
from lups._syntax.statements import Update
from lups._syntax.tree import Comparison, Literal
from lups._update.agenda import Agenda
from lups._update.report import REMARKS
from lups._update.step import Transition, step
from lups._values.kinds import Row

_MAX_RULES = 3


def has_known_mistakes(edition: Edition) -> bool:
    return edition is FIRST_EDITION


def could_have_judged(edition: Edition, update: Update, *, is_loaded: bool) -> bool:
    """Whether an edition's release could have logged an update. It is false only where its constructs show that."""
    if edition is not FIRST_EDITION:
        return True
    if is_loaded or update.reversal or update.required or update.defined or update.occasion.by_clock:
        return False
    return not any(
        command.timing
        or command.other
        or command.rule.is_composite
        or command.rule.directive
        or not all(isinstance(each, Literal | Comparison) for each in (*command.rule.body, *command.when))
        for command in update.commands
    )


class Hindsight:
    """An earlier edition's judgement of an update, held against today's.

    `view` and `agenda` are those that gave the transition `then`. Only the first edition made mistakes, and the second
    stands in for today's, since later ones mean the same and only store it in another way.
    """

    def __init__(
        self, view: View, agenda: Agenda | None, update: Update, then: Transition, settings: Settings, context: Context
    ) -> None:
        self._then = then
        self._now: Transition | KbError = then
        self._view = view
        if not has_known_mistakes(view.edition) or _changes_only_facts(view, agenda, update):
            return
        today = view.stored.at(view.state, SECOND_EDITION)
        try:
            self._now = step(today, agenda and agenda._replace(edition=SECOND_EDITION), update, settings, context)
        except KbError as error:
            context.interrupt()
            if error.code == "busy":
                raise
            self._now = error

    @property
    def is_identical(self) -> bool:
        """Whether today's edition stores the very same rows, and fires the same texts."""
        then, now = self._then, self._now
        if now is then:
            return True
        if isinstance(now, KbError):
            return False
        return then.effect.contents() == now.effect.contents() and _texts(then) == _texts(now)

    @property
    def difference(self) -> str | None:
        """What would be different today, in words. Another name for a variable is no difference."""
        then, now = self._then, self._now
        if isinstance(now, KbError):
            return f"today it would be refused as {now.code}"
        if self.is_identical or self._differs_only_in_names(now):
            return None
        rules = sorted({*_rules_in(_rows(then.effect) ^ _rows(now.effect))} or _texts(then) ^ _texts(now))
        if not rules:
            return "today its state would be another"
        named = ", ".join(f"`{clip(text, 100)}`" for text in rules[:_MAX_RULES])
        more = " and more" if len(rules) > _MAX_RULES else ""
        return f"today it would leave other instances of {named}{more} in force"

    def _differs_only_in_names(self, now: Transition) -> bool:
        # A rule that the first edition read otherwise has the same text, and shows only by its extra index rows.
        then, view = self._then, self._view
        return (
            set(map(canonical_text, _texts(then))) == set(map(canonical_text, _texts(now)))
            and Counter(table for table, _ in _rows(then.effect)) == Counter(table for table, _ in _rows(now.effect))
            and is_equivalent(view, then.effect, now.effect)
        )


def _changes_only_facts(view: View, agenda: Agenda | None, update: Update) -> bool:
    """Whether an update can fire nothing but its own ground facts, which every edition treats alike."""
    fires_more = update.commands or agenda is None or agenda.due or agenda.stale or view.effect().expiring
    return not fires_more and not view.dependencies.has_open_rules


def _texts(transition: Transition) -> set[str]:
    return {text for each in transition.fired if each.action not in REMARKS for text in each.texts}


def _rows(effect: Effect) -> set[tuple[TableKey, Row]]:
    return {(table, row) for table, rows in effect.changes() for row in rows}


def _rules_in(rows: set[tuple[TableKey, Row]]) -> Iterator[str]:
    for table, row in rows:
        if isinstance(table, Facts):
            yield show_element(table.literal(row))
        elif holder := layout.holder_of(table, row):
            yield holder.text
