"""Which variables inside an aggregate are its own. As in clingo, those that stand nowhere outside such braces are."""

from collections.abc import Iterable

from lups._syntax.terms import NOW, Local, Term, Var, map_parts, variables
from lups._syntax.tree import Aggregate, Body, Conditional, Rule, aggregates, map_element, variables_of


def scoped_body(body: Body, outer: Iterable[Var] = ()) -> Body:
    """`outer` are the variables that stand elsewhere in the command."""
    if not aggregates(body):
        return body
    shared = {NOW, *outer, *variables_of(each for each in body if not isinstance(each, Aggregate | Conditional))}
    shared.update(
        variables(tuple([guard.term for each in body if isinstance(each, Aggregate) for guard in each.guards]))
    )

    def localise(term: Term) -> Term:
        if isinstance(term, Var) and term not in shared:
            return Local(term.name, term.anonymous)
        return map_parts(term, localise)

    return tuple([map_element(each, localise) for each in body])


def scoped(rule: Rule, outer: Iterable[Var] = ()) -> Rule:
    if not aggregates(rule.body):
        return rule
    return Rule(rule.head, scoped_body(rule.body, (*outer, *Rule(rule.head).variables)))
