"""The cursor over tokens that the parser builds on, with its errors, warnings and expansion of pools.

A pool such as `p(a;b)` has no node in the tree. The command or the element that contains it is parsed once for each
alternative, so `p(a;b) <- q` becomes `p(a) <- q` and `p(b) <- q`.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self, TypeVar

from lups._budget import LONG_TEXT, TOKEN_BYTES, spend
from lups._context import Limits
from lups._errors import KbError, error_at, over_limit
from lups._syntax import advice
from lups._syntax.lexer import Lexer, Token
from lups._syntax.statements import MAX_WARNINGS
from lups._values.kinds import Value

T = TypeVar("T")
_METERED_TOKENS = 100
_WITHOUT_POOL = re.compile(r'[^(){};"%#]*+[)}]').match
_POOL_PLACE = "alternatives with `;` cannot stand here; ask for each in turn, or give them a rule: `q(a;b).`"


class Bracket(NamedTuple):
    """A matched pair of brackets. `starts` are the offsets of the alternatives between them."""

    starts: list[int]
    closing: Token


class _Odometer:
    """An odometer over the pools of one scope. Which pools are met depends on what the earlier ones gave."""

    def __init__(self) -> None:
        self._digits: list[list[int]] = []
        self._next = 0

    def pick(self, count: int) -> int:
        if self._next == len(self._digits):
            self._digits.append([0, count])
        self._next += 1
        return self._digits[self._next - 1][0]

    def turn(self) -> bool:
        """Move on to the next combination, and return whether there is one."""
        digits, self._next = self._digits, 0
        while digits and digits[-1][0] + 1 == digits[-1][1]:
            digits.pop()
        if digits:
            digits[-1][0] += 1
        return bool(digits)


class Reader(Lexer):
    # Whether the text is a user's, which counts against the request's budget and is linted.
    metered = True

    def __init__(self, text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> None:
        super().__init__(text, is_loaded=is_loaded)
        self.params = params
        self.limits = limits
        self.token = Token("start", "", 0, 0)
        self._tokens = self._last_end = 0
        # The warnings so far, each with its offset.
        self.lints: list[tuple[int, str]] = []
        self._may_pool = ";" in text
        self._odometer: _Odometer | None = None
        self._brackets: dict[int, Bracket | None] = {}

    def advance(self) -> Token:
        self._tokens += 1
        if self.metered and (self._tokens >= _METERED_TOKENS or len(self.token.text) > LONG_TEXT):
            spend(TOKEN_BYTES * self._tokens + len(self.token.text), held=True)
            self._tokens = 0
        token = self.token
        self.token, self._last_end = self.read(token.end), token.end
        return token

    def skip_to(self, offset: int, tokens: int) -> None:
        """Move past tokens that a regular expression has read, and count them against the budget."""
        self._tokens += tokens
        self.token = Token("skipped", "", offset, offset)
        self.advance()

    def warn(self, message: str | None, offset: int) -> None:
        if message and len(self.lints) < MAX_WARNINGS and (offset, message) not in self.lints:
            self.lints.append((offset, message))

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
        return self.error_with_advice(self.token, expected)

    def error_with_advice(self, token: Token, expected: str, hint: str = "") -> KbError:
        if token.text == "#const" and self.text[token.start - 1] in "\r\n":
            # Clients put their constants on a line after the program, so this is placed in the program.
            message = f"the statement is unfinished; expected {expected}"
            return error_at("syntax", message, self.text, min(self._last_end, token.start - 1))
        code, message = advice.advise(token, expected)
        return self.error(code, message + hint, token)

    def is_word(self, token: Token, *words: str) -> bool:
        """Whether a token is one of these keywords. A word that touches `(` is a predicate instead."""
        return token.text in words and not self.text.startswith("(", token.end)

    def _word(self, word: str) -> bool:
        return self.token.text == word and self.take("name")

    def _check_length(self, length: int) -> None:
        if length > self.limits.body:
            raise self.error("limit", over_limit("too many literals", self.limits.body, "--max-body"), self.token)

    def unpool(self, read: Callable[[], T]) -> list[T]:
        """Call `read` once for each combination of the pools that it meets, and return all the results."""
        outer, odometer, start = self._odometer, _Odometer(), (self.token, self._last_end)
        self._odometer = odometer
        try:
            found = [read()]
            while odometer.turn():
                if len(found) >= self.limits.range:
                    message = over_limit("its pools have too many alternatives", self.limits.range, "--max-range")
                    raise self.error("limit", message, start[0])
                self.token, self._last_end = start
                found.append(read())
            return found
        finally:
            self._odometer = outer

    def pick(self, count: int, place: Token) -> int:
        """Return which of `count` alternatives the current combination takes."""
        if count == 1:
            return 0
        if self._odometer is None:
            raise self.error("unsupported", _POOL_PLACE, place)
        return self._odometer.pick(count)

    def pooled(self, opening: Token, read: Callable[[], T]) -> T:
        """Read one alternative between brackets, and stop on the closing one, or else where the text goes wrong."""
        pool = self._may_pool and not _WITHOUT_POOL(self.text, opening.end) and self.bracket(opening)
        if not pool or len(pool.starts) == 1:
            return read()
        self.token = self.read(pool.starts[self.pick(len(pool.starts), opening)])
        found = read()
        if self.token.kind == ";":
            self.token = pool.closing
        return found

    def bracket(self, opening: Token) -> Bracket | None:
        """Find the bracket that closes `opening`. Return None unless it comes before the next full stop."""
        if opening.start not in self._brackets:
            token, stack = opening, [(opening.start, [opening.end])]
            while stack and (token := self.read(token.end)).kind not in (".", "end"):
                if token.kind in ("(", "{"):
                    stack.append((token.start, [token.end]))
                elif token.kind == ";":
                    stack[-1][1].append(token.end)
                elif token.kind in (")", "}"):
                    start, starts = stack.pop()
                    self._brackets[start] = Bracket(starts, token)
                    if self.metered:
                        spend(TOKEN_BYTES * len(starts))
            self._brackets.update({start: None for start, _ in stack})
        return self._brackets[opening.start]
