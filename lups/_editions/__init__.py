"""The meaning that earlier releases gave to updates, their mistakes included.

`verify` and `replay` judge each log entry by the edition that it records, so nothing in this folder may change its
results. Nothing outside imports it but `lups._api`. Each class says how it differs from the edition after it.
"""

from collections.abc import Iterable

from lups._caches import cached
from lups._editions.instances import FirstInstances
from lups._rules.edition import CURRENT, Edition
from lups._rules.lowering import Lowered, lower_with
from lups._rules.passes import ELEMENT_PASSES, partial_conditional_to_sum
from lups._state.draft import Draft
from lups._syntax.rule import Rule
from lups._syntax.traversal import written_terms
from lups._syntax.tree import Body
from lups._update.instances import Instances, instances_under
from lups._values.kinds import Value

# Without that pass, a conditional literal ignores the instances in which its claim has no value.
_BEFORE_FOURTH = tuple([each for each in ELEMENT_PASSES if each is not partial_conditional_to_sum])


@cached(1024)
def _lower_before_fourth(rule: Rule) -> Lowered:
    return lower_with(rule, _BEFORE_FOURTH)


@cached(1024)
def _lower_first(rule: Rule) -> Lowered:
    """The first edition leaves a head variable open if only solving an equation would bind it."""
    return lower_with(rule, _BEFORE_FOURTH, solve=lambda body, _: body)


class _Third(Edition):
    """A loaded text is read like any other update, so `retract(a).` is a command there and `~1` is -1."""

    number = 3
    loads_like_clingo = False
    searches_eagerly = False

    def lower(self, rule: Rule) -> Lowered:
        return _lower_before_fourth(rule)


class _Second(_Third):
    """A standing command stores every rule that it fires in every state, and the digest covers them all."""

    number = 2
    has_repeats = False


class _First(_Second):
    """Arithmetic binds no variable, a question brings no subterms, and `instances.py` lists further mistakes."""

    number = 1
    has_remarks = False

    def lower(self, rule: Rule) -> Lowered:
        return _lower_first(rule)

    def question_terms(self, body: Body) -> Iterable[Value]:
        return written_terms(body)


@instances_under.register
def _(edition: _First, draft: Draft) -> Instances:
    return FirstInstances(draft)


FIRST_EDITION, SECOND_EDITION = _First(), _Second()
EDITIONS = {each.number: each for each in (FIRST_EDITION, SECOND_EDITION, _Third(), CURRENT)}
