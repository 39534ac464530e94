"""Rules, and their instances under a binding."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple, assert_never

from lups._caches import cached
from lups._syntax.terms import Op, Term, TermMap, Terms, Var, as_row, computed, substitute, substitute_leniently
from lups._syntax.traversal import (
    head_elements,
    local_names,
    map_children,
    map_head_children,
    map_selection,
    terms_of,
    variables_of,
)
from lups._syntax.tree import (
    DIRECTIVES,
    Body,
    Call,
    Choice,
    Constraint,
    Disjunction,
    Head,
    Literal,
    Predicate,
    Selection,
    predicate,
)
from lups._values.kinds import Row, unquote


class Fact(NamedTuple):
    """A rule with a ground head and no body."""

    pred: Predicate
    row: Row
    naf: bool


class Rule(NamedTuple):
    head: Head
    body: Body = ()

    @property
    def elements(self) -> Body:
        return head_elements(self.head) + self.body

    @property
    def variables(self) -> tuple[Var, ...]:
        return _variables_of_rule(self)

    @property
    def conclusion(self) -> Literal | None:
        """The literal that the rule derives, or None if it is a constraint or a composite rule."""
        match self.head:
            case Literal():
                return self.head
            case Constraint() | Choice() | Disjunction():
                return None
            case _:
                assert_never(self.head)

    @property
    def directive(self) -> Predicate | None:
        """The reserved predicate in the head, if the rule is a weak constraint or a `#show`."""
        return self.head.pred if isinstance(self.head, Literal) and self.head.pred in DIRECTIVES else None

    @property
    def is_composite(self) -> bool:
        """Whether it stands for several plain rules, which `implied_rules` gives."""
        match self.head:
            case Literal() | Constraint():
                return False
            case Choice() | Disjunction():
                return True
            case _:
                assert_never(self.head)

    @property
    def constrains(self) -> bool:
        """Whether the rule is a constraint, or a choice with bounds, which act as a constraint."""
        head = self.head
        return bool(head.aggregate.guards) if isinstance(head, Choice) else isinstance(head, Constraint)

    @property
    def fact(self) -> Fact | None:
        head = None if self.body else self.conclusion
        return Fact(head.pred, args, head.naf) if head and (args := as_row(head.args)) is not None else None


def unused_variables(rule: Rule) -> Iterator[Var]:
    taken = {var.name for var in rule.variables} | local_names(rule.elements)
    return (Var(name) for n in count(1) if (name := f"V{n}") not in taken)


@cached(8192)
def _variables_of_rule(rule: Rule) -> tuple[Var, ...]:
    return variables_of(rule.elements)


def listed_by(rule: Rule) -> list[Predicate]:
    """Return the predicate that `#show p/1` names, or nothing for a bare `#show`."""
    functor, _, arity = unquote(str(terms_of(head_elements(rule.head))[0])).rpartition("/")
    return [predicate(functor, int(arity))] if functor else []


def map_terms(rule: Rule, change: TermMap, inside: TermMap | None = None) -> Rule:
    """Change every term of a rule. If `inside` is given, it changes the terms of the inner scopes instead."""

    def on_selection(selection: Selection) -> Selection:
        return map_selection(selection, inside or change)

    head = map_head_children(rule.head, change, on_selection)
    return Rule(head, tuple([map_children(each, change, on_selection) for each in rule.body]))


def fill(rule: Rule, binding: Mapping[Var, Term]) -> Rule:
    """Return the instance of a rule under a binding.

    Raises `Undefined` for arithmetic without a value, except inside an aggregate, where that only drops one element.
    """
    filled = map_terms(rule, lambda term: substitute(term, binding), lambda term: substitute_leniently(term, binding))
    for each in filled.body:
        if isinstance(each, Call):
            computed(Op(each.function, each.args))
    return filled


def fill_body(body: Body, binding: Mapping[Var, Term]) -> Body:
    return fill(Rule(Constraint(), body), binding).body


def instance_of(rule: Rule, values: Terms) -> Rule:
    """Return the instance of a rule that has these terms for its variables, in order. Raises `Undefined`."""
    return fill(rule, dict(zip(rule.variables, values, strict=True)))
