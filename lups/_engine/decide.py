"""The values of ground atoms, without search.

Of the rules for and against an atom whose bodies hold, the newest layer wins. Where the slice has no cycle that
settles everything. Otherwise the same sentence is written as a normal program, whose well-founded model lies
inside every model of the five causal semantics.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from lups._engine.grounder import FALSE, TRUE, Atom, Instance
from lups._engine.wfs import NormalProgram
from lups._limits import Meter

_MAX_DEPTH = 100
_FEW = 2_000


class Trouble(NamedTuple):
    """A conflict leaves the state no model. An undecided atom takes search to judge."""

    conflicts: Sequence[Atom] = ()
    undecided: Sequence[Atom] = ()


class _Tangled(Exception):
    """A cycle, a tie or a long chain."""


def decide_plainly(atoms: list[Atom]) -> bool:
    """Try the way that every sliced semantics shares. On failure no value is to be trusted."""
    if len(atoms) > _FEW:
        return False
    for atom in atoms:
        atom.number, atom.value = -1, TRUE if atom.certain else 0
    try:
        for atom in atoms:
            if not atom.value:
                _evaluate(atom, 0)
    except _Tangled:
        return False
    return True


def _evaluate(atom: Atom, depth: int) -> int:
    if atom.number == 0 or depth > _MAX_DEPTH:
        raise _Tangled
    atom.number = 0
    pro = _newest(atom.pro, depth + 1)
    con = _newest(atom.con, depth + 1) if pro >= 0 else -1
    if pro == con >= 0:
        raise _Tangled
    atom.value = TRUE if pro > con else FALSE
    return atom.value


def _newest(instances: Sequence[Instance], depth: int) -> int:
    """The newest layer among the instances whose bodies hold, or -1."""
    newest = -1
    for layer, pos, neg, _, _ in instances:
        if layer > newest:
            for atom in pos:
                if (atom.value or _evaluate(atom, depth)) != TRUE:
                    break
            else:
                for atom in neg:
                    if (atom.value or _evaluate(atom, depth)) != FALSE:
                        break
                else:
                    newest = layer
    return newest


def numbered(atoms: list[Atom]) -> list[Atom]:
    """The atoms that are not certain, numbered from 1. Every certain atom stands as number 0."""
    doubtful = [atom for atom in atoms if not atom.certain]
    for number, atom in enumerate(doubtful, 1):
        atom.number = number
    return doubtful


def numbers(atoms: Sequence[Atom], stride: int = 1, offset: int = 0) -> list[int]:
    return [(0 if atom.certain else atom.number * stride) + offset for atom in atoms]


def rejection(
    program: NormalProgram, rivals: Sequence[Instance], body: Callable[[Instance], tuple[list[int], list[int]]]
) -> Callable[[int], list[int]]:
    """Gives, for a layer, the atom (if any) that holds when a rival from that layer or later has its body.

    The atoms form a chain over the layers, so the program stays linear.
    """
    layers = sorted({instance[0] for instance in rivals})
    links = [program.new_atom() for _ in layers]
    for earlier, later in pairwise(links):
        program.add(earlier, (later,), ())
    for instance in rivals:
        program.add(links[bisect_left(layers, instance[0])], *body(instance))
    return lambda layer: links[(position := bisect_left(layers, layer)) : position + 1]


def decide_by_layers(atoms: list[Atom], meter: Meter) -> Trouble:
    if decide_plainly(atoms):
        return Trouble()
    doubtful = numbered(atoms)
    program = NormalProgram(len(doubtful) + 1)
    program.add(0, (), ())
    for atom in doubtful:
        rejected = rejection(program, atom.con, _body) if atom.con else None
        for layer, pos, neg, _, _ in atom.pro:
            blockers = numbers(neg) + rejected(layer + 1) if rejected else numbers(neg)
            program.add(atom.number, numbers(pos) if pos else (), blockers)
    model = program.model(meter)
    for atom in doubtful:
        atom.value = model[atom.number]
    undecided = [atom for atom in doubtful if not atom.value]
    conflicts = []
    for atom in doubtful:
        if atom.con and atom.value:
            pro, con = ({each[0] for each in side if body_value(each) == TRUE} for side in (atom.pro, atom.con))
            unsure = any(not body_value(each) for each in (*atom.pro, *atom.con))
            if pro and con and max(pro) == max(con) and not unsure:
                conflicts.append(atom)
            elif unsure or pro & con:
                # The semantics differ over a tie that a cycle overrides.
                undecided.append(atom)
    return Trouble(conflicts, undecided)


def _body(instance: Instance) -> tuple[list[int], list[int]]:
    return numbers(instance[1]), numbers(instance[2])


def body_value(instance: Instance) -> int:
    """TRUE when every literal is in the model, FALSE when the opposite of one is, both, or neither."""
    has_all, has_opposite = TRUE, 0
    for atom in instance[1]:
        has_all &= atom.value
        has_opposite |= atom.value & FALSE
    for atom in instance[2]:
        has_all &= atom.value >> 1
        has_opposite |= (atom.value & TRUE) << 1
    return has_all | has_opposite
