"""What the evaluator notes while it runs that has a meaning, but probably not the intended one.

`lups/_lints/evaluated.py` turns these notes into warnings.
"""

from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias


class LintKind(Enum):
    # An ordering of a number or a time against something else, or of two strings that spell numbers.
    ORDERING = auto()
    # Arithmetic that has no value, on a time or on a string that spells a number or a date.
    ARITHMETIC = auto()
    # A function was given what it does not take.
    ARGUMENT = auto()
    # A sum met a weight that is no number.
    WEIGHT = auto()
    # An open variable ran through all the known terms.
    ANY_TERM = auto()


class LintSite(NamedTuple):
    """Where a lint arose. `rule` is the syntax tree of the rule or the question."""

    kind: LintKind
    rule: Any = None


# The first values that were met at each site.
RuntimeLints: TypeAlias = dict[LintSite, tuple[Any, ...]]
