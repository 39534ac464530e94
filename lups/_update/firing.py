"""From due commands to the rules that they fire: variables filled in, arithmetic computed, ranges spread out."""

from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from itertools import count, product
from math import prod
from typing import NamedTuple

from lups._errors import KbError, over_limit
from lups._limits import Limits
from lups._state.layout import fact_rule
from lups._syntax.printer import show_atoms, show_rule
from lups._syntax.rules import has_range
from lups._syntax.terms import Binding, Op, Row, Term, Undefined, Var, bounded, members, substitute
from lups._syntax.tree import Comparison, Rule, fill, variables_of
from lups._syntax.unify import kind_of
from lups._update.instances import Piece


class Kind(NamedTuple):
    verb: str
    event: bool
    by: str | None = None


class Batch:
    """The rules fired by commands of one kind. Ground facts are kept as rows, by table."""

    def __init__(self, facts: dict[str, list[Row]] | None = None) -> None:
        self.facts = facts or {}
        self.rules: list[Piece] = []

    def __len__(self) -> int:
        return sum(map(len, self.facts.values())) + len(self.rules)

    def add(self, rule: Rule, holes: Sequence[Rule], limits: Limits) -> int:
        """Add a filled rule, and return how many rules that made."""
        if not holes and (rows := spread_fact(rule, limits)) is not None:
            if rows:
                self.facts.setdefault(kind_of(rule.heads[0]), []).extend(rows)
            return len(rows)
        pieces = [piece for each in spread(rule, limits) if not (piece := Piece(each, holes)).leaves_out(each)]
        for piece in pieces:
            if piece.rule.is_fact:
                self.facts.setdefault(kind_of(rule.heads[0]), []).append(piece.rule.heads[0].args)
            else:
                self.rules.append(piece)
        return len(pieces)

    def pieces(self, but: Container[str] = ()) -> Iterator[Piece]:
        yield from self.rules
        for table, rows in self.facts.items():
            if table not in but:
                yield from (Piece(fact_rule(table, row)) for row in rows)

    def texts(self) -> list[str]:
        texts = [show_piece(piece) for piece in self.rules]
        for table, rows in self.facts.items():
            texts += show_facts(table, rows)
        return list(dict.fromkeys(texts))


def show_facts(table: str, rows: Sequence[Row]) -> list[str]:
    atoms = show_atoms(table.lstrip("!"), rows)
    return ["not " + atom for atom in atoms] if table[0] == "!" else atoms


def show_piece(piece: Piece) -> str:
    holes = "; ".join(map(show_rule, piece.holes))
    return show_rule(piece.rule) + (f" % except {holes}" if holes else "")


def check_fired(total: int, limits: Limits) -> None:
    if total > limits.fired:
        raise KbError("limit", over_limit("the update fires too many rules", limits.fired, "--max-fired"))


def filled(rule: Rule, binding: Binding, limits: Limits) -> Rule | None:
    """None where the instance does not exist."""
    try:
        rule = fill(rule, binding)
    except Undefined:
        return None
    for each in rule.elements if binding else ():
        for arg in each.args:
            if isinstance(arg, tuple):
                bounded(arg, limits.depth)
    return rule


def spread_fact(rule: Rule, limits: Limits) -> list[Row] | None:
    """The rows of a fact whose ranges are ground, or None for any other rule."""
    if rule.body or rule.constraint or variables_of(rule.heads):
        return None
    return [rule.heads[0].args] if rule.is_fact else _alternatives(rule.heads[0].args, limits)


def spread(rule: Rule, limits: Limits, *, open_ranges: bool = True) -> list[Rule]:
    """One rule for each member of the head's ranges. A range over variables moves to the body, as `V = A..B`."""
    if rule.constraint or not any(map(has_range, rule.heads[0].args)):
        return [rule]
    head, extra = rule.heads[0], list[Comparison]()
    taken = variables_of(rule.elements)
    names = (var for n in count(1) if (var := Var(f"V{n}")) not in taken)

    def lift(term: Term) -> Term:
        if isinstance(term, tuple):
            return tuple(map(lift, term))
        if not isinstance(term, Op):
            return term
        term = Op(term.op, tuple(map(lift, term.args)))
        if term.op == ".." and variables_of([Comparison("=", term.args)]):
            extra.append(Comparison("=", (next(names), term)))
            return extra[-1].args[0]  # type: ignore[no-any-return]
        return term

    args = tuple(map(lift, head.args))
    if extra and not open_ranges:
        return [rule]
    return [Rule((head._replace(args=row),), (*rule.body, *extra)) for row in _alternatives(args, limits)]


def _alternatives(args: Row, limits: Limits) -> list[Row]:
    choices = [_members(arg, limits) for arg in args]
    if prod(map(len, choices)) > limits.range:
        raise KbError("limit", over_limit("the ranges of one head give too many rules", limits.range, "--max-range"))
    return list(product(*choices))


def _members(term: Term, limits: Limits) -> Sequence[Term]:
    if not has_range(term):
        return (term,)
    if isinstance(term, tuple):
        return _alternatives(term, limits)
    assert isinstance(term, Op)
    found: list[Term] = []
    for args in _alternatives(term.args, limits):
        if term.op == "..":
            found += members(args[0], args[1], limits.range - len(found))
        else:
            with suppress(Undefined):
                found.append(substitute(Op(term.op, args), {}))
    return found
