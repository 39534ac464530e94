"""The passes that run before a rule is stored. Their result is what kbd stores, prints and matches.

Sugar is removed at one of three points, according to who may still see it:

1. The parser removes what it must read again, or must refuse at a token: pools, `#const`, parameters, and chains of
   comparisons. None of these has a node in the tree.
2. `BEFORE_STORING` removes what must not tell two rules apart. A rule is shown and retracted in the rewritten form.
   The safety check follows, and in a loaded text it adds ranges by `add_intervals` (`lups/_rules/parsing.py`).
3. The passes before lowering, in `lups/_rules/passes.py`, remove the rest. They work on a copy, so that `why` and
   retraction see the rule as it was stored.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from typing import NamedTuple, TypeAlias

from lups._syntax.lexer import Token
from lups._syntax.ranges import with_ranges_named
from lups._syntax.rule import Rule, map_terms
from lups._syntax.terms import NOW, Local, Range, Var, replacing, variables
from lups._syntax.traversal import aggregates, variables_of
from lups._syntax.tree import Aggregate, Conditional


class PassContext(NamedTuple):
    """What a pass may know of the command or the question in which its rule stands."""

    # The token at which each variable first stands. A pass adds the variables that it makes, so errors can place them.
    places: dict[Var, Token]
    # The token after the rule, which is the place of whatever has no better one.
    end: Token
    has_ranges: bool
    # The variables of the command's `when`.
    outer: tuple[Var, ...]
    # The class of the variables that a pass makes. It is `Anonymous` where they must not show in answers.
    new_variable: type[Var]


Pass: TypeAlias = Callable[[Rule, PassContext], Rule]


def name_ranges(rule: Rule, context: PassContext) -> Rule:
    """Leave a range only as one side of `=`, or in a plain head, where it gives a rule for each member.

    q <- p(1..3)        becomes     q <- p(V1), V1 = 1..3
    { p(1..3) }         becomes     { p(V1) : V1 = 1..3 }
    """
    if not context.has_ranges:
        return rule
    places = context.places
    names = (name for n in count(1) if Var(name := f"V{n}") not in places)

    def named(kind: type[Var], whole: Range) -> Var:
        # The new variable is unbound only if one in the range's ends is, so an error points at the first of those.
        ends = (places[var] for var in variables((whole,)))
        member = kind(next(names) if kind is Var else str(len(places)))
        places[member] = next(ends, context.end)
        return member

    return with_ranges_named(rule, partial(named, context.new_variable), partial(named, Var))


def localise_variables(rule: Rule, context: PassContext) -> Rule:
    """Mark the variables that belong to one element of an aggregate. The printed rule does not change.

    n(G,N) <- g(G), N = #count{ X : in(X,G) }      X becomes a `Local`, and G and N stay variables of the rule
    """
    return scoped(rule, context.outer)


BEFORE_STORING: tuple[Pass, ...] = (
    name_ranges,
    # This comes after every pass that makes variables, since they need a scope too.
    localise_variables,
)


def before_storing(rule: Rule, context: PassContext) -> Rule:
    for rewrite in BEFORE_STORING:
        rule = rewrite(rule, context)
    return rule


def scoped(rule: Rule, outer: Iterable[Var] = ()) -> Rule:
    """Turn the rule's local variables into `Local`s. `outer` are the variables that stand elsewhere in the command."""
    elements = rule.elements
    if not aggregates(elements):
        return rule
    shared = {NOW, *outer, *variables_of(each for each in elements if not isinstance(each, Aggregate | Conditional))}
    guards = (guard.term for each in elements if isinstance(each, Aggregate) for guard in each.guards)
    shared.update(variables(tuple(guards)))
    return map_terms(rule, replacing(Var, lambda var: var if var in shared else Local(var.name, var.anonymous)))
