"""Holes: the instances that have been cut out of a rule.

A hole is a pattern for the values of the rule's variables. Arithmetic in it means just the values that it can give, so
`2*H` is the even numbers. Two kinds of condition can narrow a hole:

    p(X) <- q(X)    displaced by    p(Y) <- q(X)                    X = H, once H is a known term
    p(X+1) <- q(X)  displaced by    p(Y) <- q(X) except Y = 2       X = H, unless H+1 fits 2

The first is needed because an open variable stands only for known terms, and more become known later.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeAlias

from lups._errors import KbError
from lups._rules.binding import inverted
from lups._rules.lowering import unsafe_variable
from lups._rules.unify import Foreign, covers, printable, unifiers
from lups._syntax.rule import Rule, instance_of
from lups._syntax.terms import (
    Op,
    Substitution,
    Term,
    Terms,
    Undefined,
    Var,
    all_ground,
    computed,
    contains,
    is_ground,
    substitute,
    substitute_all,
    variables,
)
from lups._syntax.tree import ANSWER, KNOWN, Body, Constraint, Literal
from lups._values.kinds import Row, Value

# A term of a pattern, and what it has to fit.
_Pair: TypeAlias = tuple[Term, Term]


class KnownTerms(Protocol):
    def knows(self, term: Value) -> bool: ...

    def known(self) -> Iterable[Value]: ...


class Spared(NamedTuple):
    """An instance stays out of a hole if `terms`, over the hole's variables, fit `pattern`, which has its own."""

    terms: Terms
    pattern: Terms


class Hole(NamedTuple):
    """A set of instances that has been cut out of a rule.

    `pattern` has a term for each of the rule's variables. The hole applies only once the terms in `known` are known
    terms.
    """

    pattern: Terms
    known: Terms = ()
    unless: tuple[Spared, ...] = ()

    @property
    def is_conditional(self) -> bool:
        return bool(self.known or self.unless)

    @property
    def is_plain(self) -> bool:
        """Whether plain unification with the pattern decides what is in the hole."""
        return not self.is_conditional and not contains(self.pattern, Op)

    @property
    def is_everything(self) -> bool:
        return not self.is_conditional and self.pattern == variables(self.pattern)

    @property
    def conditions(self) -> Body:
        """The hole as a body, whose first literal stands for the instance. The body leaves out `unless`."""
        return (Literal(ANSWER, self.pattern), *(Literal(KNOWN, (term,)) for term in self.known))

    @property
    def is_decidable(self) -> bool:
        """Whether an instance determines the hole's own variables. Arithmetic such as `H*H` prevents that."""
        return not contains(self.pattern, Op) or unsafe_variable(Rule(Constraint(), self.conditions)) is None

    def has(self, values: Row, terms: KnownTerms) -> bool:
        """Whether the ground instance with these values is in the hole."""
        if values == self.pattern and not self.is_conditional:
            return True
        return any(
            map(self._is_not_spared, _bindings(list(zip(self.pattern, values, strict=True)), self.known, {}, terms))
        )

    def contains(self, values: Terms) -> bool:
        """Whether every instance with these values is sure to be in the hole, whatever terms are known."""
        binding = None if self.known else fitted(self.pattern, values)
        return binding is not None and self._is_not_spared(binding)

    def spares(self, values: Terms) -> bool:
        """Whether one of the exceptions is sure to keep every instance with these values out of the hole."""
        if (binding := fitted(self.pattern, values)) is not None:
            for terms, pattern in self.unless:
                with suppress(Undefined, KbError):
                    if fitted(pattern, substitute_all(terms, binding)) is not None:
                        return True
        return False

    def _is_not_spared(self, binding: Substitution) -> bool:
        """Whether it is certain that no exception applies. One that still has variables may apply."""
        for terms, pattern in self.unless:
            values = tuple([value for term in terms if (value := _value(term, binding)) is not None])
            if len(values) < len(terms) or not _is_closed(("", *terms), binding) or may_fit(pattern, values):
                return False
        return True


def may_fit(pattern: Terms, values: Terms) -> bool:
    """Return False only if no values for the variables on both sides could make them equal."""
    if all_ground(values):
        return fitted(pattern, values) is not None
    # Open arithmetic unifies with no number, yet may give it.
    ours, theirs = (Rule(Literal(ANSWER, terms)) for terms in (values, pattern))
    return contains((*values, *pattern), Op) or bool(unifiers(ours, theirs))


def fitted(pattern: Terms, values: Terms) -> Substitution | None:
    """Match one way: return the values for the pattern's variables that turn it into `values`, if there are any."""
    binding: Substitution = {}
    return binding if _fit(list(zip(pattern, values, strict=True)), binding) == [] else None


def _bindings(pairs: list[_Pair], known: Terms, binding: Substitution, terms: KnownTerms) -> Iterator[Substitution]:
    stuck = _fit(pairs, binding)
    if stuck is None or not known:
        if stuck == []:
            yield binding
        return
    need, *rest = known
    candidates: Iterable[Term]
    if _is_closed(need, binding):
        candidates = [value] if is_ground(value := _value(need, binding)) and terms.knows(value) else []
    else:
        candidates = terms.known()
    for candidate in candidates:
        yield from _bindings([*stuck, (need, candidate)], tuple(rest), dict(binding), terms)


def _fit(pairs: list[_Pair], binding: Substitution) -> list[_Pair] | None:
    """Extend `binding`. Return the arithmetic that could not be solved, or None if the pairs cannot fit."""
    stuck: list[_Pair] = []
    while pairs:
        term, value = pairs.pop()
        if isinstance(term, Var) and term not in binding:
            binding[term] = value
            pairs, stuck = [*stuck, *pairs], []
        elif _is_closed(term, binding):
            if _value(term, binding) != value:
                return None
        elif isinstance(term, Op):
            # The pair is retried once one of its variables is bound, and is then checked by computing it.
            stuck.append((term, value))
            pairs += _operand_pairs(term, value, binding)
        elif isinstance(term, tuple) and isinstance(value, tuple) and len(term) == len(value):
            pairs += zip(term, value, strict=True)
        else:
            return None
    return stuck


def _operand_pairs(operation: Op, value: Term, binding: Substitution) -> list[_Pair]:
    """Return what the operands of an operation with variables have to fit, if that can be told."""
    if isinstance(value, Op) and value.function is operation.function:
        return list(zip(operation.operands, value.operands, strict=True))
    with suppress(Undefined, KbError):
        operands = [substitute(each, binding) if _is_closed(each, binding) else each for each in operation.operands]
        if is_ground(value) and (found := inverted(Op(operation.function, tuple(operands)), value)):
            unknown, inverse = found
            return [(unknown, computed(inverse))]
    return []


def _is_closed(term: Term, binding: Substitution) -> bool:
    return all(var in binding for var in variables((term,)))


def _value(term: Term, binding: Substitution) -> Term | None:
    """Fill a term in. Return None if its arithmetic has no value or one out of range, which no instance has."""
    with suppress(Undefined, KbError):
        return substitute(term, binding)
    return None


def as_rules(rule: Rule, holes: Iterable[Hole]) -> list[Rule]:
    """Return the patterns of a rule's holes as instances of the rule."""
    instances = []
    for hole in holes:
        with suppress(Undefined):
            instances.append(printable(instance_of(rule, substitute_all(hole.pattern, names_in(rule, hole)))))
    return list(dict.fromkeys(instances))


def names_in(rule: Rule, hole: Hole) -> Substitution:
    """Name a hole's variables for printing. Where it can, each takes the name of the rule's variable in its place."""
    names: Substitution = {}
    for var, term in zip(rule.variables, hole.pattern, strict=True):
        if isinstance(term, Var):
            names.setdefault(term, var)
    every = variables((*hole.pattern, *(term for spared in hole.unless for term in spared.pattern)))
    return names | {var: Foreign(var.name) for var in every if var not in names}


class Piece(NamedTuple):
    """The instances of `rule`, less those of the rules in `without`."""

    rule: Rule
    without: Sequence[Rule] = ()

    def leaves_out(self, instance: Rule) -> bool:
        return instance in self.without or any(covers(each, instance) for each in self.without)

    def holes(self) -> list[Hole]:
        return [Hole(each.ours) for left_out in self.without for each in unifiers(self.rule, left_out)]
