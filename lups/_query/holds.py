"""`holds`, `possibly`, `models` and `optimal` in one state."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from lups import _semantics
from lups._asp import tasks
from lups._asp.listing import Optimum
from lups._context import Context
from lups._errors import KbError, clip
from lups._evaluate.ground import BEST_FIRST, FALSE, TRUE, TRUTH
from lups._runtime_lints import LintKind, LintSite
from lups._settings import Settings, check_undefined
from lups._solve.reasoner import Reasoner, listed_predicates
from lups._solve.reasoners import reasoner_for
from lups._solve.semantics import Semantics, Stable
from lups._solve.stable import StableReasoner
from lups._state.keys import Facts, Rules, RuleUses
from lups._state.layout import everything
from lups._state.view import View
from lups._syntax.params import typed_value
from lups._syntax.rule import Rule, fill_body
from lups._syntax.statements import Query, QueryKind
from lups._syntax.terms import NOW, Now, Op, Undefined, contains, replacing
from lups._syntax.traversal import map_element, terms_of, variables_of
from lups._syntax.tree import UNDEFINED, Body, Constraint, Literal
from lups._values.kinds import Row, show_row
from lups._values.order import SortKey, doubtful_ends, ordered_rows
from lups._values.times import time_at

# If a page was cut, this field has its last row, from which the caller makes a cursor. It is not sent in the reply.
LAST_ROW = "last row"
# A first page that is longer than this is most likely meant to have all the answers.
_LONG_PAGE = 20_000
_CHECKING = (QueryKind.HOLDS, QueryKind.POSSIBLY)
# `optimal` stops early by this share of the time that is left, within these seconds, so that its reply is in time.
_SPARE_SHARE, _LEAST_SPARE, _MOST_SPARE = 0.1, 0.15, 2.0


class QueryState(NamedTuple):
    """A state under the semantics that a query has asked for, which decides whether it has a model."""

    reasoner: Reasoner
    has_model: bool

    def with_model(self) -> "QueryState":
        if not self.has_model:
            where = f"state {self.reasoner.view.state} has no model under {self.reasoner.semantics.name}"
            raise KbError("inconsistent", where + "; ask `under wfdy` to see what is contradictory")
        return self


class Page(NamedTuple):
    """Which part of a list to give, and in what form: with `typed` values, or as a `delta`.

    `after` is the last answer of the page before, which saves counting up to `offset`. With `every`, `why` gives all
    the failed conditions of a rule.
    """

    limit: int
    offset: int = 0
    typed: bool = False
    delta: bool = False
    after: Row | None = None
    every: bool = False


class NamedColumns(NamedTuple):
    """A question's named variables: their positions among all its variables, their names, and the sort order."""

    columns: list[int]
    names: tuple[str, ...]
    order: tuple[SortKey, ...]


def named_columns(query: Query) -> NamedColumns:
    own = variables_of(query.body)
    columns = [column for column, var in enumerate(own) if not var.anonymous]
    names = tuple([own[column].name for column in columns])
    return NamedColumns(columns, names, tuple([SortKey(names.index(var.name), down) for var, down in query.order]))


def shown(names: tuple[str, ...], rows: Iterable[Row], page: Page) -> list[dict[str, Any]]:
    values = (map(typed_value, row) for row in rows) if page.typed else map(show_row, rows)
    return [dict(zip(names, row, strict=True)) for row in values]


class QueryResult(NamedTuple):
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
        """Return the fields of a reply. `rows` must be in order, and start with the page's first row."""
        fields: dict[str, Any] = {"holds": self.holds, "truth": self.truth}
        if self.names:
            fields["answers"] = shown(self.names, rows[: page.limit], page)
            if page.typed:
                fields["typed"] = True
            if len(rows) > page.limit > 0:
                fields |= {"more": True, LAST_ROW: rows[page.limit - 1]}
        return fields


_YES, _NO = QueryResult(True, "true"), QueryResult(False, "false")


def query_state(view: View, settings: Settings, under: str | None, context: Context) -> QueryState:
    own = settings.meaning
    semantics = own if under is None else _semantics.named(under)
    if semantics is not own:
        check_readable(view, semantics)
    reasoner = reasoner_for(view, semantics, context)
    if not isinstance(semantics, Stable):
        return QueryState(reasoner, True)
    if semantics is own or _agree_on_consistency(view, own, semantics):
        return QueryState(reasoner, view.consistent)
    return QueryState(reasoner, reasoner.violation(None) is None)


def _agree_on_consistency(view: View, own: Semantics, other: Stable) -> bool:
    """Whether `view.consistent`, which goes by the base's own semantics, is right for the other one too.

    The causal semantics differ over whether there is a model only where a cycle runs through an override.
    """
    if other.selectivity is None:
        return False
    if not isinstance(own, Stable):
        return own.layered and not view.dependencies.unstratified
    if own.selectivity is None:
        return False
    follows = own.selectivity >= other.selectivity if view.consistent else own.selectivity <= other.selectivity
    return follows or view.dependencies.unstratified.isdisjoint(view.dependencies.opposed)


def check_readable(view: View, semantics: Semantics) -> None:
    """Refuse a semantics that does not support some construct that the state has."""
    if view.select(uses := RuleUses(UNDEFINED), everything(uses)):
        check_undefined(semantics, [Literal(UNDEFINED, ())])
    if semantics.layered:
        return
    for pred in sorted(view.dependencies.denied, key=str):
        if any(view.select(table, everything(table)) for table in (Facts(pred, True), Rules(pred, True))):
            raise KbError("unsupported", f"{semantics.name} takes no `not` head, and this state has one for {pred}")


def with_arithmetic_done(body: Body) -> Body | None:
    """Evaluate the ground arithmetic in a body. Return None if some of it has no value."""
    try:
        return fill_body(body, {}) if contains(terms_of(body), Op) else body
    except Undefined:
        return None


def result_of(queried: QueryState, query: Query) -> QueryResult:
    return _evaluated(queried.reasoner, query) if queried.has_model else QueryResult(False, "inconsistent")


def answer_page(queried: QueryState, query: Query, page: Page) -> dict[str, Any]:
    """Return the fields of a reply, computing no more answers than the page has if that is possible."""
    reasoner = queried.reasoner
    if queried.has_model and (holds := reasoner.single_atom(query.body)) is not None:
        return {"holds": holds, "truth": "true" if holds else "false"}
    if queried.has_model and query.limit is None and (page.after or page.limit <= _LONG_PAGE):
        named = named_columns(query)
        after = page.after if page.after and len(page.after) == len(named.names) else None
        skipped = 0 if after else page.offset
        rows = _first_answers(reasoner, query, named, skipped + page.limit + 1, after) if named.names else None
        # A later page that has no rows says nothing of the truth.
        if rows or (rows is not None and not after):
            return (_YES if rows else _NO)._replace(names=named.names).with_rows(rows[skipped:], page)
    return result_of(queried, query).fields(page)


def _first_answers(
    reasoner: Reasoner, query: Query, named: NamedColumns, count: int, after: Row | None
) -> list[Row] | None:
    """Return the first `count` answers in order, or None if an instance on the way is neither true nor false."""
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


def _evaluated(reasoner: Reasoner, query: Query) -> QueryResult:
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
        return QueryResult(bool(first), TRUTH[TRUE if first else FALSE], names, frozenset(first[: query.limit]), order)
    answers = {} if body is None else reasoner.answers(body, every_possible=possibly)
    values = set(answers.values())
    best = next((value for value in BEST_FIRST if value in values), FALSE)
    succeeds = best != FALSE and (possibly or best != 0)
    if not columns:
        return QueryResult(succeeds, TRUTH[best])
    rows = answers if possibly or 0 not in values else [row for row, value in answers.items() if value]
    found = frozenset(rows if len(columns) == len(own) else [tuple([row[c] for c in columns]) for row in rows])
    lints = reasoner.context.lints
    for key in order:
        if lints is not None and (ends := doubtful_ends([row[key.column] for row in found])):
            lints.setdefault(LintSite(LintKind.ORDERING, Rule(Constraint(), query.body)), ends)
    if query.limit is not None and query.limit < len(found):
        found = frozenset(ordered_rows(found, order)[: query.limit])
    return QueryResult(succeeds, TRUTH[best], names, found, order)


def uses_now(query: Query) -> bool:
    return NOW in variables_of(query.body)


def at_time(query: Query, microseconds: int) -> Query:
    """Fill in `#now` and compute nothing, so that arithmetic with no value is found when the query is judged."""
    fill = replacing(Now, lambda _: time_at(microseconds))
    return query._replace(body=tuple([map_element(each, fill) for each in query.body]))


def models(queried: QueryState, limit: int) -> dict[str, Any]:
    return queried.reasoner.models(limit) if queried.has_model else {"models": []}


class BatchChecker:
    """Answers many questions about single ground atoms in one state, such as a page of permission checks."""

    def __init__(self, view: View, settings: Settings, context: Context) -> None:
        self._reasoner, self._has_model = query_state(view, settings, None, context)

    def holds(self, query: Query) -> bool | None:
        """Return None if the query has to go to `ask`, which also says where an error comes from."""
        if query.kind not in _CHECKING or query.under is not None or not self._has_model:
            return None
        try:
            return self._reasoner.single_atom(query.body)
        except KbError:
            return None


def optimal(queried: QueryState, count: int) -> dict[str, Any]:
    """Find the best models by the weak constraints, each with the update that enacts it."""
    reasoner = queried.reasoner
    if not isinstance(reasoner, StableReasoner):
        message = f"`optimal` chooses among models, and {reasoner.semantics.name} has only one; ask `under dsm`"
        raise KbError("unsupported", message)
    best = _optimum(reasoner, count + 1) if queried.has_model else Optimum([], [], {}, True, True, None)
    # The models that have an update come first, so that the two lists line up.
    enacted = sorted(zip(best.models, best.updates[:count], strict=False))
    reply = reasoner.listed([model for model, _ in enacted] + sorted(best.models[len(enacted) :]), count)
    reply |= {"cost": list(map(typed_value, best.costs.values())), "priorities": list(best.costs)}
    reply |= {"proven": best.is_proven, "updates": [update for _, update in enacted], "warnings": _warnings(best)}
    return reply | {"more": True} if best.is_proven and not best.is_complete else reply


def _optimum(reasoner: StableReasoner, count: int) -> Optimum:
    context = reasoner.context
    problem, seconds = reasoner.problem(reasoner.dependencies.all_nodes()), context.seconds_left()
    spare = min(max(_SPARE_SHARE * seconds, _LEAST_SPARE), _MOST_SPARE, seconds / 2)
    seconds_left = partial(_less, context.seconds_left, spare)
    return context.run(tasks.optimal, problem, listed_predicates(reasoner.view), count, seconds_left)


def _less(seconds_left: Callable[[], float], spare: float) -> float:
    return seconds_left() - spare


def _warnings(best: Optimum) -> list[str]:
    warnings = []
    if not best.is_proven:
        warnings.append("time ran out, so a better model may exist; raise the `timeout` to search on")
    if best.ignored:
        warnings.append(
            f"a weak constraint adds nothing for {clip(best.ignored, 60)}; "
            "a weight must be a number, and a priority a whole one"
        )
    return warnings
