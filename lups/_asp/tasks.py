"""The questions that a worker process answers with clingo. Arguments and results can be pickled."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial, wraps
from itertools import chain
from typing import TYPE_CHECKING, Concatenate, NamedTuple

from lups._asp.listing import Found, Listing, Optimum
from lups._asp.program import Clause, Program, with_templates
from lups._asp.text import TooWide, statement
from lups._asp.writer import Encoding, Exactly, Writer, Written
from lups._context import Limits, P, T
from lups._errors import KbError, clip
from lups._state.view import View
from lups._syntax.printer import show_term
from lups._syntax.rule import Rule
from lups._syntax.stored import read_value
from lups._syntax.tree import COST, Body, Constraint, Predicate
from lups._values.kinds import Row, Value, arguments_of, simple_row

if TYPE_CHECKING:
    from lups._asp.search import Search

_NESTED = re.compile(r'["(#]').search


class Problem(NamedTuple):
    """A program to solve. The worker turns a view into a program, so that the daemon need not.

    Unless the problem is `exact`, clingo does the arithmetic, and `TooWide` is raised where it cannot.
    """

    rules: View | Program
    fresh: Sequence[Value]
    semantics: Encoding
    limits: Limits
    exact: bool = False

    def writer(self, asked: Body = (), *, guarded: bool = True, as_written: bool = False) -> Writer:
        """With `as_written`, each rule stays a rule of its own."""
        if isinstance(self.rules, Program):
            return Writer(self.rules, self.limits, asked, guarded=guarded)
        program = Program.of(self.rules, self.fresh)
        if not (as_written or self.semantics.gives_up):
            # Exact counts are computed from the state, which does not have a template's table.
            program = with_templates(program, with_bounds=not self.exact)
        if not self.exact and (wide := program.first_wide(asked)):
            raise TooWide(f"it has no {clip(wide, 60)}")
        exactly = Exactly(self.rules, self.semantics.abductive) if self.exact else None
        return Writer(program, self.limits, asked, guarded=guarded, exactly=exactly)

    def listing(self, writer: Writer, listed: Collection[Predicate] | None = None) -> Listing:
        return Listing(writer, listed, is_relaxed=self.semantics.abductive)

    def search(self, writer: Writer, more: Iterable[str] = (), *, preferring: bool = True) -> "Search":
        # clingo is imported here, so that only workers load it.
        from lups._asp.search import Search

        return Search(writer, self.semantics, self.limits, more, preferring=preferring)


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
    return bool(search.witness([], lambda _: True))


@_exact_if_need_be
def models(problem: Problem, listed: Collection[Predicate] | None, count: int) -> list[Found]:
    listing = problem.listing(writer := problem.writer(), listed)
    search = problem.search(writer, listing.statements())
    return listing.gather(search, search.regions(), count)


@_exact_if_need_be
def optimal(
    problem: Problem, listed: Collection[Predicate] | None, count: int, seconds_left: Callable[[], float]
) -> Optimum:
    from lups._asp.optimum import Optimiser

    assert isinstance(problem.rules, View)
    listing, dependencies = problem.listing(writer := problem.writer(), listed), problem.rules.dependencies
    pinned = {
        pred for pred in writer.concluded if problem.semantics.abductive or pred.node in dependencies.unstratified
    }
    return Optimiser(problem.search(writer, listing.statements()), listing, pinned, seconds_left).run(count)


@_exact_if_need_be
def witnesses(problem: Problem, demands: Sequence[Demand]) -> list[Found | None]:
    """Return a model for each demand, or None where no model meets it."""
    writer = problem.writer(tuple(each for demand in demands for body in chain(*demand) for each in body))
    rules = []
    for place, (wanted, unwanted) in enumerate(demands):
        missed = f"{writer.prefix}missed({place})"
        rules += [statement(missed, _question(writer, body).body) for body in unwanted]
        for number, body in enumerate(wanted):
            met = f"{writer.prefix}met({place},{number})"
            rules += statement(met, _question(writer, body).body), statement(missed, ["not " + met])
    listing = problem.listing(writer)
    search = problem.search(writer, [*rules, *listing.statements()])
    avoided = {atom.symbol.arguments[0].number: [-atom.literal] for atom in search.atoms("missed", 1) if atom.literal}
    return [search.witness(avoided.get(place, []), partial(listing.read, search)) for place in range(len(demands))]


@_exact_if_need_be
def answers(problem: Problem, body: Body, every_possible: bool) -> tuple[list[Row], list[Row]] | None:
    """Return the instances of a conjunction that all models have, and those that some have, or None without a model.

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


def export(problem: Problem, listed: Collection[Predicate] | None) -> str:
    try:
        writer, checked = problem.writer(guarded=False, as_written=True), problem.writer()
        has_costs = any(clause.rule.directive is COST for clause in writer.program.clauses)
        costs = [f":~ {writer.helper(COST).name}(W,P,T). [W@P,T]"] if has_costs else []
        if checked.has_guards or has_costs:
            search = problem.search(checked, costs, preferring=False)
            if has_costs:
                search.check_weights()
    except TooWide as fault:
        raise KbError("unsupported", f"plain clingo would misread this state: {fault.what}") from None
    lines = [f"% State {writer.program.state} under the {problem.semantics.name} semantics."]
    lines += [*problem.semantics.encode(writer), *writer.closing_rules()]
    if problem.semantics.abductive:
        lines.insert(1, "% Its models are the optimal answer sets: run clingo with --opt-mode=optN --quiet=1.")
        if has_costs:
            message = (
                "its weak constraints and the rules that it gives up would be optimised together; export under dsm"
            )
            raise KbError("unsupported", f"plain clingo would misread this state: {message}")
    return "\n".join([*lines, *costs, "#show.", *problem.listing(writer, listed).exported(), ""])


def _question(writer: Writer, body: Body) -> Written:
    return writer.write(Clause(Rule(Constraint(), body), 0))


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
