"""The questions that a worker process answers with clingo. Arguments and results can be pickled."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial, wraps
from itertools import chain
from typing import TYPE_CHECKING, Concatenate, NamedTuple

from lups._asp.encoding import Encoding
from lups._asp.opaque import TooWide, transparent
from lups._asp.program import Clause, Program
from lups._asp.text import statement
from lups._asp.writer import Exactly, Writer, Written
from lups._context import P, T
from lups._errors import KbError, clip
from lups._limits import Limits
from lups._state.view import View
from lups._syntax.printer import show_rule, show_term
from lups._syntax.stored import read_value
from lups._syntax.tree import Body, Constraint, Rule, instance_of
from lups._values.kinds import Row, Value, arguments_of, simple_row

if TYPE_CHECKING:
    from clingo import Model

    from lups._asp.search import Search

_NESTED = re.compile(r'["(#]').search


class Problem(NamedTuple):
    """A view is turned into a program by the worker, so that the daemon need not.

    Unless it is `exact`, clingo does the arithmetic, and `TooWide` is raised where it cannot.
    """

    rules: View | Program
    fresh: Sequence[Value]
    semantics: Encoding
    limits: Limits
    exact: bool = False

    def writer(self, asked: Body = (), *, guarded: bool = True) -> Writer:
        if isinstance(self.rules, Program):
            return Writer(self.rules, self.limits, asked, guarded=guarded)
        program = Program.of(self.rules, self.fresh)
        if not self.exact and (wide := program.first_wide(asked)):
            raise TooWide(f"it has no {clip(wide, 60)}")
        exactly = Exactly(self.rules, self.semantics.abductive) if self.exact else None
        return Writer(program, self.limits, asked, guarded=guarded, exactly=exactly)

    def search(self, writer: Writer, more: Iterable[str] = (), *, preferring: bool = True) -> "Search":
        # Imported here, so that clingo is loaded in workers only.
        from lups._asp.search import Search

        return Search(writer, self.semantics, self.limits, more, preferring=preferring)


class Found(NamedTuple):
    """A model's atoms, and the ground rules that it violates, each with its layer."""

    atoms: list[str]
    given_up: list[tuple[str, int]]


class Demand(NamedTuple):
    """Ground conjunctions that a model is to have, and others that it is not to have."""

    wanted: Sequence[Body] = ()
    unwanted: Sequence[Body] = ()


def _exact_if_need_be(task: Callable[Concatenate[Problem, P], T]) -> Callable[Concatenate[Problem, P], T]:
    @wraps(task)
    def attempt(problem: Problem, /, *args: P.args, **kwargs: P.kwargs) -> T:
        with suppress(TooWide):
            return task(problem, *args, **kwargs)
        return task(problem._replace(exact=True), *args, **kwargs)

    return attempt


@_exact_if_need_be
def satisfiable(problem: Problem) -> bool:
    search = problem.search(problem.writer(), preferring=False)
    return bool(search.models(1, lambda _: True))


@_exact_if_need_be
def models(problem: Problem, count: int) -> list[Found]:
    writer = problem.writer()
    search = problem.search(writer, _shown(writer))
    return search.models(count, lambda model: _found(search, model))


@_exact_if_need_be
def witnesses(problem: Problem, demands: Sequence[Demand]) -> list[Found | None]:
    """For each demand, a model that meets it."""
    writer = problem.writer(tuple(each for demand in demands for body in chain(*demand) for each in body))
    rules = []
    for place, (wanted, unwanted) in enumerate(demands):
        missed = f"{writer.prefix}missed({place})"
        rules += [statement(missed, _question(writer, body).body) for body in unwanted]
        for number, body in enumerate(wanted):
            met = f"{writer.prefix}met({place},{number})"
            rules += statement(met, _question(writer, body).body), statement(missed, ["not " + met])
    search = problem.search(writer, [*rules, *_shown(writer)])
    avoided = {atom.symbol.arguments[0].number: [-atom.literal] for atom in search.atoms("missed", 1) if atom.literal}
    return [search.witness(avoided.get(place, []), partial(_found, search)) for place in range(len(demands))]


@_exact_if_need_be
def answers(problem: Problem, body: Body, every_possible: bool) -> tuple[list[Row], list[Row]] | None:
    """The instances of a conjunction that all models have, and those that some have; None without a model.

    Unless `every_possible`, the second list is sought only when the first is empty.
    """
    writer = problem.writer(body)
    asked = _question(writer, body)
    name, width = writer.prefix + "answer", len(asked.own)
    rules = [statement(show_term((name, *asked.own)) if width else name, asked.body), f"#show {name}/{width}."]
    search = problem.search(writer, rules)
    certain = search.consequences("answer", width, brave=False)
    if certain is None:
        return None
    possible = search.consequences("answer", width, brave=True) if every_possible or not certain else None
    return _rows(search.texts(certain), len(name)), _rows(search.texts(possible or ()), len(name))


def export(problem: Problem) -> str:
    try:
        writer, checked = problem.writer(guarded=False), problem.writer()
        if checked.has_guards:
            problem.search(checked, preferring=False)
    except TooWide as fault:
        raise KbError("unsupported", f"plain clingo would misread this state: {fault.what}") from None
    lines = [f"% State {writer.program.state} under the {problem.semantics.name} semantics."]
    if problem.semantics.abductive:
        lines.append("% Its models are the optimal answer sets: run clingo with --opt-mode=optN --quiet=1.")
    return "\n".join(
        [*lines, *problem.semantics.encode(writer), *writer.closing_rules(), "#show.", *_shown(writer), ""]
    )


def _question(writer: Writer, body: Body) -> Written:
    return writer.write(Clause(Rule(Constraint(), body), 0))


def _shown(writer: Writer) -> list[str]:
    return [f"#show {pred}." for pred in writer.concluded]


def _found(search: "Search", model: "Model") -> Found:
    given_up = set()
    for literal, symbol in search.violations.items():
        if literal and model.is_true(literal):
            number, values = symbol.arguments
            rule, layer, _ = search.writer.numbered[number.number].clause
            instance = instance_of(rule, tuple([read_value(transparent(str(value))) for value in values.arguments]))
            given_up.add((transparent(show_rule(instance)), layer))
    return Found(sorted(search.texts(model.symbols(shown=True))), sorted(given_up, key=lambda pair: pair[::-1]))


def _rows(atoms: Iterable[str], name_length: int) -> list[Row]:
    rows: list[Row] = []
    for atom in atoms:
        args = atom[name_length + 1 : -1]
        if _NESTED(args):
            whole = read_value(atom)
            assert isinstance(whole, tuple)
            rows.append(arguments_of(whole))
        else:
            rows.append(simple_row(args.split(",")) if args else ())
    return rows
