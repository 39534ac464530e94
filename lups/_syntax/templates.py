"""Rules that differ only in their constants, as one template and a row of constants for each rule.

    ok(U) <- role(U,r1), level(U,L), L > 3.                                               r1, 3
    ok(U) <- role(U,"ops"), level(U,L), L > 5.    ok(U) <- role(U,$0), level(U,L), L > $1    "ops", 5

Programs write such rules by the thousand. Whatever the template decides is worked out once for all of its *members*:
how they are parsed (`template_cache.py`) and printed, which rows store them and which index finds them
(`_state/templates.py`), and what clingo is given (`_asp/program.py`).
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, cast

from lups._budget import LONG_TEXT, spend
from lups._caches import Interned
from lups._syntax.rule import Rule, map_terms
from lups._syntax.terms import (
    Anonymous,
    Anything,
    Binding,
    Now,
    Op,
    Range,
    Term,
    Terms,
    Var,
    contains,
    is_ground,
    map_parts,
    occurrences,
    replacing,
    variables,
)
from lups._syntax.traversal import literals, outer_literals, terms_of, unfolded, written_terms
from lups._syntax.tree import Call, Choice, Constraint, Literal, Predicate
from lups._values.kinds import ATOMIC, Pattern, Row, Value, show_row

# No text of a user's can hold this character.
_MARK = "\0"
_PLAIN_TERMS = frozenset([*ATOMIC, Var, Anonymous, Anything])


class Parameter(Var):
    """A place where the members of a template have a constant."""


class TemplateRule(Rule):
    """A rule that knows its template. It equals the plain rule with the same head and body."""

    template: "Template"
    constants: Row

    def __repr__(self) -> str:
        return repr(Rule(*self))


@dataclass(frozen=True, eq=False)
class Template(Interned):
    """`rule` has a different parameter for each ground term that is not inside another."""

    rule: Rule
    parameters: tuple[Parameter, ...]

    def filled(self, terms: Iterable[Term]) -> Rule:
        """Put a term in the place of each parameter, without computing any arithmetic."""
        given = dict(zip(self.parameters, terms, strict=True))
        return map_terms(self.rule, replacing(Parameter, given.__getitem__))

    def member(self, constants: Row) -> TemplateRule:
        if self._literals is None:
            return _member(self.filled(constants), self, constants)
        terms, pickers = constants + self._literals[0], self._literals[1]
        found = tuple([Literal(pred, pick(terms), naf) for pred, pick, naf in pickers])
        rule = Rule(found[0], found[1:]) if self.rule.conclusion else Rule(self.rule.head, found)
        return _member(rule, self, constants)

    @cached_property
    def _literals(self) -> tuple[Terms, Sequence[tuple[Predicate, Callable[[Terms], Terms], bool]]] | None:
        """For a rule of literals over constants and variables: its variables, and where each literal finds its terms.

        Picking those from a member's constants followed by the variables is several times faster than `filled`.
        """
        rule, found = self.rule, outer_literals(self.rule.elements)
        columns = {term: column for column, term in enumerate(dict.fromkeys((*self.parameters, *rule.variables)))}
        is_plain = (rule.conclusion or rule.head == Constraint()) and len(found) == len(rule.elements)
        if not is_plain or not columns.keys() >= set(terms_of(found)):
            return None
        pickers = [(pred, picker([columns[cast(Var, arg)] for arg in args]), naf) for pred, args, naf in found]
        return tuple(columns)[len(self.parameters) :], pickers

    def pattern(self, binding: Binding) -> Pattern:
        return tuple(map(binding.get, self.parameters))

    def columns(self, terms: Iterable[Term]) -> list[int]:
        """Return the positions, in a row of constants, of those of the terms that are parameters."""
        return [int(term.name[1:]) for term in terms if isinstance(term, Parameter)]

    @cached_property
    def has_variables(self) -> bool:
        return len(self.rule.variables) > len(self.parameters)

    @cached_property
    def written_terms(self) -> Callable[[Row], Row]:
        """The function from a member's constants to the terms that writing it makes known."""
        found = (each for each in literals(self.rule.elements) if not Rule(each).directive)
        return picker(self.columns(arg for each in found for arg in each.args))

    @cached_property
    def fires_as_written(self) -> bool:
        """Whether a member has no ground arithmetic to compute, no range to spread and no `#now` to fill in."""
        terms = terms_of(self.rule.elements)
        operands = [each.operands for each in occurrences(terms, Op)]
        operands += [each.args for each in self.rule.body if isinstance(each, Call)]
        is_open = all(any(type(var) is not Parameter for var in variables(each)) for each in operands)
        return is_open and not contains(terms, Range) and not contains(terms, Now)

    @cached_property
    def is_relational(self) -> bool:
        """Whether a member has only literals without arithmetic, some of which may be the atoms of a plain choice."""
        rule, parts = self.rule, list(self.rule.elements)
        if isinstance(rule.head, Choice):
            choice = rule.head.aggregate
            if choice.aggregator or any(len(each.condition) > 1 for each in choice.selections):
                return False
            parts = unfolded(parts)[1:]
        is_plain = all(isinstance(each, Literal) for each in parts)
        return is_plain and not (rule.directive or self._computed) and self.fires_as_written

    @cached_property
    def _computed(self) -> list[int]:
        """The columns whose constants take part in arithmetic."""
        terms = terms_of(self.rule.elements)
        found = self.columns(variables((*occurrences(terms, Op), *occurrences(terms, Range))))
        weights = self.rule.head.aggregate.selections if isinstance(self.rule.head, Choice) else ()
        return found + self.columns(term for each in weights for term in each.terms[:1])

    @cached_property
    def _comparable(self) -> list[list[int]]:
        """The groups of columns that stand at one position of one predicate."""
        groups: dict[Hashable, list[Term]] = {}
        for literal in literals(self.rule.elements):
            for position, arg in enumerate(literal.args):
                groups.setdefault((literal.pred, position), []).extend(variables((arg,)))
        return [columns for terms in groups.values() if len(columns := self.columns(terms)) > 1]

    def variant(self, constants: Row) -> Hashable:
        """Return all that lowering and storage can tell about a member beyond its template.

        They compare constants only at one position of one predicate, and solve arithmetic by its constants' kinds.
        """
        equal = [list(map((values := [constants[n] for n in group]).index, values)) for group in self._comparable]
        return (self, *map(tuple, equal), *[(type(constants[n]), constants[n] == 0) for n in self._computed])

    def sample(self, constants: Row) -> Rule:
        """Return a member of the same variant, with a `placeholder` for each constant that arithmetic does not read."""
        terms: list[Value] = list(map(placeholder, range(len(constants))))
        for group in self._comparable:
            values = [constants[column] for column in group]
            for column in group:
                terms[column] = placeholder(group[values.index(constants[column])])
        for column in self._computed:
            terms[column] = constants[column]
        return self.filled(terms)


def as_member(rule: Rule) -> TemplateRule:
    if isinstance(rule, TemplateRule):
        return rule
    constants: dict[Parameter, Value] = {}

    def abstract(term: Term) -> Term:
        if not is_ground(term):
            return map_parts(term, abstract)
        constants[parameter := Parameter(f"${len(constants)}")] = term
        return parameter

    return _member(rule, Template(map_terms(rule, abstract), tuple(constants)), tuple(constants.values()))


def terms_written_in(rule: Rule) -> Sequence[Value]:
    """Return the terms that asserting a rule makes known."""
    if isinstance(rule, TemplateRule):
        return rule.template.written_terms(rule.constants)
    return written_terms(rule.elements)


def fires_as_written(rule: Rule) -> bool:
    """Whether a rule has nothing to compute, spread or fill in. Without a template, a compound gives False."""
    if isinstance(rule, TemplateRule):
        return rule.template.fires_as_written
    return Call not in map(type, rule.body) and _PLAIN_TERMS.issuperset(map(type, terms_of(rule.elements)))


def _member(rule: Rule, template: Template, constants: Row) -> TemplateRule:
    member = TemplateRule(*rule)
    member.template, member.constants = template, constants
    return member


def placeholder(column: int) -> str:
    """Return a name that stands for the constant in a column, and can be found again in printed text."""
    return f"{_MARK}{column}{_MARK}"


def text_filler(text: str) -> Callable[[Row], str]:
    """Return the function that prints a member's constants in the place of the placeholders in a text."""
    pieces = text.replace("%", "%%").split(_MARK)
    pattern, pick = "%s".join(pieces[::2]), picker(list(map(int, pieces[1::2])))

    def fill(constants: Row) -> str:
        texts = pick(tuple(show_row(constants)))
        # One long parameter can stand in thousands of places, so the text is charged before it is built.
        if (size := sum(map(len, texts), len(pattern))) > LONG_TEXT:
            spend(size, held=True)
        filled: str = pattern % texts
        return filled

    return fill


def picker(columns: Sequence[int]) -> Callable[[Sequence[Any]], Any]:
    """Return an `itemgetter` that always gives a tuple."""
    if len(columns) > 1:
        return itemgetter(*columns)
    return (lambda row: (row[columns[0]],)) if columns else lambda _: ()
