"""Rules that differ only in their constants, as one template with a table of those constants.

    ok(U) <- role(U,r1), not off(U).        ok(U) <- role(U,$0), not off(U)        r1
    ok(U) <- role(U,r2), not off(U).                                               r2

Programs write thousands of such rules. The table finds those that can meet a new rule, or apply to a goal, without
a look at the others. It is an index in memory, and is never stored.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lups._rules.lowering import Lowered, lower
from lups._rules.signatures import by_signature, signature
from lups._state.layout import stored_in
from lups._state.table import Table
from lups._state.versions import Stamp
from lups._syntax.printer import show_rule
from lups._syntax.terms import Binding, Term, Var, is_ground, map_parts, parts
from lups._syntax.traversal import map_terms
from lups._syntax.tree import Aggregate, Conditional, Element, Rule, terms_of, unfolded
from lups._values.kinds import Pattern, Row, Value

_NO_STAMP = Stamp(0, 0)


class Parameter(Var):
    """Where a template's rules have a constant."""


@dataclass(frozen=True)
class Template:
    text: str
    rule: Rule = field(compare=False)
    parameters: tuple[Var, ...] = field(compare=False)

    @cached_property
    def lowered(self) -> Lowered:
        """As a rule that has every instance of its members, and more."""
        return lower(self.rule)

    def pattern(self, binding: Binding) -> Pattern:
        return tuple(map(binding.get, self.parameters))

    def meeting(self, rule: Rule) -> list[Pattern]:
        """Patterns that cover the constants of each member that shares an instance with a rule.

        Each element of that rule needs a partner in the member, with the same value wherever both have one.
        """
        partners, ways = by_signature(_simple(self.rule)), [Binding()]
        for element in _simple(rule):
            options = [_fixed(each, element) for each in partners.get(signature(element), ())]
            if len(options) < 2 or (len(ways) == 1 and all(options)):
                ways = [way | option for way in ways for option in options]
        return list(dict.fromkeys(map(self.pattern, ways)))


def _simple(rule: Rule) -> list[Element]:
    return [each for each in unfolded(rule.elements) if not isinstance(each, Aggregate | Conditional)]


def _fixed(ours: Element, theirs: Element) -> Binding:
    binding, pairs = Binding(), list(zip(terms_of((ours,)), terms_of((theirs,)), strict=True))
    for term, other in pairs:
        if isinstance(term, Parameter) and is_ground(other):
            binding[term] = other
        elif isinstance(term, tuple) and isinstance(other, tuple):
            pairs += zip(parts(term), parts(other), strict=False)
    return binding


def _templated(rule: Rule) -> tuple[Template, Row]:
    constants: dict[Var, Value] = {}

    def abstract(term: Term) -> Term:
        if not is_ground(term):
            return map_parts(term, abstract)
        constants[parameter := Parameter(f"${len(constants)}")] = term
        return parameter

    general = map_terms(rule, abstract)
    return Template(show_rule(general), general, tuple(constants)), tuple(constants.values())


class Families:
    """Those of one table of rules or standing commands. A row of a family is its constants, and then a number."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._tables: dict[Template, Table] = {}
        self._places: dict[Row, tuple[Template, Row]] = {}
        self._rows: dict[Value, Row] = {}
        self._serial = 0
        self.add(list(rows))

    def add(self, rows: Sequence[Row]) -> None:
        for row in rows:
            template, constants = _templated(stored_in(row).rule)
            self._serial += 1
            self._rows[self._serial], self._places[row] = row, (template, own := (*constants, self._serial))
            (self._tables.get(template) or self._tables.setdefault(template, Table())).add((own,), _NO_STAMP)

    def remove(self, row: Row) -> None:
        template, own = self._places.pop(row)
        self._tables[template].remove(own)
        del self._rows[own[-1]]
        if not self._tables[template].live:
            del self._tables[template]

    def sizes(self) -> dict[Template, int]:
        return {template: len(table.live) for template, table in self._tables.items()}

    def members(self, template: Template, constants: Pattern) -> list[Row]:
        table = self._tables.get(template)
        return [self._rows[own[-1]] for own in table.bucket((*constants, None))] if table else []


def families_in(table: Table) -> Families:
    return table.follower(Families, lambda: Families(table.live))
