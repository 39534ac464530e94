"""Ground instances, by trying every term of a small universe for every variable."""

import operator
from contextlib import suppress
from functools import cache
from itertools import product
from typing import NamedTuple

from language.trees import ANY, Comparison, Literal, Op, Rule, Var

# Generated histories give no variable a value outside these. A test may patch in more.
UNIVERSE = (1, 2, 3, "a", "b", "c", ("f", "a"), ("f", "b"))
_TESTS = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


class Ground(NamedTuple):
    heads: frozenset
    body: frozenset
    constraint: bool


class NoValue(Exception):
    pass


def parts(term):
    yield term
    for arg in term.args if isinstance(term, Op) else term[1:] if isinstance(term, tuple) else ():
        yield from parts(arg)


def variables(elements):
    return list(dict.fromkeys(p for each in elements for arg in each.args for p in parts(arg) if isinstance(p, Var)))


def is_ground(term):
    return all(isinstance(part, int | str | tuple) for part in parts(term))


def value(term, binding):
    if isinstance(term, tuple):
        return tuple(value(arg, binding) for arg in term)
    if not isinstance(term, Op):
        return binding.get(term, term)
    args = tuple(value(arg, binding) for arg in term.args)
    if term.op == ".." or not all(map(is_ground, args)):
        return Op(term.op, args)
    left, right = args
    if not (isinstance(left, int) and isinstance(right, int)) or (term.op in "/\\" and right == 0):
        raise NoValue
    if term.op in "/\\":
        return int(left / right) if term.op == "/" else left - right * int(left / right)
    return {"+": left + right, "-": left - right, "*": left * right}[term.op]


def filled(elements, binding):
    return tuple(each._replace(args=tuple(value(arg, binding) for arg in each.args)) for each in elements)


def members(term):
    if not (isinstance(term, Op) and term.op == ".."):
        return [term]
    return range(term.args[0], term.args[1] + 1) if all(isinstance(end, int) for end in term.args) else []


def fill(rule, binding):
    """The rules that a binding makes of a rule: none without a value, and one for each member of a head's range."""
    try:
        heads, body = filled(rule.heads, binding), filled(rule.body, binding)
    except NoValue:
        return []
    if rule.constraint:
        return [Rule(heads, body, True)]
    return [Rule((heads[0]._replace(args=args),), body) for args in product(*map(members, heads[0].args))]


def bindings(elements):
    names = variables(elements)
    return [dict(zip(names, terms, strict=True)) for terms in product(UNIVERSE, repeat=len(names))]


def solved_by(term):
    """The variables that get their values when the term is given one."""
    if isinstance(term, tuple):
        return [var for arg in term for var in solved_by(arg)]
    if not isinstance(term, Op):
        return [term] * isinstance(term, Var)
    numbers = [arg for arg in term.args if isinstance(arg, int)]
    is_linear = len(numbers) == 1 and (term.op in ("+", "-") or (term.op == "*" and numbers != [0]))
    return [var for arg in term.args if not isinstance(arg, tuple) for var in solved_by(arg)] * is_linear


def open_variables(rule):
    """The head's unbound variables, from left to right. One that an equation computes from others waits for those."""
    sides = [each.args for each in rule.body if isinstance(each, Comparison) and each.op == "="]
    sides += [pair[::-1] for pair in sides]
    bound = {var for each in rule.body if isinstance(each, Literal) and not each.naf for var in solved_by(each.args)}
    computed = {var for target, source in sides if isinstance(source, Op | tuple) for var in _matched(target)}
    opened = []
    for var in sorted(variables(rule.heads), key=computed.__contains__):
        for target, source in sides * len(sides):
            if all(part in bound for part in parts(source) if isinstance(part, Var)):
                bound.update(solved_by(target))
        if var not in bound:
            opened.append(var)
            bound.add(var)
    return opened


def _matched(term):
    return [var for arg in term for var in _matched(arg)] if isinstance(term, tuple) else [term] * isinstance(term, Var)


def ground(rule):
    return Ground(frozenset(rule.heads), frozenset(rule.body), rule.constraint)


def is_inside(rule):
    """Whether a ground rule has only terms of the universe, and so is an instance of every rule that could have it."""
    terms = [term for each in rule.heads | rule.body for term in each.args if is_ground(term)]
    # X*X meets Y*Y only where X is Y, by the limit on open arithmetic, so negative roots are left out.
    return all(term in UNIVERSE and term not in (-1, -2) for term in terms)


def computes(rule):
    """Whether it has arithmetic that is still open."""
    return any(isinstance(p, Op) and p.op != ".." for each in rule.elements for arg in each.args for p in parts(arg))


def instances(rule):
    """Each ground instance, with the terms that must be known for the rule to stand for it."""
    return _instances(rule, UNIVERSE)


@cache
def _instances(rule, _universe):
    opened = open_variables(rule)
    return frozenset(
        (ground(each), frozenset(binding[v] for v in opened))
        for binding in bindings(rule.heads + rule.body)
        for each in fill(rule, binding)
    )


def ground_rules(rule):
    return {ground for ground, _ in instances(rule)}


def written_terms(elements):
    terms = set()
    for arg in (arg for each in elements if isinstance(each, Literal) for arg in each.args):
        with suppress(NoValue):
            terms.update(filter(is_ground, members(value(arg, {}))))
    return terms


def terms_inside(elements):
    """The ground terms within the literals' arguments."""
    found = set()
    for each in elements:
        waiting = list(each.args) if isinstance(each, Literal) else []
        for term in waiting:
            waiting += term[1:] if isinstance(term, tuple) else ()
            found.update([term] * is_ground(term))
    return found


def _rank(term):
    return (0, term) if isinstance(term, int) else (1, term) if isinstance(term, str) else (2, *map(_rank, term))


def passes(comparison):
    left, right = comparison.args[:: -1 if isinstance(comparison.args[0], Op) else 1]
    if isinstance(right, Op):
        return left in members(right)
    return getattr(operator, _TESTS[comparison.op])(_rank(left), _rank(right))


def fits(pattern, term):
    if isinstance(pattern, tuple) and isinstance(term, tuple):
        return len(pattern) == len(term) and all(map(fits, pattern, term))
    return pattern in (ANY, term)


def conjunction(body, atoms):
    """A ground body as literals, with `not p(_)` spelt out over `atoms`. None where a comparison fails."""
    found = set()
    for each in body:
        if isinstance(each, Comparison):
            if not passes(each):
                return None
        elif all(map(is_ground, each.args)):
            found.add(each)
        else:
            found |= {a._replace(naf=True) for a in atoms if a.pred == each.pred and fits(each.args, a.args)}
    return frozenset(found)


def show(term):
    if isinstance(term, Literal):
        name = term.pred.rpartition("/")[0]
        return "not " * term.naf + (show((name, *term.args)) if term.args else name)
    return f"{term[0]}({','.join(map(show, term[1:]))})" if isinstance(term, tuple) else str(term)
