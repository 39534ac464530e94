"""The scopes of variables. As in clingo, a variable that stands only inside aggregates is local to each element."""

from collections.abc import Iterable

from lups._syntax.terms import NOW, Local, Var, replacing, variables
from lups._syntax.traversal import map_terms
from lups._syntax.tree import Aggregate, Conditional, Rule, aggregates, variables_of


def scoped(rule: Rule, outer: Iterable[Var] = ()) -> Rule:
    """Turn the rule's local variables into `Local`s. `outer` are the variables that stand elsewhere in the command."""
    elements = rule.elements
    if not aggregates(elements):
        return rule
    shared = {NOW, *outer, *variables_of(each for each in elements if not isinstance(each, Aggregate | Conditional))}
    guards = (guard.term for each in elements if isinstance(each, Aggregate) for guard in each.guards)
    shared.update(variables(tuple(guards)))
    return map_terms(rule, replacing(Var, lambda var: var if var in shared else Local(var.name, var.anonymous)))
