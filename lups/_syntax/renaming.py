"""Replaces one name or string with another, in values and in text. A predicate or a functor of that name stays."""

import re
from collections.abc import Callable, Iterator, Mapping

from lups._errors import KbError, clip
from lups._syntax.lexer import Lexer, Token
from lups._syntax.parser import Parser, UpdateParts
from lups._syntax.quick import past_facts
from lups._syntax.statements import spliced
from lups._syntax.stored import LENIENT, is_command
from lups._syntax.terms import Op, Term
from lups._syntax.tree import Literal
from lups._values.functions import TIME, TRUTH_NAMES
from lups._values.kinds import Row, Value, arguments_of, flip, functor_of, is_negative, is_string, quote, unquote

# A shorter value is part of other words by chance, so in comments and keys it counts only as a word of its own.
_DISTINCT = 6
_Span = tuple[int, int]


class Renaming:
    """One replacement. `old` and `new` are printed terms, and `old_word` and `new_word` lack a string's quotes."""

    def __init__(self, old: Value, new: Value) -> None:
        self.old, self.new = _erasable(old), _erasable(new)
        if is_string(self.old) != is_string(self.new):
            raise KbError("bad_request", "the stand-in for a name is a name, and that for a string is a string")
        self.old_word, self.new_word = map(word_of, (self.old, self.new))
        self._values = {self.old: self.new} | ({} if is_string(self.old) else {flip(self.old): flip(self.new)})
        spellings = "|".join(map(re.escape, {self.old_word, _unquoted(self.old)}))
        word = "(?:{})" if len(self.old_word) >= _DISTINCT else r"(?<![^\W_])(?:{})(?![^\W_])"
        self._in_comments = re.compile(word.format(spellings), re.IGNORECASE)
        self._in_keys = re.compile(word.format(re.escape(self.old_word)))
        self._in_authors = re.compile(rf"(?<!\w){re.escape(self.old_word)}(?!\w)")
        self._anywhere = re.compile(spellings, re.IGNORECASE)

    def is_in(self, text: str) -> bool:
        """Whether the old word occurs anywhere in the text, ignoring case."""
        return bool(self._anywhere.search(text))

    def value(self, value: Value) -> Value:
        if isinstance(value, tuple):
            return (functor_of(value), *self.row(arguments_of(value)))
        return self._values.get(value, value) if isinstance(value, str) else value

    def row(self, row: Row) -> Row:
        return tuple(map(self.value, row))

    def key(self, text: str) -> str:
        return self._in_keys.sub(lambda _: self.new_word, text)

    def author(self, text: str) -> str:
        """Replace whole words only, since `ann_lee` is someone other than `ann`."""
        return self._in_authors.sub(lambda _: self.new_word, text)

    def string(self, text: str) -> str:
        """Rename a string that is the value of a parameter."""
        return self.new_word if quote(text) == self.old else text

    def parameter(self, name: str) -> str:
        return self.new if name == self.old and "'" not in self.new else name

    def update(self, text: str, params: Mapping[str, Value], *, is_loaded: bool) -> str:
        """Rename in the text of an update, including its comments and the names of its parameters."""
        return self._read(text, params, _OccurrenceFinder.update, is_loaded)

    def stored(self, text: str) -> str:
        """Rename in a printed rule or command."""
        read = _OccurrenceFinder.command if is_command(text) else _OccurrenceFinder.rule
        return self._read(text, {}, lambda finder: read(finder.started()))

    def term(self, text: str) -> str:
        return self._read(text, {}, lambda finder: finder.started().term(1))

    def _read(
        self,
        text: str,
        params: Mapping[str, Value],
        read: Callable[["_OccurrenceFinder"], object],
        is_loaded: bool = False,
    ) -> str:
        if not self.is_in(text):
            return text
        read(finder := _OccurrenceFinder(text, params, self, is_loaded))
        changes = [(span, self.new) for span in finder.found]
        if any(mark in text for mark in ("%", "$", "#!")):
            changes += self._outside_terms(finder)
        return spliced(text, changes, 0, len(text))

    def _outside_terms(self, lexer: Lexer) -> Iterator[tuple[_Span, str]]:
        """Yield the replacements in comments and in the names of parameters."""
        text, token = lexer.text, Token("start", "", 0, 0)
        # The new word must not end the comment in which it is put, or open another.
        harmless = re.sub(r"[%\r\n]", "_", self.new_word)
        while token.kind != "end":
            end, token = token.end, lexer.read(token.end)
            if token.start > end + 1:
                for found in self._in_comments.finditer(text, end, token.start):
                    marks = "".join(re.findall(r"%\*|\*%|[%\r\n]", found[0]))
                    yield found.span(), harmless + marks
            if token.kind == "parameter":
                yield (token.start + 1, token.end), self.parameter(token.text[1:])


def word_of(term: str) -> str:
    return unquote(term) if is_string(term) else term


def _unquoted(term: str) -> str:
    """Strip a string's quotes, but keep its escapes."""
    return term[1:-1] if is_string(term) else term


def _erasable(term: Value) -> str:
    if not isinstance(term, str) or (not is_string(term) and is_negative(term)):
        raise KbError("bad_request", 'only a name or a string can be erased, such as ann or "ann@example.org"')
    if term in TRUTH_NAMES.values() or not word_of(term).strip():
        raise KbError("bad_request", f"{clip(term, 40)} says nothing about anyone, and cannot be erased or stand in")
    return term


class _OccurrenceFinder(Parser):
    """A parser that notes each span in which the old name or string stands as a term."""

    metered = False

    def __init__(self, text: str, params: Mapping[str, Value], renaming: Renaming, is_loaded: bool) -> None:
        super().__init__(text, params, LENIENT, is_loaded=is_loaded)
        self._old, self._sought = renaming.old, _unquoted(renaming.old)
        self._last: _Span | None = None
        self.found: dict[_Span, None] = {}

    def _read_quickly(self, offset: int, parts: UpdateParts) -> int:
        place = self.text.find(self._sought, offset)
        return past_facts(self.text, offset, len(self.text) if place < 0 else place)

    def needs_grammar(self, row: Row) -> bool:
        return self._old in row or super().needs_grammar(row)

    def _operand(self, depth: int) -> Term:
        token = self.token
        term = super()._operand(depth)
        if token.text == term == self._old:
            self._last = token.start, token.end
            self.found[self._last] = None
        return term

    def _literal(self, term: Term, naf: bool, first: Token) -> Literal:
        literal = super()._literal(term, naf, first)
        if not literal.args and literal.pred.name == self._old and self._last and self._last[0] >= first.start:
            self.found.pop(self._last, None)
        return literal

    def _call(self, depth: int) -> Term:
        """Forget what was found inside a constant `@time(...)`, since that string is only the spelling of a time."""
        token = self.token
        call = super()._call(depth)
        if token.text == TIME.name and not isinstance(call, Op):
            while self.found and next(reversed(self.found))[0] > token.start:
                self.found.popitem()
        return call
