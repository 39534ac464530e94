"""Where two states may differ under a semantics. Asking both about just those patterns gives the difference."""

from collections.abc import Collection, Sequence
from contextlib import suppress

from lups._evaluate.affected import AffectedSet, Interest, affected_by
from lups._evaluate.ground import Atom
from lups._evaluate.violations import ground_checks
from lups._limits import OverBudget
from lups._rules.lowering import Lowered, Node
from lups._solve.reasoner import Reasoner
from lups._solve.slices import component, hazards_among
from lups._solve.stable import StableReasoner
from lups._state.effect import Effect
from lups._state.repeats import repeats_tables
from lups._syntax.predicates import HIDDEN


def bearing_on(reasoner: Reasoner, nodes: Collection[Node]) -> set[Node]:
    """The nodes in which a change can alter the value of an atom of these."""
    dependencies = reasoner.view.dependencies
    return (
        component(nodes, dependencies, reasoner.semantics)
        if isinstance(reasoner, StableReasoner)
        else dependencies.down(nodes)
    )


def reached(
    old: Reasoner, new: Reasoner, effect: Effect, nodes: set[Node], questions: Sequence[Lowered] | None = None
) -> AffectedSet:
    """Both states must have a model, and `nodes` must be closed under `bearing_on`.

    Without `questions`, every atom of those nodes is wanted.
    """
    dependencies, evaluators = new.view.dependencies, (new.evaluator(), old.evaluator())
    chooses = isinstance(new, StableReasoner) and not dependencies.unstratified.isdisjoint(nodes)
    interest = Interest(nodes, None if questions is None or chooses else (), questions=questions or ())
    # A carried rule passes the others without any change to its row.
    if new.semantics.abductive or (chooses and new.semantics.weighs_layers and repeats_tables(new.view)):
        return _widened(AffectedSet(evaluators, interest), nodes)
    affected = affected_by(effect, evaluators, interest, new.meter(nodes))
    if not chooses:
        return affected
    assert isinstance(old, StableReasoner) and isinstance(new, StableReasoner)
    hazards = hazards_among(nodes, dependencies, overrides=new.semantics.gives_up)
    with suppress(OverBudget):
        return _with_choices(affected, (old, new), hazards)
    changed = dependencies.up([*affected.nodes, *(each.owner for each in (*affected.constraints, *affected.dropped))])
    return _widened(affected, component(changed & nodes, dependencies, new.semantics) & dependencies.unstratified)


def _widened(affected: AffectedSet, nodes: Collection[Node]) -> AffectedSet:
    for node in nodes:
        affected.add_whole(node)
    return affected.give_up()


def _with_choices(affected: AffectedSet, reasoners: Sequence[StableReasoner], hazards: set[Node]) -> AffectedSet:
    """A change to what can remove a model may settle a choice beneath it, and so the choices connected to that one."""
    meter = reasoners[-1].local_meter(hazards)
    grounders = [each.evaluator().grounder(meter) for each in reasoners]
    for grounder in grounders:
        grounder.keeps_outcomes = True
    followed: set[Atom] = set()
    while True:
        undecided: list[Atom] = []
        for reasoner, grounder in zip(reasoners, grounders, strict=True):
            ground_checks(grounder, affected.atoms, affected.constraints | affected.dropped, hazards)
            undecided += reasoner.decide(grounder.open, meter).undecided
        undecided = [atom for atom in undecided if atom.pred not in HIDDEN and atom not in followed]
        if not undecided:
            return affected
        followed.update(undecided)
        for atom in undecided:
            affected.add(atom.pred, atom.args)
        affected.run(meter)
