"""`require`: a condition for the whole update, judged like any other in the state before it."""

from lups._errors import KbError, clip, in_command
from lups._evaluate.evaluator import nodes_of
from lups._rules.lowering import unsafe_variable
from lups._solve.reasoner import Reasoner
from lups._solve.suspects import with_suspects
from lups._syntax.predicates import BUILT_IN
from lups._syntax.printer import show_element, show_question
from lups._syntax.ranges import with_ranges_in_place
from lups._syntax.terms import Undefined
from lups._syntax.traversal import fill_body
from lups._syntax.tree import Body, Constraint, Rule, literals, variables_of
from lups._update.agenda import true_rows
from lups._update.refusal import unseen

_MAX_TRIED = 8


def require_holds(body: Body, judge: Reasoner, has_model: bool) -> None:
    try:
        if has_model and _holds(body, judge):
            return
        reasons = _reasons(body, judge) if has_model else ["that state has no model"]
    except KbError as error:
        raise in_command(with_suspects(error, judge.view, nodes_of(body)), f"require {show_question(body)}") from None
    text, state = show_question(body), judge.view.state
    message = "; ".join([f"`require {clip(text)}` does not hold in state {state}", *reasons])
    raise KbError("unmet", message, {"state": state, "require": text})


def _holds(body: Body, judge: Reasoner) -> bool:
    try:
        return bool(true_rows(judge, fill_body(body, {}), not variables_of(body)))
    except Undefined:
        return False


def _reasons(body: Body, judge: Reasoner) -> list[str]:
    """Name the first element with which a condition stops holding, and any predicate that may be misspelt."""
    dependencies = judge.view.dependencies
    strangers = [
        each.pred for each in literals(body) if each.pred not in dependencies.seen and each.pred not in BUILT_IN
    ]
    reasons = [unseen(pred, dependencies) for pred in strangers[:1]]
    if 1 < len(body) <= _MAX_TRIED and with_ranges_in_place(body) == body:
        starts = [body[:end] for end in range(1, len(body)) if not unsafe_variable(Rule(Constraint(), body[:end]))]
        failing = next((each for each in starts if not _holds(each, judge)), body)
        reasons.insert(0, f"it fails at `{clip(show_element(failing[-1]))}`")
    return reasons
