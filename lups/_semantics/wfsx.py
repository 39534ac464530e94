"""Paraconsistent well-founded semantics with explicit negation (Alferes).

Each atom has two copies, as in SLX: T for "true" and TU for "true or undefined". Negation crosses from one to
the other, and a TU rule also needs its head's complement not to be T, which is the seminormal rule of Γs.
"""

from lups._context import Meter
from lups._decide.causal import decide_by_layers, numbered, numbers
from lups._decide.wfs import NormalProgram
from lups._evaluate.ground import FALSE, TRUE, Atom
from lups._solve.semantics import WellFounded

T, TU, COPIES = 0, 1, 2


def doubled(doubtful: list[Atom]) -> NormalProgram:
    program = NormalProgram(COPIES * (len(doubtful) + 1))
    for copy in (T, TU):
        program.add(copy, (), ())
        for atom in doubtful:
            coherence = numbers([atom.rival], COPIES, T) if atom.rival and copy == TU else []
            for instance in atom.pro:
                negated = numbers(instance.neg, COPIES, TU - copy) + coherence
                program.add(atom.number * COPIES + copy, numbers(instance.pos, COPIES, copy), negated)
    return program


def decide(atoms: list[Atom], meter: Meter) -> None:
    if not any(atom.rival and atom.rival.pro for atom in atoms):
        decide_by_layers(atoms, meter)
    else:
        doubtful = numbered(atoms)
        model = doubled(doubtful).model(meter)
        for atom in doubtful:
            own = atom.number * COPIES
            atom.value = TRUE * (model[own + T] == TRUE) | FALSE * (model[own + TU] == FALSE)


SEMANTICS = WellFounded(name="wfsx", decide=decide, layered=False)
