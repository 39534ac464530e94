"""Models whose violations are minimal, found by the solver: guess one, then ask for one that beats it.

X beats Y when they differ, and each violation of X's alone is outranked by one of Y's alone. Every model found
rules out all those that it beats. That is done for each independent part of the ground program on its own, for
otherwise n independent choices would take 2**n rounds.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from clingo import Backend, Control, HeuristicType, Model, Observer, TruthValue

from lups._graph import reachable

T = TypeVar("T")
# This level of the solver's heuristic is above those of all violations.
GUESS_LEVEL = 30_000


class GroundRules(Observer):
    def __init__(self) -> None:
        self._rules: list[tuple[Sequence[int], list[int]]] | None = []

    def rule(self, choice: bool, head: Sequence[int], body: Sequence[int]) -> None:
        if body and self._rules is not None:
            self._rules.append((head, list(map(abs, body))))

    def weight_rule(self, choice: bool, head: Sequence[int], lower_bound: int, body: Sequence[tuple[int, int]]) -> None:
        self.rule(choice, head, [literal for literal, _ in body])

    def parts(self, atoms: Iterable[int]) -> list[list[int]]:
        """Group `atoms` so that no two groups constrain each other. Stops recording."""
        rules, self._rules = self._rules or [], None
        wanted = set(atoms)
        uses = Counter(atom for _, body in rules for atom in body)
        bodies: dict[int, list[int]] = {}
        for head, body in rules:
            # A constraint ties its body together.
            for atom in head or body[:1]:
                bodies.setdefault(atom, []).extend(body)
        # An atom that nothing reads is a mere definition, and links nothing.
        unread = [atom for atom in bodies if not uses[atom] and atom not in wanted]
        for atom in unread:
            for read in bodies.pop(atom, ()):
                uses[read] -= 1
                if not uses[read] and read not in wanted:
                    unread.append(read)
        links: dict[int, set[int]] = {}
        for node, body in [*bodies.items(), *((heads[0], list(heads)) for heads, _ in rules if len(heads) > 1)]:
            links.setdefault(node, set()).update(body)
            for atom in body:
                links.setdefault(atom, set()).add(node)
        parts, placed = [], set[int]()
        for atom in sorted(wanted):
            if atom not in placed:
                parts.append(sorted(reachable([atom], lambda each: links.get(each, ())) & wanted))
                placed.update(parts[-1])
        return parts


class Preference:
    """`ranks` maps the solver's literal for each violation to its rank."""

    def __init__(self, control: Control, ranks: dict[int, int], parts: list[list[int]]) -> None:
        self._control, self._ranks, self._parts = control, ranks, parts
        self._seen: set[tuple[int, frozenset[int]]] = set()
        # Deciding violations first, and as false, makes most guesses minimal. Nothing relies on that.
        levels = {rank: min(level, GUESS_LEVEL - 1) for level, rank in enumerate(sorted(set(ranks.values())), 1)}
        with control.backend() as backend:
            for literal, rank in ranks.items():
                backend.add_heuristic(literal, HeuristicType.False_, levels[rank], 0, [])

    def find(self, assumptions: Sequence[int], read: Callable[[Model], T]) -> tuple[T, frozenset[int]] | None:
        """Find a minimal model that meets the assumptions. Return what `read` makes of it, and its violations."""
        while found := self._solve(assumptions, read):
            violated = found[1]
            if not violated:
                return found
            with self._control.backend() as backend:
                guard = backend.add_atom()
                backend.add_external(guard, TruthValue.Free)
                better, worse = self._compare(backend, self._ranks, violated)
                backend.add_rule([], [guard, -better])
                backend.add_rule([], [guard, worse])
            rival = self._solve([guard], lambda _: None)
            self._control.release_external(guard)
            if rival is None:
                return found
            self._rule_out_beaten(rival[1])
        return None

    def exactly(self, violated: frozenset[int]) -> list[int]:
        return [literal if literal in violated else -literal for literal in self._ranks]

    def _solve(self, assumptions: Sequence[int], read: Callable[[Model], T]) -> tuple[T, frozenset[int]] | None:
        found = []

        def keep(model: Model) -> bool:
            found.append((read(model), frozenset(filter(model.is_true, self._ranks))))
            return False

        self._control.solve(list(assumptions), on_model=keep)
        return found[0] if found else None

    def _rule_out_beaten(self, violated: frozenset[int]) -> None:
        with self._control.backend() as backend:
            for number, part in enumerate(self._parts):
                own = violated.intersection(part)
                if (number, own) not in self._seen:
                    self._seen.add((number, own))
                    worse, better = self._compare(backend, part, own, sign=-1)
                    backend.add_rule([], [worse, -better])

    def _compare(self, backend: Backend, among: Iterable[int], fixed: frozenset[int], sign: int = 1) -> tuple[int, int]:
        """Return two atoms that compare a model's violations with `fixed`.

        The first holds if the model drops a violation, and the second if it adds one that no dropped one outranks. With
        a `sign` of -1, dropping and adding trade places.
        """
        by_rank: dict[int, list[int]] = {}
        for literal in among:
            by_rank.setdefault(self._ranks[literal], []).append(literal)
        gained, unanswered = backend.add_atom(), backend.add_atom()
        for rank in sorted(by_rank, reverse=True):
            above, gained = gained, backend.add_atom()
            backend.add_rule([gained], [above])
            for literal in by_rank[rank]:
                differs = -literal if literal in fixed else literal
                if (literal in fixed) == (sign == 1):
                    backend.add_rule([gained], [differs])
                else:
                    backend.add_rule([unanswered], [differs, -above])
        return gained, unanswered
