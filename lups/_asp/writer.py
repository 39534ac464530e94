"""A program's clauses, ready for an encoding to write. clingo sees nothing but what this package prints."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple, assert_never

from lups._asp.bodies import BodyWriter, fixed_body
from lups._asp.magnitudes import Magnitudes
from lups._asp.pregrounding import OpenAggregates, Pregrounder
from lups._asp.program import Clause, Program
from lups._asp.text import opaque, statement
from lups._context import Limits
from lups._graph import components, reachable
from lups._rules.items import (
    Aggregation,
    Assumed,
    Compute,
    Equation,
    Item,
    Known,
    Member,
    Negative,
    Positive,
    Solve,
    Test,
    every_term,
    map_item,
)
from lups._rules.lowering import Lowered, Node, owner_of
from lups._state.view import View
from lups._syntax.printer import show_atoms, show_element, show_term
from lups._syntax.rule import Rule
from lups._syntax.terms import Term, Var, substitute_leniently, variables
from lups._syntax.traversal import literals, map_head
from lups._syntax.tree import DIRECTIVES, KNOWN, Body, Head, Literal, Predicate, predicate
from lups._values.kinds import Row

_KNOWN, _KNOWN_OR_FRESH = "known", "knownOrFresh"
IDENTITY = Var("Id")


class Written(NamedTuple):
    """A lowered clause with its variables renamed for clingo. `own` are those that identify an instance.

    `body` is true in a model just when the clause's is, and the instance is in none of its holes. `table` is the
    atom that has its instances, if kbd has worked those out. One that `chooses` has `not not` its head in its body.
    """

    clause: Clause
    head: Head
    items: tuple[Item, ...] = ()
    own: tuple[Var, ...] = ()
    body: tuple[str, ...] = ()
    table: str | None = None
    chooses: bool = False

    @property
    def layer(self) -> int:
        return self.clause.layer

    @property
    def conclusion(self) -> Literal | None:
        return self.head if isinstance(self.head, Literal) else None

    def as_written(self) -> str:
        """Return the plain clingo rule, which is right only if no rule opposes its head."""
        assert isinstance(self.head, Literal)
        head = show_element(self.head)
        if self.chooses:
            return statement(f"{{{head}}}", [each for each in self.body if each != "not not " + head])
        return statement(head, self.body)


class Exactly(NamedTuple):
    """Doing arithmetic outside clingo needs the state, and whether rules may be given up."""

    view: View
    abductive: bool


class Writer:
    """`guarded` adds the rules that detect overflow and long ranges. With `exactly`, clingo is given no arithmetic."""

    def __init__(
        self,
        program: Program,
        limits: Limits,
        asked: Body = (),
        *,
        guarded: bool = True,
        exactly: Exactly | None = None,
    ) -> None:
        self.program = program = program.opaque() if exactly else program
        # These are the clauses whose violations an encoding has marked, in the order of their numbers.
        self.numbered: list[Written] = []
        # This lists every rule that has been written, in the order of the numbers in the guards.
        self.sources: list[Rule] = []
        heads = [(table.pred, table.naf) for table in program.facts]
        heads += [(head.pred, head.naf) for clause in program.clauses if (head := clause.rule.conclusion)]
        self.concluded = dict.fromkeys(pred for pred, naf in heads if not naf and pred not in DIRECTIVES)
        denied = {pred for pred, naf in heads if naf}
        self.opposed = dict.fromkeys(p for p in self.concluded if p in denied or p.complement in self.concluded)
        used = {*self.concluded, *(each.pred for c in program.clauses for each in literals(c.rule.elements))}
        used.update(each.pred for each in literals(asked))
        # Helper predicates start with more underscores than any of the user's.
        self.prefix = "_" * (1 + max((len(pred.name) - len(pred.name.lstrip("_")) for pred in used), default=0))
        self._limits = limits
        self._bodies = BodyWriter(self.prefix, limits, guarded=guarded)
        # Tables are keyed by the clause's identity, since two clauses with one text can differ in their holes.
        self._tables: dict[int, tuple[Clause, str]] = {}
        self.term: Callable[[Term], Term] = opaque if exactly else lambda term: term
        self._pregrounder = exactly and Pregrounder(
            exactly.view, limits, set(program.fresh), OpenAggregates(self.prefix), abductive=exactly.abductive
        )

    def tagged(self, role: str, literal: Literal, *more: Term) -> str:
        """Return a helper atom about a literal.

        Each predicate has its own, so that clingo sees the true dependencies.
        """
        name = f"{self.prefix}{role}{'Neg' * literal.pred.negative}_{literal.pred.name}"
        return show_term((name, *literal.args, *more)) if literal.args or more else name

    def helper(self, directive: Predicate) -> Predicate:
        """Return the predicate that clingo is given for the head of a weak constraint or of `#show`."""
        return predicate(self.prefix + directive.name.removeprefix("#"), directive.arity)

    def split(self, special: Iterable[Predicate]) -> tuple[Iterator[str], list[Written]]:
        """Return the facts of the other predicates as text, and all else that can bear on a model as clauses."""
        special = set(special)
        tables = self.program.facts
        simple = [table for table in tables if not table.naf and table.pred not in special and tables[table]]
        clauses = [
            Written(Clause(Rule(head := table.literal(row)), stamp.layer), head)
            for table in tables
            if table.pred in special
            for row, stamp in tables[table].items()
        ]
        # Denying what nothing concludes has no effect.
        clauses += [each for each in self.clauses if not ((c := each.conclusion) and c.naf and c.pred not in special)]
        return (".\n".join(show_atoms(table.pred, list(tables[table]))) + "." for table in simple), clauses

    @cached_property
    def clauses(self) -> list[Written]:
        return [self.write(clause) for clause in self.program.clauses]

    @property
    def has_guards(self) -> bool:
        return bool(self.clauses and self._bodies.guards)

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        program = self.program
        facts: list[tuple[Predicate, Iterable[Row]]] = [
            (t.pred, rows) for t, rows in program.facts.items() if not t.naf
        ]
        facts.append((KNOWN, ((term,) for term in (*program.known, *program.fresh))))
        return Magnitudes(facts, [program.edition.lower(each.rule) for each in program.clauses], self._limits.range)

    def _largest(self, clause: Clause, lowered: Lowered) -> float:
        if self._pregrounder or not all(hole.is_plain for hole in clause.holes):
            return inf
        return self._magnitudes.largest(lowered) if any(map(_computes, lowered.body)) else 0

    @cached_property
    def rules_by_node(self) -> Counter[Node]:
        return Counter(owner_of(clause.rule).node for clause in self.program.clauses)

    @cached_property
    def below(self) -> dict[Node, set[Node]]:
        graph: dict[Node, set[Node]] = {}
        for clause in self.program.clauses:
            lowered = self.program.edition.lower(clause.rule)
            read = (each.literal.pred.node for each in lowered.reads if each.literal.pred is not KNOWN)
            graph.setdefault(lowered.owner.node, set()).update(read)
        return graph

    @cached_property
    def cycles(self) -> list[set[Node]]:
        found = components(self.below, lambda node: self.below.get(node, ()))
        return [set(nodes) for nodes in found if len(nodes) > 1 or nodes[0] in self.below.get(nodes[0], ())]

    def beneath(self, nodes: Iterable[Node]) -> set[Node]:
        return reachable(nodes, lambda node: self.below.get(node, ()))

    def write(self, clause: Clause, *, unaided: bool = False) -> Written:
        """A constraint, and with `unaided` any clause, does not see the terms that only the question makes known."""
        sees_fresh = bool(self.program.fresh and clause.rule.conclusion and not unaided)
        known = _KNOWN_OR_FRESH if sees_fresh else _KNOWN
        lowered = self.program.edition.lower(clause.rule)
        head, items, table, chooses = lowered.head, lowered.body, None, lowered.choice is not None
        if isinstance(head, Literal) and head.pred in DIRECTIVES:
            head = head._replace(pred=self.helper(head.pred))
        if not (lowered.variables or clause.holes or self._pregrounder) and (body := fixed_body(lowered)) is not None:
            return Written(clause, head, items, (), body, None, chooses)
        inner = variables(tuple([term for item in items for term in every_term(item)]))
        names = {var: Var(f"V{n}") for n, var in enumerate(dict.fromkeys((*lowered.all_variables, *inner)))}
        if self._pregrounder and (clause.holes or any(map(_computes, items))):
            name = self._table(self._pregrounder, clause, lowered)
            table = show_term((name, *map(names.__getitem__, lowered.all_variables), IDENTITY))
            items = tuple([item for item in items if isinstance(item, Positive | Negative | Assumed | Known)])
        if names or self._pregrounder:
            head = map_head(head, lambda term: self.term(substitute_leniently(term, names)))
            items = tuple([map_item(item, lambda term: self.term(substitute_leniently(term, names))) for item in items])
        own = tuple([names[var] for var in lowered.variables])
        self._bodies.begin(len(self.sources), self._largest(clause, lowered))
        self.sources.append(clause.whole or clause.rule)
        rest = [table] if table else self._bodies.uncut(clause.holes, own, items, known)
        return Written(clause, head, items, own, (*self._bodies.write(items, known), *rest), table, chooses)

    def _table(self, pregrounder: Pregrounder, clause: Clause, lowered: Lowered) -> str:
        if (key := id(clause)) not in self._tables:
            name = f"{self.prefix}instance{len(self._tables)}"
            self._tables[key] = clause, name
            self._bodies.side_rules += pregrounder.table(name, clause, lowered)
        return self._tables[key][1]

    def closing_rules(self) -> list[str]:
        """Return the side rules of all that was written, and the known terms if anything reads them. Call this last."""
        terms = {_KNOWN: self.program.known, _KNOWN_OR_FRESH: [*self.program.known, *self.program.fresh]}
        facts = [
            f"{self.prefix}{name}({show_term(self.term(t))})."
            for name in sorted(self._bodies.known_read)
            for t in terms[name]
        ]
        return self._bodies.side_rules + facts + (self._pregrounder.aggregates.rules if self._pregrounder else [])


def _computes(item: Item) -> bool:
    """Whether an item needs more of a value than to tell it from others."""
    match item:
        case Positive() | Negative() | Assumed() | Known() | Equation():
            return False
        case Test():
            return item.relation.is_ordering
        case Compute() | Solve() | Member() | Aggregation():
            return True
        case _:
            assert_never(item)


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """`encode` writes a state as a clingo program.

    With `rank`, only the models whose violated rules are minimal count, compared rank by rank from the highest; it
    maps a layer to its rank. With `abductive`, any rule may be given up, at a cost that `encode` minimises.
    """

    name: str
    encode: Callable[[Writer], Iterable[str]]
    rank: Callable[[int], int] | None = None
    abductive: bool = False

    @property
    def weighs_layers(self) -> bool:
        """Whether the order of two rules matters even where they do not conflict."""
        return self.abductive or (self.rank is not None and self.rank(0) != self.rank(1))

    @property
    def gives_up(self) -> bool:
        return self.rank is not None or self.abductive
