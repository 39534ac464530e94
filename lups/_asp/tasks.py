"""The questions that a worker process answers with clingo. Arguments and results can be pickled."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lups._asp.encoding import Encoding
from lups._asp.program import Clause, Program
from lups._asp.text import statement
from lups._asp.writer import Writer, Written
from lups._limits import Limits
from lups._state.view import View
from lups._syntax.printer import show_rule, show_term
from lups._syntax.stored import read_value
from lups._syntax.tree import Body, Constraint, Literal, Rule, instance_of
from lups._values.kinds import Row, Value, arguments_of, simple_row

if TYPE_CHECKING:
    from clingo import Model

    from lups._asp.search import Search

_NESTED = re.compile(r'["(]').search


class Problem(NamedTuple):
    """A view is turned into a program by the worker, so that the daemon need not."""

    rules: View | Program
    fresh: Sequence[Value]
    semantics: Encoding
    limits: Limits

    def writer(self, asked: Body = (), *, guarded: bool = True) -> Writer:
        program = Program.of(self.rules, self.fresh) if isinstance(self.rules, View) else self.rules
        return Writer(program, self.limits, asked, guarded=guarded)

    def search(self, writer: Writer, more: Iterable[str] = (), *, preferring: bool = True) -> "Search":
        # Imported here, so that clingo is loaded in workers only.
        from lups._asp.search import Search

        return Search(writer, self.semantics, self.limits, more, preferring=preferring)


class Found(NamedTuple):
    """A model's atoms, and the ground rules that it violates, each with its layer."""

    atoms: list[str]
    given_up: list[tuple[str, int]]


def satisfiable(problem: Problem) -> bool:
    search = problem.search(problem.writer(), preferring=False)
    return bool(search.models(1, lambda _: True))


def models(problem: Problem, count: int) -> list[Found]:
    writer = problem.writer()
    search = problem.search(writer, _shown(writer))
    return search.models(count, lambda model: _found(search, model))


def witness(problem: Problem, clauses: Sequence[Sequence[Literal]]) -> Found | None:
    """A model that has a literal of each ground clause."""
    writer = problem.writer(tuple(each for clause in clauses for each in clause))
    bodies = [tuple(each.opposite for each in clause) for clause in clauses]
    rules = [statement(writer.prefix + "missed", _question(writer, body).body) for body in bodies]
    search = problem.search(writer, [*rules, *_shown(writer)])
    return search.witness([-a.literal for a in search.atoms("missed", 0) if a.literal], lambda m: _found(search, m))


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
    writer = problem.writer(guarded=False)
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
            instance = instance_of(rule, tuple([read_value(str(value)) for value in values.arguments]))
            given_up.add((show_rule(instance), layer))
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
