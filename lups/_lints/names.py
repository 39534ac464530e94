"""Lints for predicates and values that are probably misspelt.

A predicate is suspect if it is read though nothing gives it, or if it is new and looks like an old one. A value is
suspect if the base knows it only in another spelling: `bob` for `"bob"`, `"7"` for 7, or another Unicode normal form.
"""

import re
import unicodedata
from collections.abc import Container, Iterator
from datetime import datetime
from itertools import islice

from lups._errors import clip
from lups._evaluate.affected import uses_in
from lups._lints.variables import Lint
from lups._state.dependencies import Concluded, Declared, Denied, DependencyFact, DependencyGraph, Seen
from lups._state.keys import Rules, Standing, facts_of, uses_of
from lups._state.view import View
from lups._syntax.statements import Verb
from lups._syntax.terms import Var, is_ground
from lups._syntax.traversal import terms_of, unfolded
from lups._syntax.tree import BUILT_IN, Body, Comparison, Literal, Predicate, predicate
from lups._update.refusal import NAMES_TRIED, most_like, namesake
from lups._values.kinds import Row, Value, arguments_of, functor_of, is_string, quote, show_value, unquote
from lups._values.numbers import read_number
from lups._values.times import read_time, show_time

_VERBS = {"delete", "remove", "drop", "insert", "add", "set", "update", "holds"}
_NAME = re.compile(r"_*[a-z][A-Za-z0-9_']*")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]{1,18})?")
_BUILT_IN_ELSEWHERE: dict[Value, str] = {
    **dict.fromkeys(["null", "none", "nil"], "`not p(X,_)` says that there is no value"),
    **dict.fromkeys(["now", "today"], "the present time is #now"),
}
_LONGEST, _MAX_PARTS, _MAX_USES = 1000, 8, 20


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
    remedy = f"If it comes later, write `#defined {shown}.`"
    yield f"no fact or rule gives {shown}, so this is {effect}{hint} {remedy}", pred.name


def when_new(pred: Predicate, row: Row, dependencies: DependencyGraph) -> Iterator[Lint]:
    """Check the first fact of a predicate that nothing reads."""
    shown, inner = clip(str(pred), 80), row[0] if len(row) == 1 else None
    seen = dependencies.seen
    if pred.name in _VERBS and isinstance(inner, tuple) and predicate(functor_of(inner), len(inner) - 1) in seen:
        yield f"this stores a fact of {shown}; the commands are `assert` and `retract`", pred.name
        return
    spellings = (e for e in islice(seen, NAMES_TRIED) if e.arity == pred.arity and _is_typo(e.name, pred.name))
    if other := namesake(pred, seen.__contains__) or next(spellings, None):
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
    facts = (*_defining_facts(pred), *_defining_facts(pred.complement))
    first = min(filter(None, map(view.learnt_in, facts)), default=view.learnt_in(Seen(pred)))
    if first is not None and first > view.state:
        shown = clip(str(pred), 80)
        yield f"{shown} first appears in state {first}, so state {view.state} says nothing of it", pred.name


def when_asked(body: Body, view: View, *, loosely: bool) -> Iterator[Lint]:
    """Check the values that a body asks for. With `loosely`, case and spaces count as spelling too."""
    for element in (each for each in unfolded(body) if isinstance(each, Literal | Comparison)):
        for arg in terms_of((element,)):
            if not is_ground(arg) or view.knows(arg):
                continue
            is_compared = isinstance(element, Comparison)
            is_ordered = isinstance(element, Comparison) and element.relation.is_ordering
            if is_compared and arg in _BUILT_IN_ELSEWHERE:
                yield f"`{arg}` is an ordinary name, which nothing here has; {_BUILT_IN_ELSEWHERE[arg]}", str(arg)
            elif not is_ordered and (other := next(filter(view.knows, _variants(arg, loosely)), None)) is not None:
                yield _other_spelling(arg, other)
            elif loosely and isinstance(arg, str) and is_string(arg) and re.search(r'^"[%*]|[^\d ][%*]"$', arg):
                yield f"{clip(arg, 60)} matches only itself; a variable or `_` matches anything", arg


def when_stored(pred: Predicate, row: Row, view: View) -> Iterator[Lint]:
    """Warn of a fact's new value whose other spelling is in its column, or in one that a rule joins to it."""
    for column, value in enumerate(row):
        if not view.recalls(value):
            for other in _variants(value, False):
                if view.recalls(other) and other not in row and _is_in_joined_column(other, pred, column, view):
                    yield _other_spelling(value, other)


def _is_in_joined_column(value: Value, pred: Predicate, column: int, view: View) -> bool:
    places = [(pred, column)]
    for use in islice(uses_in(view, uses_of(pred), (None,) * pred.arity), _MAX_USES):
        reads = [each.literal for each in view.lowered(use.reader).reads]
        term = reads[use.position].args[column] if use.position < len(reads) else None
        if term == value:
            return True
        if isinstance(term, Var):
            places += [(each.pred, n) for each in reads for n, arg in enumerate(each.args) if arg == term]
    return any(
        (each is not pred and each in view.dependencies.derived)
        or view.select(facts_of(each), tuple([value if n == place else None for n in range(each.arity)]))
        for each, place in places
    )


def _variants(value: Value, loosely: bool) -> Iterator[Value]:
    if isinstance(value, str) and not is_string(value):
        yield f'"{value}"'
        if loosely:
            yield f'"{value.capitalize()}"'
    elif isinstance(value, tuple):
        for position, part in enumerate(arguments_of(value)[:_MAX_PARTS], 1):
            if not isinstance(part, tuple):
                yield from ((*value[:position], each, *value[position + 1 :]) for each in _variants(part, loosely))
    elif isinstance(value, datetime):
        yield from map(quote, {show_time(value), show_time(value).removesuffix("T00:00:00Z")})
    elif not isinstance(value, str):
        yield f'"{show_value(value)}"'
    elif len(value) < _LONGEST:
        text = unquote(value)
        forms = [text] if text.isascii() else [unicodedata.normalize(form, text) for form in ("NFC", "NFD", "NFKC")]
        if loosely:
            forms += text.strip(), text.lower(), text.capitalize()
        for form in dict.fromkeys(forms):
            if form != text:
                yield quote(form)
            if _NAME.fullmatch(form):
                yield form
            elif _NUMBER.fullmatch(form):
                yield read_number(form)
            elif form[4:5] == "-" and (time := read_time(form)):
                yield time


def _other_spelling(value: Value, other: Value) -> Lint:
    ours, theirs = show_value(value), show_value(other)
    if unicodedata.normalize("NFKC", ours) == unicodedata.normalize("NFKC", theirs):
        reason = "they look alike, but are in different Unicode normal forms; normalise text before you send it"
    else:
        reason = "they are different values; did you mean that one?"
    return f"this base knows {clip(theirs, 60)} and not {clip(ours, 60)}: {reason}", ours
