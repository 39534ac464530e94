"""The grammar of terms, by recursive descent, and the reading of tokens that the other parsers build on.

Written by hand because Lark's LALR parser reads 100,000 facts some twenty times slower than regular expressions.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Self

from lups._budget import LONG_TEXT, TOKEN_BYTES, spend
from lups._errors import KbError, nearest, over_limit
from lups._limits import Limits
from lups._syntax import advice, misreadings
from lups._syntax.lexer import Lexer, Token, describe
from lups._syntax.printer import RANGE_PRECEDENCE
from lups._syntax.source import MAX_WARNINGS
from lups._syntax.terms import NOW, Anonymous, Op, Range, Term, Undefined, Var, computed, contains, subterms
from lups._values.functions import BUILTINS, TIME
from lups._values.kinds import INFIMUM, SUPREMUM, TUPLE, Value
from lups._values.numbers import SECONDS_IN, Number, read_number
from lups._values.operators import Operator

NUMBERS = {"integer", "decimal", "duration"}
TERM_STARTS = {*NUMBERS, "name", "variable", "string", "parameter", "directive", "function", "-", "("}
UNARY = Operator.NEGATE.precedence

_INFIX = {operator.sign: operator for operator in Operator if operator.arity == 2}
_PRECEDENCE = {"..": RANGE_PRECEDENCE} | {sign: operator.precedence for sign, operator in _INFIX.items()}
_EXTREMES = {"#inf": INFIMUM, "#infimum": INFIMUM, "#sup": SUPREMUM, "#supremum": SUPREMUM}
_RANGE_PLACE = "a range may stand only in a head or as `X = A..B`; name its member with a variable"
_DIGITS = re.compile(r"[0-9.]+")
_METERED_TOKENS = 100


class TermParser(Lexer):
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
        # Where the decimals that were written end, since `7.0` cannot be told from `7` afterwards.
        self._decimal_ends: set[int] = set()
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

    def _check_length(self, length: int) -> None:
        if length > self.limits.body:
            raise self.error("limit", over_limit("too many literals", self.limits.body, "--max-body"), self.token)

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
            left_end, sign = self._last_end, self.advance()
            if sign.kind == "..":
                self._ranges.append(sign)
            # The operator goes above all that came before it, which is thereby one level deeper.
            self._tallest += 1
            self._check_depth(self._tallest)
            operands = left, self.term(depth + 1, _PRECEDENCE[sign.kind] + 1)
            left = Range(*operands) if sign.kind == ".." else Op(_INFIX[sign.kind], operands)
            if sign.kind == "/" and not self._decimal_ends.isdisjoint((left_end, self._last_end)):
                self.warn(misreadings.WHOLE_QUOTIENT, sign.start)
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

    # operand := name ["(" terms ")"] | Variable | number | string | $name | @name "(" terms ")" | "#now" | "#inf"
    #          | "#sup" | "-" operand | "(" term ")" | "(" [terms [","]] ")"
    def _operand(self, depth: int) -> Term:
        self._check_depth(depth)
        token = self.token
        if token.kind == "name":
            if token.text == "not":
                raise self.error("syntax", "`not` is a keyword and goes before a literal, as `not -a`", token)
            self.advance()
            return (token.text, *args) if self.take("(") and (args := self._arguments(depth)) else token.text
        if token.kind == "variable" or token.text == NOW.name:
            self.advance()
            var = Anonymous(str(len(self.places))) if token.text == "_" else Var(token.text)
            self.places.setdefault(var := NOW if token.text == NOW.name else var, token)
            return var
        if token.kind in NUMBERS:
            return self._number("")
        if token.kind == "string":
            self.warn(misreadings.of_string(token.text, self.params) if self.params else None, token.start)
            return self.advance().text
        if token.kind == "parameter":
            return self.parameter()
        if token.kind == "function":
            return self._call(depth)
        if token.text in _EXTREMES:
            return _EXTREMES[self.advance().text]
        if self.take("-"):
            return self._negative(depth)
        if self.take("("):
            return self._parenthesised(depth)
        if token.kind == "|":
            raise self.error("unsupported", "the absolute value |X| is not supported; write @max(X,-X)", token)
        raise self.unexpected("a term")

    def _arguments(self, depth: int) -> list[Term]:
        if self.take(")"):
            return []
        args = [self.term(depth + 1)]
        while self.take(","):
            self._check_length(len(args) + 1)
            args.append(self.term(depth + 1))
        self.expect(")", "`,` between arguments or `)` after them")
        return args

    def _parenthesised(self, depth: int) -> Term:
        if self.take(")"):
            return (TUPLE,)
        members, is_tuple = [self.term(depth + 1)], self.token.kind == ","
        while self.take(",") and self.token.kind != ")":
            self._check_length(len(members) + 1)
            members.append(self.term(depth + 1))
        self.expect(")", "`)`")
        return (TUPLE, *members) if is_tuple else members[0]

    def _call(self, depth: int) -> Term:
        token = self.token
        if (function := BUILTINS.get(token.text)) is None:
            raise self.error("unsupported", advice.unknown_function(token), token)
        self.advance()
        self.expect("(", f"`(`, as in {function.usage}")
        call = Op(function, tuple(self._arguments(depth)))
        if not function.takes(count := len(call.operands)):
            message = f"{function.name} does not take {count} argument{'s' * (count != 1)}; write {function.usage}"
            raise self.error("unsupported", message, token)
        try:
            self.warn(misreadings.of_function(function, call.operands) if self.metered else None, token.start)
            # This is how a time is printed, so it has to read back as the value.
            return computed(call) if function is TIME else call
        except Undefined:
            return call
        except KbError as error:
            raise self.error(error.code, error.message, token) from None

    def _negative(self, depth: int) -> Term:
        if self.token.kind in NUMBERS:
            return self._number("-")
        first = self.token
        if first.kind == "-" and first.start == self._last_end:
            self.warn("`--` negates twice, and so does nothing; a comment starts with `%`", first.start - 1)
        negation = Op(Operator.NEGATE, (self.term(depth + (first.kind != "name"), UNARY),))
        try:
            with suppress(Undefined):
                return computed(negation)
        except KbError as error:
            raise self.error(error.code, error.message, first) from None
        return negation

    # number := digits ["." digits] ["ms" | "s" | "min" | "h" | "d"]
    def _number(self, sign: str) -> Number:
        token = self.advance()
        digits = token.text if token.kind != "duration" else _DIGITS.findall(token.text)[0]
        if problem := advice.after_number(self.text, token):
            raise self.error("syntax", problem, token)
        try:
            value = read_number(sign + digits, SECONDS_IN.get(token.text[len(digits) :], 1))
        except KbError as error:
            raise self.error(error.code, f"{error.message}{advice.CODE * (token.kind == 'integer')}", token) from None
        self.warn(misreadings.of_digits(digits), token.start)
        if token.kind == "decimal" or isinstance(value, Decimal):
            self._decimal_ends.add(token.end)
        return value

    def parameter(self) -> Value:
        token = self.advance()
        if token.text[1:] not in self.params:
            hint = nearest(token.text, ("$" + name for name in self.params)) or "; pass it in params"
            raise self.error("bad_request", f"the parameter {describe(token)} has no value{hint}", token)
        value = self.params[token.text[1:]]
        if isinstance(value, Decimal):
            self._decimal_ends.add(token.end)
        if type(value) is tuple:
            # Whatever walks a rule walks this again for each place where it stands.
            spend(TOKEN_BYTES * sum(1 for _ in subterms(value)))
        return value
