"""Holes: the instances that have been cut out of a general rule or a standing command.

A hole is a pattern over the entry's variables. Holes are rows of their own, so cutting one costs the same
however many there are.
"""

from contextlib import suppress
from functools import lru_cache

from lups._state.layout import as_pattern, keys
from lups._state.view import View
from lups._syntax.parser import read_term
from lups._syntax.printer import show_term
from lups._syntax.terms import Binding, Op, Row, Undefined, Var, is_ground, match_row, substitute, subterms, variables
from lups._syntax.tree import Rule, fill, variables_of
from lups._syntax.unify import printable


def hole_table(width: int) -> str:
    return f"~{width}"


def hole_row(pattern: Row, identity: str, owner_text: str) -> Row:
    names = dict.fromkeys(var for term in pattern for var in variables(term))
    pattern = tuple([substitute(term, {var: Var(f"_H{n}") for n, var in enumerate(names)}) for term in pattern])
    return (*keys(pattern), identity, (show_term(("h", *pattern)), owner_text))


@lru_cache(maxsize=4096)
def _read_pattern(text: str) -> Row:
    term = read_term(text)
    assert isinstance(term, tuple)
    return term[1:]


def pattern_of(row: Row) -> Row:
    return row[:-2] if None not in as_pattern(row[:-2]) else _read_pattern(row[-1][0])


def hole_rows(view: View, identity: str, values: Row) -> list[Row]:
    """The entry's holes that may overlap `values`, in which anything not ground is free."""
    if not values:
        return []
    known = tuple([value if value is not None and is_ground(value) else None for value in values])
    return list(view.keyed(hole_table(len(values)), (*known, identity, None)))


def all_holes(view: View, identity: str, rule: Rule) -> list[Row]:
    return hole_rows(view, identity, (None,) * len(variables_of(rule.elements)))


def contains(pattern: Row, values: Row) -> bool:
    """Arithmetic over variables that the hole leaves free stands for any value."""
    binding: Binding = {}
    if not match_row(pattern, values, binding):
        return False
    if not any(isinstance(part, Op) for term in pattern for part in subterms(term)):
        return True
    try:
        return match_row(tuple([substitute(term, binding) for term in pattern]), values, {})
    except Undefined:
        return False


def is_cut(view: View, identity: str, values: Row) -> bool:
    return any(contains(pattern_of(row), values) for row in hole_rows(view, identity, values))


def as_rules(rule: Rule, rows: list[Row]) -> list[Rule]:
    """Holes of an entry, as instances of its rule."""
    own, instances = variables_of(rule.elements), []
    for row in rows:
        pattern = pattern_of(row)
        # Where it can, a hole's variable takes the name of the rule's variable in its place.
        names: Binding = {}
        for var, term in zip(own, pattern, strict=True):
            if isinstance(term, Var):
                names.setdefault(term, var)
        names |= {var: Var("^" + var.name) for term in pattern for var in variables(term) if var not in names}
        with suppress(Undefined):
            values = [substitute(term, names) for term in pattern]
            instances.append(printable(fill(rule, dict(zip(own, values, strict=True)))))
    return list(dict.fromkeys(instances))
