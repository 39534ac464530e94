"""What `models`, `optimal` and `export` list of a model: all its atoms, or what `#show` asks for."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lups._asp.program import is_table
from lups._asp.text import transparent
from lups._asp.writer import Writer
from lups._state.keys import facts_of
from lups._syntax.printer import show_atoms, show_rule
from lups._syntax.rule import fill
from lups._syntax.stored import read_value
from lups._syntax.tree import SHOWN, Predicate
from lups._values.numbers import Number

if TYPE_CHECKING:
    from clingo import Model

    from lups._asp.search import Search


class Found(NamedTuple):
    """A model's atoms, and the ground rules that it violates, each with its layer."""

    atoms: list[str]
    given_up: list[tuple[str, int]]


class Optimum(NamedTuple):
    """The result of `optimal`. `ignored` is a weight or a priority that was no number and so counted for nothing.

    Unless it `is_complete`, further models may be as good.
    """

    models: list[Found]
    updates: list[str]
    costs: dict[int, Number]
    is_proven: bool
    is_complete: bool
    ignored: str | None


class Listing:
    """`listed` are the predicates that `#show` names, or None if every atom is listed.

    In a program that `is_relaxed`, a fact can be given up.
    """

    def __init__(self, writer: Writer, listed: Collection[Predicate] | None, *, is_relaxed: bool) -> None:
        self._writer, self._hides = writer, listed is not None
        self._listed = [pred for pred in writer.concluded if (not is_table(pred) if listed is None else pred in listed)]
        ruled = {head.pred for clause in writer.program.clauses if (head := clause.rule.conclusion)}
        self._terms = [f"#show X : {writer.helper(SHOWN).name}(X)."] * (SHOWN in ruled)
        # Facts that every model has are not read back from each.
        self._varying = [pred for pred in self._listed if is_relaxed or pred in ruled or pred in writer.opposed]
        fixed = (facts_of(pred) for pred in dict.fromkeys(self._listed).keys() - self._varying)
        self._facts = [transparent(t) for table in fixed for t in show_atoms(table.pred, writer.program.facts[table])]

    def exported(self) -> list[str]:
        return [*(f"#show {pred}." for pred in self._listed), *self._terms]

    def statements(self) -> list[str]:
        writer, varying = self._writer, self._varying
        shown = [f"#show {pred}." for pred in varying] + self._terms
        if not self._hides:
            return shown
        projected = [*varying, *[writer.helper(SHOWN)] * bool(self._terms)]
        # With nothing to project on, clingo would list every model.
        spare = f"{writer.prefix}projected"
        return [*shown, f"#external {spare}. #project {spare}/0.", *(f"#project {pred}." for pred in projected)]

    def gather(
        self,
        search: "Search",
        regions: Iterator[Sequence[int]],
        most: int,
        also: "Callable[[Model], object] | None" = None,
    ) -> list[Found]:
        """Return up to `most` models that look different, and pass each of them to `also`."""
        found: dict[tuple[str, ...], Found] = {}

        def goes_on(model: "Model") -> bool:
            each = self.read(search, model)
            if found.setdefault(tuple(each.atoms), each) is each and also:
                also(model)
            return len(found) < most

        for region in regions:
            search.visit(region, goes_on, projecting=self._hides)
            if len(found) == most:
                break
        return list(found.values())

    def read(self, search: "Search", model: "Model") -> Found:
        atoms = search.texts(model.symbols(shown=True)) + self._facts
        return Found(sorted(set(atoms) if self._terms else atoms), _given_up(search, model))


def _given_up(search: "Search", model: "Model") -> list[tuple[str, int]]:
    given_up = set()
    for literal, symbol in search.violations.items():
        if literal and model.is_true(literal):
            number, values = symbol.arguments
            rule, layer, _, whole = search.writer.numbered[number.number].clause
            terms = [read_value(transparent(str(value))) for value in values.arguments]
            instance = fill(whole or rule, dict(zip(rule.variables, terms, strict=True)))
            given_up.add((transparent(show_rule(instance)), layer))
    return sorted(given_up, key=lambda pair: pair[::-1])
