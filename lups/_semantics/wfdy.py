"""The well-founded semantics of dynamic programs (Banti, Definition 3): the least fixpoint of G after GS.

Each atom has four copies: `L` and `not L` as G derives them, and as GS does. Each operator's rejections and
defaults read the other's copies under negation, so the true G copies of that program's well-founded model are W.
"""

from lups._engine.decide import decide_by_layers, decide_plainly, numbered, numbers, rejection
from lups._engine.grounder import FALSE, TRUE, Atom, Instance
from lups._engine.semantics import WellFounded
from lups._engine.wfs import NormalProgram
from lups._limits import Meter

_G, _GS, _NOT, _COPIES = 0, 2, 1, 4


def decide(atoms: list[Atom], meter: Meter) -> None:
    if not any(atom.con for atom in atoms):
        decide_by_layers(atoms, meter)
    elif not decide_plainly(atoms):
        doubtful = numbered(atoms)
        program = NormalProgram(_COPIES * (len(doubtful) + 1))
        for operator in (_G, _GS):
            program.add(operator, (), ())
            for atom in doubtful:
                _add_operator(program, atom, operator)
        model = program.model(meter)
        for atom in doubtful:
            own = atom.number * _COPIES
            atom.value = TRUE * (model[own] == TRUE) | FALSE * (model[own + _NOT] == TRUE)


def _add_operator(program: NormalProgram, atom: Atom, operator: int) -> None:
    def body(instance: Instance, copy: int = _GS - operator) -> tuple[list[int], list[int]]:
        return numbers(instance[1], _COPIES, copy) + numbers(instance[2], _COPIES, copy + _NOT), []

    head = atom.number * _COPIES + operator
    against, in_favour = rejection(program, atom.con, body), rejection(program, atom.pro, body)
    later = int(operator == _G)
    for instance in atom.pro:
        program.add(head, body(instance, operator)[0], against(instance[0] + later))
    for instance in atom.con:
        program.add(head + _NOT, body(instance, operator)[0], in_favour(instance[0] + later))
    program.add(head + _NOT, (), in_favour(0))


SEMANTICS = WellFounded("wfdy", 80, decide, layered=True)
