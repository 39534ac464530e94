"""The slow evaluator's own trees, made from the parser's. Nothing else of `lups` reaches the evaluator."""

from dataclasses import dataclass
from typing import NamedTuple

from lups._limits import Limits
from lups._rules.parsing import parse_query, parse_update
from lups._syntax import stored, terms, tree
from lups._syntax.terms import ANY, Var

__all__ = ["ANY", "Var"]
UNDEFINED = "#undefined/0"


@dataclass(frozen=True)
class Op:
    """Arithmetic, or the range `..`."""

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


class Rule(NamedTuple):
    heads: tuple
    body: tuple = ()
    constraint: bool = False

    @property
    def elements(self):
        return self.heads + self.body


def _term(term):
    if isinstance(term, terms.Op):
        return Op(term.function.sign, tuple(map(_term, term.operands)))
    if isinstance(term, terms.Range):
        return Op("..", (_term(term.low), _term(term.high)))
    return tuple(map(_term, term)) if isinstance(term, tuple) else term


def _elements(elements):
    return tuple(
        Literal(str(each.pred), _term(each.args), each.naf)
        if isinstance(each, tree.Literal)
        else Comparison(each.relation.sign, _term((each.left, each.right)))
        for each in elements
    )


def _rule(rule):
    return Rule(_elements(tree.head_literals(rule.head)), _elements(rule.body), isinstance(rule.head, tree.Constraint))


def read_rule(text):
    return _rule(stored.read_rule(text))


def commands_of(text):
    update = parse_update(text, {}, Limits())
    facts = [tree.Rule(tree.Literal(pred, row)) for pred, rows in update.facts.items() for row in rows]
    commands = [*(tree.Command("assert", fact) for fact in facts), *update.commands]
    return [each._replace(rule=_rule(each.rule), when=_elements(each.when)) for each in commands]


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
