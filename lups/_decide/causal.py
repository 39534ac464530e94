"""The values of a slice's atoms under the five causal semantics, as far as they follow without search.

The newest rule wins. All code outside clingo that weighs a rule against its rivals goes through `overrides`.

Where the slice has no cycle and no tie, each atom is settled from the atoms beneath it. Otherwise the slice is written
as a normal program, whose well-founded model lies inside every model of those semantics.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from lups._context import Meter
from lups._decide.wfs import NormalProgram
from lups._evaluate.ground import FALSE, TRUE, Atom, Instance, Logic
from lups._thresholds import thresholds

NO_LAYER = -1
_MAX_DEPTH = 100
_UNVISITED, _VISITED = -1, 0


def overrides(rival: int, layer: int, *, ties: bool = False) -> bool:
    """Whether a rule in the layer `rival`, if its body holds, rejects a conflicting one in `layer`."""
    return rival > layer or (ties and rival == layer)


def winner(pro: int, con: int) -> int:
    """Return an atom's value, given the newest layers with an applicable rule for and against it. A tie gives 0."""
    if pro == NO_LAYER or overrides(con, pro):
        return FALSE
    return TRUE if overrides(pro, con) else 0


def overriders(rivals: Sequence[Instance], layer: int, *, ties: bool = False) -> list[Instance]:
    """Return the rivals that reject a rule of `layer`. The atoms must have their values."""
    return [each for each in rivals if overrides(each.layer, layer, ties=ties) and each.body_value & TRUE]


class Rejection:
    """Writes the rules on one side of an atom into a normal program, as the reasons to reject the other side's.

    Each of their layers gets an atom that holds when a rule from that layer or a later one has a true body. These atoms
    form a chain, so the program stays linear. `body` gives a rule's positive and negative atoms in the program.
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
        """Return a list of the one atom that holds when a rule of `layer` is rejected, or no atom if it never is."""
        first = bisect_left(self._layers, True, key=lambda rival: overrides(rival, layer, ties=ties))
        return self._links[first : first + 1]


class Unsettled(NamedTuple):
    """An atom in `conflicts` leaves the state without a model. One that is `undecided` needs a search."""

    conflicts: Sequence[Atom] = ()
    undecided: Sequence[Atom] = ()


_ALL_SETTLED = Unsettled()


class _NeedsSolver(Exception):
    """Recursive evaluation has met a cycle, a tie or a long chain."""


def decide_acyclic(atoms: list[Atom]) -> bool:
    """Decide a small slice that has no cycles or ties. If it returns False, the atoms' values are meaningless."""
    if len(atoms) > thresholds.recursive_atoms:
        return False
    for atom in atoms:
        atom.number, atom.value = _UNVISITED, TRUE if atom.certain else 0
    try:
        for atom in atoms:
            if not atom.value:
                _evaluate(atom, 0)
    except _NeedsSolver:
        return False
    return True


def _evaluate(atom: Atom, depth: int) -> int:
    if atom.number == _VISITED or depth > _MAX_DEPTH:
        raise _NeedsSolver
    atom.number = _VISITED
    pro = _newest(atom.pro, depth + 1)
    atom.value = winner(pro, _newest(atom.con, depth + 1) if atom.con and pro != NO_LAYER else NO_LAYER)
    if not atom.value:
        raise _NeedsSolver
    return atom.value


def _newest(instances: Sequence[Instance], depth: int) -> int:
    """Return the newest layer among the instances whose bodies hold."""
    newest = NO_LAYER
    for instance in instances:
        if instance.layer > newest:
            for atom in instance.pos:
                if (atom.value or _evaluate(atom, depth)) != TRUE:
                    break
            else:
                for atom in instance.neg:
                    if (atom.value or _evaluate(atom, depth)) != FALSE:
                        break
                else:
                    newest = instance.layer
    return newest


def numbered(atoms: list[Atom]) -> list[Atom]:
    """Return the atoms that are not certain, and number them from 1. Number 0 stands for every certain atom."""
    doubtful = [atom for atom in atoms if not atom.certain]
    for number, atom in enumerate(doubtful, 1):
        atom.number = number
    return doubtful


def numbers(atoms: Sequence[Atom], stride: int = 1, offset: int = 0) -> list[int]:
    """Return the atoms' numbers in a program that has `stride` copies of each, for the copy `offset`."""
    return [(0 if atom.certain else atom.number * stride) + offset for atom in atoms]


def decide_by_layers(atoms: list[Atom], meter: Meter) -> Unsettled:
    if decide_acyclic(atoms):
        return _ALL_SETTLED
    doubtful = numbered(atoms)
    program = NormalProgram(len(doubtful) + 1)
    program.add(0, (), ())
    for atom in doubtful:
        rejection = Rejection(program, atom.con, _body) if atom.con else None
        for each in atom.pro:
            blockers = numbers(each.neg) + rejection.of(each.layer) if rejection else numbers(each.neg)
            program.add(atom.number, numbers(each.pos) if each.pos else (), blockers)
    model = program.model(meter)
    for atom in doubtful:
        atom.value = model[atom.number]
    undecided = [atom for atom in doubtful if not atom.value]
    conflicts = []
    for atom in doubtful:
        if atom.con and atom.value:
            pro, con = ({each.layer for each in side if each.body_value == TRUE} for side in (atom.pro, atom.con))
            unsure = any(not each.body_value for each in (*atom.pro, *atom.con))
            if not unsure and not winner(max(pro, default=NO_LAYER), max(con, default=NO_LAYER)):
                conflicts.append(atom)
            elif unsure or pro & con:
                # The semantics differ over a tie that a cycle overrides.
                undecided.append(atom)
    return Unsettled(conflicts, undecided)


def _body(instance: Instance) -> tuple[list[int], list[int]]:
    return numbers(instance.pos), numbers(instance.neg)


STABLE_LOGIC = Logic(layered=True, decide=decide_by_layers, three_valued=False)
