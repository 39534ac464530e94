"""Flat rules, which are only literals over simple values. Programs write them by the thousand, in a few forms.

    <- q(1,2), q(3,4)           1 { has(7,red); has(7,blue) } 1 <- node(7)           p(1) | q(1)

What a form decides is worked out once for all its rules.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple, assert_never

from lups._caches import cached
from lups._syntax.predicates import DIRECTIVES, Predicate
from lups._syntax.terms import Term
from lups._syntax.tree import (
    Body,
    Choice,
    Constraint,
    Disjunction,
    Head,
    Literal,
    Rule,
    Selection,
)
from lups._values.kinds import ATOMIC, Row

# A bound is part of the form, and so must be one that clingo has.
_LARGEST_BOUND = 10**9
_NO_OPTIONS = Constraint()


class RuleForm(NamedTuple):
    """All of a flat rule but its values.

    `head` is one without its literals, or None for a single literal. `signs` are the predicate and the `naf` of each
    literal, the head's first.
    """

    head: Constraint | Choice | Disjunction | None
    in_body: int
    signs: tuple[tuple[Predicate, bool], ...]

    def rule(self, values: Iterable[Term]) -> Rule:
        terms = iter(values)
        found = tuple([Literal(pred, tuple(islice(terms, pred.arity)), naf) for pred, naf in self.signs])
        in_head = len(found) - self.in_body
        return Rule(self._head(found[:in_head]), found[in_head:])

    def _head(self, own: tuple[Literal, ...]) -> Head:
        match self.head:
            case None:
                return own[0]
            case Constraint() | Disjunction():
                return type(self.head)(own)
            case Choice(bare):
                return Choice(bare._replace(selections=tuple([Selection((), (each,)) for each in own])))
            case _:
                assert_never(self.head)


class Flat(NamedTuple):
    form: RuleForm
    row: Row


_shared_form = cached(1024)(RuleForm)


@cached(30_000)
def flat_parts(rule: Rule) -> Flat | None:
    """None unless the rule is flat."""
    if (parted := _parted(rule.head)) is None:
        return None
    signs, row = [], list[Any]()
    for each in parted[1] + rule.body:
        if type(each) is not Literal or each.pred in DIRECTIVES:
            return None
        signs.append((each.pred, each.naf))
        row += each.args
    if not ATOMIC.issuperset(map(type, row)):
        return None
    return Flat(_shared_form(parted[0], len(rule.body), tuple(signs)), tuple(row))


def _parted(head: Head) -> tuple[Constraint | Choice | Disjunction | None, Body] | None:
    match head:
        case Literal():
            return None, (head,)
        case Constraint():
            return _NO_OPTIONS, head.options
        case Disjunction():
            # An option that stands twice changes the rules that it implies.
            return (Disjunction(()), head.options) if len(set(head.options)) == len(head.options) else None
        case Choice(own):
            is_bare = own.aggregator is None and all(len(each.condition) == 1 for each in own.selections)
            if is_bare and all(type(term) is int and abs(term) < _LARGEST_BOUND for _, term in own.guards):
                return Choice(own._replace(selections=())), tuple([each.condition[0] for each in own.selections])
            return None
        case _:
            assert_never(head)
