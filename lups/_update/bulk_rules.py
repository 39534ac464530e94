"""Telling with a set, and without unifying, that the many rules of one update displace no others.

Take the elements of a rule that have one signature, and the argument positions at which they all have a constant.
Every instance of the rule has the same set of tuples there, so two rules whose sets differ share no instance:

    ok(U) <- role(U,r1), role(U,r2).        {(r1), (r2)}
    ok(U) <- role(U,r2), role(U,r3).        {(r2), (r3)}
"""

from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter

from lups._caches import cached
from lups._rules.signatures import by_signature, signature_name
from lups._state import layout
from lups._state.keys import Constraints, Rules, rule_table
from lups._state.view import View
from lups._syntax.rule import Rule
from lups._syntax.templates import Parameter, Template, TemplateRule, as_member, picker
from lups._syntax.traversal import head_elements, simple_elements, terms_of
from lups._thresholds import thresholds
from lups._values.kinds import Row


class NewRules:
    """The rules that one update asserts. A table of rules is read whole, unless it is much larger than the update."""

    def __init__(self, view: View, count: int) -> None:
        self._view = view
        self._rows_left = thresholds.rows_per_new_rule * count if count > thresholds.bulk_rules else -1
        self._tables: dict[Rules | Constraints, _RuleSet | None] = {}
        self._templates: dict[Template, _RuleSet] = {}

    def add(self, rule: Rule) -> tuple[bool, TemplateRule | None]:
        """Call this before each rule is put in. Return whether it is sure to share no instance with another.

        A new rule whose template has come before is returned too, since it pays to store it by that template.
        """
        if self._rows_left < 0 or (not rule.body and rule.conclusion):
            return False, None
        rules = self._templates.get(rule.template) if isinstance(rule, TemplateRule) else None
        if rules is None:
            if (table := rule_table(rule)) not in self._tables:
                self._tables[table] = self._read(table)
            if (rules := self._tables[table]) is None:
                return False, None
        if rules.is_empty:
            # Most tables get one rule, whose template is then never needed.
            rules.pending.append(rule)
            return True, None
        is_new = rules.add(member := as_member(rule))
        is_common, self._templates[member.template] = member.template in self._templates, rules
        return is_new, member if is_new and is_common and member.template.fires_as_written else None

    def _read(self, table: Rules | Constraints) -> "_RuleSet | None":
        if (size := int(self._view.size(table))) > self._rows_left:
            return None
        self._rows_left -= size
        rows = self._view.select(table, layout.everything(table))
        return _RuleSet([layout.rule_in(row).rule for row in rows if not layout.is_reference(table, row)])


class _RuleSet:
    """The rules of one table. Those in `pending` are taken apart only once another has to be compared with them."""

    def __init__(self, rules: list[Rule]) -> None:
        self.pending = rules
        # For each shape: the positions at which its rules have constants, and the sets of tuples that they have there.
        self._shapes: dict[Hashable, dict[Hashable, set[Hashable]]] = {}

    @property
    def is_empty(self) -> bool:
        return not (self.pending or self._shapes)

    def add(self, member: TemplateRule) -> bool:
        """Return True if the rule is sure to share no instance with one that was there before."""
        while self.pending:
            self._add(as_member(self.pending.pop()))
        return self._add(member)

    def _add(self, member: TemplateRule) -> bool:
        shape, positions, groups = _constant_positions(member.template)
        constants = member.constants
        key = tuple([frozenset([pick(constants) for pick in group]) for group in groups])
        by_positions = self._shapes.setdefault(shape, {})
        keys = by_positions.setdefault(positions, set())
        is_distinct = len(by_positions) == 1 and key not in keys
        keys.add(key)
        return is_distinct


@cached(4096)
def _constant_positions(template: Template) -> tuple[Hashable, Hashable, Sequence[Sequence[Callable[[Row], Row]]]]:
    """Return the template's shape, the positions for each signature, and a picker of those for each element."""
    shape, positions, groups = [], [], []
    for in_head, elements in ((True, head_elements(template.rule.head)), (False, template.rule.body)):
        alike = by_signature(simple_elements(elements))
        for name, key in sorted(zip(map(signature_name, alike), alike, strict=True), key=itemgetter(0)):
            rows = [terms_of((each,)) for each in alike[key]]
            fixed = [n for n, terms in enumerate(zip(*rows, strict=True)) if all(type(t) is Parameter for t in terms)]
            shape.append((in_head, name))
            positions.append(tuple(fixed))
            groups.append([picker(template.columns(row[n] for n in fixed)) for row in rows])
    return tuple(shape), tuple(positions), groups
