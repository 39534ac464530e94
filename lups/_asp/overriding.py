"""The newest rule wins, as ASP. A predicate that nothing opposes keeps its rules as written.

    layer 1:  p(X) <- q(X).            _pro_p(X,1) :- q(X).
    layer 2:  not p(X) <- r(X).        _con_p(X,2) :- r(X); _pro_p(X,_).
                                       _rejected_p(X,I) :- _pro_p(X,I); _con_p(X,J); J>I.
                                       p(X) :- _pro_p(X,I); not _rejected_p(X,I).

That gives `update` models, where a body's `not b` is clingo's. `dsm` and `refined` add `foundedness`.
Layers are compared in `_outranked` and nowhere else.
"""

from collections.abc import Iterator, Set
from typing import assert_never

from lups._asp.text import statement, with_variables
from lups._asp.writer import Writer, Written
from lups._rules.items import as_element
from lups._rules.lowering import Node
from lups._syntax.predicates import KNOWN, Predicate
from lups._syntax.printer import show_element
from lups._syntax.terms import ANY, Var
from lups._syntax.tree import Choice, Constraint, Disjunction, Literal, head_literals, outer_literals
from lups._thresholds import thresholds

_I, _J = Var("I"), Var("J")


def _general(pred: Predicate) -> Literal:
    return Literal(pred, tuple([Var(f"A{n}") for n in range(pred.arity)]))


def broken(writer: Writer, clause: Written) -> list[str]:
    """The conditions under which a model violates an instance."""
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
    """`role(atom, I)`: the other side has a rule later than ours at I, or with `ties` no earlier."""
    head, own, other = writer.tagged(role, atom, _I), writer.tagged(ours, atom, _I), writer.tagged(theirs, atom, _J)
    if writer.rules_by_node[atom.pred.node] <= thresholds.pairwise_rules:
        yield statement(head, [own, other, "J>=I" if ties else "J>I"])
        return
    # Pairs would be quadratic. J > I just when, for some K, J/2**K is the block after I/2**K.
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
