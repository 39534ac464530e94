"""Variables that were probably meant as values, or as other variables."""

import re
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches

from lups._errors import clip
from lups._rules.lowering import lower
from lups._state.keys import facts_of
from lups._state.view import View
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Verb
from lups._syntax.terms import NOW, Var, occurrences, variables
from lups._syntax.traversal import aggregates, head_literals, literals, terms_of, variables_of
from lups._syntax.tree import Body, Comparison, Literal
from lups._values.kinds import Value, quote
from lups._values.order import Relation
from lups._values.times import time_at

# A lint is a message, and the word in the text that it is about.
Lint = tuple[str, str]
_LIKE_A_NAME = re.compile(r"[A-Z][A-Za-z].*")
_CONSTANTS = {"True", "False", "None", "Null", "TRUE", "FALSE", "NULL"}
_NOW_IS_GIVEN = Comparison(Relation.EQUAL, NOW, time_at(0))


def in_command(command: Command, view: View) -> Iterator[Lint]:
    rule, when = command.rule, command.when
    if command.cancel or not (rule.variables or when):
        return
    whole = Rule(rule.head, (*rule.body, *when))
    in_timing = variables(command.timing.terms) if command.timing else ()
    once = [var for var in _used_once(whole.elements) if var not in in_timing]
    if command.verb is Verb.ASSERT:
        timed = Rule(whole.head, (*whole.body, _NOW_IS_GIVEN)) if NOW in whole.variables else whole
        opened = [var for var in lower(timed).open_variables if _is_plain(var)]
        yield from (_open(var, whole) for var in opened)
        yield from _in_body(whole.body, view, [var for var in once if var not in opened], whole.variables)
        return
    free = [var for var in rule.variables if var not in variables_of(when) and _is_plain(var)]
    for var in free:
        if _LIKE_A_NAME.fullmatch(var.name) and (var in once or _value_like(var, rule.elements, view)):
            name = clip(var.name, 40)
            remedy = f"write {_spelt(var)} for one, or `_` for all"
            yield f"`{name}` is a variable, so this retracts every match; {remedy}", name
    yield from _in_body(when, view, [var for var in once if var not in free], whole.variables)


def in_question(body: Body, view: View) -> Iterator[Lint]:
    """Check a question. A variable that stands once is normal there, unless its name spells a value."""
    return _in_body(body, view, _used_once(body), ())


def _in_body(body: Body, view: View, once: list[Var], others: tuple[Var, ...]) -> Iterator[Lint]:
    for var in once:
        name = clip(var.name, 40)
        if value := _value_like(var, body, view):
            yield f"`{name}` is a variable, and matches anything; write {clip(value, 40)} for that value", name
        elif similar_name := _similar_variable(var, others):
            yield f"the variable `{name}` stands only here, and matches anything; did you mean {similar_name}?", name


def _open(var: Var, rule: Rule) -> Lint:
    name = clip(var.name, 40)
    if var in variables_of(aggregates(rule.body)):
        remedy = f"bind it outside, as in `group({name})`"
        return f"only an aggregate has `{name}`, so it stands for every term; {remedy}", name
    outside = [each for each in variables_of(rule.body) if each not in variables_of(head_literals(rule.head))]
    same_initial = (each.name for each in outside if each.name[0] == var.name[0])
    similar_name = _similar_variable(var, rule.variables) or next(same_initial, None)
    value = f"write {_spelt(var)} for one value, " if _LIKE_A_NAME.fullmatch(name) else ""
    remedy = f"did you mean {similar_name}? Or write" if similar_name else f"{value}bind it in the body, or write"
    return f"nothing binds the variable `{name}`, so it stands for every term; {remedy} _{name} if that is meant", name


def _is_plain(var: Var) -> bool:
    """Whether a variable is linted. A leading underscore says that it is meant as it is."""
    return not var.anonymous and not var.name.startswith("_") and var is not NOW


def _used_once(elements: Body) -> list[Var]:
    counts = Counter(occurrences(terms_of(elements), Var))
    return [var for var, count in counts.items() if count == 1 and _is_plain(var)]


def _spelt(var: Var) -> str:
    name = clip(var.name, 40)
    return name.lower() if name in _CONSTANTS else f'{name.lower()} or "{name}"'


def _value_like(var: Var, elements: Body, view: View) -> str | None:
    """Return a value that is spelt like the variable, if a predicate has it in the variable's place."""
    if var.name in _CONSTANTS:
        return var.name.lower()
    spellings = (var.name.lower(), quote(var.name), quote(var.name.lower())) if len(var.name) > 1 else ()
    for value in filter(view.recalls, spellings):
        if any(_stands_in(value, each, var, view) for each in literals(elements)):
            return value
    return None


def _stands_in(value: Value, literal: Literal, var: Var, view: View) -> bool:
    pattern = tuple([value if arg == var else None for arg in literal.args])
    return value in pattern and bool(view.select(facts_of(literal.pred), pattern))


def _similar_variable(var: Var, others: tuple[Var, ...]) -> str | None:
    """Return a variable of which this may be a misspelling. `Doc1` is none of `Doc2`, nor `OldDoc` of `Doc`."""
    stem = var.name.rstrip("0123456789'")
    names = [each.name for each in others if _is_plain(each) and each.name.rstrip("0123456789'") != stem]
    similar = [name for name in names if name[0] == stem[0] and abs(len(name) - len(stem)) <= 1 and name[-1:].isalpha()]
    similar = [name for name in similar if _capitals(name) == _capitals(stem) or name.lower() == stem.lower()]
    close = get_close_matches(stem[:40], similar, 1, 0.75) if len(stem) > 2 else []
    return next(iter([name for name in names if name.lower() == var.name.lower()] or close), None)


def _capitals(name: str) -> list[str]:
    return [letter for letter in name if letter.isupper()]
