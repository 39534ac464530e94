"""How the earlier editions lowered a rule."""

from lups._caches import cached
from lups._rules.flattening import Flattener
from lups._rules.lowering import Lowered, lower_with
from lups._syntax.tree import Rule, Simple


class _EarlierFlattener(Flattener):
    """A conditional literal passes over the cases in which its claim has no value."""

    def may_lack_value(self, claim: Simple) -> bool:
        return False


@cached(1024)
def lower_before_fourth(rule: Rule) -> Lowered:
    return lower_with(rule, _EarlierFlattener)


@cached(1024)
def lower_first(rule: Rule) -> Lowered:
    """A head variable that only solving an equation would bind is left open."""
    return lower_with(rule, _EarlierFlattener, solve=lambda body, _: body)
