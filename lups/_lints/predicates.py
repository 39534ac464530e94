"""Predicates that are read though nothing gives them, and new ones that look like a misspelling of an old one."""

from collections.abc import Container, Iterator
from itertools import islice

from lups._errors import clip
from lups._lints.variables import Lint
from lups._state.dependencies import Concluded, Declared, Denied, DependencyFact, DependencyGraph, Seen
from lups._state.keys import Rules, Standing
from lups._state.view import View
from lups._syntax.predicates import BUILT_IN, Predicate, predicate
from lups._syntax.statements import Verb
from lups._syntax.tree import Literal
from lups._update.refusal import NAMES_TRIED, most_like, namesake
from lups._values.kinds import Row, functor_of

_VERBS = {"delete", "remove", "drop", "insert", "add", "set", "update", "holds"}


def is_defined(pred: Predicate, view: View, own: Container[Predicate]) -> bool:
    """Whether anything concludes or declares a predicate. `own` are those that the update itself does."""
    facts = view.dependencies.facts
    if pred in own or pred in BUILT_IN or any(fact in facts for fact in _defining_facts(pred)):
        return True
    return any(view.size(Standing(Verb.ASSERT, Rules(pred, naf))) for naf in (False, True))


def _defining_facts(pred: Predicate) -> tuple[DependencyFact, ...]:
    return Concluded(pred), Declared(pred), Denied(pred)


def when_read(literal: Literal, view: View, own: dict[Predicate, None]) -> Iterator[Lint]:
    pred = literal.pred
    if is_defined(pred, view, own):
        return
    shown = clip(str(pred), 80)
    if is_defined(pred.complement, view, own):
        if pred.negative and not literal.naf:
            yield f"nothing concludes {shown}; write `not {pred.name}` for what is not known to be true", pred.name
        return
    meant = namesake(pred, lambda each: is_defined(each, view, own))
    meant = meant or most_like(pred, [*own, *islice(view.dependencies.seen, NAMES_TRIED)])
    effect = "always true" if literal.naf else "never true"
    hint = f"; did you mean {clip(str(meant), 80)}?" if meant else "."
    yield (
        f"no fact or rule gives {shown}, so this is {effect}{hint} If it comes later, write `#defined {shown}.`",
        pred.name,
    )


def when_new(pred: Predicate, row: Row, dependencies: DependencyGraph) -> Iterator[Lint]:
    """Check the first fact of a predicate that nothing reads."""
    shown, inner = clip(str(pred), 80), row[0] if len(row) == 1 else None
    if (
        pred.name in _VERBS
        and isinstance(inner, tuple)
        and predicate(functor_of(inner), len(inner) - 1) in dependencies.seen
    ):
        yield f"this stores a fact of {shown}; the commands are `assert` and `retract`", pred.name
        return
    spellings = (
        each
        for each in islice(dependencies.seen, NAMES_TRIED)
        if each.arity == pred.arity and _is_typo(each.name, pred.name)
    )
    if other := namesake(pred, dependencies.seen.__contains__) or next(spellings, None):
        yield f"{shown} is a new predicate; did you mean {other}? If not, write `#defined {shown}.`", pred.name


def _is_typo(one: str, other: str) -> bool:
    """Whether two names differ by two swapped letters, one dropped from the middle, or a plural.

    Other small changes mostly give another word.
    """
    short, long = sorted((one, other), key=len)
    if len(long) - len(short) > 1 or len(short) < 5 or short == long or not long.replace("_", "").isalpha():
        return False
    at = next((n for n, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    if len(short) == len(long):
        return short[:at] + short[at : at + 2][::-1] + short[at + 2 :] == long
    return long[:at] + long[at + 1 :] == short and at > 0 and (at < len(short) or long[-1] == "s")


def when_past(pred: Predicate, view: View) -> Iterator[Lint]:
    """Warn of a question about a state from before the predicate had any fact or rule."""
    if (first := view.learnt_in(Concluded(pred))) is not None and first <= view.state:
        return
    states = [
        state for each in (pred, pred.complement) for fact in _defining_facts(each) if (state := view.learnt_in(fact))
    ]
    first = min(states, default=view.learnt_in(Seen(pred)))
    if first is not None and first > view.state:
        yield (
            f"{clip(str(pred), 80)} first appears in state {first}, so state {view.state} says nothing of it",
            pred.name,
        )
