"""Tokens, read one at a time so that the parser can take runs of plain facts in a single match."""

import re
from contextlib import suppress
from typing import NamedTuple

from lups._errors import KbError, clip, error_at
from lups._values.kinds import quote

_SPACE = r"(?:[\s\u200b\u2060\ufeff]++|(?:%(?!\*)|\#!)[^\r\n]*+)*+"
_TOKEN = re.compile(
    _SPACE
    + r"""(?:(?P<name>_*+[a-z][A-Za-z0-9_']*+) | (?P<variable>_*+[A-Z][A-Za-z0-9_']*+|_(?!_))
        | (?P<based>0(?:x[0-9A-Fa-f]++|o[0-7]++|b[01]++)(?![\w']))
        | (?P<duration>[0-9]++(?:\.[0-9]++)?+(?:ms|min|[shd])(?![\w'])) | (?P<decimal>[0-9]++\.[0-9]++)
        | (?P<integer>[0-9]++) | (?P<function>@[A-Za-z_][A-Za-z0-9_]*+)
        | (?P<string>"(?:[^"\\\r\n]++|\\[^\r\n]|\r(?!\n))*+") | (?P<curly>[“„][^“”"\r\n]*+[”“])
        | (?P<parameter>\$[A-Za-z_][A-Za-z0-9_]*+) | (?P<directive>\#sum\+|\#[a-z]++) | (?P<comment>%\*)
        | (?P<sign>[<:][-−–]|:~|\.\.|[<>!=]=|<>|\*\*|.) | (?P<end>\Z))""",
    re.VERBOSE,
)
_COMMENT_EDGE = re.compile(r"%\*|\*%")
# To clingo a `%` inside a comment hides the rest of its line, with any `*%`.
_CLINGO_COMMENT_EDGE = re.compile(r"%\*|\*%|%[^\r\n]*")
_ESCAPE = re.compile(r"\\(.)")
_FORBIDDEN = re.compile("[\0\ud800-\udfff]")
_SPELLINGS = {
    **dict.fromkeys([":-", "←", "<−", "<–", ":−", ":–"], "<-"),
    **dict.fromkeys("~∼−–‑", "-"),
    **{"≤": "<=", "≥": ">=", "≠": "!=", "×": "*", "==": "=", "<>": "!="},
}
TIME_CLAUSES = ("from", "until", "for")
CLAUSES = ("when", *TIME_CLAUSES)
_TRUTHS = {"⊤": "#true", "⊥": "#false"}


class Token(NamedTuple):
    """One token. The `kind` of a punctuation sign is the sign itself, in its ASCII spelling."""

    kind: str
    text: str
    start: int
    end: int


def is_cut_off(program: str) -> bool:
    """Whether a logic program ends inside a statement. Any other error in it is left for the parser to report."""
    # If the last line has no comment sign, it is enough to read that line.
    offset = program.rstrip().rfind("\n") + 1
    last = Token(".", ".", 0, 0 if program.find("%", offset) >= 0 else offset)
    with suppress(KbError):
        lexer = Lexer(program, is_loaded=True)
        while (token := lexer.read(last.end)).kind != "end":
            last = token
    return last.kind not in (".", "]")


class Lexer:
    """Reads tokens at any offset. A text that `is_loaded` is a logic program, and is read as clingo reads it."""

    def __init__(self, text: str, *, is_loaded: bool = False) -> None:
        self.text, self.is_loaded = text, is_loaded
        if ("\0" in text or not text.isascii()) and (bad := _FORBIDDEN.search(text)):
            what = "a NUL character" if bad[0] == "\0" else "a byte that is not UTF-8"
            raise error_at("syntax", f"the text holds {what}; remove it, or save the file as UTF-8", text, bad.start())

    def read(self, offset: int) -> Token:
        """Return the first token at or after `offset`."""
        while True:
            found = _TOKEN.match(self.text, offset)
            assert found is not None and found.lastgroup is not None
            kind = found.lastgroup
            if kind != "comment":
                break
            offset = self.comment_end(found.start(kind))
        text, start = found[kind], found.start(kind)
        if kind == "sign":
            kind, text = ("directive", _TRUTHS[text]) if text in _TRUTHS else (_SPELLINGS.get(text, text), text)
        elif kind == "curly":
            kind, text = "string", quote(text[1:-1])
        elif kind == "string" and "\\" in text:
            self._check_escapes(text, start)
        return Token(kind, text, start, found.end())

    def error(self, code: str, message: str, token: Token) -> KbError:
        return error_at(code, message, self.text, token.start)

    def comment_end(self, start: int) -> int:
        for edges in (_CLINGO_COMMENT_EDGE, _COMMENT_EDGE) if self.is_loaded else (_COMMENT_EDGE,):
            depth = 0
            for edge in edges.finditer(self.text, start):
                depth += {"%*": 1, "*%": -1}.get(edge[0], 0)
                if depth == 0:
                    return edge.end()
        raise error_at("syntax", "this comment never ends; close it with *%", self.text, start)

    def _check_escapes(self, string: str, start: int) -> None:
        for escape in _ESCAPE.finditer(string):
            if escape[1] not in '"\\n':
                message = r"a string knows the escapes \", \\ and \n only; write \\ for a backslash"
                raise error_at("syntax", message, self.text, start + escape.start())


def describe(token: Token) -> str:
    if token.kind == "end":
        return "the end of the text"
    return f"`{clip(token.text, 40)}`" if token.text.isprintable() else ascii(clip(token.text, 40))
