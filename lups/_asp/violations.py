"""The rules that a model gives up, as ASP. `_violated(N,Values)` is an instance of the writer's clause number N."""

from collections.abc import Iterator

from lups._asp import overriding
from lups._asp.writer import Writer, Written, as_tuple, plain, statement
from lups._state.layout import owner_of
from lups._state.schema import node_of
from lups._syntax.printer import show_term
from lups._syntax.terms import ANY, Op, Term, Var
from lups._syntax.tree import fill, literals, variables_of
from lups._syntax.unify import kind_of


def _violation(writer: Writer, clause: Written) -> tuple[str, str]:
    """The atom that marks an instance as violated, and the rule that derives it."""
    atom = f"{writer.prefix}violated({len(writer.numbered)},{as_tuple(clause.own)})"
    writer.numbered.append(clause)
    unaided = overriding.unaided(writer, clause) if clause.flat.constraint else []
    return atom, statement(atom, overriding.broken(clause) + unaided)


def update_models(writer: Writer) -> Iterator[str]:
    """In an `update` model only an overridden rule is violated."""
    yield from overriding.causal_rejection(writer)
    for each in writer.split(writer.opposed)[1]:
        if not each.flat.constraint and each.head.pred in writer.opposed:
            yield _violation(writer, each)[1]


def relaxed(writer: Writer, firm_layer: int | None) -> Iterator[str]:
    """Each rule becomes a choice, and leaving it unused costs 1 at its layer's priority.

        layer 3:  p(X) <- q(X).        {p(X)} :- q(X).
                                       _violated(0,(X,)) :- q(X); not p(X).
                                       :~ _violated(0,(X,)). [1@3,0,(X,)]

    Nothing is gained by giving up a rule that no conflict depends on, so such rules stay as written.
    """
    troubled = [node for node in writer.below if node[0] == ":"] + list(map(node_of, writer.opposed))
    negated = {node_of(each.pred) for c in writer.program.clauses for each in literals(c.rule.body) if each.naf}
    exposed = writer.beneath(troubled + [node for cycle in writer.cycles if cycle & negated for node in cycle])
    facts, clauses = writer.split(pred for pred in writer.concluded if node_of(pred) in exposed)
    yield from facts
    yield from overriding.unaided_rules(writer)
    for each in clauses:
        concludes = not each.flat.constraint and not each.head.naf
        firm = each.layer == firm_layer or node_of(owner_of(each.clause.rule)) not in exposed
        if concludes:
            yield statement(plain(each.head) if firm else f"{{{plain(each.head)}}}", each.body)
        if not (firm and concludes):
            number = len(writer.numbered)
            atom, rule = _violation(writer, each)
            yield rule
            identity, conditions = _identity(each)
            yield (
                f":- {atom}." if firm else f":~ {'; '.join([atom, *conditions])}. [1@{each.layer},{number},{identity}]"
            )


def _identity(clause: Written) -> tuple[str, list[str]]:
    """A term that is the same for instances that are one ground rule, with the conditions that build it.

    A body is a set, so the literals of one predicate are sorted, and repeats become #sup.
    """
    if not clause.own:
        return "()", []
    rule = clause.clause.rule
    rule = fill(rule, dict(zip(variables_of(rule.elements), clause.own, strict=True)))
    groups: dict[tuple[bool, str], list[str]] = {}
    for in_head, part in ((True, rule.heads), (False, rule.body)):
        for element in part:
            groups.setdefault((in_head, kind_of(element)), []).append(as_tuple(map(_as_data, element.args)))
    parts: list[str] = []
    conditions = []
    for group in groups.values():
        previous = "#inf"
        for term in group:
            if len(group) > 1:
                elements = "; ".join(f"{each}:{each}>{previous}" for each in group)
                conditions.append(f"{(previous := f'S{len(parts)}')}=#min{{{elements}}}")
            parts.append(previous if len(group) > 1 else term)
    return as_tuple(parts), conditions


def _as_data(term: Term) -> Term:
    if isinstance(term, Op) and term.op == "..":
        return Var(as_tuple(term.args))
    if isinstance(term, tuple):
        return (term[0], *map(_as_data, term[1:]))
    return Var("()" if term == ANY else show_term(term))
