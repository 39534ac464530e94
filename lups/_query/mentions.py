"""The terms and predicates that a rule mentions, for searching a log and for `about`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from lups._budget import in_steps
from lups._errors import KbError, clip
from lups._limits import Limits
from lups._query.listing import Listed, is_named, paged
from lups._state.keys import Facts
from lups._state.layout import everything, stored_in
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.predicates import DIRECTIVES, Predicate, predicate
from lups._syntax.quick import quick_fact
from lups._syntax.statements import Command, Verb
from lups._syntax.stored import is_command, read_command, read_rule
from lups._syntax.term_parser import TermParser
from lups._syntax.terms import Undefined, is_ground, substitute, subterms
from lups._syntax.tree import literals, terms_of
from lups._values.kinds import Row, Value, flip, is_negative, is_string, quote, show_value, unquote


class Mentioned(NamedTuple):
    """`terms` are printed, and include the subterms of compound terms."""

    terms: list[str]
    predicates: list[Predicate]


def read_sought(text: str, params: dict[str, Value], limits: Limits) -> Value:
    """Parse the one ground term that a user is searching for."""
    parser = TermParser(text, params, limits)
    try:
        term = substitute(parser.started().term(2), {})
        parser.expect("end", "the end of the term")
        if is_ground(term):
            return term
    except Undefined:
        pass
    except KbError as error:
        if error.code not in ("syntax", "unsupported"):
            raise
    advice = f"for that text write {clip(quote(text), 80)}, with its quotes"
    raise KbError(
        "syntax", f"`{clip(text, 80)}` is not one term such as ann, 42 or f(a); {advice}", {"line": 1, "column": 1}
    )


def mentioned(text: str) -> Mentioned:
    """Return what a printed fact, rule or command mentions. A strongly negated name mentions the plain name too."""
    if (fact := quick_fact(text.removeprefix("not "))) is not None:
        return Mentioned(fact[1], [predicate(fact[0], len(fact[1]))])
    command = read_command(text) if is_command(text) else Command(Verb.ASSERT, read_rule(text))
    elements = (*command.rule.elements, *command.when)
    terms = (*terms_of(elements), *(command.timing.terms if command.timing else ()))
    ground = [each for term in terms for part in subterms(term) if is_ground(part) for each in _signs(part)]
    return Mentioned(
        list(map(show_value, ground)), [each.pred for each in literals(elements) if each.pred not in DIRECTIVES]
    )


def _signs(value: Value) -> tuple[Value, ...]:
    return (value, flip(value)) if isinstance(value, str) and not is_string(value) and is_negative(value) else (value,)


class Sought(NamedTuple):
    """What a search looks for. `term` is printed, and `predicate` is a name, or a name and an arity."""

    term: str | None = None
    predicate: str | None = None

    @property
    def name(self) -> str | None:
        """The predicate's name, without sign or arity."""
        return self.predicate and self.predicate.partition("/")[0].removeprefix("-")

    def has_term(self, text: str) -> bool:
        return self.term is not None and self.term in text and self.term in mentioned(text).terms

    def has_predicate(self, text: str) -> bool:
        is_likely = self.name is not None and self.name in text
        return is_likely and any(is_named(each, self.predicate) for each in mentioned(text).predicates)


def about(view: View, term: Value, offset: int, limit: int) -> dict[str, Any]:
    """List the facts, rules and standing commands that mention a term, as `rules` does."""
    reply = paged(view, lambda table: dict(_mentioning(view, table, term)), offset, limit)
    if not any(reply["counts"].values()) and isinstance(term, str):
        other = unquote(term) if is_string(term) else quote(term)
        if view.knows(other):
            reply["warnings"] = [
                f"nothing mentions {clip(term, 80)}, but the base knows {clip(other, 80)}, another term"
            ]
    return reply


def _mentioning(view: View, table: Listed, term: Value) -> Iterator[tuple[Row, Stamp]]:
    sought, found = Sought(show_value(term)), view.stamped(table, everything(table))
    wanted = {term, flip(term)} if isinstance(term, str) and not is_string(term) and not is_negative(term) else {term}
    for rows in in_steps(found):
        if isinstance(table, Facts):
            near = [row for row in rows if not wanted.isdisjoint(row) or tuple in map(type, row)]
            hits = [row for row in near if any(not wanted.isdisjoint(subterms(arg)) for arg in row)]
        else:
            hits = [row for row in rows if sought.has_term(stored_in(row).text)]
        yield from ((row, found[row]) for row in hits)
