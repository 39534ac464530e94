"""The ground instances that two rules share.

A body is a set, so two rules can meet in several ways: each literal needs a partner, and partners may be shared.
Arithmetic that is still open meets only a variable, or arithmetic written the same way.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import TypeAlias

from lups._errors import KbError, clip
from lups._syntax.printer import show_rule
from lups._syntax.terms import ANY, Binding, Op, Row, Term, Undefined, Var, substitute, subterms, variables
from lups._syntax.tree import Element, Literal, Rule, fill, literals, map_terms, variables_of

_MAX_STEPS = 50_000
# The equations between arithmetic and other terms wait until the variables have their values.
_Unifier: TypeAlias = tuple[Binding, tuple[tuple[Term, Term], ...]]
_Need: TypeAlias = tuple[Row, list[Row]]


def kind_of(element: Element) -> str:
    return ("!" if element.naf else "") + element.pred if isinstance(element, Literal) else element.op


def shape(rule: Rule) -> str:
    """What all instances of a rule have in common. Rules of different shapes share none."""
    return " ".join(sorted(set(map(kind_of, rule.heads)))) + ":" + " ".join(sorted(set(map(kind_of, rule.body))))


def unifiers(rule: Rule, other: Rule) -> list[Binding]:
    """The bindings of `rule`'s variables that make it an instance of `other`."""
    own = variables_of(rule.elements)
    found = {}
    for binding in _solutions(rule, _renamed(other)):
        with suppress(Undefined):
            values = tuple([substitute(var, binding) for var in own])
            found[values] = dict(zip(own, values, strict=True))
    return list(found.values())


def meet(rule: Rule, other: Rule) -> list[Rule]:
    """Rules whose instances, together, are those that the two share."""
    shared = []
    for binding in unifiers(rule, other):
        with suppress(Undefined):
            shared.append(printable(fill(rule, binding)))
    return list(dict.fromkeys(shared))


def covers(general: Rule, specific: Rule) -> bool:
    """Whether every instance of `specific` is an instance of `general`."""
    if general == specific:
        return True
    rigid = frozenset(variables_of(specific.elements))
    return next(_solutions(specific, _renamed(general), rigid), None) is not None


def printable(rule: Rule) -> Rule:
    """Name the variables so that the rule's text reads back as the same rule."""
    every = Counter(var for each in rule.elements for arg in each.args for var in variables(arg))
    negated = variables_of(each for each in literals(rule.body) if each.naf)
    names = (Var(f"V{n}") for n in count(1) if Var(f"V{n}") not in every)
    renaming: Binding = {
        var: next(names)
        for var, times in every.items()
        if "^" in var.name or (var.anonymous and (times > 1 or var in negated))
    }
    return fill(rule, renaming) if renaming else rule


def _renamed(rule: Rule) -> Rule:
    def rename(term: Term) -> Term:
        if isinstance(term, Var):
            return Var("^" + term.name)
        if isinstance(term, Op):
            return Op(term.op, tuple(map(rename, term.args)))
        return tuple(map(rename, term)) if isinstance(term, tuple) else term

    return map_terms(rule, rename)


def _solutions(rule: Rule, other: Rule, rigid: frozenset[Var] = frozenset()) -> Iterator[Binding]:
    if rule.constraint != other.constraint:
        return
    needs: list[_Need] = []
    for ours, theirs in ((rule.heads, other.heads), (rule.body, other.body)):
        for these, those in ((theirs, ours), (ours, theirs)):
            partners: dict[str, list[Row]] = {}
            for each in those:
                partners.setdefault(kind_of(each), []).append(each.args)
            needs += [(each.args, partners.get(kind_of(each), [])) for each in these]
    needs.sort(key=lambda need: min(len(need[1]), 2))
    stack: list[tuple[int, _Unifier]] = [(0, ({}, ()))]
    steps = 0
    while stack:
        done, unifier = stack.pop()
        if done == len(needs):
            if (binding := _settle(unifier, rigid)) is not None:
                yield binding
            continue
        row, rows = needs[done]
        steps += len(rows)
        if steps > _MAX_STEPS + 4 * len(needs) ** 2:
            message = f"`{clip(show_rule(rule))}` overlaps another rule in too many ways; repeat fewer predicates in it"
            raise KbError("limit", message)
        options = [found for partner in rows if (found := _unify(row, partner, unifier, rigid)) is not None]
        # A literal that has its partner already gains nothing from a second one.
        options = [unifier] if unifier in options else options
        stack += [(done + 1, option) for option in reversed(options)]


def _unify(left: Term, right: Term, unifier: _Unifier, rigid: frozenset[Var]) -> _Unifier | None:
    binding, waiting = dict(unifier[0]), unifier[1]
    pairs = [(left, right)]
    while pairs:
        left, right = pairs.pop()
        left = binding.get(left, left) if isinstance(left, Var) else left
        right = binding.get(right, right) if isinstance(right, Var) else right
        if left == right:
            continue
        if isinstance(right, Var) and right not in rigid:
            left, right = right, left
        if isinstance(left, Op) or isinstance(right, Op):
            waiting += () if (left, right) in waiting or (right, left) in waiting else ((left, right),)
        elif isinstance(left, Var) and left not in rigid:
            if not _bind(left, right, binding):
                return None
        elif isinstance(left, tuple) and isinstance(right, tuple) and len(left) == len(right):
            pairs += zip(left, right, strict=True)
        else:
            return None
    return binding, waiting


def _bind(var: Var, term: Term, binding: Binding) -> bool:
    """Keeps `binding` idempotent: no value holds a bound variable."""
    try:
        term = substitute(term, binding)
        if any(part in (var, ANY) for part in subterms(term)):
            return False
        for other, value in binding.items():
            if not isinstance(value, (str, int)):
                binding[other] = substitute(value, {var: term})
    except Undefined:
        return False
    binding[var] = term
    return True


def _settle(unifier: _Unifier, rigid: frozenset[Var]) -> Binding | None:
    binding, waiting = dict(unifier[0]), list(unifier[1])

    def urgency(pair: tuple[Term, Term]) -> int:
        ops = sum(isinstance(side, Op) for side in pair)
        return 0 if ops == 0 else 1 if ops == 2 else 2 if any(isinstance(side, Var) for side in pair) else 3

    while waiting:
        try:
            waiting = sorted(((substitute(a, binding), substitute(b, binding)) for a, b in waiting), key=urgency)
        except Undefined:
            return None
        left, right = waiting.pop(0)
        if isinstance(left, Op) and isinstance(right, Op):
            left, right = (left.op, *left.args), (right.op, *right.args)
        elif isinstance(left, Op) or isinstance(right, Op):
            var, term = (right, left) if isinstance(left, Op) else (left, right)
            if not isinstance(var, Var) or var in rigid or not _bind(var, term, binding):
                return None
            continue
        if (step := _unify(left, right, (binding, ()), rigid)) is None:
            return None
        binding = step[0]
        waiting += step[1]
    return binding
