"""Small pieces of clingo's syntax."""

from collections.abc import Iterable
from itertools import count

from lups._syntax.printer import show_term
from lups._syntax.terms import ANY, Term, Terms, Var, map_parts


def statement(head: str, body: Iterable[str]) -> str:
    text = "; ".join(body)
    return f"{head} :- {text}.".lstrip() if text else f"{head}." if head else ":- #true."


def as_tuple(terms: Iterable[Term]) -> str:
    return "(" + "".join(show_term(term) + "," for term in terms) + ")"


def inequality(left: str, sign: str, right: object) -> str:
    """From bare inequalities clingo infers ranges to count through, which can be vast or endless. Tuples hide them."""
    return f"({left},){sign}({right},)"


def with_variables(args: Terms) -> Terms:
    """The arguments of a `not` literal, with a variable of its own for each `_`."""
    names = count()

    def name(term: Term) -> Term:
        return Var(f"W{next(names)}") if term == ANY else map_parts(term, name)

    return tuple(map(name, args))
