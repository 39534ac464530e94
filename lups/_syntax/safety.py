"""Which variables a rule binds, and which range over the known terms."""

from collections.abc import Iterable

from lups._syntax.terms import Op, Term, Var, variables
from lups._syntax.tree import Body, Comparison, Literal, Rule, variables_of


def matched(term: Term) -> list[Var]:
    """The variables that matching a value against `term` binds: those outside arithmetic."""
    if isinstance(term, Var):
        return [term]
    return [var for arg in term[1:] for var in matched(arg)] if isinstance(term, tuple) else []


def bound_by(body: Body, given: Iterable[Var] = ()) -> set[Var]:
    bound = set(given)
    for each in body:
        if isinstance(each, Literal) and not each.naf:
            bound.update(var for arg in each.args for var in matched(arg))
    sides = [pair for each in _equations(body) for pair in (each.args, each.args[::-1])]
    while ready := [pair for pair in sides if bound.issuperset(variables(pair[1]))]:
        sides = [pair for pair in sides if pair not in ready]
        bound.update(var for target, _ in ready for var in matched(target))
    return bound


def open_variables(rule: Rule, given: Iterable[Var] = ()) -> list[Var]:
    """The head variables that nothing binds."""
    in_head = variables_of(rule.heads)
    if not in_head:
        return []
    bound = bound_by(rule.body, given)
    # A variable that an equation computes waits for the variables that it is computed from.
    computed = {
        var
        for each in _equations(rule.body)
        for target, source in (each.args, each.args[::-1])
        if isinstance(source, (Op, tuple))
        for var in matched(target)
    }
    opened = []
    for var in sorted(in_head, key=computed.__contains__):
        if var not in bound:
            opened.append(var)
            bound = bound_by(rule.body, bound | {var})
    return opened


def unsafe_variable(rule: Rule, given: Iterable[Var] = ()) -> Var | None:
    every = variables_of(rule.elements)
    if not every:
        return None
    in_head = [var for head in rule.heads for arg in head.args for var in _outside_ranges(arg)]
    bound = bound_by(rule.body, [*given, *in_head])
    return next((var for var in every if var not in bound), None)


def _outside_ranges(term: Term) -> list[Var]:
    """A head's range moves to the body when the rule is stored, so its variables cannot stay open."""
    if isinstance(term, Var):
        return [term]
    args = term[1:] if isinstance(term, tuple) else term.args if isinstance(term, Op) and term.op != ".." else ()
    return [var for arg in args for var in _outside_ranges(arg)]


def _equations(body: Body) -> list[Comparison]:
    return [each for each in body if isinstance(each, Comparison) and each.op == "="]
