"""`holds`, `possibly` and `models` in one state."""

from functools import partial
from typing import Any, NamedTuple

from lups import _semantics
from lups._context import Context
from lups._errors import KbError
from lups._evaluate.ground import BEST_FIRST, FALSE, TRUTH
from lups._oddities import Odd, Site
from lups._settings import Settings, check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.semantics import Semantics, Stable
from lups._state.keys import Facts, Rules, RuleUses
from lups._state.layout import everything
from lups._state.view import View
from lups._syntax.predicates import UNDEFINED
from lups._syntax.terms import NOW, Binding, Op, Term, Undefined, Var, contains, map_parts
from lups._syntax.tree import (
    Body,
    Constraint,
    Literal,
    Query,
    QueryKind,
    Rule,
    fill_body,
    map_element,
    terms_of,
    variables_of,
)
from lups._values.kinds import Row, show_row
from lups._values.order import SortKey, doubtful_ends, ordered_rows
from lups._values.times import time_at
from lups._values.typed import typed_value


class Reading(NamedTuple):
    """A state as one semantics reads it."""

    reasoner: Reasoner
    has_model: bool

    def require_model(self) -> Reasoner:
        if not self.has_model:
            where = f"state {self.reasoner.view.state} has no model under {self.reasoner.semantics.name}"
            raise KbError("inconsistent", where + "; ask `under wfdy` to see what is contradictory")
        return self.reasoner


class Page(NamedTuple):
    """How much of a list to give, after how many answers of `holds` or `possibly`, and whether as typed values."""

    limit: int
    offset: int = 0
    typed: bool = False


class Verdict(NamedTuple):
    """The answer to `holds` or `possibly`. `rows` are the values of `names` in the instances that succeed."""

    holds: bool
    truth: str
    names: tuple[str, ...] = ()
    rows: frozenset[Row] = frozenset()
    order: tuple[SortKey, ...] = ()

    def fields(self, page: Page) -> dict[str, Any]:
        fields: dict[str, Any] = {"holds": self.holds, "truth": self.truth}
        if self.names:
            limit, offset, typed = page
            rows = ordered_rows(self.rows, self.order)[offset : offset + limit]
            shown = (map(typed_value, row) for row in rows) if typed else map(show_row, rows)
            fields["answers"] = [dict(zip(self.names, row, strict=True)) for row in shown]
            if typed:
                fields["typed"] = True
            if len(self.rows) > offset + limit:
                fields["more"] = True
        return fields


_YES, _NO = Verdict(True, "true"), Verdict(False, "false")


def read(view: View, settings: Settings, under: str | None, context: Context) -> Reading:
    own = settings.meaning
    semantics = own if under is None else _semantics.named(under)
    if semantics is not own:
        check_readable(view, semantics)
    reasoner = reasoner_for(view, semantics, context)
    if not isinstance(semantics, Stable):
        return Reading(reasoner, True)
    if semantics is own or _agree_on_consistency(view, own, semantics):
        return Reading(reasoner, view.consistent)
    return Reading(reasoner, reasoner.violation(None) is None)


def _agree_on_consistency(view: View, own: Semantics, other: Stable) -> bool:
    """The causal semantics differ over whether there is a model only where a cycle runs through an override."""
    if other.selectivity is None:
        return False
    if not isinstance(own, Stable):
        return own.layered and not view.schema.unstratified
    if own.selectivity is None:
        return False
    follows = own.selectivity >= other.selectivity if view.consistent else own.selectivity <= other.selectivity
    return follows or view.schema.unstratified.isdisjoint(view.schema.opposed)


def check_readable(view: View, semantics: Semantics) -> None:
    if view.select(uses := RuleUses(UNDEFINED), everything(uses)):
        check_undefined(semantics, [Literal(UNDEFINED, ())])
    for pred in () if semantics.layered else sorted(view.schema.denied, key=str):
        if any(view.select(table, everything(table)) for table in (Facts(pred, True), Rules(pred, True))):
            raise KbError("unsupported", f"{semantics.name} takes no `not` head, and this state has one for {pred}")


def with_arithmetic_done(body: Body) -> Body | None:
    """None where some ground arithmetic has no value."""
    try:
        return fill_body(body, {}) if contains(terms_of(body), Op) else body
    except Undefined:
        return None


def verdict(reasoner: Reasoner, query: Query) -> Verdict:
    if (holds := reasoner.single_atom(query.body)) is not None:
        return _YES if holds else _NO
    check_undefined(reasoner.semantics, query.body)
    possibly, body = query.kind is QueryKind.POSSIBLY, with_arithmetic_done(query.body)
    own = variables_of(query.body)
    columns = [column for column, var in enumerate(own) if not var.anonymous]
    if own and not columns and body is not None and reasoner.has_proof(body):
        return _YES
    answers = {} if body is None else reasoner.answers(body, every_possible=possibly)
    values = set(answers.values())
    best = next((value for value in BEST_FIRST if value in values), FALSE)
    succeeds = best != FALSE and (possibly or best != 0)
    if not columns:
        return Verdict(succeeds, TRUTH[best])
    rows = answers if possibly or 0 not in values else [row for row, value in answers.items() if value]
    projected = rows if len(columns) == len(own) else [tuple([row[column] for column in columns]) for row in rows]
    names, found = tuple([own[column].name for column in columns]), frozenset(projected)
    order = tuple([SortKey(names.index(var.name), descending) for var, descending in query.order])
    oddities = reasoner.context.oddities
    for key in order:
        if oddities is not None and (ends := doubtful_ends([row[key.column] for row in found])):
            oddities.setdefault(Site(Odd.ORDERING, Rule(Constraint(), query.body)), ends)
    if query.limit is not None and query.limit < len(found):
        found = frozenset(ordered_rows(found, order)[: query.limit])
    return Verdict(succeeds, TRUTH[best], names, found, order)


def uses_now(query: Query) -> bool:
    return NOW in variables_of(query.body)


def at_time(query: Query, microseconds: int) -> Query:
    """With `#now` filled in."""
    now: Binding = {NOW: time_at(microseconds)}
    return query._replace(body=tuple([map_element(each, partial(_filled, now)) for each in query.body]))


def _filled(binding: Binding, term: Term) -> Term:
    """It computes nothing, so that what has no value is found where the query is judged."""
    return binding.get(term, term) if isinstance(term, Var) else map_parts(term, partial(_filled, binding))


def models(reading: Reading, limit: int) -> dict[str, Any]:
    return reading.reasoner.models(limit) if reading.has_model else {"models": []}
