"""The points at which an earlier release gave the same update another meaning.

Every new update and every query goes by `CURRENT`. The earlier editions are subclasses in `lups/_editions`. They exist
only so that `verify` and `replay` can derive what those releases derived, and new code never has to test for them.
A new edition is needed only when an update that was accepted would now mean something else, or have another digest.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from lups._caches import Interned
from lups._rules.lowering import Lowered, lower
from lups._syntax.rule import Rule
from lups._syntax.traversal import ground_subterms
from lups._syntax.tree import Body, Constraint
from lups._values.kinds import Value


@dataclass(frozen=True, eq=False)
class Edition(Interned):
    # Each log entry records the number of the edition that judged it.
    number: ClassVar[int] = 4
    # A text that is sent with `load` is read as clingo reads it.
    loads_like_clingo: ClassVar[bool] = True
    # New choices under constraints are checked by clingo at once, which may reach a limit that the evaluator does not.
    searches_eagerly: ClassVar[bool] = True
    # What a standing command fires again unchanged is stored once, and is left out of the entry's digest.
    has_repeats: ClassVar[bool] = True
    # A receipt lists the commands that were skipped, and the ground facts that went with a general one.
    has_remarks: ClassVar[bool] = True

    def lower(self, rule: Rule) -> Lowered:
        return lower(rule)

    def lower_question(self, body: Body) -> Lowered:
        return self.lower(Rule(Constraint(), body)).instances

    def question_terms(self, body: Body) -> Iterable[Value]:
        """Return the terms that count as known while a question is answered."""
        return ground_subterms(body)


CURRENT = Edition()
