"""Clauses as clingo text. clingo sees nothing but what is printed here and by the encodings that use it.

    p(X+1) <- q(X), not r(X,_)      has the head  p(V1)  and the body  q(V0); V1=V0+1; not _some1(V0)

and brings the side rules `_some1(V0) :- r(V0,W0).` and `_overflow :- q(V0); ...`, since clingo's integers wrap.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import count

from lups._asp.program import Clause, Program
from lups._graph import components, reachable
from lups._limits import Limits
from lups._state.layout import fact_rule, owner_of
from lups._state.schema import node_of
from lups._syntax.flatten import flatten, range_of
from lups._syntax.printer import show_atom, show_atoms, show_element, show_term
from lups._syntax.safety import bound_by, matched
from lups._syntax.terms import ANY, INT_MIN, Op, Row, Term, Var, flip, is_ground, variables
from lups._syntax.tree import KNOWN, Body, Comparison, Element, Literal, Rule, fill, literals, name_of, variables_of

# When a sum, difference or product has wrapped. clingo's own division stops the process where it would.
_WRAPPED = {
    "+": "(({0})^(({0})+({1})))&(({1})^(({0})+({1})))<0",
    "-": "(({0})^({1}))&(({0})^(({0})-({1})))<0",
    "*": "{0}!=0; (({0})*({1}))/({0})!={1}",
}


class Written:
    """A clause with its variables renamed for clingo. `body` is true in a model just when the clause's is."""

    def __init__(self, clause: Clause, flat: Rule, own: tuple[Var, ...], body: list[str]) -> None:
        self.clause, self.flat, self.own, self.body = clause, flat, own, body
        self.layer = clause.layer

    @property
    def head(self) -> Literal:
        return self.flat.heads[0]


def statement(head: str, body: Iterable[str]) -> str:
    text = "; ".join(body)
    return f"{head} :- {text}.".lstrip() if text else f"{head}." if head else ":- #true."


def _test(left: str, op: str, right: object) -> str:
    """From bare inequalities clingo infers ranges to count through, which can be vast or endless. Tuples hide them."""
    return f"({left},){op}({right},)"


def plain(literal: Literal) -> str:
    return show_atom(literal.pred, literal.args)


def as_tuple(terms: Iterable[Term]) -> str:
    return "(" + "".join(show_term(term) + "," for term in terms) + ")"


def with_variables(literal: Literal) -> Literal:
    """A `not` literal's wildcards as variables of its own."""
    names = count()

    def name(term: Term) -> Term:
        return Var(f"W{next(names)}") if term == ANY else tuple(map(name, term)) if isinstance(term, tuple) else term

    return literal._replace(args=tuple(map(name, literal.args)))


class Writer:
    """`guarded` adds the rules that detect overflow and long ranges."""

    def __init__(self, program: Program, limits: Limits, asked: Body = (), *, guarded: bool = True) -> None:
        self.program, self._limits, self._guarded = program, limits, guarded
        self.side_rules: list[str] = []
        self.numbered: list[Written] = []
        self._serial = count(1)
        self._needs_known = False
        heads = [(table.lstrip("!"), table[0] == "!") for table in program.facts]
        heads += [(c.rule.heads[0].pred, c.rule.heads[0].naf) for c in program.clauses if not c.rule.constraint]
        self.concluded = dict.fromkeys(pred for pred, naf in heads if not naf)
        denied = {pred for pred, naf in heads if naf}
        self.opposed = dict.fromkeys(p for p in self.concluded if p in denied or flip(p) in self.concluded)
        used = [*self.concluded, *(each.pred for c in program.clauses for each in literals(c.rule.elements))]
        used += [each.pred for each in literals(asked)]
        self.prefix = "_" * (1 + max((len(n := node_of(pred)) - len(n.lstrip("_")) for pred in used), default=0))

    def tagged(self, role: str, literal: Literal, *more: Term) -> str:
        """A helper atom about a literal. Each predicate has its own, so that clingo sees the true dependencies."""
        name = f"{self.prefix}{role}{'Neg' * (literal.pred[0] == '-')}_{name_of(node_of(literal.pred))}"
        return show_term((name, *literal.args, *more)) if literal.args or more else name

    def split(self, special: Iterable[str]) -> tuple[Iterator[str], list[Written]]:
        """The facts of other predicates as text, and everything else that can bear on a model as clauses."""
        special = set(special)
        tables = self.program.facts
        simple = [table for table in tables if table[0] != "!" and table not in special]
        clauses = [
            Written(Clause(rule := fact_rule(table, row), stamp.layer), rule, (), [])
            for table in tables
            if table.lstrip("!") in special
            for row, stamp in tables[table].items()
        ]
        clauses += [
            each for each in self.clauses if each.flat.constraint or not each.head.naf or each.head.pred in special
        ]
        return (".\n".join(show_atoms(table, list(tables[table]))) + "." for table in simple if tables[table]), clauses

    @cached_property
    def clauses(self) -> list[Written]:
        return [self.write(clause) for clause in self.program.clauses]

    @cached_property
    def rules_by_node(self) -> Counter[str]:
        return Counter(node_of(owner_of(clause.rule)) for clause in self.program.clauses)

    @cached_property
    def below(self) -> dict[str, set[str]]:
        graph: dict[str, set[str]] = {}
        for rule, _, _ in self.program.clauses:
            read = literals(rule.elements if rule.constraint else rule.body)
            graph.setdefault(node_of(owner_of(rule)), set()).update(node_of(each.pred) for each in read)
        return graph

    @cached_property
    def cycles(self) -> list[set[str]]:
        found = components(self.below, lambda node: self.below.get(node, ()))
        return [set(nodes) for nodes in found if len(nodes) > 1 or nodes[0] in self.below.get(nodes[0], ())]

    def beneath(self, nodes: Iterable[str]) -> set[str]:
        return reachable(nodes, lambda node: self.below.get(node, ()))

    def write(self, clause: Clause) -> Written:
        flat = flatten(clause.rule)
        names = {var: Var(f"V{n}") for n, var in enumerate(variables_of(flat.elements))}
        own = tuple([names[var] for var in variables_of(clause.rule.elements)])
        flat = fill(flat, names) if names else flat
        texts = {each: self._element(each, flat.body) for each in flat.body}
        if self._guarded:
            self._guard_arithmetic(texts)
        body = list(texts.values())
        return Written(clause, flat, own, body + self._holes(clause.holes, own, body))

    def _element(self, element: Element, body: Body) -> str:
        if isinstance(element, Comparison):
            return self._range(element, body) if range_of(element) else self._comparison(element)
        if element.pred == KNOWN:
            self._needs_known = True
            return f"{self.prefix}known({show_term(element.args[0])})"
        if element.naf and (named := with_variables(element)) != element:
            some = show_term((f"{self.prefix}some{next(self._serial)}", as_tuple(variables_of((element,)))))
            self.side_rules.append(statement(some, [plain(named)]))
            return "not " + some
        return show_element(element)

    def _comparison(self, element: Comparison) -> str:
        left, right = element.args
        if isinstance(right, Op) and right.op == "\\":
            # The divisor's sign never matters, and clingo dies of the smallest integer modulo -1.
            return f"{show_term(left)} = {show_term(right.args[0])}\\|{show_term(right.args[1])}|"
        if element.op in ("=", "!=") or not self._guarded:
            return show_element(element)
        return _test(show_term(left), element.op, show_term(right))

    def _range(self, element: Comparison, body: Body) -> str:
        member, (low, high) = show_term(element.args[0]), map(show_term, element.args[1].args)
        if self._only_tests(element, body):
            return f"{_test(f'{low}+0', '<=', member)}; {_test(member, '<=', f'{high}+0')}"
        if not self._guarded:
            return f"{member}=({low})..({high})"
        # A range past the limit is cut short, so that grounding ends and the guard can speak.
        short = [_test(low, "<=", high), *(_test(size, "<", most) for size, most in self._lengths(low, high))]
        # Count from zero, because clingo never finishes a range that ends at the largest integer.
        offset = f"K{next(self._serial)}"
        return "; ".join([*short, f"{offset}=0..({high})-({low})", f"{member}=({low})+{offset}"])

    def _lengths(self, low: str, high: str) -> list[tuple[str, int]]:
        """Two measures of a range, with their bounds. The halves cannot wrap, and the other is exact if they pass."""
        return [(f"({high})/2-({low})/2", 2**29), (f"({high})-({low})", self._limits.range)]

    @staticmethod
    def _only_tests(element: Comparison, body: Body) -> bool:
        return bound_by(tuple(each for each in body if each != element)).issuperset(variables(element.args[0]))

    def _guard_arithmetic(self, texts: dict[Element, str]) -> None:
        body = tuple(texts)
        for element in body:
            if isinstance(element, Literal) or not isinstance(operation := element.args[1], Op):
                continue
            context = [texts[each] for each in _context(element, body)]
            args = list(map(show_term, operation.args))
            if operation.op == "..":
                if not self._only_tests(element, body):
                    low, high = args
                    for size, most in self._lengths(low, high):
                        tests = [_test(low, "<", high), _test(size, ">=", most)]
                        self.side_rules.append(statement(f"{self.prefix}range", [*context, *tests]))
            elif len(args) == 1:
                self.side_rules.append(statement(f"{self.prefix}overflow", [*context, f"{args[0]}={INT_MIN}"]))
            elif operation.op in _WRAPPED:
                test = _WRAPPED[operation.op].format(*args)
                self.side_rules.append(statement(f"{self.prefix}overflow", [*context, test]))

    def _holes(self, holes: Iterable[Row], own: tuple[Var, ...], body: list[str]) -> list[str]:
        """Holes that only fix some variables become facts. Any other is matched against the rule's instances."""
        cuts: dict[tuple[Var, ...] | None, str] = {}
        for pattern in holes:
            free = [term for term in pattern if not is_ground(term)]
            simple = all(isinstance(term, Var) for term in free) and len(set(free)) == len(free)
            fixed = tuple(var for var, term in zip(own, pattern, strict=True) if is_ground(term)) if simple else None
            cut = cuts.get(fixed) or cuts.setdefault(fixed, f"{self.prefix}cut{next(self._serial)}")
            if simple:
                self.side_rules.append(f"{cut}({as_tuple(filter(is_ground, pattern))}).")
            else:
                self.side_rules.append(statement(f"{cut}({as_tuple(own)})", [*body, *_equalities(own, pattern)]))
        return [f"not {cut}({as_tuple(own if fixed is None else fixed)})" for fixed, cut in cuts.items()]

    def closing_rules(self) -> list[str]:
        """Call last: the side rules of everything written, and the known terms if anything needs them."""
        terms = [*self.program.known, *self.program.fresh] if self._needs_known else []
        return self.side_rules + [f"{self.prefix}known({show_term(term)})." for term in terms]


def _equalities(own: tuple[Var, ...], pattern: Row) -> list[str]:
    """Arithmetic over variables that a hole leaves free stands for any value."""
    bound = {var for term in pattern for var in matched(term)}
    names = count()

    def loosen(term: Term) -> Term:
        if isinstance(term, Op) and not bound.issuperset(variables(term)):
            return Var(f"W{next(names)}")
        return tuple(map(loosen, term)) if isinstance(term, tuple) else term

    return [f"{as_tuple(own)}={as_tuple(map(loosen, pattern))}"]


def _context(equation: Comparison, body: Body) -> list[Element]:
    """The elements that bind or restrict an operation's operands without its result."""
    rest = tuple(each for each in body if each != equation)
    operands = set(variables(equation.args[1]))
    result = set(variables(equation.args[0]))
    apart = tuple(each for each in rest if result.isdisjoint(variables_of((each,))))
    rest = apart if bound_by(apart) >= operands else rest
    bound = bound_by(rest)
    usable = {each: own for each in rest if bound.issuperset(own := set(variables_of((each,))))}
    linked = reachable(operands, lambda var: (other for own in usable.values() if var in own for other in own))
    return [each for each, own in usable.items() if own <= linked]
