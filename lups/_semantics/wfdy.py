"""The well-founded semantics of dynamic programs (Banti, Definition 3): the least fixpoint of G after GS.

Each atom has four copies: `L` and `not L` as G derives them, and as GS does. Each operator's rejections and
defaults read the other's copies under negation, so the true G copies of that program's well-founded model are W.
"""

from lups._context import Meter
from lups._decide.causal import NO_LAYER, Rejection, decide_acyclic, decide_by_layers, numbered, numbers
from lups._decide.wfs import NormalProgram
from lups._evaluate.ground import FALSE, TRUE, Atom, Instance
from lups._solve.semantics import WellFounded

_G, _GS, _NOT, _COPIES = 0, 2, 1, 4


def decide(atoms: list[Atom], meter: Meter) -> None:
    if not any(atom.con for atom in atoms):
        decide_by_layers(atoms, meter)
    elif not decide_acyclic(atoms):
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
        return numbers(instance.pos, _COPIES, copy) + numbers(instance.neg, _COPIES, copy + _NOT), []

    head = atom.number * _COPIES + operator
    against, in_favour = Rejection(program, atom.con, body), Rejection(program, atom.pro, body)
    for derived, instances, rivals in ((head, atom.pro, against), (head + _NOT, atom.con, in_favour)):
        for instance in instances:
            positive, _ = body(instance, operator)
            program.add(derived, positive, rivals.of(instance.layer, ties=operator == _GS))
    # The default `not L` is a rule older than any other.
    program.add(head + _NOT, (), in_favour.of(NO_LAYER))


SEMANTICS = WellFounded(name="wfdy", decide=decide, layered=True)
