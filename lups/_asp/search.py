"""One grounded program, and the ways to search its models. Runs only in a worker process."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from clingo import Control, Function, HeuristicType, Model, Symbol, SymbolicAtom, TruthValue

from lups._asp.preference import GUESS_LEVEL, GroundRules, Preference
from lups._asp.text import NARROW_MAX, TooWide, transparent
from lups._asp.writer import Encoding, Writer
from lups._context import Limits
from lups._errors import KbError, clip, in_rule, over_limit
from lups._syntax.printer import excerpt

T = TypeVar("T")
_WIDE_SUM = "a sum can leave its 32-bit integers"


def option(control: Control, name: str, value: object) -> None:
    setattr(control.configuration.solve, name, str(value))


class Search:
    """`more` gives further rules, once the semantics has written its own. Without `preferring`, any model counts."""

    def __init__(
        self, writer: Writer, semantics: Encoding, limits: Limits, more: Iterable[str] = (), *, preferring: bool = True
    ) -> None:
        self.writer = writer
        text = "\n".join([*semantics.encode(writer), *more, *writer.closing_rules(), "#show."])
        rank = semantics.rank if preferring and writer.numbered else None
        self._optimising = preferring and semantics.abductive
        arguments = ["--warn=none", "--models=0"]
        arguments += ["--opt-mode=optN", "--opt-strategy=usc"] if self._optimising else ["--opt-mode=ignore"]
        self.control = Control([*arguments, *["--heuristic=Domain"] * bool(rank)])
        rules = GroundRules()
        if rank:
            self.control.register_observer(rules)
        self.control.add(text)
        try:
            self.control.ground()
        except RuntimeError as error:
            if "overflow" in str(error).lower():
                raise TooWide(_WIDE_SUM) from None
            raise
        self._check_guards(limits)
        self.violations = {atom.literal: atom.symbol for atom in self.atoms("violated", 2)}
        self._guards: list[int] = []
        self._fewest: list[int] = []
        self._preference = None
        if rank:
            layers = {lit: writer.numbered[symbol.arguments[0].number].layer for lit, symbol in self.violations.items()}
            ranks = {literal: rank(layer) for literal, layer in layers.items() if literal}
            self._preference = Preference(self.control, ranks, rules.parts(ranks))

    @staticmethod
    def texts(symbols: Iterable[Symbol]) -> list[str]:
        """Print symbols in one call to clingo, which is several times faster than one by one."""
        # No user's term prints a raw line break, so a name that is one can part them.
        separator = Function("\n")
        parts = [part for symbol in symbols for part in (separator, symbol)]
        return transparent(str(Function("f", parts)))[4:-1].split(",\n,") if parts else []

    def atoms(self, role: str, arity: int) -> Iterator[SymbolicAtom]:
        return self.control.symbolic_atoms.by_signature(self.writer.prefix + role, arity)

    def _check_guards(self, limits: Limits) -> None:
        for atom in self.atoms("overflow", 1):
            rule = self.writer.sources[atom.symbol.arguments[0].number]
            raise TooWide(f"the arithmetic of `{clip(excerpt(rule))}` leaves its 32-bit integers")
        sizes = Counter[Symbol]()
        for atom in self.atoms("weight", 3):
            group, weight, _ = atom.symbol.arguments
            sizes[group] += abs(weight.number)
            if sizes[group] >= NARROW_MAX:
                raise TooWide(_WIDE_SUM)
        for atom in self.atoms("range", 1):
            message = over_limit("a rule's range is too long", limits.range, "--max-range")
            error, rule = KbError("limit", message), self.writer.sources[atom.symbol.arguments[0].number]
            # The question is none of the program's rules, and is named by the caller.
            is_own = any((clause.whole or clause.rule) is rule for clause in self.writer.program.clauses)
            raise in_rule(error, excerpt(rule)) if is_own else KbError("limit", message, {"rules": []})

    def check_weights(self) -> None:
        """Have clingo prepare to optimise, without searching. It fails if it merges weights past 32 bits."""
        option(self.control, "opt_mode", "opt")
        option(self.control, "solve_limit", 0)
        try:
            self.control.solve(on_model=lambda _: False)
        except RuntimeError:
            raise TooWide("the weights on one atom add up past its 32-bit integers") from None

    def regions(self) -> Iterator[list[int]]:
        """Yield sets of assumptions that partition the models of the semantics. Each set is called a region."""
        if self._preference is None:
            yield []
            return
        unlisted = self._guard()
        while minimal := self._preference.find([unlisted], lambda _: None):
            yield (exactly := self._preference.exactly(minimal[1]))
            with self.control.backend() as backend:
                backend.add_rule([], [unlisted, *exactly])

    def visit(self, region: Sequence[int], goes_on: Callable[[Model], bool], *, projecting: bool = False) -> None:
        """Pass the models of a region to a function, until that returns False."""

        def keep(model: Model) -> bool:
            return (self._optimising and bool(model.cost) and not model.optimality_proven) or goes_on(model)

        # A guard left free would double each model.
        idle = [-guard for guard in self._guards if guard not in region]
        if projecting:
            self.fix_optimum()
            option(self.control, "project", "project")
        self.control.solve([*region, *idle], on_model=keep)
        if projecting:
            option(self.control, "project", "no")

    def witness(self, wanted: Sequence[int], read: Callable[[Model], T]) -> T | None:
        """Find a model in which the solver literals `wanted` hold, and return what `read` makes of it."""
        if self._preference is not None:
            minimal = self._preference.find(wanted, read)
            return minimal[0] if minimal else None
        if self.fix_optimum() is None:
            return None
        return self._first(wanted, read)

    def fix_optimum(self) -> list[int] | None:
        """Turn the fewest violations into a plain bound, so that assumptions select among the optimal models.

        Return that bound, or None if there is no model.
        """
        if self._optimising:
            if (cost := self._first([], lambda model: model.cost)) is None:
                return None
            self._optimising, self._fewest = False, cost
            self.bound("enum", cost)
        return self._fewest

    def bound(self, mode: str, cost: Sequence[int]) -> None:
        option(self.control, "opt_mode", ",".join([mode, *map(str, cost)]))

    def consequences(self, role: str, arity: int, *, brave: bool) -> Sequence[Symbol] | None:
        """Return the shown atoms that some model has, or that all have. Return None if there is no model."""
        if self._preference is not None:
            return self._preferred_consequences(self._preference, role, arity, brave)
        option(self.control, "enum_mode", "brave" if brave else "cautious")
        last: list[Sequence[Symbol] | None] = [None]

        def keep(model: Model) -> None:
            last[0] = model.symbols(shown=True)

        self.control.solve(on_model=keep)
        option(self.control, "enum_mode", "auto")
        return last[0]

    def _preferred_consequences(
        self, preference: Preference, role: str, arity: int, brave: bool
    ) -> list[Symbol] | None:
        symbols = {atom.symbol: atom.literal for atom in self.atoms(role, arity) if atom.literal}
        # Every minimal model found so far has these literals: the atoms, or for brave reasoning their negations.
        unrefuted = {-literal if brave else literal for literal in symbols.values()}
        assumptions: list[int] = []

        def surviving(model: Model) -> set[int]:
            return set(filter(model.is_true, unrefuted))

        while minimal := preference.find(assumptions, surviving):
            unrefuted = minimal[0]
            assumptions = [self._guard(unrefuted)]
            # A guess that refutes many at once either is minimal or teaches something about every part.
            with self.control.backend() as backend:
                for literal in unrefuted:
                    kind = HeuristicType.False_ if literal > 0 else HeuristicType.True_
                    backend.add_heuristic(abs(literal), kind, GUESS_LEVEL, 1, assumptions)
        if not assumptions:
            return None
        return [s for s, literal in symbols.items() if (-literal not in unrefuted if brave else literal in unrefuted)]

    def _guard(self, not_all: Iterable[int] | None = None) -> int:
        """Return a new literal that forbids the conjunction `not_all` while it is assumed."""
        with self.control.backend() as backend:
            guard: int = backend.add_atom()
            backend.add_external(guard, TruthValue.Free)
            if not_all is not None:
                backend.add_rule([], [guard, *not_all])
        self._guards.append(guard)
        return guard

    def _first(self, assumptions: Sequence[int], read: Callable[[Model], T]) -> T | None:
        found: list[T] = []

        def keep(model: Model) -> bool:
            found.append(read(model))
            return False

        self.visit(assumptions, keep)
        return found[0] if found else None
