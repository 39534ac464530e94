"""What a template saves in a state: laying out its members' rows, and finding its members without a scan."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lups._rules.lowering import Lowered
from lups._rules.signatures import by_signature, signature
from lups._state import layout
from lups._state.keys import TableKey
from lups._state.stored import StoredRule
from lups._state.table import Table
from lups._state.versions import NO_STAMP, Stamp
from lups._syntax.rule import Rule
from lups._syntax.templates import Parameter, Template, as_member, picker, placeholder, text_filler
from lups._syntax.terms import Binding, is_ground, parts
from lups._syntax.traversal import simple_elements, terms_of
from lups._syntax.tree import Element
from lups._values.kinds import Pattern, Row, Value

# These stand for a member's text and id in the rows of a sample. Neither can be a name or a string.
_SAMPLE = StoredRule("#text", "#id")


class TemplateLayout:
    """The rows of each member of one variant of a template. They are those of a sample, with other constants.

    Every cell is picked from one tuple: the member's constants, its text and id, its body key, and the fixed cells.
    """

    def __init__(self, sample: Rule, lowered: Lowered, width: int) -> None:
        rows = [*layout.rows_of(_SAMPLE, sample), *layout.use_rows(_SAMPLE, lowered.owner, lowered)]
        body_key = layout.body_key_in(rows[0][1])
        cells = [*map(placeholder, range(width)), *_SAMPLE[:2], body_key]
        columns: dict[Any, int] = {cell: column for column, cell in enumerate(cells)}

        def pick(row: Iterable[Any]) -> Callable[[Row], Row]:
            return picker([columns.setdefault(cell, len(columns)) for cell in row])

        self._rows = [(table, pick(row[:-1]), pick(layout.content_in(row))) for table, row in rows]
        self._body_key, self._fixed = text_filler(body_key), tuple(columns)[len(cells) :]

    def rows(self, stored: StoredRule, constants: Row) -> list[tuple[TableKey, Row]]:
        cells = (*constants, stored.text, stored.id, self._body_key(constants), *self._fixed)
        return [(table, (*keys(cells), content(cells))) for table, keys, content in self._rows]


class TemplateIndex:
    """The rules or standing commands of one table, by template. It lives in memory, and is never stored.

    Each template has a table whose rows are a member's constants followed by a serial number.
    """

    def __init__(self, rows: Iterable[Row]) -> None:
        self._tables: dict[Template, Table] = {}
        self._places: dict[Row, tuple[Template, Row]] = {}
        self._rows: dict[Value, Row] = {}
        self._serial = 0
        self.add(list(rows))

    def add(self, rows: Sequence[Row]) -> None:
        for row in rows:
            member = as_member(layout.stored_in(row).rule)
            self._serial += 1
            template, own = member.template, (*member.constants, self._serial)
            self._rows[self._serial], self._places[row] = row, (template, own)
            (self._tables.get(template) or self._tables.setdefault(template, Table())).add((own,), NO_STAMP)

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


def template_index(table: Table) -> TemplateIndex:
    return table.secondary(TemplateIndex, lambda: TemplateIndex(table.live))


def patterns_meeting(template: Template, rule: Rule) -> list[Pattern]:
    """Return patterns that cover the constants of each member that shares an instance with a rule.

    Each element of the rule needs a partner in the member, with the same value wherever both have one.
    """
    partners, ways = by_signature(simple_elements(template.rule.elements)), [Binding()]
    for element in simple_elements(rule.elements):
        options = [_fixed(each, element) for each in partners.get(signature(element), ())]
        if len(options) < 2 or (len(ways) == 1 and all(options)):
            ways = [way | option for way in ways for option in options]
    return list(dict.fromkeys(map(template.pattern, ways)))


def _fixed(ours: Element, theirs: Element) -> Binding:
    binding, pairs = Binding(), list(zip(terms_of((ours,)), terms_of((theirs,)), strict=True))
    for term, other in pairs:
        if isinstance(term, Parameter) and is_ground(other):
            binding[term] = other
        elif isinstance(term, tuple) and isinstance(other, tuple):
            pairs += zip(parts(term), parts(other), strict=False)
    return binding


def live_members(table: Table, template: Template, constants: Pattern) -> dict[Row, Stamp]:
    return {row: table.live[row] for row in template_index(table).members(template, constants)}
