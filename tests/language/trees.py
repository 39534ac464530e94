"""The slow evaluator's own trees, made from the parser's. Nothing else of `lups` reaches the evaluator."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from lups._context import Limits
from lups._rules.parsing import parse_query, parse_update
from lups._syntax import rule as syntax_rule
from lups._syntax import stored, terms, traversal, tree
from lups._syntax.statements import Command
from lups._syntax.terms import ANY, NOW, Local, Var

__all__ = ["ANY", "NOW", "Local", "Var"]
UNDEFINED = "#undefined/0"
# This prefix to a predicate names a hidden one, whose atoms hold when those of the predicate do not.
UNLESS = "#unless "
CHOICE, DISJUNCTION = "choice", "disjunction"


@dataclass(frozen=True)
class Op:
    """Arithmetic, a function such as `@div`, or the range `..`."""

    op: str
    args: tuple


class Literal(NamedTuple):
    """`pred` is `name/arity`, with a leading `-` under strong negation."""

    pred: str
    args: tuple
    naf: bool = False


class Comparison(NamedTuple):
    op: str
    args: tuple


class Aggregate(NamedTuple):
    """`args` has all its terms: those of the guards, and then those of each element's tuple and condition.

    `function` is `{}` for bare braces, and `:` for a conditional literal. `guards` are signs, and each of `elements`
    is the length of a tuple, with a condition whose arguments only keep their places.
    """

    function: str
    naf: bool
    guards: tuple
    elements: tuple
    args: tuple

    def opened(self):
        """The guards as (sign, term), and the elements as (terms, condition)."""
        args = iter(self.args)

        def take(count):
            return tuple(next(args) for _ in range(count))

        guards = list(zip(self.guards, take(len(self.guards)), strict=True))
        return guards, [(take(n), [c._replace(args=take(len(c.args))) for c in cond]) for n, cond in self.elements]


class Rule(NamedTuple):
    """`constraint` is also set for a `CHOICE`, whose one head is an aggregate, and for a `DISJUNCTION`."""

    heads: tuple
    body: tuple = ()
    constraint: bool | str = False

    @property
    def elements(self):
        return self.heads + self.body


def _term(term):
    if isinstance(term, terms.Op):
        return Op(getattr(term.function, "sign", None) or term.function.name, tuple(map(_term, term.operands)))
    if isinstance(term, terms.Range):
        return Op("..", (_term(term.low), _term(term.high)))
    if isinstance(term, Decimal):
        return Fraction(term)
    return tuple(map(_term, term)) if isinstance(term, tuple) else term


def _element(each):
    if isinstance(each, tree.Literal):
        return Literal(str(each.pred), _term(each.args), each.naf)
    if isinstance(each, tree.Comparison):
        return Comparison(each.relation.sign, _term((each.left, each.right)))
    if isinstance(each, tree.Call):
        return Comparison("=", (Op(each.function.name, _term(each.args)), "false" if each.naf else "true"))
    if isinstance(each, tree.DoubleNegation):
        return Literal(UNLESS + str(each.pred), _term(each.args), True)
    if isinstance(each, tree.Truth):
        return Comparison("=", (0, int(not each.value)))
    is_conditional = isinstance(each, tree.Conditional)
    function = ":" if is_conditional else each.aggregator.value if each.aggregator else "{}"
    guards = () if is_conditional else each.guards
    elements = [(_term(own), _elements(condition)) for own, condition in each.selections]
    args = [*(_term(guard.term) for guard in guards)]
    args += (term for own, condition in elements for term in (*own, *(arg for c in condition for arg in c.args)))
    shapes = tuple((len(own), tuple(c._replace(args=(0,) * len(c.args)) for c in cond)) for own, cond in elements)
    signs = tuple(guard.relation.sign for guard in guards)
    return Aggregate(function, not is_conditional and each.naf, signs, shapes, tuple(args))


def _elements(elements):
    return tuple(map(_element, elements))


def _rule(rule):
    kinds = {tree.Literal: False, tree.Constraint: True, tree.Choice: CHOICE, tree.Disjunction: DISJUNCTION}
    return Rule(_elements(traversal.head_elements(rule.head)), _elements(rule.body), kinds[type(rule.head)])


@lru_cache(1_000)
def read_rule(text):
    return _rule(stored.read_rule(text))


class Update(NamedTuple):
    """`required` has the body of each `require`."""

    commands: tuple
    required: tuple = ()


@lru_cache(1_000)
def update_of(text):
    update = parse_update(text, {}, Limits())
    facts = [syntax_rule.Rule(tree.Literal(pred, row)) for pred, rows in update.facts.items() for row in rows]
    commands = [
        each._replace(
            rule=_rule(each.rule), when=_elements(each.when), timing=each.timing and _term(tuple(each.timing))
        )
        for each in (*(Command("assert", fact) for fact in facts), *update.commands)
    ]
    return Update(tuple(commands), tuple(map(_elements, update.required)))


def commands_of(text):
    return update_of(text).commands


@lru_cache(1_000)
def body_of(text):
    return _elements(parse_query(f"holds {text}", {}, Limits()).body)


def _show_term(term):
    if isinstance(term, Op):
        text = term.op.join(map(_show_term, term.args))
        return text if term.op == ".." else f"({text})"
    if isinstance(term, tuple):
        return f"{term[0]}({','.join(map(_show_term, term[1:]))})"
    return "_" if term == ANY else term.name if isinstance(term, Var) else str(term)


def show_rule(rule):
    def show(each):
        if isinstance(each, Comparison):
            return f" {each.op} ".join(map(_show_term, each.args))
        name = each.pred.rpartition("/")[0]
        return "not " * each.naf + (_show_term((name, *each.args)) if each.args else name)

    head = "constraint " * bool(rule.constraint and rule.heads) + " | ".join(map(show, rule.heads))
    return f"{head} <- {', '.join(map(show, rule.body))}" if rule.body else head
