"""`#const`. A definition holds for the whole text, before it too, so the text is searched for them first."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from lups._errors import clip
from lups._limits import Limits
from lups._syntax.lexer import Token
from lups._syntax.statements import spliced
from lups._syntax.term_parser import TermParser
from lups._syntax.terms import Undefined, is_ground, substitute
from lups._values.kinds import Row, Value, bounded, show_value

_DEFINITION_OR_SKIPPED = re.compile(r"""#const\b|%\*|"(?:[^"\\\n]++|\\.)*+"|[“„][^“”"\r\n]*+[”“]|(?:%|#!)[^\r\n]*+""")
_MARKS = ("default", "override")


class _Definition(NamedTuple):
    """`value` is its first token."""

    name: Token
    value: Token
    overrides: bool


class ConstParser(TermParser):
    """`filled` has the text of the value for each span in which a constant's name stood."""

    def __init__(self, text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> None:
        super().__init__(text, params, limits, is_loaded=is_loaded)
        self._definitions: dict[str, _Definition] = {}
        self._values: dict[str, Value] = {}
        self._resolving: list[str] = []
        self.filled: dict[tuple[int, int], str] = {}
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
            # The second of two overrides may be a client's, which is in no file.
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

    def must_see(self, row: Row) -> bool:
        return not self._definitions.keys().isdisjoint(row)

    def constant(self, name: Token) -> Value | None:
        if name.text not in self._definitions:
            return None
        value = self._value_of(name.text)
        text = show_value(value)
        self.filled[name.start, name.end] = f"({text})" if text[0] == "-" else text
        return self._filled_in(value, name)

    def _value_of(self, name: str) -> Value:
        if name not in self._values:
            definition = self._definitions[name]
            if self._resolving == [name] and self.token.kind in (".", "end"):
                return name
            if name in self._resolving:
                raise self.error("syntax", f"the constant {clip(name, 40)} is defined by itself", definition.name)
            place = self.token, self._last_end, self._picks, self._tallest, self._parentheses
            self.token, self._picks, self._parentheses = definition.value, None, 0
            self._resolving.append(name)
            self._values[name] = self._ground_term()
            self._resolving.pop()
            self.token, self._last_end, self._picks, self._tallest, self._parentheses = place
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
        """Stop on its full stop, or after its bracket."""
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
        """What has been read from a token on, with the constants filled in, so that it can be sent alone."""
        filled, self.filled = self.filled, {}
        return spliced(self.text, filled.items(), first.start, self._last_end)
