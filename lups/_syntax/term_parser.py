"""The grammar of terms, by recursive descent, with the constants of `#const` and the parameters filled in.

The parser is written by hand because Lark's LALR parser reads 100,000 facts some twenty times slower than regular
expressions do.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from lups._budget import TOKEN_BYTES, spend
from lups._context import Limits
from lups._errors import KbError, clip, nearest, over_limit
from lups._syntax import advice, lints
from lups._syntax.lexer import Token, describe
from lups._syntax.printer import RANGE_PRECEDENCE
from lups._syntax.quick import quick_arguments
from lups._syntax.reader import Reader
from lups._syntax.statements import spliced
from lups._syntax.terms import (
    NOW,
    Anonymous,
    Op,
    Range,
    Term,
    Undefined,
    Var,
    computed,
    is_ground,
    substitute,
    subterms,
)
from lups._values.functions import BUILTINS, TIME
from lups._values.kinds import INFIMUM, SUPREMUM, TUPLE, Row, Value, bounded, show_value
from lups._values.numbers import SECONDS_IN, Number, read_number
from lups._values.operators import Operator

NUMBERS = {"integer", "decimal", "duration", "based"}
TERM_STARTS = {*NUMBERS, "name", "variable", "string", "parameter", "directive", "function", "-", "(", "|"}
UNARY = Operator.NEGATE.precedence

_INFIX = {operator.sign: operator for operator in Operator if operator.arity == 2}
PRECEDENCE = {"..": RANGE_PRECEDENCE} | {sign: operator.precedence for sign, operator in _INFIX.items()}
_EXTREMES = {"#inf": INFIMUM, "#infimum": INFIMUM, "#sup": SUPREMUM, "#supremum": SUPREMUM}
_DIGITS = re.compile(r"[0-9.]+")
_MOST_DIGITS = 100
_DEFINITION_OR_SKIPPED = re.compile(r"""#const\b|%\*|"(?:[^"\\\n]++|\\.)*+"|[“„][^“”"\r\n]*+[”“]|(?:%|#!)[^\r\n]*+""")
_MARKS = ("default", "override")


class _Definition(NamedTuple):
    """One `#const`. `value` is the first token of its term."""

    name: Token
    value: Token
    overrides: bool


class TermParser(Reader):
    def __init__(self, text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> None:
        super().__init__(text, params, limits, is_loaded=is_loaded)
        # Where each variable of the current command first stands, for errors about safety.
        self.places: dict[Var, Token] = {}
        self.has_ranges = False
        self._deepest = self._parentheses = 0
        # Where the decimals that were written end, since `7.0` cannot be told from `7` afterwards.
        self._decimal_ends: set[int] = set()
        self._definitions: dict[str, _Definition] = {}
        self._values: dict[str, Value] = {}
        self._resolving: list[str] = []
        # For each span in which a constant's name stood, the text of its value.
        self._filled: dict[tuple[int, int], str] = {}

    # term := operand (operator operand)*
    def term(self, depth: int, weakest: int = 0) -> Term:
        outer, self._deepest = self._deepest, depth
        start, warned = self.token.start, len(self.lints)
        left = self._operand(depth)
        first_end = self._last_end
        while (precedence := PRECEDENCE.get(self.token.kind, -1)) >= weakest:
            if self.token.kind == "?" and not (self._parentheses or self.is_loaded):
                break
            left_end, sign = self._last_end, self.advance()
            # The operator becomes the parent of all that came before it, which is then one level deeper.
            self._deepest += 1
            self._check_depth(self._deepest)
            operands = left, self.term(depth + 1, precedence + (sign.kind != Operator.POWER.sign))
            left = self._range(*operands, sign) if sign.kind == ".." else Op(_INFIX[sign.kind], operands)
            if sign.kind == "/" and not self._decimal_ends.isdisjoint((left_end, self._last_end)):
                self.warn(lints.WHOLE_QUOTIENT, sign.start)
            if sign.kind == "^" and operands[1] in (2, 3) and not self.is_loaded:
                self.warn(lints.NO_POWER, sign.start)
        self._deepest = max(outer, self._deepest)
        if self._last_end > first_end and not weakest and self.metered and isinstance(left, Op | Range):
            if lint := lints.check_operation(left, self.text[start : self._last_end]):
                # The warning about a whole date says more than that about the zero in its month.
                del self.lints[warned:]
            self.warn(lint, start)
        return left

    def _range(self, low: Term, high: Term, sign: Token) -> Term:
        self.has_ranges = True
        return Range(low, high)

    def _check_depth(self, depth: int) -> None:
        # An atom stands at depth 1, and its arguments at 2.
        if depth > self.limits.depth + 2:
            message = over_limit("this term is nested too deeply", self.limits.depth, "--max-depth")
            raise self.error("limit", message, self.token)

    # operand := name ["(" terms ")"] | Variable | number | string | $name | @name "(" terms ")" | "#now" | "#inf"
    #          | "#sup" | "-" operand | "|" term "|" | "(" term ")" | "(" [terms [","]] ")"
    # Between parentheses, `;` separates the alternatives of a pool.
    def _operand(self, depth: int) -> Term:
        self._check_depth(depth)
        token = self.token
        if token.kind == "name":
            if token.text == "not":
                raise self.error("syntax", "`not` is a keyword and goes before a literal, as `not -a`", token)
            self.advance()
            if self.token.kind == "(" and (args := self._arguments(depth)[0]):
                return (token.text, *args)
            return token.text if (value := self.constant(token)) is None else value
        if token.kind == "variable" or token.text == NOW.name:
            self.advance()
            var = Anonymous(str(len(self.places))) if token.text == "_" else Var(token.text)
            self.places.setdefault(var := NOW if token.text == NOW.name else var, token)
            return var
        if token.kind in NUMBERS:
            return self._number("")
        if token.kind == "string":
            self.warn(lints.check_string(token.text, self.params) if self.params else None, token.start)
            return self.advance().text
        if token.kind == "parameter":
            return self.parameter()
        if token.kind == "function":
            return self._call(depth)
        if token.text in _EXTREMES:
            return _EXTREMES[self.advance().text]
        if self.take("-"):
            return self._complement(depth) if token.text == "~" and self.is_loaded else self._negative(depth)
        if token.kind == "(":
            members, has_comma = self._arguments(depth, in_tuple=True)
            return (TUPLE, *members) if has_comma or not members else members[0]
        if self.take("|"):
            absolute = Op(Operator.ABSOLUTE, (self.term(depth + 1),))
            self.expect("|", "`|` to end the absolute value")
            return absolute
        raise self.unexpected("a term")

    def _arguments(self, depth: int, *, in_tuple: bool = False) -> tuple[list[Term], bool]:
        """Read the terms between parentheses, and also return whether there is a comma."""
        if (row := self._simple_arguments(depth)) is not None:
            return list(row), len(row) > 1
        self._parentheses += 1
        try:
            found = self.pooled(self.advance(), lambda: self._terms(depth, in_tuple))
        finally:
            self._parentheses -= 1
        self.expect(")", "`)`" if in_tuple else "`,` between arguments or `)` after them")
        return found

    def _simple_arguments(self, depth: int) -> Row | None:
        """Read simple arguments in one match. Return None if the grammar must read them, or report a limit."""
        if depth > self.limits.depth or not (found := quick_arguments(self.text, self.token.start)):
            return None
        row, end = found
        if len(row) > self.limits.body or self.needs_grammar(row):
            return None
        self._deepest = max(self._deepest, depth + 1)
        self.skip_to(end, 2 * len(row))
        return row

    def _terms(self, depth: int, in_tuple: bool) -> tuple[list[Term], bool]:
        if self.token.kind in (")", ";"):
            return [], False
        terms, has_comma = [self.term(depth + 1)], self.token.kind == ","
        while self.take(",") and not (in_tuple and self.token.kind in (")", ";")):
            self._check_length(len(terms) + 1)
            terms.append(self.term(depth + 1))
        return terms, has_comma

    def _complement(self, depth: int) -> Term:
        """Read clingo's `~X` as `X^-1`, which means the same when it is printed and read outside a loaded text."""
        first = self.token
        operand = self.term(depth + 1, UNARY)
        if isinstance(operand, str | tuple):
            self.warn(lints.BITWISE_NEGATION, first.start - 1)
        return ~operand if type(operand) is int else Op(Operator.XOR, (operand, -1))

    def _call(self, depth: int) -> Term:
        token = self.token
        if (function := BUILTINS.get(token.text)) is None:
            raise self.error("unsupported", advice.unknown_function(token), token)
        self.advance()
        if self.token.kind != "(":
            raise self.unexpected(f"`(`, as in {function.usage}")
        call = Op(function, tuple(self._arguments(depth)[0]))
        if not function.takes(count := len(call.operands)):
            message = f"{function.name} does not take {count} argument{'s' * (count != 1)}; write {function.usage}"
            raise self.error("unsupported", message, token)
        try:
            self.warn(lints.check_function(function, call.operands) if self.metered else None, token.start)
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

    # number := digits ["." digits] ["ms" | "s" | "min" | "h" | "d"] | ("0x" | "0o" | "0b") digits
    def _number(self, sign: str) -> Number:
        token = self.advance()
        if token.kind == "based":
            token = token._replace(text=str(int(token.text, 0)) if len(token.text) < _MOST_DIGITS else "9" * 30)
        digits = token.text if token.kind != "duration" else _DIGITS.findall(token.text)[0]
        if problem := advice.after_number(self.text, token):
            raise self.error("syntax", problem, token)
        try:
            value = read_number(sign + digits, SECONDS_IN.get(token.text[len(digits) :], 1))
        except KbError as error:
            hint = advice.CODE if token.kind == "integer" else ""
            raise self.error(error.code, error.message + hint, token) from None
        self.warn(lints.check_digits(digits), token.start)
        if token.kind == "decimal" or isinstance(value, Decimal):
            self._decimal_ends.add(token.end)
        return value

    def parameter(self) -> Value:
        token = self.advance()
        if token.text[1:] not in self.params:
            hint = nearest(token.text, ("$" + name for name in self.params)) or "; pass it in params"
            raise self.error("bad_request", f"the parameter {describe(token)} has no value{hint}", token)
        return self._filled_in(self.params[token.text[1:]], token)

    def _filled_in(self, value: Value, token: Token) -> Value:
        if isinstance(value, Decimal):
            self._decimal_ends.add(token.end)
        if type(value) is tuple:
            # Every walk over the rule visits this value once for each place where it stands, so charge for each.
            spend(TOKEN_BYTES * sum(1 for _ in subterms(value)))
        return value

    def find_definitions(self) -> None:
        """Search the whole text for `#const` before it is parsed, since a definition also holds before its place."""
        text = self.text
        offset = 0 if "#const" in text else len(text)
        while found := _DEFINITION_OR_SKIPPED.search(text, offset):
            offset = self.comment_end(found.start()) if found[0] == "%*" else found.end()
            if found[0] == "#const":
                self._note(self.read(offset))

    def _note(self, name: Token) -> None:
        sign = token = self.read(name.end)
        if name.kind != "name" or name.text == "not" or sign.kind != "=":
            raise self.error("syntax", "write a constant as `#const size=8.`, with a name in lower case", name)
        while token.kind not in (".", "end"):
            token = self.read(token.end)
        mark = self.read(token.end)
        new = _Definition(name, self.read(sign.end), mark.kind == "[" and self.read(mark.end).text == "override")
        old = self._definitions.setdefault(name.text, new)
        if old is not new and old.overrides == new.overrides:
            # The second of two overrides may come from a client and be in no file, so point at the first.
            message = f"the constant {clip(name.text, 40)} is defined twice; keep one of them"
            raise self.error("syntax", message, old.name if old.overrides else name)
        if new.overrides:
            self._definitions[name.text] = new

    def override(self, values: Mapping[str, Value]) -> None:
        """Give constants values from outside the text."""
        for name, value in values.items():
            self._definitions[name], self._values[name] = _Definition(self.token, self.token, True), value

    def constants(self) -> dict[str, Value]:
        return {name: self._value_of(name) for name in self._definitions}

    def is_constant(self, token: Token) -> bool:
        return token.text in self._definitions

    def needs_grammar(self, row: Row) -> bool:
        """Whether the row holds the name of a constant, which only `_operand` replaces."""
        return not self._definitions.keys().isdisjoint(row)

    def constant(self, name: Token) -> Value | None:
        """Return the value that `#const` gives to a name, if any."""
        if name.text not in self._definitions:
            return None
        value = self._value_of(name.text)
        text = show_value(value)
        self._filled[name.start, name.end] = f"({text})" if text[0] == "-" else text
        return self._filled_in(value, name)

    def _value_of(self, name: str) -> Value:
        if name not in self._values:
            definition = self._definitions[name]
            if self._resolving == [name] and self.token.kind in (".", "end"):
                return name
            if name in self._resolving:
                raise self.error("syntax", f"the constant {clip(name, 40)} is defined by itself", definition.name)
            place = self.token, self._last_end, self._odometer, self._deepest, self._parentheses
            self.token, self._odometer, self._parentheses = definition.value, None, 0
            self._resolving.append(name)
            self._values[name] = self._ground_term()
            self._resolving.pop()
            self.token, self._last_end, self._odometer, self._deepest, self._parentheses = place
        return self._values[name]

    def _ground_term(self) -> Value:
        return bounded(self.value("a constant takes one value, without variables or ranges"), self.limits.depth)

    def value(self, complaint: str) -> Value:
        first = self.token
        with suppress(Undefined):
            if is_ground(value := substitute(self.term(2), {})):
                return value
        raise self.error("syntax", complaint, first)

    # definition := "#const" name "=" term "." ["[" ("default" | "override") "]"]
    def definition(self) -> None:
        """Check a definition, and stop on its full stop or after its bracket."""
        self.advance()
        self._resolving.append(self.advance().text)
        self.advance()
        self._ground_term()
        self._resolving.pop()
        if self.token.kind == "." and self.read(self.token.end).kind == "[":
            self.advance()
            self.advance()
            if not any(map(self._word, _MARKS)):
                raise self.unexpected("`default` or `override`")
            self.expect("]", "`]`")

    def text_since(self, first: Token) -> str:
        """Return the text that was read from a token on, with constants filled in so that it can be sent alone."""
        filled, self._filled = self._filled, {}
        return spliced(self.text, filled.items(), first.start, self._last_end)
