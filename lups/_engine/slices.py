"""What clingo must be shown, where a slice has no single model.

Whatever is connected to an open choice and can remove a model has to come along. `neighbourhood` finds that
among ground atoms, which keeps a local choice cheap in a large base. `component` finds it among predicates.
"""

from collections.abc import Iterable, Sequence

from lups._asp.program import Clause, Program
from lups._engine.checks import Check, ground_checks
from lups._engine.decide import decide_by_layers
from lups._engine.grounder import ANSWER, Atom, Grounder, Instance
from lups._engine.reach import Reach
from lups._engine.semantics import Stable
from lups._graph import reachable
from lups._state.schema import Schema, node_of
from lups._syntax.terms import flip
from lups._syntax.tree import Literal, Rule

ASKED = "asked/1"


def hazards_among(nodes: Iterable[str], schema: Schema, *, overrides: bool) -> set[str]:
    """With `overrides`, giving up a rule can remove a model too."""
    return {
        node
        for node in nodes
        if node[0] == ":"
        or node in schema.contested
        or node in schema.unstratified
        or (overrides and node in schema.opposed)
    }


def component(nodes: Iterable[str], schema: Schema, semantics: Stable) -> set[str]:
    included = schema.down(nodes)
    while True:
        choices = included if semantics.abductive else included & schema.unstratified
        more = hazards_among(schema.up(choices), schema, overrides=semantics.gives_up) - included
        if not more:
            return included
        included |= schema.down(more)


def neighbourhood(grounder: Grounder, semantics: Stable, checks: list[Check], asked: Sequence[Atom] = ()) -> Program:
    """The decided slice in `grounder`, widened and written as a program. `asked(N)` holds when `asked[N]` does."""
    schema, followed = grounder.schema, set[Atom]()
    while undecided := [a for a in grounder.open if not a.value and a.pred != ANSWER and a not in followed]:
        followed.update(undecided)
        hazards = hazards_among(schema.up({node_of(a.pred) for a in undecided}), schema, overrides=semantics.gives_up)
        reach = Reach((grounder.view,), grounder.meter, schema.down(hazards))
        for atom in undecided:
            reach.add(atom.pred, atom.args)
        reach.run()
        checks = checks + ground_checks(grounder, reach, hazards)
        _add_complements(grounder)
        decide_by_layers(grounder.open, grounder.meter)
    _add_complements(grounder)
    return _GroundWriter(grounder).program(checks, asked)


def _add_complements(grounder: Grounder) -> None:
    """A rule for -a opposes a, and must be written as the rule that it is."""
    done = 0
    while done < len(grounder.open):
        atoms, done = grounder.open[done:], len(grounder.open)
        for atom in atoms:
            if atom.con and flip(atom.pred) in grounder.schema.seen:
                grounder.atom(flip(atom.pred), atom.args)
        grounder.run()


class _GroundWriter:
    """Atoms are renamed to propositions, which clingo grounds in linear time."""

    def __init__(self, grounder: Grounder) -> None:
        self._grounder = grounder
        self._numbers: dict[object, int] = {}

    def _literal(self, atom: Atom, naf: bool = False) -> Literal:
        number = self._numbers.setdefault(
            atom if atom.pred == ANSWER else (node_of(atom.pred), atom.args), len(self._numbers)
        )
        return Literal(f"{'-' * (atom.pred[0] == '-')}a{number}/0", (), naf)

    def _body(self, instance: Instance) -> tuple[Literal, ...]:
        return (*map(self._literal, instance[1]), *(self._literal(atom, True) for atom in instance[2]))

    def program(self, checks: list[Check], asked: Sequence[Atom]) -> Program:
        clauses = [Clause(Rule((Literal(ASKED, (n,)),), (self._literal(atom),)), 0) for n, atom in enumerate(asked)]
        for check in checks:
            heads = tuple(self._literal(atom, h.naf) for atom, h in zip(check.heads, check.rule.heads, strict=True))
            clauses.append(Clause(Rule(heads, (self._literal(check.body),), constraint=True), 0))
        roots = [*self._grounder.open, *asked, *(atom for check in checks for atom in (check.body, *check.heads))]
        atoms = reachable(roots, lambda a: () if a.certain else (b for i in (*a.pro, *a.con) for b in (*i[1], *i[2])))
        for atom in dict.fromkeys([*roots, *atoms]):
            if atom.certain:
                clauses.append(Clause(Rule((self._literal(atom),)), 0))
                continue
            clauses += [Clause(Rule((self._literal(atom),), self._body(each)), each[0]) for each in atom.pro]
            denials = [each for each in atom.con if each[3][2][0] == "!"]
            clauses += [Clause(Rule((self._literal(atom, True),), self._body(each)), each[0]) for each in denials]
        return Program(self._grounder.view.state, clauses=list(dict.fromkeys(clauses)))
