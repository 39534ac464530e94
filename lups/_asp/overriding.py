"""The newest rule wins, as ASP. A predicate that nothing opposes keeps its rules as written.

    layer 1:  p(X) <- q(X).            _pro_p(X,1) :- q(X).
    layer 2:  not p(X) <- r(X).        _con_p(X,2) :- r(X); _pro_p(X,_).
                                       _rejected_p(X,I) :- _pro_p(X,I); _con_p(X,J); J>I.
                                       p(X) :- _pro_p(X,I); not _rejected_p(X,I).

That gives `update` models, where a body's `not b` is clingo's. `dsm` and `refined` add `foundedness`.
Layers are compared in `_outranked` and nowhere else.

A semantics that compares the rules that models give up marks each such instance with `_violated(N,Values)`, where N is
the number of the writer's clause.
"""

from collections.abc import Iterator, Set
from typing import assert_never

from lups._asp.text import as_tuple, statement, with_variables
from lups._asp.writer import IDENTITY, Writer, Written
from lups._rules.items import as_element
from lups._rules.lowering import ConstraintGroup, Node, owner_of
from lups._rules.signatures import by_signature, outer_terms
from lups._syntax.printer import show_element
from lups._syntax.rule import instance_of
from lups._syntax.terms import ANY, Anything, Range, Term, Var, parts, replacing
from lups._syntax.traversal import aggregates, head_elements, head_literals, literals, outer_literals, variables_of
from lups._syntax.tree import KNOWN, Choice, Constraint, Disjunction, Literal, Predicate
from lups._thresholds import thresholds

_I, _J = Var("I"), Var("J")


def _general(pred: Predicate) -> Literal:
    return Literal(pred, tuple([Var(f"A{n}") for n in range(pred.arity)]))


def broken(writer: Writer, clause: Written) -> list[str]:
    """Return the conditions under which a model violates an instance."""
    conditions = [*clause.body, *(show_element(each.opposite) for each in head_literals(clause.head))]
    return conditions if clause.conclusion else conditions + _unaided(writer, clause)


def causal_rejection(writer: Writer) -> Iterator[str]:
    facts, clauses = writer.split(writer.opposed)
    yield from facts
    for each in clauses:
        match head := each.head:
            case Constraint():
                yield statement("", broken(writer, each))
            case Literal(naf=True):
                yield statement(writer.tagged("con", head, each.layer), [*each.body, writer.tagged("pro", head, ANY)])
            case Literal() if head.pred in writer.opposed:
                yield statement(writer.tagged("pro", head, each.layer), each.body)
            case Literal():
                yield each.as_written()
            case Choice() | Disjunction():
                raise AssertionError("lowering leaves no composite head")
            case _:
                assert_never(head)
    yield from unaided_rules(writer)
    for pred in writer.opposed:
        atom = _general(pred)
        pro, con = writer.tagged("pro", atom, _I), writer.tagged("con", atom, _I)
        if pred.complement in writer.opposed:
            yield statement(con, [writer.tagged("pro", _general(pred.complement), _I)])
        yield from _outranked(writer, atom, "rejected", "pro", "con", ties=False)
        yield from _outranked(writer, atom, "overruled", "con", "pro", ties=False)
        yield statement(show_element(atom), [pro, "not " + writer.tagged("rejected", atom, _I)])
        yield statement("", [con, "not " + writer.tagged("overruled", atom, _I), show_element(atom)])


def _outranked(writer: Writer, atom: Literal, role: str, ours: str, theirs: str, *, ties: bool) -> Iterator[str]:
    """Derive `role(atom, I)` where the other side has a rule later than ours at I, or with `ties` no earlier."""
    head, own, other = writer.tagged(role, atom, _I), writer.tagged(ours, atom, _I), writer.tagged(theirs, atom, _J)
    if writer.rules_by_node[atom.pred.node] <= thresholds.pairwise_rules:
        yield statement(head, [own, other, "J>=I" if ties else "J>I"])
        return
    # Comparing all pairs would be quadratic. J > I just when, for some K, J/2**K is the block after I/2**K.
    scales = f"K=0..{writer.program.state.bit_length()}"
    block = [writer.tagged(role + "Block", atom, Var("K"), Var(index)) for index in ("J/2**K", "B")]
    yield statement(block[0], [other, scales])
    yield statement(head, [own, scales, f"B=(I-{int(ties)})/2**K+1", block[1]])


def foundedness(writer: Writer, *, ties: bool) -> Iterator[str]:
    """Demand that a model can be derived with each `not L` as an atom of its own.

    Only a cycle through an opposed predicate can fail this. There `_firm` derives the true atoms again, and
    `_firmNot` the false ones that some rule supports, which are no defaults.
    """
    opposed = {pred.node for pred in writer.opposed}
    cycle_of = {node: cycle for cycle in (writer.cycles if opposed else ()) if cycle & opposed for node in cycle}
    preds = [pred for pred in writer.concluded if pred.node in cycle_of]
    for each in writer.split(preds)[1] if preds else ():
        head = each.conclusion
        if head is None or head.pred.node not in cycle_of:
            continue
        body = [*each.body, *_firm_body(writer, each, cycle_of[head.pred.node])]
        if head.pred not in writer.opposed:
            if not head.naf:
                yield statement(writer.tagged("firm", head), body)
            continue
        if not head.naf:
            yield statement(writer.tagged("firm", head), [*body, "not " + writer.tagged("lost", head, each.layer)])
        denied = head if head.naf else head._replace(pred=head.pred.complement)
        if denied.pred in writer.opposed:
            standing = [writer.tagged("con", denied, each.layer), "not " + writer.tagged("lostNot", denied, each.layer)]
            yield statement(writer.tagged("firmNot", denied), body + standing)
    for atom in map(_general, preds):
        yield statement("", [show_element(atom), "not " + writer.tagged("firm", atom)])
        if atom.pred in writer.opposed:
            yield from _outranked(writer, atom, "lost", "pro", "con", ties=ties)
            yield from _outranked(writer, atom, "lostNot", "con", "pro", ties=ties)
            supported = writer.tagged("supported", atom)
            yield statement(supported, [writer.tagged("pro", atom, ANY)])
            yield statement("", [supported, show_element(atom.opposite), "not " + writer.tagged("firmNot", atom)])


def _firm_body(writer: Writer, clause: Written, cycle: Set[Node]) -> Iterator[str]:
    for each in _literals(clause):
        if each.pred.node in cycle:
            if not each.naf:
                yield writer.tagged("firm", each)
            elif each.pred in writer.opposed:
                each = each._replace(args=with_variables(each.args))
                yield f"{writer.tagged('firmNot', each)} : {writer.tagged('supported', each)}"


def _literals(clause: Written) -> list[Literal]:
    return outer_literals(map(as_element, clause.items))


def _unaided(writer: Writer, clause: Written) -> list[str]:
    """Constraints do not see the terms that a question brings: their atoms must be derivable without those."""
    if not writer.program.fresh:
        return []
    return [writer.tagged("unaided", each) for each in _literals(clause) if not each.naf and each.pred is not KNOWN]


def unaided_rules(writer: Writer) -> Iterator[str]:
    if writer.program.fresh and not all(each.conclusion for each in writer.clauses):
        for each in writer.split(writer.concluded)[1]:
            if (head := each.conclusion) and not head.naf:
                body = writer.write(each.clause, unaided=True).body if each.body else ()
                yield statement(writer.tagged("unaided", head), [*body, *_unaided(writer, each)])


def _violation(writer: Writer, clause: Written) -> tuple[str, str]:
    """Return the atom that marks an instance as violated, and the rule that derives it."""
    atom = f"{writer.prefix}violated({len(writer.numbered)},{as_tuple(clause.own)})"
    writer.numbered.append(clause)
    return atom, statement(atom, broken(writer, clause))


def update_models(writer: Writer) -> Iterator[str]:
    """In an `update` model only an overridden rule is violated."""
    yield from causal_rejection(writer)
    for each in writer.split(writer.opposed)[1]:
        if (head := each.conclusion) and head.pred in writer.opposed and not each.chooses:
            _, rule = _violation(writer, each)
            yield rule


def relaxed(writer: Writer, firm_layer: int | None) -> Iterator[str]:
    """Each rule becomes a choice, and leaving it unused costs 1 at its layer's priority.

        layer 3:  p(X) <- q(X).        {p(X)} :- q(X).
                                       _violated(0,(X,)) :- q(X); not p(X).
                                       :~ _violated(0,(X,)). [1@3,0,(X,)]

    Nothing is gained by giving up a rule that no conflict depends on, so such rules stay as written.
    """
    troubled: list[Node] = [
        *(node for node in writer.below if isinstance(node, ConstraintGroup)),
        *(p.node for p in writer.opposed),
    ]
    negated = {each.pred.node for c in writer.program.clauses for each in literals(c.rule.body) if each.naf}
    exposed = writer.beneath(troubled + [node for cycle in writer.cycles if cycle & negated for node in cycle])
    facts, clauses = writer.split(pred for pred in writer.concluded if pred.node in exposed)
    yield from facts
    yield from unaided_rules(writer)
    for each in clauses:
        firm = each.layer == firm_layer or owner_of(each.clause.rule).node not in exposed
        if (head := each.conclusion) and not head.naf:
            yield each.as_written() if firm or each.chooses else statement(f"{{{show_element(head)}}}", each.body)
            if firm or each.chooses:
                continue
        number = len(writer.numbered)
        atom, rule = _violation(writer, each)
        yield rule
        identity, conditions = _identity(writer, each)
        yield f":- {atom}." if firm else f":~ {'; '.join([atom, *conditions])}. [1@{each.layer},{number},{identity}]"


def _identity(writer: Writer, clause: Written) -> tuple[str, list[str]]:
    """Return a term that is the same for instances that are one ground rule, with the conditions that build it.

    A body is a set, so the literals of one predicate are sorted, and duplicates become #sup.
    """
    if not clause.own:
        return "()", []
    if clause.table:
        return IDENTITY.name, [clause.table]
    rule = instance_of(clause.clause.rule, clause.own)
    parts: list[str] = []
    conditions = []
    for alike in (*by_signature(head_elements(rule.head)).values(), *by_signature(rule.body).values()):
        group = [
            as_tuple(map(writer.term, map(_as_data, (*outer_terms(e), *variables_of(aggregates([e])))))) for e in alike
        ]
        previous = "#inf"
        for term in group:
            if len(group) > 1:
                elements = "; ".join(f"{each}:{each}>{previous}" for each in group)
                conditions.append(f"{(previous := f'S{len(parts)}')}=#min{{{elements}}}")
            parts.append(previous if len(group) > 1 else term)
    return as_tuple(parts), conditions


def _as_data(term: Term) -> Term:
    """Turn a range or a `_` into a term that no user can write."""
    return replacing((Range, Anything), lambda each: "'any" if each == ANY else ("'range", *parts(each)))(term)
