"""Newer rules overriding older ones, as ASP. A predicate that nothing opposes keeps its rules as written.

    layer 1:  p(X) <- q(X).            _pro_p(X,1) :- q(X).
    layer 2:  not p(X) <- r(X).        _con_p(X,2) :- r(X); _pro_p(X,_).
                                       _rejected_p(X,I) :- _pro_p(X,I); _con_p(X,J); J>I.
                                       p(X) :- _pro_p(X,I); not _rejected_p(X,I).

That gives `update` models, where a body's `not b` is clingo's. `dsm` and `refined` add `foundedness`.
"""

from collections.abc import Iterator

from lups._asp.writer import Writer, Written, plain, statement, with_variables
from lups._state.schema import node_of
from lups._syntax.printer import show_element, show_term
from lups._syntax.terms import ANY, Var, flip
from lups._syntax.tree import KNOWN, Literal, arity_of, literals

_I, _J = Var("I"), Var("J")
_FEW_LAYERS = 16


def general(pred: str) -> Literal:
    return Literal(pred, tuple([Var(f"A{n}") for n in range(arity_of(pred))]))


def broken(constraint: Written) -> list[str]:
    return constraint.body + [show_element(head._replace(naf=not head.naf)) for head in constraint.flat.heads]


def causal_rejection(writer: Writer) -> Iterator[str]:
    facts, clauses = writer.split(writer.opposed)
    yield from facts
    for each in clauses:
        if each.flat.constraint:
            yield statement("", broken(each) + unaided(writer, each))
        elif each.head.naf:
            supported = writer.tagged("pro", each.head, ANY)
            yield statement(writer.tagged("con", each.head, each.layer), [*each.body, supported])
        elif each.head.pred in writer.opposed:
            yield statement(writer.tagged("pro", each.head, each.layer), each.body)
        else:
            yield statement(plain(each.head), each.body)
    yield from unaided_rules(writer)
    for pred in writer.opposed:
        atom = general(pred)
        pro, con = writer.tagged("pro", atom, _I), writer.tagged("con", atom, _I)
        if flip(pred) in writer.opposed:
            yield statement(con, [writer.tagged("pro", general(flip(pred)), _I)])
        yield from _outranked(writer, atom, "rejected", "pro", "con", ties=False)
        yield from _outranked(writer, atom, "overruled", "con", "pro", ties=False)
        yield statement(plain(atom), [pro, "not " + writer.tagged("rejected", atom, _I)])
        yield statement("", [con, "not " + writer.tagged("overruled", atom, _I), plain(atom)])


def _outranked(writer: Writer, atom: Literal, role: str, ours: str, theirs: str, *, ties: bool) -> Iterator[str]:
    """`role(atom, I)`: the other side has a rule later than ours at I, or with `ties` no earlier."""
    head, own, other = writer.tagged(role, atom, _I), writer.tagged(ours, atom, _I), writer.tagged(theirs, atom, _J)
    if writer.rules_by_node[node_of(atom.pred)] <= _FEW_LAYERS:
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
    opposed = set(map(node_of, writer.opposed))
    cycle_of = {node: cycle for cycle in writer.cycles if cycle & opposed for node in cycle}
    preds = [pred for pred in writer.concluded if node_of(pred) in cycle_of]
    for each in writer.split(preds)[1] if preds else ():
        if each.flat.constraint or node_of(each.head.pred) not in cycle_of:
            continue
        head, body = each.head, each.body + list(_firm_body(writer, each, cycle_of[node_of(each.head.pred)]))
        if head.pred not in writer.opposed:
            if not head.naf:
                yield statement(writer.tagged("firm", head), body)
            continue
        if not head.naf:
            yield statement(writer.tagged("firm", head), [*body, "not " + writer.tagged("lost", head, each.layer)])
        denied = head if head.naf else head._replace(pred=flip(head.pred))
        if denied.pred in writer.opposed:
            standing = [writer.tagged("con", denied, each.layer), "not " + writer.tagged("lostNot", denied, each.layer)]
            yield statement(writer.tagged("firmNot", denied), body + standing)
    for atom in map(general, preds):
        yield statement("", [plain(atom), "not " + writer.tagged("firm", atom)])
        if atom.pred in writer.opposed:
            yield from _outranked(writer, atom, "lost", "pro", "con", ties=ties)
            yield from _outranked(writer, atom, "lostNot", "con", "pro", ties=ties)
            supported = writer.tagged("supported", atom)
            yield statement(supported, [writer.tagged("pro", atom, ANY)])
            yield statement("", [supported, "not " + plain(atom), "not " + writer.tagged("firmNot", atom)])


def _firm_body(writer: Writer, clause: Written, cycle: set[str]) -> Iterator[str]:
    for each in literals(clause.flat.body):
        if node_of(each.pred) in cycle:
            if not each.naf:
                yield writer.tagged("firm", each)
            elif each.pred in writer.opposed:
                each = with_variables(each)
                yield f"{writer.tagged('firmNot', each)} : {writer.tagged('supported', each)}"


def unaided(writer: Writer, clause: Written) -> list[str]:
    """Constraints do not see the terms that a question brings: their atoms must be derivable without those."""
    if not writer.program.fresh:
        return []
    positive = [each for each in literals(clause.flat.body) if not each.naf]
    marks = [writer.tagged("unaided", each) for each in positive if each.pred != KNOWN]
    opened = [each.args[0] for each in positive if each.pred == KNOWN]
    return marks + [f"{show_term(var)}!={show_term(term)}" for var in opened for term in writer.program.fresh]


def unaided_rules(writer: Writer) -> Iterator[str]:
    if writer.program.fresh and any(each.flat.constraint for each in writer.clauses):
        for each in writer.split(writer.concluded)[1]:
            if not each.flat.constraint and not each.head.naf:
                yield statement(writer.tagged("unaided", each.head), each.body + unaided(writer, each))
