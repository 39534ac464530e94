"""`holds`, `possibly` and `models` in one state.

Many questions about single ground atoms in one state, which is how a page of permissions is checked.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from lups import _semantics
from lups._context import Context
from lups._errors import KbError
from lups._evaluate.ground import BEST_FIRST, FALSE, TRUE, TRUTH
from lups._runtime_lints import LintKind, LintSite
from lups._settings import Settings, check_undefined
from lups._solve.reasoner import Reasoner
from lups._solve.reasoners import reasoner_for
from lups._solve.semantics import Semantics, Stable
from lups._state.keys import Facts, Rules, RuleUses
from lups._state.layout import everything
from lups._state.view import View
from lups._syntax.params import typed_value
from lups._syntax.predicates import UNDEFINED
from lups._syntax.statements import Query, QueryKind
from lups._syntax.terms import NOW, Binding, Op, Term, Undefined, Var, contains, map_parts
from lups._syntax.traversal import fill_body, map_element
from lups._syntax.tree import Body, Constraint, Literal, Rule, terms_of, variables_of
from lups._values.kinds import Row, show_row
from lups._values.order import SortKey, doubtful_ends, ordered_rows
from lups._values.times import time_at

# A field of a page that was cut, from which the caller makes a cursor. It is no part of the reply.
LAST_ROW = "last row"
# A first page that is longer than this is most likely meant to have all the answers.
_LONG_PAGE = 20_000


class Reading(NamedTuple):
    """A state as one semantics reads it."""

    reasoner: Reasoner
    has_model: bool

    def with_model(self) -> "Reading":
        if not self.has_model:
            where = f"state {self.reasoner.view.state} has no model under {self.reasoner.semantics.name}"
            raise KbError("inconsistent", where + "; ask `under wfdy` to see what is contradictory")
        return self


class Page(NamedTuple):
    """How much of a list to give, after how many answers, and whether as typed values or as what changed.

    `after` is the last answer of the page before, which saves counting up to `offset`. `every` is for `why`, to give
    all the failed conditions of a rule.
    """

    limit: int
    offset: int = 0
    typed: bool = False
    delta: bool = False
    after: Row | None = None
    every: bool = False


class Named(NamedTuple):
    """A question's named variables: their places among all its variables, their names, and its order among them."""

    columns: list[int]
    names: tuple[str, ...]
    order: tuple[SortKey, ...]


def named_columns(query: Query) -> Named:
    own = variables_of(query.body)
    columns = [column for column, var in enumerate(own) if not var.anonymous]
    names = tuple([own[column].name for column in columns])
    return Named(columns, names, tuple([SortKey(names.index(var.name), down) for var, down in query.order]))


def shown(names: tuple[str, ...], rows: Iterable[Row], page: Page) -> list[dict[str, Any]]:
    values = (map(typed_value, row) for row in rows) if page.typed else map(show_row, rows)
    return [dict(zip(names, row, strict=True)) for row in values]


class Verdict(NamedTuple):
    """The answer to `holds` or `possibly`. `rows` are the values of `names` in the instances that succeed."""

    holds: bool
    truth: str
    names: tuple[str, ...] = ()
    rows: frozenset[Row] = frozenset()
    order: tuple[SortKey, ...] = ()

    def fields(self, page: Page) -> dict[str, Any]:
        rows = ordered_rows(self.rows, self.order)[page.offset :] if self.names and page.limit else []
        return self.with_rows(rows, page)

    def with_rows(self, rows: list[Row], page: Page) -> dict[str, Any]:
        """`rows` start with the page's, in order."""
        fields: dict[str, Any] = {"holds": self.holds, "truth": self.truth}
        if self.names:
            fields["answers"] = shown(self.names, rows[: page.limit], page)
            if page.typed:
                fields["typed"] = True
            if len(rows) > page.limit > 0:
                fields |= {"more": True, LAST_ROW: rows[page.limit - 1]}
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
        return own.layered and not view.dependencies.unstratified
    if own.selectivity is None:
        return False
    follows = own.selectivity >= other.selectivity if view.consistent else own.selectivity <= other.selectivity
    return follows or view.dependencies.unstratified.isdisjoint(view.dependencies.opposed)


def check_readable(view: View, semantics: Semantics) -> None:
    if view.select(uses := RuleUses(UNDEFINED), everything(uses)):
        check_undefined(semantics, [Literal(UNDEFINED, ())])
    for pred in () if semantics.layered else sorted(view.dependencies.denied, key=str):
        if any(view.select(table, everything(table)) for table in (Facts(pred, True), Rules(pred, True))):
            raise KbError("unsupported", f"{semantics.name} takes no `not` head, and this state has one for {pred}")


def with_arithmetic_done(body: Body) -> Body | None:
    """None where some ground arithmetic has no value."""
    try:
        return fill_body(body, {}) if contains(terms_of(body), Op) else body
    except Undefined:
        return None


def verdict_of(reading: Reading, query: Query) -> Verdict:
    return verdict(reading.reasoner, query) if reading.has_model else Verdict(False, "inconsistent")


def answer_page(reading: Reading, query: Query, page: Page) -> dict[str, Any]:
    """The fields of a reply. Where it can, it makes no more answers than the page has."""
    reasoner = reading.reasoner
    if reading.has_model and (holds := reasoner.single_atom(query.body)) is not None:
        return {"holds": holds, "truth": "true" if holds else "false"}
    if reading.has_model and query.limit is None and (page.after or page.limit <= _LONG_PAGE):
        named = named_columns(query)
        after = page.after if page.after and len(page.after) == len(named.names) else None
        skipped = 0 if after else page.offset
        rows = _first_answers(reasoner, query, named, skipped + page.limit + 1, after) if named.names else None
        # A later page that has no rows says nothing of the truth.
        if rows or (rows is not None and not after):
            return (_YES if rows else _NO)._replace(names=named.names).with_rows(rows[skipped:], page)
    return verdict_of(reading, query).fields(page)


def _first_answers(reasoner: Reasoner, query: Query, named: Named, count: int, after: Row | None) -> list[Row] | None:
    """None unless all that it meets is plainly true or false."""
    check_undefined(reasoner.semantics, query.body)
    if (body := with_arithmetic_done(query.body)) is None:
        return []
    descending: dict[int, bool] = {}
    for column, down in named.order:
        descending.setdefault(column, down)
    ranked = [*descending, *(column for column in range(len(named.names)) if column not in descending)]
    keys = tuple([SortKey(named.columns[column], descending.get(column, False)) for column in ranked])
    rows = reasoner.first(body, keys, len(descending), count, after and tuple([after[column] for column in ranked]))
    if rows is None or ranked == sorted(ranked):
        return rows
    places = list(map(ranked.index, range(len(ranked))))
    return [tuple([row[place] for place in places]) for row in rows]


def verdict(reasoner: Reasoner, query: Query) -> Verdict:
    if (holds := reasoner.single_atom(query.body)) is not None:
        return _YES if holds else _NO
    check_undefined(reasoner.semantics, query.body)
    possibly, body = query.kind is QueryKind.POSSIBLY, with_arithmetic_done(query.body)
    own, named = variables_of(query.body), named_columns(query)
    columns, names, order = named
    if own and not columns and body is not None and (holds := reasoner.has_proof(body)) is not None:
        return _YES if holds else _NO
    count = max(query.limit, 1) if columns and query.limit is not None and query.limit <= _LONG_PAGE else 0
    if count and (first := _first_answers(reasoner, query, named, count, None)) is not None:
        return Verdict(bool(first), TRUTH[TRUE if first else FALSE], names, frozenset(first[: query.limit]), order)
    answers = {} if body is None else reasoner.answers(body, every_possible=possibly)
    values = set(answers.values())
    best = next((value for value in BEST_FIRST if value in values), FALSE)
    succeeds = best != FALSE and (possibly or best != 0)
    if not columns:
        return Verdict(succeeds, TRUTH[best])
    rows = answers if possibly or 0 not in values else [row for row, value in answers.items() if value]
    found = frozenset(rows if len(columns) == len(own) else [tuple([row[c] for c in columns]) for row in rows])
    lints = reasoner.context.lints
    for key in order:
        if lints is not None and (ends := doubtful_ends([row[key.column] for row in found])):
            lints.setdefault(LintSite(LintKind.ORDERING, Rule(Constraint(), query.body)), ends)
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


_CHECKING = (QueryKind.HOLDS, QueryKind.POSSIBLY)


class Checks:
    def __init__(self, view: View, settings: Settings, context: Context) -> None:
        self._reasoner, self._has_model = read(view, settings, None, context)

    def holds(self, query: Query) -> bool | None:
        """None leaves the query to `ask`, which also says where an error comes from."""
        if query.kind not in _CHECKING or query.under is not None or not self._has_model:
            return None
        try:
            return self._reasoner.single_atom(query.body)
        except KbError:
            return None
