"""The grammar of literals, comparisons, aggregates and bodies."""

from lups._errors import KbError, clip
from lups._syntax import advice, misreadings
from lups._syntax.lexer import Token
from lups._syntax.predicates import UNDEFINED, predicate
from lups._syntax.term_parser import TERM_STARTS, TermParser
from lups._syntax.terms import ANY, Anonymous, Anything, Op, Range, Term, contains, map_parts
from lups._syntax.tree import (
    Aggregate,
    Body,
    Call,
    Comparison,
    Conditional,
    Element,
    Guard,
    Literal,
    Selection,
    Simple,
    aggregates,
)
from lups._values.aggregators import AGGREGATORS
from lups._values.functions import Builtin
from lups._values.kinds import TUPLE, arguments_of, flip, functor_of, is_string
from lups._values.order import RELATIONS, Relation


class BodyParser(TermParser):
    def _naf(self) -> bool:
        if self.token.text != "not":
            return False
        self.advance()
        if self.token.text == "not":
            raise self.error("unsupported", "double negation is not supported; negate a helper atom", self.token)
        return True

    # literal := ["not"] ["-"] atom
    def _literal(self, term: Term, naf: bool, first: Token) -> Literal:
        if first.kind != "parameter":
            if isinstance(term, tuple) and functor_of(term) not in (TUPLE, flip(TUPLE)):
                return Literal(predicate(functor_of(term), len(args := arguments_of(term))), args, naf)
            if isinstance(term, str) and not is_string(term):
                return Literal(predicate(term, 0), (), naf)
        raise self._not_an_atom(first)

    def _not_an_atom(self, first: Token) -> KbError:
        if first.kind == "variable":
            message = f"a predicate starts with a lower-case letter; write `{clip(first.text.lower(), 40)}`"
            return self.error("syntax", message, first)
        return self.error(*advice.advise(first, "an atom, such as p or p(a,X)"), first)

    # body := element (("," | ";") element)*, where `;` needs an aggregate or a conditional literal in the body
    def body(self) -> Body:
        elements, semicolon = [self._element()], None
        while self.token.kind in (",", ";"):
            separator = self.advance()
            semicolon = semicolon or (separator if separator.kind == ";" else None)
            self._check_length(len(elements) + 1)
            elements.append(self._element())
        if semicolon and not aggregates(elements):
            raise self.error(*advice.advise(semicolon, "`,`"), semicolon)
        return tuple(elements)

    # element := simple [":" condition] | aggregate
    def _element(self) -> Element:
        first = self.token
        element = self._simple_or_aggregate()
        if isinstance(element, Aggregate) or not self._starts_condition_of_element():
            return element
        if isinstance(element, Comparison) and Range in (type(element.left), type(element.right)):
            raise self.error("unsupported", "a range cannot stand before `:`; write two comparisons", first)
        return Conditional(self._plain(element, first), self._condition())

    def _starts_condition_of_element(self) -> bool:
        if self.token.kind == ":" and advice.unquoted(self.text, self.token, ""):
            raise self.unexpected("")
        return self.take(":")

    # condition := simple ("," simple)*
    def _condition(self) -> tuple[Simple, ...]:
        parts = [self._simple()]
        while self.take(","):
            self._check_length(len(parts) + 1)
            parts.append(self._simple())
        return tuple(parts)

    def _simple(self) -> Simple:
        first = self.token
        return self._plain(self._simple_or_aggregate(nested=True), first)

    def _plain(self, element: Simple | Aggregate, first: Token) -> Simple:
        assert not isinstance(element, Aggregate)
        if isinstance(element, Literal) and element.pred is UNDEFINED:
            raise self.error("unsupported", "#undefined cannot stand in an aggregate or a conditional literal", first)
        return element

    # simple := literal | "#undefined" | ["not"] test | term relation term
    def _simple_or_aggregate(self, *, nested: bool = False) -> Simple | Aggregate:
        if self.token.text == "#undefined":
            self.advance()
            return Literal(UNDEFINED, ())
        naf = self._naf()
        first = self.token
        if self._starts_aggregate(nested):
            return self._aggregate(None, naf)
        if first.kind not in TERM_STARTS:
            raise self.unexpected("a literal or a comparison")
        left = self.term(1)
        sign = self.token
        if self._starts_aggregate(nested):
            return self._aggregate(Guard(Relation.AT_LEAST, left), naf)
        if (relation := self._relation()) is None:
            return self._alone(left, naf, first)
        if self._starts_aggregate(nested):
            return self._aggregate(Guard(relation.mirrored, left), naf)
        if naf:
            raise self.error("syntax", "`not` cannot stand before a comparison; write the opposite one", first)
        right = self.term(1)
        if self.metered:
            self.warn(misreadings.of_call(left) or misreadings.of_call(right), first.start)
            self.warn(misreadings.of_comment(self.text, self._last_end), self._last_end)
            self.warn(misreadings.of_equation(left, right) if relation is Relation.EQUAL else None, sign.start)
        if len(self._ranges) == 1 and relation is Relation.EQUAL and Range in (type(left), type(right)):
            self._ranges.clear()
        self._refuse_ranges()
        return Comparison(relation, left, right)

    def _relation(self) -> Relation | None:
        sign = self.token
        if sign.kind == "<-" and sign.text[0] == "<":
            self.token = Token("<", "<", sign.start, sign.start + 1)
        return RELATIONS[self.advance().kind] if self.token.kind in RELATIONS else None

    def _alone(self, term: Term, naf: bool, first: Token) -> Literal | Call:
        if advice.has_advice(self.token) and self.token.kind != ";":
            raise self.unexpected("a comparison")
        self._refuse_ranges()
        if isinstance(term, Op) and isinstance(function := term.function, Builtin):
            if not function.is_test:
                message = f"{function.name} gives a value, and is no test; compare it, as in `X = {function.usage}`"
                raise self.error("syntax", message, first)
            return Call(function, term.operands, naf)
        return self._literal(_with_wildcards(term) if naf else term, naf, first)

    def _starts_aggregate(self, nested: bool) -> bool:
        starts = self.token.kind == "{" or self.token.text in AGGREGATORS
        if starts and nested:
            message = (
                "an aggregate cannot stand in a condition after `:`; give it a rule of its own, or end that with `;`"
            )
            raise self.error("unsupported", message, self.token)
        return starts

    # aggregate := ["not"] [term [relation]] [aggregator] "{" [selection (";" selection)*] "}" [[relation] term]
    def _aggregate(self, left: Guard | None, naf: bool) -> Aggregate:
        self._refuse_ranges()
        first = self.token
        aggregator = None if first.kind == "{" else AGGREGATORS[self.advance().text]
        self.expect("{", f"`{{`, as in `N = {first.text}{{ X : p(X) }}`")
        selections: list[Selection] = []
        while self.token.kind != "}" and (not selections or self.take(";")):
            self._check_length(len(selections) + 1)
            selections.append(self._selection() if aggregator else self._counted())
        self.expect("}", "`:` before a condition, `;` between elements, or `}`")
        relation = self._relation()
        # A name after the braces is a keyword, such as `when` or `at`.
        has_bound = relation or self.token.kind in TERM_STARTS - {"name"}
        right = Guard(relation or Relation.AT_MOST, self.term(1)) if has_bound else None
        self._refuse_ranges()
        if self.token.kind in ("+", "*", "/", "\\"):
            message = (
                "an aggregate cannot stand in arithmetic; name its value first, as in `S = #sum{ ... }, X = S * 2`"
            )
            raise self.error("syntax", message, self.token)
        if not (left or right):
            self.warn("an aggregate that is compared with nothing is always true; add `N =` or a bound", first.start)
        return Aggregate(aggregator, tuple(selections), left, right, naf)

    # selection := [term ("," term)*] [":" [condition]]
    def _selection(self) -> Selection:
        terms: list[Term] = []
        while self.token.kind != ":" and (not terms or self.take(",")):
            self._check_length(len(terms) + 1)
            terms.append(self.term(2))
        self._refuse_ranges()
        return Selection(tuple(terms), self._condition_in_braces())

    # counted := literal [":" [condition]]
    def _counted(self) -> Selection:
        first, counted = self.token, self._simple()
        if not isinstance(counted, Literal) or contains(counted.args, Anything):
            raise self.error(
                "syntax", "bare braces count literals; write `#count{ X : p(X) }` for anything else", first
            )
        return Selection((), (counted, *self._condition_in_braces()))

    def _condition_in_braces(self) -> tuple[Simple, ...]:
        if (token := self.token).kind == "<-" and token.text[0] == ":":
            self.token = Token(":", ":", token.start, token.start + 1)
        return self._condition() if self.take(":") and self.token.kind not in (";", "}") else ()


def _with_wildcards(term: Term) -> Term:
    """A `_` inside arithmetic stays a variable, which nothing binds."""
    if isinstance(term, tuple):
        return map_parts(term, _with_wildcards)
    return ANY if isinstance(term, Anonymous) else term
