"""Predicates: a name, an arity and a sign."""

from dataclasses import dataclass
from functools import cached_property

from lups._caches import Interned, cached
from lups._values.kinds import flip, is_negative


@dataclass(frozen=True, eq=False)
class Predicate(Interned):
    """A name with an arity. A `negative` predicate is strongly negated, as in `-p`."""

    name: str
    arity: int
    negative: bool

    def __str__(self) -> str:
        return f"{self.functor}/{self.arity}"

    @cached_property
    def functor(self) -> str:
        """The name with its sign."""
        return flip(self.name) if self.negative else self.name

    @cached_property
    def complement(self) -> "Predicate":
        return Predicate(self.name, self.arity, not self.negative)

    @cached_property
    def node(self) -> "Predicate":
        """The node in the dependency graph. A predicate and its complement affect each other, so they share one."""
        return self.complement if self.negative else self


@cached(4096)
def predicate(functor: str, arity: int) -> Predicate:
    return Predicate(flip(functor), arity, True) if is_negative(functor) else Predicate(functor, arity, False)


# No user can write these names as a head. KNOWN stands for the known terms, and ANSWER heads a question's rule.
UNDEFINED = predicate("#undefined", 0)
KNOWN = predicate("#known", 1)
ANSWER = predicate("#answer", 0)
# The heads of `:~ B. [W@P,T]`, `#show T : B` and `#show p/1`, which are stored as rules that nothing reads.
COST = predicate("#cost", 3)
SHOWN = predicate("#show", 1)
LISTED = predicate("#list", 1)
DIRECTIVES = frozenset([COST, SHOWN, LISTED])
# The hidden atom that holds when another does not. `not not a` and a choice of `a` are its negation.
UNLESS = predicate("#unless", 0)
# The hidden atom that holds when an aggregate over undecided atoms is within its bounds.
OUTCOME = predicate("#outcome", 1)
HIDDEN = frozenset([ANSWER, UNLESS, OUTCOME])
BUILT_IN = frozenset([UNDEFINED, KNOWN, *HIDDEN, *DIRECTIVES])
