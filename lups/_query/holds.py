"""`holds`, `possibly` and `models` in one state."""

from contextlib import suppress
from typing import Any, NamedTuple

from lups import _semantics
from lups._engine.context import Context
from lups._engine.grounder import FALSE, TRUE
from lups._engine.reasoner import TRUTH, Reasoner
from lups._engine.semantics import Semantics, Stable
from lups._errors import KbError
from lups._settings import Settings, check_undefined, is_layered, reasoner_for
from lups._state.layout import everything
from lups._state.view import View
from lups._syntax.printer import show_term
from lups._syntax.terms import Row, Undefined, Var, order
from lups._syntax.tree import UNDEFINED, Body, Literal, Query, Rule, fill, variables_of
from lups._update.refusal import unseen

_BEST_FIRST = (TRUE, TRUE | FALSE, 0)


class Reading(NamedTuple):
    """A state as one semantics reads it."""

    reasoner: Reasoner
    has_model: bool

    def require_model(self) -> Reasoner:
        if not self.has_model:
            where = f"state {self.reasoner.view.state} has no model under {self.reasoner.semantics.name}"
            raise KbError("inconsistent", where + "; ask `under wfdy` to see what is contradictory")
        return self.reasoner


class Outcome(NamedTuple):
    """`rows` are the values of `names` in the instances that succeed."""

    holds: bool
    truth: str
    names: tuple[str, ...] = ()
    rows: frozenset[Row] = frozenset()

    def fields(self, limit: int) -> dict[str, Any]:
        fields: dict[str, Any] = {"holds": self.holds, "truth": self.truth}
        if self.names:
            rows = in_order(list(self.rows))[:limit]
            fields["answers"] = [dict(zip(self.names, map(show_term, row), strict=True)) for row in rows]
            if len(self.rows) > limit:
                fields["more"] = True
        return fields


_PLAIN_OUTCOMES = {TRUE: Outcome(True, "true"), FALSE: Outcome(False, "false")}


def in_order(rows: list[Row]) -> list[Row]:
    with suppress(TypeError):
        return sorted(rows)
    return sorted(rows, key=lambda row: tuple(map(order, row)))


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
    """The causal semantics part ways only where a cycle runs through an override."""
    if other.rigour is None:
        return False
    if not isinstance(own, Stable):
        return own.layered and not view.schema.unstratified
    if own.rigour is None:
        return False
    follows = own.rigour >= other.rigour if view.consistent else own.rigour <= other.rigour
    return follows or view.schema.unstratified.isdisjoint(view.schema.opposed)


def check_readable(view: View, semantics: Semantics) -> None:
    if view.select(">" + UNDEFINED, (None,)):
        check_undefined(semantics, [Literal(UNDEFINED, ())])
    for pred in sorted(view.schema.denied) if not is_layered(semantics) else ():
        if any(view.select(table, everything(table)) for table in ("!" + pred, "<!" + pred)):
            raise KbError("unsupported", f"{semantics.name} takes no `not` head, and this state has one for {pred}")


def computed(body: Body) -> Body | None:
    """A question with its ground arithmetic done, or None where that has no value."""
    if all(isinstance(arg, (str, int, Var)) for each in body for arg in each.args):
        return body
    try:
        return fill(Rule((), body), {}).body
    except Undefined:
        return None


def outcome(reasoner: Reasoner, query: Query) -> Outcome:
    if len(query.body) == 1 and (value := reasoner.plain_value(query.body[0])) is not None:
        return _PLAIN_OUTCOMES[value]
    check_undefined(reasoner.semantics, query.body)
    possibly, body = query.kind == "possibly", computed(query.body)
    own = variables_of(query.body)
    columns = [column for column, var in enumerate(own) if not var.anonymous]
    if own and not columns and body is not None and reasoner.has_proof(body):
        return _PLAIN_OUTCOMES[TRUE]
    answers = {} if body is None else reasoner.answers(body, every_possible=possibly)
    values = set(answers.values())
    best = next((value for value in _BEST_FIRST if value in values), FALSE)
    succeeds = best != FALSE and (possibly or best != 0)
    if not columns:
        return Outcome(succeeds, TRUTH[best])
    rows = answers if possibly or 0 not in values else [row for row, value in answers.items() if value]
    projected = rows if len(columns) == len(own) else [tuple([row[column] for column in columns]) for row in rows]
    return Outcome(succeeds, TRUTH[best], tuple([own[column].name for column in columns]), frozenset(projected))


def models(reading: Reading, limit: int) -> dict[str, Any]:
    return reading.reasoner.models(limit) if reading.has_model else {"models": []}


def warnings(view: View, body: Body) -> list[str]:
    seen = view.schema.seen
    strangers = [each.pred for each in body if isinstance(each, Literal) and each.pred not in seen]
    return (
        [unseen(pred, view.schema) for pred in dict.fromkeys(strangers[:5]) if pred != UNDEFINED] if strangers else []
    )
