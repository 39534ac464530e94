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
    """`true` and `unknown` are the program's atoms for those two values. `rival` is the complement's position."""

    true: int
    unknown: int
    value: str
    rival: int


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
) -> list[dict[int, str]]:
    """Up to `count` revisions, fewest changes first. Even atoms are T copies, and odd ones TU copies."""
    # Imported here, so that clingo is loaded in workers only.
    from clingo import Control

    control = Control(["--models=0", "--opt-mode=optN", "--opt-strategy=usc"])
    with control.backend() as backend:
        atoms = [backend.add_atom() for _ in range(program.size)]
        _add_stratified(backend, program, atoms)
        for pos, neg in forbidden:
            backend.add_rule([], [*(atoms[a] for a in pos), *(-atoms[a] for a in neg)])
        changes = _add_choices(backend, revisables, atoms, options)
    revisions: list[dict[int, str]] = []
    while len(revisions) < count:
        found = _cheapest(control, revisables, atoms, changes, count - len(revisions))
        if not found or (options.fewest and revisions and len(found[0][0]) > len(revisions[0])):
            break
        revisions += [revision for revision, _ in found]
        with control.backend() as backend:
            for _, change in found:
                backend.add_rule([], change)
    return revisions


def _cheapest(
    control: "Control", revisables: Sequence[Revisable], atoms: list[int], changes: list[list[int]], count: int
) -> list[tuple[dict[int, str], list[int]]]:
    """A proper subset of a change would be cheaper, so with the known ones barred the cheapest are minimal."""
    found = []

    def keep(model: "Model") -> bool:
        if model.optimality_proven or not model.cost:
            revision, change = {}, list[int]()
            for position, (changed, *parts) in enumerate(changes):
                if model.is_true(changed):
                    each = revisables[position]
                    true, unknown = model.is_true(atoms[each.true]), model.is_true(atoms[each.unknown])
                    revision[position] = "true" if true else "unknown" if unknown else "false"
                    change += filter(model.is_true, parts)
            found.append((revision, change))
        return len(found) < count

    control.solve(on_model=keep)
    return found


def _add_choices(
    backend: "Backend", revisables: Sequence[Revisable], atoms: list[int], options: RevisionOptions
) -> list[list[int]]:
    """For each revisable, literals that say: it changes; it enters or leaves true; it enters or leaves false."""
    changes = []
    for each in revisables:
        true, unknown, rival = atoms[each.true], atoms[each.unknown], revisables[each.rival]
        false, changed = backend.add_atom(), backend.add_atom()
        backend.add_rule([true] if options.two_valued and each.value != "unknown" else [true, unknown], choice=True)
        backend.add_rule([false], [-true, -unknown])
        for excluded in (unknown, atoms[rival.true], atoms[rival.unknown]):
            backend.add_rule([], [true, excluded])
        parts = [-true if each.value == "true" else true, -false if each.value == "false" else false]
        for part in parts:
            backend.add_rule([changed], [part])
        changes.append([changed, *parts])
    backend.add_minimize(2, [(change[0], 1) for change in changes])
    backend.add_minimize(1, [(part, 1) for change in changes for part in change[1:]])
    if options.max_changes is not None:
        backend.add_weight_rule([], options.max_changes + 1, [(change[0], 1) for change in changes])
    return changes


def _add_stratified(backend: "Backend", program: NormalProgram, atoms: list[int]) -> None:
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
