"""Small pieces of clingo's syntax."""

from collections.abc import Iterable
from itertools import count

from lups._syntax.printer import show_term
from lups._syntax.terms import Anything, Term, Terms, Var, replacing


def statement(head: str, body: Iterable[str]) -> str:
    text = "; ".join(body)
    return f"{head} :- {text}.".lstrip() if text else f"{head}." if head else ":- #true."


def as_tuple(terms: Iterable[Term]) -> str:
    return "(" + "".join(show_term(term) + "," for term in terms) + ")"


def inequality(left: str, sign: str, right: object) -> str:
    """Write a comparison between tuples. From a bare one clingo infers a range to count through, which can be vast."""
    return f"({left},){sign}({right},)"


def with_variables(args: Terms) -> Terms:
    """Give each `_` in the arguments of a `not` literal a variable of its own."""
    names = count()
    return tuple(map(replacing(Anything, lambda _: Var(f"W{next(names)}")), args))
