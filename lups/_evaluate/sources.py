"""Where the values of a variable come from: the stored columns that together have every value that it can take.

With `free(J) <- job(J), not taken(J)`, the values of J in `free(J)` are among those of `job`. Reading those in order
gives candidates, which the grounder then tries one by one. So an ordered index on facts serves derived predicates too.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lups._rules.items import Item, Positive, Test
from lups._state.in_force import stored_rules
from lups._state.keys import Facts, facts_of
from lups._state.table import ValueRange, values_in_range
from lups._state.view import View
from lups._syntax.terms import Binding, Term, Var, lookup_pattern, may_match
from lups._syntax.tree import Predicate
from lups._values.kinds import Pattern, Value, spells_number
from lups._values.order import Relation, Span, is_doubtful_order

_MAX_RULES, _MAX_VISITS = 16, 60


class Source(NamedTuple):
    table: Facts
    pattern: Pattern
    column: int
    span: Span


class Sources(NamedTuple):
    """The stored columns and the constants that a variable's values come from. `rows` estimates their size."""

    stored: tuple[Source, ...] = ()
    constants: tuple[Value, ...] = ()
    rows: int = 0

    def values(self, view: View, span: Span, most: int, *, descending: bool = False) -> list[Value]:
        found = [
            view.values(table, pattern, ValueRange(column, span.meet(own), descending, most))
            for table, pattern, column, own in self.stored
        ]
        if len(found) == 1 and not self.constants:
            return found[0]
        every = [*self.constants, *(value for values in found for value in values)]
        return values_in_range(every, ValueRange(0, span, descending, most))

    def ends(self, view: View) -> list[Value]:
        """Return the least and the greatest value, ignoring the comparisons that restrict each column."""
        whole = self._replace(stored=tuple([each._replace(span=Span()) for each in self.stored]))
        return [end for descending in (False, True) for end in whole.values(view, Span(), 1, descending=descending)]

    def may_mix_kinds(self, view: View) -> bool:
        """Whether ordering these values, among themselves or against a bound, may call for a warning."""
        ends = self.ends(view)
        bounds = [bound for each in self.stored for bound in each.span if bound is not None]
        return any(map(spells_number, bounds)) or any(is_doubtful_order(a, b) for a in ends for b in (*ends, *bounds))

    def within(self, view: View, span: Span, most: int) -> list[Value] | None:
        """Return the values in a span, or None if there are more than `most`.

        If the least or the greatest value is of another kind than the bounds, it is included too, so that the
        comparison meets it and gives its warning.
        """
        bounds = [bound for bound in span if bound is not None]
        if any(map(spells_number, bounds)) or len(found := self.values(view, span, most + 1)) > most:
            return None
        other_kinds = [end for end in self.ends(view) if any(is_doubtful_order(end, bound) for bound in bounds)]
        return list(dict.fromkeys([*found, *other_kinds])) if other_kinds else found


def column_of(view: View, table: Facts, pattern: Pattern, column: int, span: Span) -> Sources:
    return Sources((Source(table, pattern, column, span),), (), view.count(table, pattern))


def bounds_on(var: Var, body: Iterable[Item]) -> Iterator[tuple[bool, Term]]:
    """Yield each term against which a body orders a variable, and whether it is a lower bound."""
    for item in body:
        if isinstance(item, Test) and item.relation.is_ordering and var in (item.left, item.right):
            is_less = item.relation in (Relation.LESS, Relation.AT_MOST)
            yield (not is_less, item.right) if item.left == var else (is_less, item.left)


class SourceFinder:
    """Traces a term down through the rules. It gives None if a value may be computed, or the rules are too many."""

    def __init__(self, view: View) -> None:
        self._view, self._visits = view, 0
        self._path: list[tuple[Predicate, Pattern, int]] = []

    def of_term(self, term: Term, body: Iterable[Item], binding: Binding, span: Span) -> Sources | None:
        (value,) = lookup_pattern((term,), binding)
        if value is not None:
            return Sources((), (value,), 1)
        if not isinstance(term, Var):
            return None
        for is_low, bound in bounds_on(term, body):
            (value,) = lookup_pattern((bound,), binding)
            span = span.meet(Span(value, None) if is_low else Span(None, value))
        literals = [item for item in body if isinstance(item, Positive) and term in item.args]
        found = [
            self.of_atom(each.pred, lookup_pattern(each.args, binding), each.args.index(term), span)
            for each in sorted(literals, key=lambda each: each.pred in self._view.dependencies.derived)
        ]
        return min((each for each in found if each is not None), key=lambda each: each.rows, default=None)

    def of_atom(self, pred: Predicate, pattern: Pattern, column: int, span: Span) -> Sources | None:
        view, table = self._view, facts_of(pred)
        # A value that passes unchanged around a cycle must have entered it from another source.
        if (pred, pattern, column) in self._path:
            return Sources()
        found = column_of(view, table, pattern, column, span)
        if pred not in view.dependencies.derived:
            return found
        self._visits += 1
        if self._visits > _MAX_VISITS or view.size(table.rules) > _MAX_RULES:
            return None
        self._path.append((pred, pattern, column))
        try:
            for rule in stored_rules(view, table.rules, pattern):
                lowered, binding = view.lowered(rule), Binding()
                if may_match(head := lowered.conclusion.args, pattern, binding):
                    if (more := self.of_term(head[column], lowered.body, binding, span)) is None:
                        return None
                    found = Sources(
                        found.stored + more.stored, found.constants + more.constants, found.rows + more.rows
                    )
        finally:
            self._path.pop()
        return found
