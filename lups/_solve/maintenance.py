"""Keeping the answers of a question up to date under a semantics, and the choice between the two ways to do so.

A *narrow* question reads few rows. It records its read set, and is asked again when an update touches that. A *wide*
one is a maintained query (`_evaluate/maintained.py`): each change is propagated up to it, and gives a delta.

Under a stable semantics a change can also remove models, and so settle a choice that is not above it. The affected set
is then extended to the choices that are connected to what has changed.
"""

from collections.abc import Collection, Mapping, Sequence, Set
from contextlib import suppress
from typing import NamedTuple

from lups._caches import cached
from lups._context import OverBudget, Undecided
from lups._evaluate.affected import AffectedSet, PropagationScope, affected_by, query_index
from lups._evaluate.evaluator import Answers, nodes_of
from lups._evaluate.ground import Atom
from lups._evaluate.maintained import Delta, DirectSource, MaintainedQuery
from lups._evaluate.violations import ground_checks
from lups._rules.lowering import Node
from lups._solve.reasoner import Reasoner
from lups._solve.semantics import Semantics, Stable
from lups._solve.slices import component, hazards_among
from lups._solve.stable import StableReasoner
from lups._state.dependencies import DependencyGraph
from lups._state.effect import Effect
from lups._state.keys import TableKey
from lups._state.read_sets import ReadRecorder, ReadSet
from lups._state.view_copy import tables_behind
from lups._syntax.tree import HIDDEN, Body
from lups._values.kinds import Pattern, Row


def can_maintain(reasoner: Reasoner, body: Body) -> bool:
    """Whether deltas are valid. They cannot follow an abductive semantics, nor terms that only the question has."""
    return not reasoner.semantics.abductive and not reasoner.fresh_terms(body)


def read_set_if_narrow(recorder: ReadRecorder, reasoner: Reasoner, body: Body, most_rows: int | None) -> ReadSet | None:
    """Choose how to keep up the answers that `reasoner` has just read through `recorder`.

    Return the read set, or None if the question is wide. If `most_rows` is None, it is narrow whatever it has read.
    """
    if most_rows is not None and recorder.rows > most_rows and can_maintain(reasoner, body):
        return None
    return recorder.all_reads(beyond_slice=reasoner.searched or reasoner.semantics.abductive)


def is_cheap(reasoner: Reasoner, query: MaintainedQuery, steps: int) -> bool:
    """Whether the query's slice takes at most `steps`, as far as that can be told without search."""
    evaluator, blank = reasoner.evaluator(), (None,) * len(query.question.conclusion.args)
    try:
        found = reasoner.meter(()).within(steps, lambda trial: evaluator.instances(query.question, [blank], trial))
    except OverBudget as stopped:
        return isinstance(stopped, Undecided)
    return found is not None


def tables_bearing_on(reasoner: Reasoner, nodes: frozenset[Node]) -> Sequence[TableKey]:
    """Return the tables in which a change can alter the value of an atom of these nodes."""
    return _bearing_on(reasoner.dependencies, reasoner.semantics, nodes)[1]


@cached(256)
def _bearing_on(
    dependencies: DependencyGraph, semantics: Semantics, nodes: frozenset[Node]
) -> tuple[Set[Node], Sequence[TableKey]]:
    found = component(nodes, dependencies, semantics) if isinstance(semantics, Stable) else dependencies.down(nodes)
    return found, tables_behind(found, dependencies)


def deltas(
    old: Reasoner, new: Reasoner, effect: Effect, queries: frozenset[MaintainedQuery]
) -> dict[MaintainedQuery, Delta]:
    """Return the delta of each query that the change reaches. The others cost nothing once the set has been indexed.

    Both states must have a model, and `can_maintain` must hold in both. `effect` is what leads from the old state to
    the new one, at least in the `tables_bearing_on` the queries.
    """
    nodes, _ = _bearing_on(new.dependencies, new.semantics, query_index(queries).nodes)
    affected = affected_between(old, new, effect, nodes, queries)
    return {
        reader: reader.delta(patterns, _SolvingSource(old), _SolvingSource(new))
        for reader, patterns in affected.readers.items()
        if isinstance(reader, MaintainedQuery)
    }


class _SolvingSource(NamedTuple):
    """A state that is evaluated in full, with search or in a worker where need be."""

    reasoner: Reasoner

    def instances(self, query: MaintainedQuery, patterns: Sequence[Pattern]) -> Answers:
        return self.reasoner.within(query.question.source.body, patterns)

    def lacking(self, query: MaintainedQuery, patterns: Mapping[Row, Pattern]) -> Set[Row]:
        meter = self.reasoner.meter(nodes_of(query.question.source.body))
        with suppress(OverBudget):
            return DirectSource(self.reasoner.evaluator(), meter).lacking(query, patterns)
        return patterns.keys() - query.answers_in(self.instances(query, list(patterns.values())))


def affected_between(
    old: Reasoner, new: Reasoner, effect: Effect, nodes: Set[Node], queries: frozenset[MaintainedQuery] = frozenset()
) -> AffectedSet:
    """Both states must have a model, and `nodes` must include all that bears on them.

    Without `queries`, the caller will ask about every affected atom of those nodes.
    """
    dependencies, evaluators = new.dependencies, (new.evaluator(), old.evaluator())
    chooses = isinstance(new, StableReasoner) and not dependencies.unstratified.isdisjoint(nodes)
    scope = PropagationScope(nodes, () if queries and not chooses else None, query_index(queries))
    # Where the order of all rules counts, a rule that is fired again overtakes others though no effect lists it.
    if new.semantics.abductive or (chooses and new.semantics.weighs_layers and new.view.may_refire):
        return _widened(AffectedSet(evaluators, scope), nodes)
    affected = affected_by(effect, evaluators, scope, new.meter(nodes))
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
        grounder.keeps_ground_aggregates = True
    followed: set[Atom] = set()
    while True:
        undecided: list[Atom] = []
        for reasoner, grounder in zip(reasoners, grounders, strict=True):
            ground_checks(grounder, affected.atoms, affected.constraints | affected.dropped, hazards)
            undecided += reasoner.decide(grounder.residual, meter).undecided
        undecided = [atom for atom in undecided if atom.pred not in HIDDEN and atom not in followed]
        if not undecided:
            return affected
        followed.update(undecided)
        for atom in undecided:
            affected.add(atom.pred, atom.args)
        affected.run(meter)
