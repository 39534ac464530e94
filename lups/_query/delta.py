"""The answers of one question that come and go between two states."""

from collections.abc import Iterable, Set
from contextlib import suppress
from typing import Any, NamedTuple

from lups._context import UNBOUNDED
from lups._evaluate.delta_rules import Question
from lups._evaluate.evaluator import Answers, nodes_of
from lups._evaluate.ground import TRUE
from lups._evaluate.listing import has_instance
from lups._limits import OverBudget, Undecided
from lups._query.holds import Page, Reading, Verdict, named_columns, shown, verdict_of, with_arithmetic_done
from lups._rules.lowering import lower_question
from lups._settings import check_undefined
from lups._solve.changes import bearing_on, reached
from lups._solve.reasoner import Reasoner
from lups._state.view_copy import tables_behind
from lups._syntax.statements import Query, QueryKind
from lups._syntax.tree import Body, variables_of
from lups._thresholds import thresholds
from lups._values.kinds import Pattern, Row
from lups._values.order import ordered_rows


class Delta(NamedTuple):
    """A question without named variables has one empty answer while it succeeds.

    Unless it `may_differ`, the truth is the same too. `is_true` is set where the later truth is known to be `true`.
    """

    gained: Set[Row]
    lost: Set[Row]
    may_differ: bool
    is_true: bool = False

    def fields(self, query: Query, page: Page) -> dict[str, Any]:
        names, order = named_columns(query)[1:]
        fields: dict[str, Any] = {"typed": True} if page.typed else {}
        for name, rows in (("gained", self.gained), ("lost", self.lost)):
            fields[name] = shown(names, ordered_rows(rows, order)[page.offset : page.offset + page.limit], page)
            if len(rows) > page.offset + page.limit:
                fields["more"] = True
        return fields


def between(old: Verdict, new: Verdict) -> Delta:
    was, now = (each.rows if each.names or not each.holds else frozenset([()]) for each in (old, new))
    return Delta(now - was, was - now, old != new, new.truth == "true")


def can_follow(reading: Reading, query: Query) -> bool:
    """Whether changes can be followed up to the question, from this state or to it."""
    reasoner = reading.reasoner
    is_plain = query.limit is None and not reasoner.semantics.abductive and not reasoner.fresh_terms(query.body)
    return reading.has_model and reasoner.context.direct and is_plain


def is_within(reasoner: Reasoner, query: Query, steps: int) -> bool:
    """Whether the question's slice takes no more than these steps, as far as it can be told without search."""
    body = with_arithmetic_done(query.body)
    if body is None:
        return True
    evaluator, question = reasoner.evaluator(), lower_question(body)
    blank = (None,) * len(question.variables)
    try:
        found = reasoner.meter(()).within(steps, lambda trial: evaluator.instances(question, [blank], trial))
    except OverBudget as stopped:
        return isinstance(stopped, Undecided)
    return found is not None


def delta(old: Reading, new: Reading, query: Query, *, is_wide: bool = False) -> Delta:
    """The old state must be a stored one. `is_wide` says that asking both states has been found costly."""
    check_undefined(new.reasoner.semantics, query.body)
    body = with_arithmetic_done(query.body)
    if body is None or not (can_follow(old, query) and can_follow(new, query)):
        return _asked(old, new, query)
    is_wide = is_wide or not is_within(new.reasoner, query, thresholds.question_steps)
    return (is_wide and _followed(old.reasoner, new.reasoner, query, body)) or _asked(old, new, query)


def _asked(old: Reading, new: Reading, query: Query) -> Delta:
    return between(verdict_of(old, query), verdict_of(new, query))


def _followed(old: Reasoner, new: Reasoner, query: Query, body: Body) -> Delta | None:
    """None where the change is larger than the question."""
    nodes, question = bearing_on(new, nodes_of(body)), lower_question(body)
    found = new.view.since(old.view.state, tables_behind(nodes, new.view.dependencies), UNBOUNDED)
    assert found is not None
    size = sum(len(rows) for _, rows in found[1].changes())
    if size > thresholds.question_steps and is_within(new, query, size):
        return None
    patterns = list(reached(old, new, found[1], nodes, [question]).readers.get(Question(question), ()))
    if not patterns:
        return Delta(frozenset(), frozenset(), False)
    was, now = (each.within(body, patterns) for each in (old, new))
    had, has = (_succeeding(answers, query) for answers in (was, now))
    gained, lost = has - had, had - has
    columns = named_columns(query).columns
    if len(columns) < len(question.variables):
        gained, lost = (_lacking(other, query, body, rows) for other, rows in ((old, gained), (new, lost)))
    return Delta(gained, lost, was != now, TRUE in now.values())


def _succeeding(answers: Answers, query: Query) -> set[Row]:
    columns, possibly = named_columns(query).columns, query.kind is QueryKind.POSSIBLY
    return {tuple([row[column] for column in columns]) for row, value in answers.items() if value or possibly}


def _lacking(reasoner: Reasoner, query: Query, body: Body, rows: Iterable[Row]) -> set[Row]:
    """Those answers that a state does not have by any value of the anonymous variables."""
    columns, width = named_columns(query).columns, len(variables_of(body))
    patterns: dict[Row, Pattern] = {
        row: tuple(map(dict(zip(columns, row, strict=True)).get, range(width))) for row in rows
    }
    with suppress(OverBudget):
        evaluator, meter, question = reasoner.evaluator(), reasoner.meter(nodes_of(body)), lower_question(body)
        return {row for row, pattern in patterns.items() if not has_instance(evaluator, question, pattern, meter)}
    return patterns.keys() - _succeeding(reasoner.within(body, list(patterns.values())), query)
