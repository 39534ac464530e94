"""Ground atoms and rule instances: what the grounder makes, and what is then decided."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from lups._context import Meter
from lups._state.keys import Facts
from lups._state.stored import StoredRule
from lups._state.versions import NO_STAMP, Stamp
from lups._syntax.printer import show_element
from lups._syntax.tree import ANSWER, UNLESS, Literal, Predicate
from lups._values.kinds import Mask, Pattern, Row

# The bits of an atom's value. Only a well-founded model can set both, and an undecided atom has neither.
TRUE, FALSE = 1, 2
TRUTH = {TRUE: "true", TRUE | FALSE: "contradictory", 0: "unknown", FALSE: "false"}
BEST_FIRST = (TRUE, TRUE | FALSE, 0)


def negated(value: int) -> int:
    """Return the value of `not a`, given that of `a`."""
    return value >> 1 | (value & TRUE) << 1


class Atom:
    """`pro` holds the instances that conclude the atom, and `con` those that conclude `not` it or its complement.

    `rival` is that strong complement, under a semantics without layers. `number` is scratch space for the code that is
    deciding the atom.
    """

    __slots__ = ("args", "certain", "con", "number", "pred", "pro", "rival", "value")

    def __init__(self, pred: Predicate, args: Row) -> None:
        self.pred = pred
        self.args = args
        self.certain = False
        self.pro: list[Instance] = []
        self.con: Sequence[Instance] = ()
        self.rival: Atom | None = None
        self.value = 0
        self.number = -1


class Unless(Atom):
    """A hidden atom that holds when none of `others` does. Those are the atoms that fit `literal`."""

    __slots__ = ("literal", "others")

    def __init__(self, literal: Literal) -> None:
        super().__init__(UNLESS, ())
        self.literal, self.others = literal, list[Atom]()
        self.pro.append(Instance(NO_ORIGIN, (), self.others, ()))


class Origin(NamedTuple):
    """Where an instance comes from. `head` is the kind of head that it was written with; `rule` is None for a fact."""

    stamp: Stamp
    head: Facts
    rule: StoredRule | None = None


# The instances of a question have this origin, and so do certain facts, whose real origin is never needed.
NO_ORIGIN = Origin(NO_STAMP, Facts(ANSWER, False))


class Instance:
    """A ground rule, without the parts of its body that are certain. `values` are those of its rule's variables."""

    __slots__ = ("layer", "neg", "origin", "pos", "values")

    def __init__(self, origin: Origin, pos: Sequence[Atom], neg: Sequence[Atom], values: Row) -> None:
        self.origin, self.layer = origin, origin.stamp.layer
        self.pos, self.neg, self.values = pos, neg, values

    @property
    def body(self) -> tuple[Atom, ...]:
        return (*self.pos, *self.neg)

    @property
    def body_value(self) -> int:
        """TRUE when every literal is in the model, FALSE when the opposite of one is, both, or neither."""
        has_all, has_opposite = TRUE, 0
        for value in [atom.value for atom in self.pos] + [negated(atom.value) for atom in self.neg]:
            has_all &= value
            has_opposite |= value & FALSE
        return has_all | has_opposite

    def rule_text(self, atom: Atom) -> str:
        """Return the rule or fact as it was written, given the atom that this instance is for or against."""
        _, head, rule = self.origin
        return rule.text if rule else show_element(head.literal(atom.args))


def written_atoms(atoms: Iterable[Atom]) -> list[Atom]:
    """Replace each hidden `Unless` atom with the atoms that it is about."""
    return [each for atom in atoms for each in (atom.others if isinstance(atom, Unless) else (atom,))]


def beneath(atom: Atom) -> Iterator[Atom]:
    """Yield the atoms on which an atom's value directly depends."""
    if not atom.certain:
        for instance in (*atom.pro, *atom.con):
            yield from instance.body
        if atom.rival:
            yield atom.rival


class Logic(NamedTuple):
    """What grounding has to know of a semantics. `decide` gives a slice's atoms the values that need no search.

    If it is `layered`, the grounder fills in `con` for an opposed atom, and otherwise `rival`.
    """

    layered: bool
    decide: Callable[[list[Atom], Meter], object]
    three_valued: bool


class Goal:
    """The possible atoms that fit a pattern. `atoms` has all those of its predicate, and is shared with other goals."""

    __slots__ = ("answers", "atoms", "consumers", "doubtful", "mask", "pattern", "pred")

    def __init__(self, pred: Predicate, pattern: Pattern, mask: Mask, atoms: dict[Row, Atom], doubtful: bool) -> None:
        self.pred = pred
        self.pattern, self.mask = pattern, mask
        self.atoms = atoms
        self.doubtful = doubtful
        self.answers: dict[Row, Atom] = {}
        self.consumers: list[tuple[Callable[..., None], Any]] = []


def answer_value(atom: Atom) -> int:
    """Return the value of an instance of a question, given the atom that `Grounder.solve` made for it."""
    return TRUE if atom.certain else atom.pro[0].body_value if atom.pro else FALSE
