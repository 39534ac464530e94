"""The search for minimal revisions, over the doubled program that defines WFSX.

A stable model of that program is any fixpoint, and only the least one counts. So each cycle through negation is
unrolled into the stages of the alternating fixpoint, which leaves one model for each choice of values.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from lups._decide.wfs import NormalProgram
from lups._graph import components

if TYPE_CHECKING:
    from clingo import Backend, Control, Model

_Rules = list[tuple[int, Sequence[int], Sequence[int]]]


class Revisable(NamedTuple):
    """An atom that a revision may change. `true` and `possible` are its T and TU copies, which have no rules.

    `rival` is the TU copy of its strong complement.
    """

    true: int
    possible: int
    value: str
    rival: int | None


class _Change(NamedTuple):
    """The solver literals that say that an atom changes, that it enters or leaves true, and the same for false."""

    any: int
    of_truth: int
    of_falsity: int


class RevisionOptions(NamedTuple):
    two_valued: bool = False
    fewest: bool = False
    max_changes: int | None = None


def search(
    program: NormalProgram,
    forbidden: Sequence[tuple[Sequence[int], Sequence[int]]],
    revisables: Sequence[Revisable],
    options: RevisionOptions,
    count: int,
    *,
    is_stratified: bool,
) -> list[dict[int, str]]:
    """Return up to `count` revisions, the fewest changes first. Even atoms are T copies, and odd ones TU copies."""
    # clingo is imported here, so that only workers load it.
    from clingo import Control

    control = Control(["--models=0", "--opt-mode=optN", "--opt-strategy=usc"])
    with control.backend() as backend:
        atoms = [backend.add_atom() for _ in range(program.size)]
        if is_stratified:
            for head, pos, neg in program.rules:
                backend.add_rule([atoms[head]], [atoms[a] for a in pos] + [-atoms[a] for a in neg])
        else:
            _add_unrolled(backend, program, atoms)
        for pos, neg in forbidden:
            backend.add_rule([], [atoms[a] for a in pos] + [-atoms[a] for a in neg])
        changes = [_add_choice(backend, each, atoms, options.two_valued) for each in revisables]
        backend.add_minimize(2, [(change.any, 1) for change in changes])
        is_graded = not options.two_valued or any(each.value == "unknown" for each in revisables)
        if is_graded:
            backend.add_minimize(1, [(part, 1) for change in changes for part in change[1:]])
        if options.max_changes is not None:
            backend.add_weight_rule([], options.max_changes + 1, [(change.any, 1) for change in changes])
    revisions: list[dict[int, str]] = []
    most = len(changes)
    while len(revisions) < count and (found := _cheapest(control, changes, count - len(revisions), most)):
        revisions += [
            {place: _new_value(revisables[place].value, changes[place], parts) for place, parts in each.items()}
            for each in found
        ]
        if options.fewest and not is_graded:
            break
        with control.backend() as backend:
            for each in found:
                backend.add_rule([], [part for parts in each.values() for part in parts])
        most = len(revisions[0]) if options.fewest else most
    return revisions


def _cheapest(control: "Control", changes: list[_Change], count: int, most: int) -> list[dict[int, list[int]]]:
    """Return the cheapest revisions as the parts of each change, or nothing if they make more than `most` changes.

    A proper subset of a revision would be cheaper, so once the known ones are barred the cheapest are minimal.
    """
    found = []

    def keep(model: "Model") -> bool:
        if model.optimality_proven or not model.cost:
            if model.cost and model.cost[0] > most:
                return False
            holds = model.is_true
            found.append({n: list(filter(holds, each[1:])) for n, each in enumerate(changes) if holds(each.any)})
        return len(found) < count

    control.solve(on_model=keep)
    return found


def _new_value(old: str, change: _Change, parts: list[int]) -> str:
    if (old == "true") != (change.of_truth in parts):
        return "true"
    return "false" if (old == "false") != (change.of_falsity in parts) else "unknown"


def _add_choice(backend: "Backend", revisable: Revisable, atoms: list[int], two_valued: bool) -> _Change:
    true, possible, value = atoms[revisable.true], atoms[revisable.possible], revisable.value
    backend.add_rule([possible], choice=True)
    backend.add_rule([true], [possible], choice=not two_valued or value == "unknown")
    if revisable.rival is not None:
        backend.add_rule([], [true, atoms[revisable.rival]])
    if value == "true":
        return _Change(-true, -true, -possible)
    if value == "false":
        return _Change(possible, true, possible)
    changed = backend.add_atom()
    backend.add_rule([changed], [true])
    backend.add_rule([changed], [-possible])
    return _Change(changed, true, -possible)


def _add_unrolled(backend: "Backend", program: NormalProgram, atoms: list[int]) -> None:
    by_head: dict[int, _Rules] = {}
    for rule in program.rules:
        by_head.setdefault(rule[0], []).append(rule)

    def read_by(head: int) -> list[int]:
        return [atom for _, pos, neg in by_head.get(head, ()) for atom in (*pos, *neg)]

    for component in map(set, components(by_head, read_by)):
        rules = [rule for head in component for rule in by_head.get(head, ())]
        negated = {atom for _, _, neg in rules for atom in neg if atom in component and atom % 2 == 0}
        # Every stage but the last adds a negated T atom, or nothing changes any more.
        earlier: dict[int, int] = {}
        for stage in range(len(negated) + 1 if negated else 0, -1, -1):
            own = {atom: backend.add_atom() if stage else atoms[atom] for atom in component}
            first = bool(negated) and stage == len(negated) + 1
            for head, pos, neg in rules:
                if not (first and head % 2 == 0):
                    lower = own if head % 2 else earlier
                    body = [own.get(a, atoms[a]) for a in pos] + [-lower.get(a, atoms[a]) for a in neg]
                    backend.add_rule([own[head]], body)
            earlier = own
