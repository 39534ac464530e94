"""The best models by the weak constraints, or at the deadline the best so far. Runs only in a worker process.

Each priority is given to clingo in the largest unit that its weights have in common, so decimals are exact. clingo
adds up costs in 64 bits, but a weight has 32, and so has a cost that its Python interface returns. So a large weight is
split over several literals, and each model's cost is added up here.
"""

from collections.abc import Callable, Sequence, Set
from fractions import Fraction
from threading import TIMEOUT_MAX, Timer
from typing import NamedTuple

from clingo import Backend, Model, Symbol, SymbolType

from lups._asp.listing import Found, Listing, Optimum
from lups._asp.search import Search
from lups._asp.text import NARROW_MAX, in_whole_units, transparent
from lups._errors import KbError
from lups._syntax.printer import HEAD_KEYWORDS
from lups._syntax.stored import read_value
from lups._syntax.tree import COST, Predicate
from lups._values.kinds import Value, show_value
from lups._values.numbers import is_number, rounded

# The updates that enact further models are left out once those before them are this long.
_ENACTING_BYTES = 1 << 20
# Splitting the large weights of one priority may take this many further literals.
_MAX_SPLITS = 100_000


class _Level(NamedTuple):
    """One priority. Its cost is `base`, plus `unit` times the cost that clingo finds for `steps`."""

    priority: int
    base: Fraction
    unit: Fraction
    steps: list[tuple[int, int]]

    def steps_in(self, model: Model) -> int:
        return sum(step for literal, step in self.steps if model.is_true(literal))


class Optimiser:
    """`pinned` are the predicates whose atoms, between them, tell one model from all others."""

    def __init__(
        self, search: Search, listing: Listing, pinned: Set[Predicate], seconds_left: Callable[[], float]
    ) -> None:
        self._search, self._listing, self._seconds_left = search, listing, seconds_left
        self._ignored: str | None = None
        self._levels = self._read_levels()
        atoms = search.control.symbolic_atoms
        preds = (pred for pred in search.writer.concluded if pred in pinned)
        found = (
            atom for p in preds for atom in atoms.by_signature(p.name, p.arity, not p.negative) if not atom.is_fact
        )
        open_atoms = {atom.literal: atom.symbol for atom in found if atom.literal}
        self._open = sorted(zip(map(_as_rule, search.texts(open_atoms.values())), open_atoms, strict=True))
        self._best: list[int] | None = None
        # This is the best model so far, with the update that enacts it.
        self._first: tuple[Found, str] | None = None
        self._is_late = False

    def _read_levels(self) -> list[_Level]:
        weights: dict[int, list[tuple[Fraction, int | None]]] = {}
        for atom in self._search.atoms(COST.name.removeprefix("#"), COST.arity):
            weight, priority = map(_value, atom.symbol.arguments[:2])
            if not is_number(weight) or type(priority) is not int:
                self._ignored = self._ignored or show_value(priority if is_number(weight) else weight)
            elif atom.literal:
                weights.setdefault(priority, []).append((Fraction(weight), None if atom.is_fact else atom.literal))
        return [_level(priority, weights[priority]) for priority in sorted(weights, reverse=True)]

    def run(self, count: int) -> Optimum:
        search, control = self._search, self._search.control
        if (fewest := search.fix_optimum()) is None:
            return Optimum([], [], {}, True, True, self._ignored)
        with control.backend() as backend:
            # Costs rank below all layers, since a semantics that gives rules up chooses its models first.
            for place, level in enumerate(self._levels, 1):
                backend.add_minimize(-place, _narrow_weights(backend, level.steps))
        setattr(control.configuration.solver, "opt_strategy", "bb")  # noqa: B010 (its fields have no types)
        timer = Timer(max(0.0, min(self._seconds_left(), TIMEOUT_MAX)), self._expire)
        timer.start()
        try:
            regions = self._best_regions(fewest)
            is_proven = not self._is_late
            listed = self._listed(regions, count) if is_proven else []
        finally:
            timer.cancel()
        listed = listed or ([self._first] if self._first else [])
        totals = (self._best or [])[len(fewest) :]
        costs = {
            each.priority: rounded(each.base + each.unit * n) for each, n in zip(self._levels, totals, strict=False)
        }
        updates = [update for _, update in listed if update]
        return Optimum([each for each, _ in listed], updates, costs, is_proven, not self._is_late, self._ignored)

    def _expire(self) -> None:
        """Without any model yet, the search goes on until it has one, or the request's own time is up."""
        self._is_late = True
        if self._first:
            self._search.control.interrupt()

    def _best_regions(self, fewest: Sequence[int]) -> list[Sequence[int]]:
        """Return the regions that have a model of the least cost."""
        costs: list[tuple[list[int], Sequence[int]]] = []
        for region in self._search.regions():
            if self._is_late and self._first:
                break

            def improve(model: Model, region: Sequence[int] = region) -> bool:
                cost = [*fewest, *(each.steps_in(model) for each in self._levels)]
                costs.append((cost, region))
                self._best, self._first = cost, (self._listing.read(self._search, model), self._enacting(model))
                return bool(cost) and not self._is_late

            self._search.bound("opt", self._best or fewest)
            self._search.visit(region, improve)
            self._search.bound("ignore", ())
            if self._is_late and self._first:
                break
        return [region for cost, region in costs if cost == self._best]

    def _listed(self, regions: list[Sequence[int]], count: int) -> list[tuple[Found, str]]:
        updates: list[str] = []
        size = 0

        def enact(model: Model) -> None:
            nonlocal size
            updates.append(self._enacting(model) if size < _ENACTING_BYTES else "")
            size += len(updates[-1])

        in_time = (region for region in regions if not self._is_late)
        self._search.bound("enum", self._best or ())
        return list(zip(self._listing.gather(self._search, in_time, count, enact), updates, strict=True))

    def _enacting(self, model: Model) -> str:
        """Return an update after which this is the only model."""
        commands = [f"assert {rule[model.is_true(literal)]}." for rule, literal in self._open]
        return " ".join(sorted(commands, key=lambda each: each.startswith("assert not "))) or "{}"


def _as_rule(atom: str) -> tuple[str, str]:
    """Return the rules that deny and that state an atom. A bare name that is a keyword gets parentheses."""
    return f"not {atom}", f"({atom})" if atom in HEAD_KEYWORDS else atom


def _value(symbol: Symbol) -> Value:
    return symbol.number if symbol.type is SymbolType.Number else read_value(transparent(str(symbol)))


def _level(priority: int, weights: list[tuple[Fraction, int | None]]) -> _Level:
    base = sum((weight for weight, literal in weights if literal is None), Fraction())
    unit, whole = in_whole_units([weight for weight, literal in weights if literal is not None])
    steps = list(zip([literal for _, literal in weights if literal is not None], whole, strict=True))
    if sum(abs(step) // NARROW_MAX for step in whole) > _MAX_SPLITS:
        message = f"the weights of priority {priority} differ by too many digits for clingo to add; round them"
        raise KbError("limit", message)
    return _Level(priority, base, unit, steps)


def _narrow_weights(backend: Backend, steps: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return weighted literals with the same sum in every model, whose weights clingo cannot take past 32 bits.

    clingo merges the weights of literals that rules make equal or opposite. It does not see through constraints, so
    each part of a weight gets a new atom, which constraints tie to its literal.
    """
    if sum(abs(step) for _, step in steps) <= NARROW_MAX:
        return steps
    narrow = []
    for literal, step in steps:
        whole, rest = divmod(abs(step), NARROW_MAX)
        for part in [*[NARROW_MAX] * whole, rest]:
            atom = backend.add_atom()
            backend.add_rule([atom], choice=True)
            backend.add_rule([], [atom, -literal])
            backend.add_rule([], [-atom, literal])
            narrow.append((atom, part if step > 0 else -part))
    return narrow
