"""Each kind of query, sent to the module that answers it."""

from functools import partial
from typing import Any, assert_never

from lups._asp.revision import RevisionOptions
from lups._context import Context
from lups._errors import KbError, in_query, is_limit
from lups._evaluate.evaluator import nodes_of
from lups._query import holds
from lups._query.diff import diff
from lups._query.history import Assumption, QueryHistory, history
from lups._query.holds import Page
from lups._query.revise import revise
from lups._query.why import why
from lups._semantics import wfsx
from lups._settings import Settings
from lups._solve.suspects import with_suspects
from lups._state.memory import Memory
from lups._state.view import View
from lups._syntax.printer import excerpt
from lups._syntax.statements import Query, QueryKind


def ask(
    memory: Memory,
    view: View,
    query: Query,
    settings: Settings,
    page: Page,
    context: Context,
    start: int = 0,
    revising: RevisionOptions | None = None,
    assumption: Assumption | None = None,
) -> dict[str, Any]:
    """Return the fields of the reply. `view` is the state asked about; `history` and `diff` run from `start` to it."""
    limit, queried = page.limit, partial(holds.query_state, view, settings, query.under, context)
    try:
        match query.kind:
            case QueryKind.HOLDS | QueryKind.POSSIBLY:
                return holds.answer_page(queried().with_model(), query, page)
            case QueryKind.MODELS:
                return holds.models(queried(), limit)
            case QueryKind.OPTIMAL:
                return holds.optimal(queried(), limit)
            case QueryKind.WHY:
                return why(queried().with_model().reasoner, query.body, limit, every=page.every)
            case QueryKind.REVISE:
                is_own = settings.meaning is wfsx.SEMANTICS
                reply = revise(view, query.body, revising or RevisionOptions(), limit, context, is_own=is_own)
                return reply | _by_another_semantics(view, settings) if reply["revisions"] == [{}] else reply
            case QueryKind.DIFF:
                return diff(memory.at(start), view, settings, query, page, context)
            case QueryKind.HISTORY:
                if start > view.state:
                    message = f"history runs forwards, and state {start} is after state {view.state}"
                    raise KbError("bad_request", message)
                answers = QueryHistory(memory, settings, query, start, view.state, context, assumption)
                return history(answers, query, page)
            case _:
                assert_never(query.kind)
    except KbError as error:
        raise placed(error, view, query) from None


def _by_another_semantics(view: View, settings: Settings) -> dict[str, Any]:
    warning = (
        f"`revise` goes by wfsx, under which there is nothing to mend; under {settings.semantics}, "
        f"the base's own semantics, state {view.state} is still inconsistent"
    )
    return {} if view.consistent else {"warnings": [warning]}


def placed(error: KbError, view: View, query: Query) -> KbError:
    """If the error is a limit, add the query and the rules that probably reached it."""
    if not is_limit(error):
        return error
    nodes = nodes_of(query.body) if query.body else view.dependencies.all_nodes()
    return in_query(with_suspects(error, view, nodes), excerpt(query))
