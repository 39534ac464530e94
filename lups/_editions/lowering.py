"""How the earlier editions lowered a rule."""

from lups._caches import cached
from lups._rules.lowering import Lowered, lower_with
from lups._rules.passes import ELEMENT_PASSES, partial_conditional_to_sum
from lups._syntax.rule import Rule

# Without that pass, a conditional literal ignores the instances in which its claim has no value.
_BEFORE_FOURTH = tuple([each for each in ELEMENT_PASSES if each is not partial_conditional_to_sum])


@cached(1024)
def lower_before_fourth(rule: Rule) -> Lowered:
    return lower_with(rule, _BEFORE_FOURTH)


@cached(1024)
def lower_first(rule: Rule) -> Lowered:
    """The first edition leaves a head variable open if only solving an equation would bind it."""
    return lower_with(rule, _BEFORE_FOURTH, solve=lambda body, _: body)
