"""The rules that most likely ran into a limit, judged by their form, since a search that is stopped cannot say."""

from collections.abc import Iterable
from itertools import islice

from lups._errors import KbError, among_rules, is_unplaced
from lups._rules.lowering import Node
from lups._state.in_force import stored_rules
from lups._state.keys import Facts
from lups._state.stored import StoredRule
from lups._state.view import View
from lups._state.view_copy import tables_of
from lups._syntax.terms import Op, Range, contains, is_ground
from lups._syntax.traversal import head_literals, literals, terms_of

_NAMED, _LOOKED_AT = 3, 500


def with_suspects(error: KbError, view: View, nodes: Iterable[Node]) -> KbError:
    """Make the error name some of the rules beneath `nodes`, unless it names a rule already."""
    if not is_unplaced(error):
        return error
    beneath = sorted(view.dependencies.down(nodes), key=str)
    tables = (each for each in tables_of(beneath, view.dependencies) if not isinstance(each, Facts))
    rules = islice((rule for table in tables for rule in stored_rules(view, table)), _LOOKED_AT)
    ranked = sorted(rules, key=lambda each: (_danger(each, view), each.text), reverse=True)
    return among_rules(error, [each.text for each in ranked[:_NAMED]])


def _danger(stored: StoredRule, view: View) -> tuple[bool, bool, bool, int]:
    """Recursion that builds terms may never end, a choice calls for search, and each variable multiplies the work."""
    rule, dependencies = stored.rule, view.dependencies
    computes = contains(terms_of(rule.elements), Op) or contains(terms_of(rule.elements), Range)
    builds = any(isinstance(arg, tuple) and not is_ground(arg) for arg in terms_of(head_literals(rule.head)))
    recursive = stored.owner.node in dependencies.cyclic
    chooses = any(each.pred.node in dependencies.unstratified for each in literals(rule.body))
    return recursive and (computes or builds), chooses, computes, len(rule.variables)
