"""The well-founded model of a ground normal program over numbered atoms.

A slice with cycles or ties is stated as such a program. Propagation by counting settles most atoms in linear time.
Unfounded sets are then sought one strongly connected component at a time.
"""

from collections.abc import Sequence

from lups._context import Meter
from lups._evaluate.ground import FALSE, TRUE
from lups._graph import components


class NormalProgram:
    def __init__(self, atoms: int) -> None:
        self.size = atoms
        self.rules: list[tuple[int, Sequence[int], Sequence[int]]] = []

    def new_atom(self) -> int:
        self.size += 1
        return self.size - 1

    def add(self, head: int, pos: Sequence[int], neg: Sequence[int]) -> None:
        self.rules.append((head, pos, neg))

    def model(self, meter: Meter) -> list[int]:
        """Return TRUE, FALSE or 0 (undefined) for each atom."""
        meter.spend(len(self.rules) // 4)
        return _Solver(self, meter).solve()


class _Solver:
    def __init__(self, program: NormalProgram, meter: Meter) -> None:
        self._rules, self._meter = program.rules, meter
        self._value = [0] * program.size
        self._supports = [0] * program.size
        # Each rule's count of body literals that are not yet true, or -1 once one of them is false.
        self._missing = [len(pos) + len(neg) for _, pos, neg in self._rules]
        # Rules by the atoms in their bodies: the rule's number, or its bitwise complement under negation.
        self._uses: list[list[int]] = [[] for _ in range(program.size)]
        for number, (head, pos, neg) in enumerate(self._rules):
            self._supports[head] += 1
            for atom in pos:
                self._uses[atom].append(number)
            for atom in neg:
                self._uses[atom].append(~number)

    def solve(self) -> list[int]:
        self._assign({head for head, pos, neg in self._rules if not pos and not neg}, TRUE)
        self._assign({atom for atom, count in enumerate(self._supports) if not count}, FALSE)
        value = self._value
        alive = [n for n, missing in enumerate(self._missing) if missing > 0 and not value[self._rules[n][0]]]
        if any(not value[atom] for n in alive for atom in self._rules[n][1]):
            by_head: dict[int, list[int]] = {}
            for number in alive:
                by_head.setdefault(self._rules[number][0], []).append(number)

            def undecided_body(head: int) -> list[int]:
                return [a for n in by_head[head] for part in self._rules[n][1:] for a in part if not value[a]]

            for component in list(components(by_head, undecided_body)):
                while unfounded := self._unfounded(component, by_head):
                    self._assign(unfounded, FALSE)
        return value

    def _assign(self, atoms: set[int], truth: int) -> None:
        value, missing, supports, rules = self._value, self._missing, self._supports, self._rules
        queue = [atom for atom in atoms if not value[atom]]
        for atom in queue:
            value[atom] = truth
        for atom in queue:
            holds = value[atom] == TRUE
            for use in self._uses[atom]:
                number = use if use >= 0 else ~use
                if missing[number] <= 0:
                    continue
                head = rules[number][0]
                if (use >= 0) == holds:
                    missing[number] -= 1
                    if not missing[number] and not value[head]:
                        value[head] = TRUE
                        queue.append(head)
                else:
                    missing[number] = -1
                    supports[head] -= 1
                    if not supports[head] and not value[head]:
                        value[head] = FALSE
                        queue.append(head)

    def _unfounded(self, component: list[int], by_head: dict[int, list[int]]) -> set[int]:
        self._meter.spend(len(component))
        doubted = {atom for atom in component if not self._value[atom]}
        needs = {
            number: sum(atom in doubted for atom in self._rules[number][1])
            for head in doubted
            for number in by_head[head]
            if self._missing[number] > 0
        }
        ready = [number for number, count in needs.items() if not count]
        for number in ready:
            head = self._rules[number][0]
            if head in doubted:
                doubted.remove(head)
                for use in self._uses[head]:
                    if use in needs:
                        needs[use] -= 1
                        if not needs[use]:
                            ready.append(use)
        return doubted
