"""The newest rule wins. Everything outside clingo that weighs a rule against its rivals goes through `overrides`."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise

from lups._decide.wfs import NormalProgram
from lups._evaluate.ground import FALSE, TRUE, Instance

NO_LAYER = -1


def overrides(rival: int, layer: int, *, ties: bool = False) -> bool:
    """Whether a rule in the layer `rival`, if its body holds, rejects a conflicting one in `layer`."""
    return rival > layer or (ties and rival == layer)


def winner(pro: int, con: int) -> int:
    """An atom's value, from the newest layers with a rule for and against it whose body holds. 0 is a tie."""
    if pro == NO_LAYER or overrides(con, pro):
        return FALSE
    return TRUE if overrides(pro, con) else 0


def overriders(rivals: Sequence[Instance], layer: int, *, ties: bool = False) -> list[Instance]:
    """The rivals that reject a rule of `layer`, once the atoms have their values."""
    return [each for each in rivals if overrides(each.layer, layer, ties=ties) and each.body_value & TRUE]


class Rejection:
    """One side's rules about an atom, written into a normal program as what they reject.

    Each of their layers gets an atom that holds when a rule from that layer or a later one has its body. These form
    a chain, so the program stays linear. `body` gives a rule's positive and negative atoms in the program.
    """

    def __init__(
        self,
        program: NormalProgram,
        rivals: Sequence[Instance],
        body: Callable[[Instance], tuple[list[int], list[int]]],
    ) -> None:
        self._layers = sorted({instance.layer for instance in rivals})
        self._links = [program.new_atom() for _ in self._layers]
        for earlier, later in pairwise(self._links):
            program.add(earlier, (later,), ())
        for instance in rivals:
            program.add(self._links[bisect_left(self._layers, instance.layer)], *body(instance))

    def of(self, layer: int, *, ties: bool = False) -> list[int]:
        """The atom that holds when a rule of `layer` is rejected, or none if it never is."""
        first = bisect_left(self._layers, True, key=lambda rival: overrides(rival, layer, ties=ties))
        return self._links[first : first + 1]
