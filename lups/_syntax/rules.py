"""The grammar of terms, literals and rules, by recursive descent.

Written by hand because Lark's LALR parser reads 100,000 facts some twenty times slower than regular expressions.
"""

from collections.abc import Mapping
from typing import Self

from lups._budget import LONG_TEXT, TOKEN_BYTES, spend
from lups._errors import KbError, clip, nearest, over_limit
from lups._limits import Limits
from lups._syntax import advice, misreadings
from lups._syntax.lexer import Lexer, Token, describe
from lups._syntax.predicates import UNDEFINED, predicate
from lups._syntax.printer import RANGE_PRECEDENCE
from lups._syntax.source import MAX_WARNINGS
from lups._syntax.terms import (
    ANY,
    Anonymous,
    Op,
    Range,
    Term,
    Undefined,
    Var,
    computed,
    contains,
    map_parts,
    subterms,
    variables,
)
from lups._syntax.tree import Body, Comparison, Constraint, Element, Literal, Rule
from lups._values.functions import Function
from lups._values.kinds import INT_MAX, INT_MIN, Value, arguments_of, functor_of, is_string
from lups._values.order import Relation

_COMPARISONS = {relation.sign: relation for relation in Relation}
_INFIX = {function.sign: function for function in Function if function.arity == 2}
_PRECEDENCE = {"..": RANGE_PRECEDENCE} | {sign: function.precedence for sign, function in _INFIX.items()}
_UNARY = Function.NEGATE.precedence
_TERM_STARTS = {"name", "variable", "integer", "string", "parameter", "directive", "-", "("}
_RANGE_PLACE = "a range may stand only in a head or as `X = A..B`; name its member with a variable"
_METERED_TOKENS = 100


class RuleParser(Lexer):
    # Whether the text is a user's, which counts against the request's budget and may hold slips.
    metered = True

    def __init__(self, text: str, params: Mapping[str, Value], limits: Limits) -> None:
        super().__init__(text)
        self.params = params
        self.limits = limits
        self.token = Token("start", "", 0, 0)
        # Where each variable of the current command first stands, for errors about safety.
        self.places: dict[Var, Token] = {}
        self._ranges: list[Token] = []
        self._tallest = self._tokens = self._last_end = 0
        # The warnings so far, each with its offset.
        self.slips: list[tuple[int, str]] = []

    def advance(self) -> Token:
        self._tokens += 1
        if self.metered and (self._tokens == _METERED_TOKENS or len(self.token.text) > LONG_TEXT):
            spend(TOKEN_BYTES * self._tokens + len(self.token.text), held=True)
            self._tokens = 0
        token = self.token
        self.token, self._last_end = self.read(token.end), token.end
        return token

    def warn(self, message: str | None, offset: int) -> None:
        if message and len(self.slips) < MAX_WARNINGS:
            self.slips.append((offset, message))

    def started(self) -> Self:
        self.advance()
        return self

    def take(self, kind: str) -> bool:
        if self.token.kind != kind:
            return False
        self.advance()
        return True

    def expect(self, kind: str, expected: str) -> Token:
        if self.token.kind != kind:
            raise self.unexpected(expected)
        return self.advance()

    def unexpected(self, expected: str) -> KbError:
        if unquoted := advice.unquoted(self.text, self.token, expected):
            return self.error("syntax", unquoted, self.token)
        return self.error(*advice.advise(self.token, expected), self.token)

    def is_word(self, token: Token, word: str) -> bool:
        """A word that touches `(` is a predicate."""
        return token.text == word and not self.text.startswith("(", token.end)

    def starts_condition(self, token: Token) -> bool:
        if not self.is_word(token, "when"):
            return False
        following = self.read(token.end)
        return following.kind in _TERM_STARTS and not (
            self.is_word(following, "when") and self.read(following.end).kind in _TERM_STARTS
        )

    def starts_rule(self, token: Token) -> bool:
        return token.kind in _TERM_STARTS | {"<-"} and not self.starts_condition(token)

    # rule := literal ["<-" [body]] | "<-" body | "(" rule ")" | "constraint" literal ("|" literal)* ["<-" body]
    def rule(self) -> Rule:
        opened = 0
        while self.take("("):
            opened += 1
        rule = self._bare_rule()
        for _ in range(opened):
            self.expect(")", "`)` to close the rule")
        return rule

    def _bare_rule(self) -> Rule:
        if self.take("<-"):
            return Rule(Constraint(), self.body())
        if self.is_word(self.token, "constraint"):
            following = self.read(self.token.end)
            if following.kind != "<-" and self.starts_rule(following):
                self.advance()
                heads = [self._head()]
                while self.take("|"):
                    heads.append(self._head())
                    self._check_length(len(heads))
                self._refuse_ranges()
                return Rule(Constraint(tuple(heads)), self.body() if self.take("<-") else ())
        head = self._head()
        self._ranges.clear()
        if self.token.kind in ("|", ";"):
            raise self.error("unsupported", advice.DISJUNCTION, self.token)
        if self.take("<-") and self.token.kind not in (".", ")", "}", "end") and not self.starts_condition(self.token):
            return Rule(head, self.body())
        return Rule(head)

    # literal := ["not"] ["-"] atom
    def _head(self) -> Literal:
        naf = self._naf()
        first = self.token
        if first.kind in ("integer", "variable") and self._opens_braces(self.read(first.end)):
            raise self.error("unsupported", advice.CHOICE, first)
        if first.kind not in ("name", "-"):
            raise self._not_an_atom(first)
        head = self._literal(self.term(1, _UNARY), naf, first)
        for arg in head.args if self.places and self.metered else ():
            self.warn(misreadings.of_call(arg) if isinstance(arg, tuple) and variables(arg) else None, first.start)
        return head

    def _opens_braces(self, token: Token) -> bool:
        return (self.read(token.end) if token.kind in _COMPARISONS else token).kind == "{"

    def _naf(self) -> bool:
        if self.token.text != "not":
            return False
        self.advance()
        if self.token.text == "not":
            raise self.error("unsupported", "double negation is not supported; negate a helper atom", self.token)
        return True

    def _literal(self, term: Term, naf: bool, first: Token) -> Literal:
        if first.kind != "parameter":
            if isinstance(term, tuple):
                return Literal(predicate(functor_of(term), len(args := arguments_of(term))), args, naf)
            if isinstance(term, str) and not is_string(term):
                return Literal(predicate(term, 0), (), naf)
        raise self._not_an_atom(first)

    def _not_an_atom(self, first: Token) -> KbError:
        if first.kind == "variable":
            message = f"a predicate starts with a lower-case letter; write `{clip(first.text.lower(), 40)}`"
            return self.error("syntax", message, first)
        return self.error(*advice.advise(first, "an atom, such as p or p(a,X)"), first)

    # body := (literal | "#undefined" | comparison) ("," ...)*
    def body(self) -> Body:
        elements = [self._element()]
        while self.take(","):
            self._check_length(len(elements) + 1)
            elements.append(self._element())
        return tuple(elements)

    def _check_length(self, length: int) -> None:
        if length > self.limits.body:
            raise self.error("limit", over_limit("too many literals", self.limits.body, "--max-body"), self.token)

    def _element(self) -> Element:
        if self.token.text == "#undefined":
            self.advance()
            return Literal(UNDEFINED, ())
        naf = self._naf()
        first = self.token
        if first.kind not in _TERM_STARTS and first.kind != "{":
            raise self.unexpected("a literal or a comparison")
        left = self.term(1)
        sign = self.token
        if sign.kind in ("{", "directive") and not isinstance(left, (str, tuple)):
            raise self.error("unsupported", advice.AGGREGATE, sign)
        if sign.kind == "<-" and sign.text[0] == "<":
            self.token = Token("<", "<", sign.start, sign.start + 1)
        elif sign.kind not in _COMPARISONS:
            if advice.has_advice(sign):
                raise self.unexpected("a comparison")
            self._refuse_ranges()
            return self._literal(_with_wildcards(left) if naf else left, naf, first)
        if naf:
            raise self.error("syntax", "`not` cannot stand before a comparison; write the opposite one", first)
        relation = _COMPARISONS[self.advance().kind]
        right = self.term(1)
        if self.metered:
            self.warn(misreadings.of_call(left) or misreadings.of_call(right), first.start)
            self.warn(misreadings.of_comment(self.text, self._last_end), self._last_end)
            self.warn(misreadings.of_equation(left, right) if relation is Relation.EQUAL else None, sign.start)
        if len(self._ranges) == 1 and relation is Relation.EQUAL and Range in (type(left), type(right)):
            self._ranges.clear()
        self._refuse_ranges()
        return Comparison(relation, left, right)

    def _refuse_ranges(self) -> None:
        if self._ranges:
            raise self.error("unsupported", _RANGE_PLACE, self._ranges[0])

    # term := operand (operator operand)*
    def term(self, depth: int, weakest: int = 0) -> Term:
        outer, self._tallest = self._tallest, depth
        start, slips = self.token.start, len(self.slips)
        left = self._operand(depth)
        first_end = self._last_end
        while _PRECEDENCE.get(self.token.kind, -1) >= weakest:
            sign = self.advance()
            if sign.kind == "..":
                self._ranges.append(sign)
            # The operator goes above all that came before it, which is thereby one level deeper.
            self._tallest += 1
            self._check_depth(self._tallest)
            operands = left, self.term(depth + 1, _PRECEDENCE[sign.kind] + 1)
            left = Range(*operands) if sign.kind == ".." else Op(_INFIX[sign.kind], operands)
            if sign.kind == ".." and contains(operands, Range):
                raise self.error(
                    "unsupported", "a range cannot be the end of a range; write `N = A..B, X = 1..N`", sign
                )
        self._tallest = max(outer, self._tallest)
        if self._last_end > first_end and not weakest and self.metered and isinstance(left, Op | Range):
            if slip := misreadings.of_operation(left, self.text[start : self._last_end]):
                # The warning about a whole date says more than that about the zero in its month.
                del self.slips[slips:]
            self.warn(slip, start)
        return left

    def _check_depth(self, depth: int) -> None:
        # An atom stands at depth 1, and its arguments at 2.
        if depth > self.limits.depth + 2:
            message = over_limit("this term is nested too deeply", self.limits.depth, "--max-depth")
            raise self.error("limit", message, self.token)

    # operand := name ["(" term ("," term)* ")"] | Variable | integer | string | $name | "-" operand | "(" term ")"
    def _operand(self, depth: int) -> Term:
        self._check_depth(depth)
        token = self.token
        if token.kind == "name":
            if token.text == "not":
                raise self.error("syntax", "`not` is a keyword and goes before a literal, as `not -a`", token)
            self.advance()
            return self._arguments(token.text, depth) if self.take("(") else token.text
        if token.kind == "variable":
            self.advance()
            var = Anonymous(str(len(self.places))) if token.text == "_" else Var(token.text)
            self.places.setdefault(var, token)
            return var
        if token.kind == "integer":
            return self._integer(1)
        if token.kind == "string":
            self.warn(misreadings.of_string(token.text, self.params) if self.params else None, token.start)
            return self.advance().text
        if token.kind == "parameter":
            return self.parameter()
        if self.take("-"):
            return self._negative(depth)
        if self.take("("):
            inner = self.term(depth + 1)
            if self.token.kind == ",":
                raise self.error("unsupported", "a tuple is not supported; give it a name, as pair(a,b)", token)
            self.expect(")", "`)`")
            return inner
        if token.kind == "{":
            raise self.error("unsupported", advice.AGGREGATE, token)
        if token.kind == "|":
            raise self.error(
                "unsupported", "the absolute value |X| is not supported; write a rule for each sign", token
            )
        raise self.unexpected("a term")

    def _arguments(self, name: str, depth: int) -> Term:
        if self.take(")"):
            return name
        parts: list[Term] = [name, self.term(depth + 1)]
        while self.take(","):
            self._check_length(len(parts))
            parts.append(self.term(depth + 1))
        if self.token.kind == "." and self.text[self.token.end : self.token.end + 1].isdigit():
            raise self.error("syntax", 'numbers are whole; scale this one, or write it as a "string"', self.token)
        self.expect(")", "`,` between arguments or `)` after them")
        return tuple(parts)

    def _negative(self, depth: int) -> Term:
        if self.token.kind == "integer":
            return self._integer(-1)
        first = self.token
        if first.kind == "-" and first.start == self._last_end:
            self.warn("`--` negates twice, and so does nothing; a comment starts with `%`", first.start - 1)
        operand = self.term(depth + (first.kind != "name"), _UNARY)
        if operand == INT_MIN:
            raise self.error("limit", f"the negation of {INT_MIN} is outside the 32-bit integers", first)
        negation = Op(Function.NEGATE, (operand,))
        try:
            return computed(negation)
        except Undefined:
            return negation

    def _integer(self, sign: int) -> int:
        token = self.advance()
        digits = token.text.lstrip("0") or "0"
        if len(digits) > 10 or not INT_MIN <= sign * int(digits) <= INT_MAX:
            message = f'{describe(token)} is outside the 32-bit integers; use a smaller unit, or a "string"'
            raise self.error("limit", message, token)
        self.warn(misreadings.of_integer(token.text), token.start)
        return sign * int(digits)

    def parameter(self) -> Value:
        token = self.advance()
        if token.text[1:] not in self.params:
            hint = nearest(token.text, ("$" + name for name in self.params)) or "; pass it in params"
            raise self.error("bad_request", f"the parameter {describe(token)} has no value{hint}", token)
        value = self.params[token.text[1:]]
        if type(value) is tuple:
            # Whatever walks a rule walks this again for each place where it stands.
            spend(TOKEN_BYTES * sum(1 for _ in subterms(value)))
        return value


def _with_wildcards(term: Term) -> Term:
    """A `_` inside arithmetic stays a variable, which nothing binds."""
    if isinstance(term, tuple):
        return map_parts(term, _with_wildcards)
    return ANY if isinstance(term, Anonymous) else term
