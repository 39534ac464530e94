"""Arithmetic taken out of literals, and open variables made explicit. Both engines start from this form.

    half(X,X/2) <- n(X)        becomes     half(X,T) <- n(X), T = X/2
    may(P,F) <- id(P)          becomes     may(P,F) <- id(P), #known(F)

Afterwards an `Op` stands only as the whole right side of an equation, over operands that hold no `Op`.
"""

from functools import lru_cache

from lups._syntax.safety import open_variables
from lups._syntax.terms import Op, Term, Var
from lups._syntax.tree import KNOWN, Comparison, Element, Literal, Rule, map_terms


@lru_cache(maxsize=4096)
def flatten(rule: Rule) -> Rule:
    equations: list[Element] = []

    def lift(term: Term) -> Term:
        if isinstance(term, tuple):
            return tuple(map(lift, term))
        if not isinstance(term, Op):
            return term
        operation = Op(term.op, tuple(map(lift, term.args)))
        equations.append(Comparison("=", (result := Var(f"#{len(equations)}"), operation)))
        return result

    # `X = A..B` stays whole, so that where X is bound it is a test and not a loop.
    ranges = [each for each in rule.body if range_of(each)]
    lifted = map_terms(rule._replace(body=tuple(each for each in rule.body if each not in ranges)), lift)
    for each in ranges:
        span = range_of(each)
        assert span is not None
        member = lift(each.args[1] if each.args[0] is span else each.args[0])
        equations.append(Comparison("=", (member, Op("..", tuple(map(lift, span.args))))))
    known = [Literal(KNOWN, (var,)) for var in open_variables(rule)]
    return lifted._replace(body=(*lifted.body, *equations, *known))


def range_of(element: Element) -> Op | None:
    if isinstance(element, Literal):
        return None
    return next((side for side in element.args if isinstance(side, Op) and side.op == ".."), None)
