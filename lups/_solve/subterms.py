"""The subterms of a question are known while it is judged, and serve its proofs. They are never its answers.

With `owner(user(U),U).`, the question `owner(user(zed),X)` therefore has no answer. But with the fact `p(f(zed))`,
`p(f(zed)), p(f(X))` does list zed, since the state gives X that value with no help from the question.
"""

from collections.abc import Callable, Set
from functools import cache

from lups._evaluate.questions import Answers
from lups._syntax.predicates import Predicate
from lups._syntax.terms import Binding, Term, Var, is_ground, lookup_pattern, substitute_all, variables
from lups._syntax.tree import Body, Literal, literals, outer_literals, variables_of
from lups._values.kinds import Pattern, Value, arguments_of


def brought_terms(body: Body) -> set[Value]:
    """The ground arguments of a question's literals, and the ground terms inside its arguments."""
    found: set[Value] = set()
    waiting: list[Term] = [arg for each in literals(body) for arg in each.args]
    for term in waiting:
        if is_ground(term):
            found.add(term)
        if isinstance(term, tuple):
            waiting += arguments_of(term)
    return found


def listable(answers: Answers, body: Body, hidden: Set[Value], unaided: Callable[[Body], Answers]) -> Answers:
    """The answers in which no named variable owes its value to a `hidden` term. `unaided` answers without those."""
    own = variables_of(body)
    binders = {
        var: [each for each in outer_literals(body) if not each.naf and var in variables(each.args)] for var in own
    }

    @cache
    def possible(pred: Predicate, pattern: Pattern) -> Answers:
        args = tuple([Var(f"A{column}") if value is None else value for column, value in enumerate(pattern)])
        return unaided((Literal(pred, args),))

    def gives(literal: Literal, var: Var, binding: Binding) -> bool:
        pattern, args = lookup_pattern(literal.args, {var: binding[var]}), substitute_all(literal.args, binding)
        rest = tuple([arg for arg, value in zip(args, pattern, strict=True) if value is None])
        return rest in possible(literal.pred, pattern)

    def is_listable(binding: Binding) -> bool:
        doubtful = (var for var, value in binding.items() if value in hidden and not var.anonymous and binders[var])
        return all(any(gives(literal, var, binding) for literal in binders[var]) for var in doubtful)

    return {
        row: value
        for row, value in answers.items()
        if hidden.isdisjoint(row) or is_listable(dict(zip(own, row, strict=True)))
    }
