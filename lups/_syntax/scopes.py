"""Which variables inside an aggregate are its own. As in clingo, those that stand nowhere outside such braces are."""

from collections.abc import Iterable

from lups._syntax.terms import NOW, Local, Term, Var, map_parts, variables
from lups._syntax.traversal import map_terms
from lups._syntax.tree import Aggregate, Conditional, Rule, aggregates, variables_of


def scoped(rule: Rule, outer: Iterable[Var] = ()) -> Rule:
    """`outer` are the variables that stand elsewhere in the command."""
    elements = rule.elements
    if not aggregates(elements):
        return rule
    shared = {NOW, *outer, *variables_of(each for each in elements if not isinstance(each, Aggregate | Conditional))}
    guards = (guard.term for each in elements if isinstance(each, Aggregate) for guard in each.guards)
    shared.update(variables(tuple(guards)))

    def localise(term: Term) -> Term:
        if isinstance(term, Var) and term not in shared:
            return Local(term.name, term.anonymous)
        return map_parts(term, localise)

    return map_terms(rule, localise)
