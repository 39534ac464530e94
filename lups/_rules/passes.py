"""The passes that remove sugar before a rule is lowered.

They work on a copy. The rule as it was written is still what is stored, matched, retracted and shown by `why`.

`SPLITTING_PASSES` turn one composite rule into the plain rules that it implies. Those are what is evaluated, each in
the composite rule's layer and with its holes. What is left of the composite rule itself is a constraint, which
`bounds_as_constraint` gives. `ELEMENT_PASSES` then rewrite each element of a body, nested ones included, into the few
kinds that `flattening.py` turns into items. An earlier edition of the language has another list of them.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import TypeAlias, TypeVar, assert_never

from lups._caches import cached
from lups._errors import KbError, clip
from lups._rules.items import Assumed
from lups._syntax.printer import show_rule
from lups._syntax.rule import Rule
from lups._syntax.terms import (
    ANY,
    Anonymous,
    Anything,
    Local,
    Op,
    Range,
    Term,
    Terms,
    Var,
    contains,
    locals_in,
    lookup_pattern,
    may_match,
    replacing,
    variables,
)
from lups._syntax.traversal import map_literal, map_selection, terms_of
from lups._syntax.tree import (
    MAX_LIKE_OPTIONS,
    NEVER,
    Aggregate,
    Body,
    Call,
    Choice,
    Comparison,
    Conditional,
    Constraint,
    Disjunction,
    DoubleNegation,
    Element,
    Guard,
    Head,
    Literal,
    Selection,
    Simple,
    Truth,
    definedness_tests,
    denial,
)
from lups._values.aggregators import Aggregator
from lups._values.kinds import TUPLE
from lups._values.numbers import is_number
from lups._values.operators import Operator
from lups._values.order import Relation

# A splitting pass gives the rules that a rule stands for, or the rule itself if it has nothing to do.
SplittingPass: TypeAlias = Callable[[Rule], Iterable[Rule]]
# An element pass is also given a function that makes a variable which is new to the whole rule.
NewVariable: TypeAlias = Callable[[], Var]
ElementPass: TypeAlias = Callable[[Element, NewVariable], Element]
_Assumption = TypeVar("_Assumption", DoubleNegation, Assumed)

_IS_ZERO = Guard(Relation.EQUAL, 0)
_as_variable = replacing(Local, lambda local: (Anonymous if local.anonymous else Var)(local.name))


def split_choice(rule: Rule) -> Iterator[Rule]:
    """Give a rule for each atom that may be chosen.

    1 { a(X) : c(X) } 2 <- B        becomes     a(X) <- B, c(X), not not a(X)
    """
    if not isinstance(rule.head, Choice):
        yield rule
        return
    aggregate = rule.head.aggregate
    sums = aggregate.aggregator is not None and aggregate.aggregator.sums
    # An instance whose bound has no value does not exist, and so chooses nothing.
    body = (*rule.body, *definedness_tests(term for _, term in aggregate.guards))
    for selection in aggregate.selections:
        terms, (lead, *condition) = map_selection(selection, _as_variable)
        if isinstance(lead, Literal) and not lead.naf and (terms or not sums):
            # An element chooses nothing if its tuple has no value. In a sum, `W*1` has one only if W is a number.
            terms = (Op(Operator.MULTIPLY, (terms[0], 1)), *terms[1:]) if sums and not is_number(terms[0]) else terms
            yield Rule(lead, (*body, *condition, *definedness_tests(terms), DoubleNegation(lead.pred, lead.args)))


def shift_disjunction(rule: Rule) -> Iterator[Rule]:
    """Give a rule for each option, which holds where the other options do not.

    a | b <- B              becomes     a <- B, not b       b <- B, not a

    Two options may be the same literal in some instance, which must not then deny itself. The first derives it:

    p(X) | p(Y) <- B        becomes     p(X) <- B, X != Y, not p(Y)     p(X) <- B, X = Y     p(Y) <- B, Y != X, not p(X)
    """
    if not isinstance(rule.head, Disjunction):
        yield rule
        return
    options = rule.head.options
    for place, head in enumerate(options):
        cases: list[list[Body]] = []
        for other_place, other in enumerate(options):
            denied = DoubleNegation(other.pred, other.args) if other.naf else other.opposite
            if other_place == place or (other_place > place and other == head):
                continue
            if not _may_coincide(head, other):
                cases.append([(denied,)])
                continue
            same = Comparison(Relation.EQUAL, _arguments(head), _arguments(other))
            differing = denial(same), denied
            cases.append([differing, (same,)] if other_place > place else [differing])
        if sum(len(each) > 1 for each in cases) > MAX_LIKE_OPTIONS:
            message = f"too many atoms of `{clip(show_rule(rule))}` can be the same; write it as a choice"
            raise KbError("limit", message)
        for case in product(*cases):
            yield Rule(head, (*rule.body, *(element for part in case for element in part)))


def _arguments(literal: Literal) -> Term:
    return literal.args[0] if len(literal.args) == 1 else (TUPLE, *literal.args)


def _may_coincide(one: Literal, other: Literal) -> bool:
    return (one.pred, one.naf) == (other.pred, other.naf) and may_match(one.args, lookup_pattern(other.args, {}), {})


def bounds_as_constraint(rule: Rule) -> Rule:
    """Give what a composite rule says besides the rules that it implies.

    1 { a; b } 1 <- B       becomes     <- B, not 1 { a; b } 1
    a | b <- B              becomes     <- B, #false
    """
    if isinstance(rule.head, Choice) and rule.constrains:
        return Rule(Constraint(), (*rule.body, rule.head.aggregate._replace(naf=True)))
    return Rule(Constraint(), (*rule.body, NEVER))


def truth_to_comparison(element: Element, _: NewVariable) -> Element:
    """`#true` becomes `0 != 1`, and `#false` becomes `0 != 0`."""
    return Comparison(Relation.UNEQUAL, 0, int(element.value)) if isinstance(element, Truth) else element


def braces_to_count(element: Element, _: NewVariable) -> Element:
    """Count the literals between bare braces by their atom and their number of negations.

    1 { p(X) : q(X); not r }        becomes     1 <= #count{ p(X),0 : p(X), q(X); r,1 : not r }
    """
    if not isinstance(element, Aggregate) or element.aggregator:
        return element
    selections = [
        Selection(_counted(each.condition[0], n), each.condition) for n, each in enumerate(element.selections)
    ]
    return element._replace(aggregator=Aggregator.COUNT, selections=tuple(selections))


def _counted(lead: Simple, place: int) -> Terms:
    """Return the tuple that stands for one thing between bare braces. As in clingo, each comparison counts alone."""
    match lead:
        case Literal() | DoubleNegation():
            negations = int(lead.naf) if isinstance(lead, Literal) else 2
            return (lead.pred.functor, *lead.args) if lead.args else lead.pred.functor, negations
        case Comparison() | Truth():
            written = terms_of((lead,))
            return place, *variables(written), *locals_in(written)
        case Call():
            raise AssertionError("the grammar counts no test")
        case _:
            assert_never(lead)


def partial_conditional_to_sum(element: Element, _: NewVariable) -> Element:
    """Rewrite a conditional literal whose claim has arithmetic, and so may have no value.

    Such a claim fails, and so does its denial, so counting the exceptions would miss it. This counts the instances of
    the condition, and takes off those in which the claim holds.

    p(1/X) : q(X)       becomes     #sum{ 1,X : q(X); -1,X : q(X), p(1/X) } = 0
    """
    if not isinstance(element, Conditional) or not contains(terms_of((element.claim,)), Op):
        return element
    claim, condition = element
    own = tuple(dict.fromkeys(locals_in(terms_of(condition))))
    cases = Selection((1, *own), condition), Selection((-1, *own), (*condition, claim))
    return Aggregate(Aggregator.SUM, cases, None, _IS_ZERO)


def conditional_to_count(element: Element, new_variable: NewVariable) -> Element:
    """Say that a conditional literal has no exception.

    p(X) : q(X)         becomes     #count{ 0 : q(X), not p(X) } = 0
    """
    if not isinstance(element, Conditional):
        return element
    claim, condition = element

    def swapped(term: Term) -> Term:
        # A `_` means "there is some" in a positive literal and "there is none" under `not`, so denial swaps the two.
        if term == ANY:
            return Local(new_variable().name + "_", anonymous=True)
        return ANY if isinstance(term, Local) and term.anonymous else term

    if isinstance(claim, Literal):
        claim = map_literal(claim, replacing((Anything, Local, Op, Range), swapped))
    return Aggregate(Aggregator.COUNT, (Selection((0,), (*condition, denial(claim))),), None, _IS_ZERO)


SPLITTING_PASSES: tuple[SplittingPass, ...] = (split_choice, shift_disjunction)
ELEMENT_PASSES: tuple[ElementPass, ...] = (
    truth_to_comparison,
    braces_to_count,
    # This comes before the next, which takes every conditional literal that is left.
    partial_conditional_to_sum,
    conditional_to_count,
)


def implied_rules(rule: Rule) -> tuple[Rule, ...]:
    """Return the plain rules that a composite rule stands for. Each has all its variables. A plain rule has none."""
    return _split(rule) if rule.is_composite else ()


@cached(4096)
def _split(rule: Rule) -> tuple[Rule, ...]:
    rules = [rule]
    for split in SPLITTING_PASSES:
        rules = [new for each in rules for new in split(each)]
    return tuple(rules)


def conclusions(rule: Rule) -> list[Literal]:
    """Return the literals that a rule of any kind may derive."""
    return [head for each in (rule, *implied_rules(rule)) if (head := each.conclusion)]


def assumption_of_head(head: Head, body: Iterable[object], kind: type[_Assumption]) -> _Assumption | None:
    """Find `not not a` in the written or lowered body of a rule for `a`. Such a rule only allows its head."""
    if isinstance(head, Literal) and not head.naf:
        for each in body:
            if type(each) is kind and each.pred is head.pred and each.args == head.args:
                return each
    return None


def choice_assumption(rule: Rule) -> DoubleNegation | None:
    return assumption_of_head(rule.head, rule.body, DoubleNegation)


def without_choice(rule: Rule) -> Rule:
    """Return the rule that concludes what this one only allows."""
    choice = choice_assumption(rule)
    return Rule(rule.head, tuple([each for each in rule.body if each != choice])) if choice else rule
