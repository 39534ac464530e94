"""The grammar of literals, comparisons, aggregates and bodies."""

from itertools import pairwise
from typing import TypeAlias

from lups._errors import KbError, clip
from lups._syntax import advice, lints
from lups._syntax.lexer import CLAUSES, Token
from lups._syntax.quick import quick_literal
from lups._syntax.term_parser import PRECEDENCE, TERM_STARTS, TermParser
from lups._syntax.terms import (
    ANY,
    Anonymous,
    Anything,
    Op,
    Range,
    Term,
    contains,
    occurrences,
    replacing,
    substitute_leniently,
)
from lups._syntax.traversal import aggregates, terms_of
from lups._syntax.tree import (
    ALWAYS,
    NEVER,
    UNDEFINED,
    Aggregate,
    Body,
    Call,
    Comparison,
    Conditional,
    DoubleNegation,
    Guard,
    Literal,
    Selection,
    Simple,
    definedness_tests,
    denial,
    predicate,
)
from lups._values.aggregators import AGGREGATORS, Aggregator
from lups._values.functions import Builtin
from lups._values.kinds import TUPLE, arguments_of, flip, functor_of, is_string
from lups._values.order import RELATIONS, Relation

# The elements that one place in a body gives. Only a chain such as `1 < X < 5` gives several.
Chain: TypeAlias = tuple[Simple, ...]
BODY_STARTS = TERM_STARTS | {"{"}
_TRUTHS = {"#true": ALWAYS, "#false": NEVER}
_KEYWORDS = {*CLAUSES, "at", "under", "order", "limit", "to", "gives"}
# Turns each `_` of a negated atom into `ANY`. One inside arithmetic or a range stays a variable, which nothing binds.
_with_wildcards = replacing((Anonymous, Op, Range), lambda term: ANY if isinstance(term, Anonymous) else term)


class BodyParser(TermParser):
    # While a claim is read, each member of a range is an alternative, as in a pool.
    _in_claim = False
    _in_lead = False

    def _negations(self) -> int:
        count = 0
        while count < 2 and self._word("not"):
            count += 1
        return count

    # literal := ["not"] ["-"] atom
    def _literal(self, term: Term, naf: bool, first: Token) -> Literal:
        if first.kind != "parameter":
            if isinstance(term, tuple) and functor_of(term) not in (TUPLE, flip(TUPLE)):
                return Literal(predicate(functor_of(term), len(args := arguments_of(term))), args, naf)
            if isinstance(term, str) and not is_string(term):
                return Literal(predicate(term, 0), (), naf)
        raise self._not_an_atom(first, term)

    def _not_an_atom(self, first: Token, term: Term | None = None) -> KbError:
        if first.kind == "variable":
            message = f"a predicate starts with a lower-case letter; write `{clip(first.text.lower(), 40)}`"
            return self.error("syntax", message, first)
        if first.kind == "name" and (remedy := advice.between_atoms(term)):
            return self.error("syntax", remedy, first)
        return self.error_with_advice(first, "an atom, such as p or p(a,X)")

    def _term_or_atom(self, *, in_head: bool) -> Term:
        """Read a term or an atom. `#const` does not replace an atom, and a `~` before one is always strong negation."""
        first = self.token
        name = self.read(first.end) if first.kind == "-" else first
        is_doubtful = self.is_constant(name) or (self.is_loaded and first.text == "~" and name.kind == "name")
        if not is_doubtful or not self._is_atom(name, in_head):
            return self.term(1)
        self.token = name
        self.advance()
        args = self._arguments(1)[0] if self.token.kind == "(" else []
        functor = flip(name.text) if first.kind == "-" else name.text
        return (functor, *args) if args else functor

    def _is_atom(self, name: Token, in_head: bool) -> bool:
        following = self.read(name.end)
        if following.kind == "(" and (bracket := self.bracket(following)):
            following = self.read(bracket.closing.end)
        return (following.kind == "?" and not self.is_loaded) or not self.continues_term(following, in_head=in_head)

    def continues_term(self, token: Token, *, in_head: bool) -> bool:
        """Whether this token shows that what comes before it is a term, and not an atom."""
        is_less = token.kind == "<-" and token.text[0] == "<" and not in_head
        return is_less or token.kind in RELATIONS or token.kind in PRECEDENCE or _opens_aggregate(token)

    # body := element (("," | ";") element)*
    def body(self) -> Body:
        elements, semicolon = list(self._element()), None
        while self.token.kind in (",", ";"):
            separator = self.advance()
            semicolon = semicolon or (separator if separator.kind == ";" else None)
            self._check_length(len(elements) + 1)
            elements += self._element()
        if semicolon and not self.is_loaded and not aggregates(elements):
            self.warn(lints.SEMICOLON_IN_BODY, semicolon.start)
        return tuple([each for each in elements if each is not ALWAYS]) or (ALWAYS,)

    # element := simple [":" condition] | aggregate
    def _element(self) -> Body:
        if literal := self._plain_literal(in_head=False):
            return (literal,)
        first = self.token
        ways = self.unpool(self._simple_or_aggregate)
        if isinstance(ways[0], Aggregate) or self.token.kind != ":":
            way = ways[self.pick(len(ways), first)]
            return (way,) if isinstance(way, Aggregate) else way
        if advice.unquoted(self.text, self.token, ""):
            raise self.unexpected("")
        return self._conditional(first)

    def _plain_literal(self, *, in_head: bool) -> Literal | None:
        """Read a ground literal in one match. Return None if the grammar must read it, or report a limit."""
        if not self.limits.depth or not (found := quick_literal(self.text, self.token.start, in_head=in_head)):
            return None
        literal, end = found
        if len(literal.args) > self.limits.body or self.needs_grammar(literal.args):
            return None
        self.skip_to(end, 2 * len(literal.args) + 1)
        return literal

    def _conditional(self, first: Token) -> Body:
        """Read `claim : condition`. If the claim has a pool, one alternative must hold for each instance."""
        self.token, self._in_claim = first, True
        try:
            claims = self.unpool(self._simple)
        finally:
            self._in_claim = False
        self.advance()
        conditions = self.unpool(self._condition) if self.token.kind in BODY_STARTS else [(ALWAYS,)]
        self._check_length(len(conditions) * len(claims))
        if len(claims) == 1:
            return tuple([Conditional(claim, condition) for claim in claims[0] for condition in conditions])
        # Arithmetic without a value would drop the instance from the count below, but clingo makes it fail.
        terms = tuple([substitute_leniently(term, {}) for each in claims for term in terms_of(each)])
        if any(len(each) > 1 for each in claims) or any(map(_has_unnamed, terms)) or contains(terms, Op):
            raise self.error("unsupported", advice.CLAIM, first)
        exceptions = [Selection((0,), (*each, *(denial(claim) for (claim,) in claims))) for each in conditions]
        return (Aggregate(Aggregator.COUNT, tuple(exceptions), None, Guard(Relation.EQUAL, 0)),)

    def _range(self, low: Term, high: Term, sign: Token) -> Term:
        if not self._in_claim:
            return super()._range(low, high, sign)
        low, high = (substitute_leniently(end, {}) for end in (low, high))
        if type(low) is not int or type(high) is not int or low > high:
            raise self.error("unsupported", advice.CLAIM, sign)
        self._check_length(high - low + 1)
        return low + self.pick(high - low + 1, sign)

    # condition := simple ("," simple)*
    def _condition(self) -> tuple[Simple, ...]:
        parts = list(self._simple())
        while self.take(","):
            self._check_length(len(parts) + 1)
            parts += self._simple()
        return tuple(parts)

    def _simple(self, *, in_head: bool = False) -> Chain:
        first = self.token
        found = self._simple_or_aggregate(nested=True, in_head=in_head)
        assert not isinstance(found, Aggregate)
        if isinstance(found[0], Literal) and found[0].pred is UNDEFINED:
            raise self.error("unsupported", "#undefined cannot stand in an aggregate or a conditional literal", first)
        return found

    # simple := ["not" ["not"]] (["-"] atom | test | term (relation term)+ | "#true" | "#false") | "#undefined"
    def _simple_or_aggregate(self, *, nested: bool = False, in_head: bool = False) -> Chain | Aggregate:
        if self.token.text == "#undefined" and not in_head:
            self.advance()
            return (Literal(UNDEFINED, ()),)
        negations = self._negations()
        first, naf = self.token, negations == 1
        if first.text in _TRUTHS:
            return (ALWAYS if _TRUTHS[self.advance().text].value != naf else NEVER,)
        if self._starts_aggregate(nested):
            return self._aggregate(None, naf, in_head)
        if first.kind not in TERM_STARTS:
            raise self._not_an_atom(first) if in_head else self.unexpected("a literal or a comparison")
        left = self._term_or_atom(in_head=in_head)
        sign = self.token
        if self._starts_aggregate(nested):
            return self._aggregate(Guard(Relation.AT_LEAST, left), naf, in_head)
        if (relation := self._relation(in_head)) is None:
            return (self._literal_or_test(left, negations, first, in_head),)
        if self._starts_aggregate(nested):
            return self._aggregate(Guard(relation.mirrored, left), naf, in_head)
        chain = self._comparisons(left, relation, (first, sign), in_head)
        if naf and len(chain) > 1 and (in_head or self._in_lead or definedness_tests(terms_of(chain))):
            message = "`not` cannot stand before this chain; write a rule for the opposite of each of its comparisons"
            raise self.error("unsupported", message, first)
        return (denial(chain[self.pick(len(chain), first)]),) if naf else chain

    def _comparisons(self, left: Term, relation: Relation, places: tuple[Token, Token], in_head: bool) -> Chain:
        (first, sign), terms, relations = places, [left, self.term(1)], [relation]
        if self.metered:
            self.warn(lints.check_call(left) or lints.check_call(terms[1]), first.start)
            self.warn(lints.check_comment(self.text, self._last_end), self._last_end)
            self.warn(lints.check_equation(*terms) if relation is Relation.EQUAL else None, sign.start)
        while further := self._relation(in_head):
            self._check_length(len(terms))
            if contains((terms[-1],), Range) or _has_unnamed(terms[-1]):
                raise self.error("unsupported", "name the middle of this chain, as in `X = 1..9, 2 < X < N`", first)
            self.warn(lints.check_middle(terms[-1]), first.start)
            relations.append(further)
            terms.append(self.term(1))
        return tuple([Comparison(each, *pair) for each, pair in zip(relations, pairwise(terms), strict=True)])

    def _relation(self, in_head: bool) -> Relation | None:
        sign = self.token
        if sign.kind == "<-" and sign.text[0] == "<" and not in_head:
            self.token = Token("<", "<", sign.start, sign.start + 1)
        return RELATIONS[self.advance().kind] if self.token.kind in RELATIONS else None

    def _literal_or_test(self, term: Term, negations: int, first: Token, in_head: bool) -> Simple:
        if advice.has_advice(self.token) and not in_head:
            raise self.unexpected("a comparison")
        if isinstance(term, Op) and isinstance(function := term.function, Builtin) and not in_head:
            if not function.is_test:
                message = f"{function.name} gives a value, and is no test; compare it, as in `X = {function.usage}`"
                raise self.error("syntax", message, first)
            return Call(function, term.operands, negations == 1)
        literal = self._literal(_with_wildcards(term) if negations and not in_head else term, negations == 1, first)
        return DoubleNegation(literal.pred, literal.args) if negations == 2 else literal

    def _starts_aggregate(self, nested: bool) -> bool:
        starts = _opens_aggregate(self.token)
        if starts and nested:
            message = (
                "an aggregate cannot stand in a condition after `:`; give it a rule of its own, or end that with `;`"
            )
            raise self.error("unsupported", message, self.token)
        return starts

    # aggregate := ["not"] [term [relation]] [aggregator] "{" [selection (";" selection)*] "}" [[relation] term]
    def _aggregate(self, left: Guard | None, naf: bool, chooses: bool) -> Aggregate:
        first = self.token
        aggregator = None if first.kind == "{" else AGGREGATORS[self.advance().text]
        self.expect("{", f"`{{`, as in `N = {first.text}{{ X : p(X) }}`")
        selections: list[Selection] = []
        while self.token.kind != "}" and (not selections or self.take(";")):
            selections += self.unpool(lambda: self._selection(aggregator, chooses))
            self._check_length(len(selections))
        self.expect("}", "`:` before a condition, `;` between elements, or `}`")
        relation = self._relation(chooses)
        right = Guard(relation or Relation.AT_MOST, self.term(1)) if relation or self._starts_bound() else None
        if self.token.kind in ("+", "*", "/", "\\"):
            message = (
                "an aggregate cannot stand in arithmetic; name its value first, as in `S = #sum{ ... }, X = S * 2`"
            )
            raise self.error("syntax", message, self.token)
        if not (left or right or chooses):
            self.warn("an aggregate that is compared with nothing is always true; add `N =` or a bound", first.start)
        found = Aggregate(aggregator, tuple(selections), left, right, naf, chooses)
        if self.metered and found.has_lead:
            for guard in found.guards:
                self.warn(lints.check_bound(guard.term), first.start)
        return found

    def _starts_bound(self) -> bool:
        token = self.token
        if token.kind != "name":
            return token.kind in TERM_STARTS
        return self.is_constant(token) or (self.is_loaded and token.text not in _KEYWORDS)

    # selection := [term ("," term)*] [":" [condition]]                 in a body
    #            | [term ("," term)*] ":" literal [":" [condition]]     in a head
    #            | literal [":" [condition]]                            between bare braces
    def _selection(self, aggregator: Aggregator | None, chooses: bool) -> Selection:
        terms: list[Term] = []
        while aggregator and self.token.kind != ":" and (not terms or self.take(",")):
            self._check_length(len(terms) + 1)
            terms.append(self.term(2))
        if aggregator and chooses and not self._colon():
            raise self.error("syntax", advice.HEAD_AGGREGATE, self.token)
        lead = (self._lead(chooses),) if chooses or not aggregator else ()
        has_condition = self._colon() and self.token.kind not in (";", "}")
        return Selection(tuple(terms), (*lead, *(self._condition() if has_condition else ())))

    def _lead(self, chooses: bool) -> Simple:
        first, self._in_lead = self.token, True
        try:
            lead, *more = self._simple(in_head=chooses)
        finally:
            self._in_lead = False
        if more or isinstance(lead, Call) or contains(terms_of((lead,)), Anything):
            message = "bare braces count literals and comparisons; write `#count{ X : p(X) }` for anything else"
            raise self.error("syntax", message, first)
        return lead

    def _colon(self) -> bool:
        if (token := self.token).kind == "<-" and token.text[0] == ":":
            self.token = Token(":", ":", token.start, token.start + 1)
        return self.take(":")


def _opens_aggregate(token: Token) -> bool:
    return token.kind == "{" or token.text in AGGREGATORS


def _has_unnamed(term: Term) -> bool:
    return bool(occurrences((term,), Anonymous)) or contains((term,), Anything)
