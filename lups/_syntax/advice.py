"""What to tell someone whose text holds a token that the grammar has no place for."""

import re

from lups._errors import clip
from lups._syntax.lexer import Token, describe

CHOICE = "a choice rule is not supported; write `a <- not b. b <- not a.` to choose between a and b"
AGGREGATE = "an aggregate is not supported; count with a rule over a numbered sequence, or in the agent"
DISJUNCTION = (
    "a disjunctive head is not supported; write `constraint a | b.` to demand one of them, "
    "or `a <- not b. b <- not a.` to choose"
)

VERBS = {**dict.fromkeys(["delete", "remove", "drop"], "retract"), **dict.fromkeys(["insert", "add", "set"], "assert")}

_UNSUPPORTED = {
    "{": CHOICE,
    ";": "pooling with `;` is not supported; write one rule for each alternative, and `,` between literals",
    ":": "a conditional literal is not supported; define a helper predicate and negate it",
    ":~": "a weak constraint is not supported; the abductive semantics give up as few rules as they can",
    "@": "an external function is not supported; compute the value in the agent and pass it as a $parameter",
    "**": "the operator `**` is not supported; the arithmetic is + - * / and \\",
    "&": "a theory atom or bitwise `&` is not supported; write `,` between literals",
    "^": "the operator `^` is not supported; the arithmetic is + - * / and \\",
    "#const": "#const is not supported; write the value in place, or pass a $parameter",
    "#show": "#show is not supported; remove it, and ask `holds p(X)?` for what you want to see",
    "#include": "#include is not supported; load each file with `kbd load`",
    "#script": "#script is not supported; compute values in the agent and pass them as $parameters",
    **dict.fromkeys(["#count", "#sum", "#min", "#max"], AGGREGATE),
}
_HINTS = {
    '"': 'this string never ends; close it with " on the same line, and write \\n for a line break',
    "'": 'write a string in double quotes, as "text"',
    "==": "write `=` for equality",
    "<>": "write `!=` for inequality",
    "!": "write `not a` for default negation or `-a` for strong negation",
    "¬": "`¬` could mean either negation; write `not a` for default negation or `-a` for strong negation",
    "—": "an em dash has no meaning here; write `-` for minus, or `%` to start a comment",
    "…": "write two full stops for a range, as 1..4",
    "$": "write a name after `$`, as $who",
    "[": "there are no lists; nest terms, as cons(a,nil)",
    **dict.fromkeys(["and", "AND"], "write `,` for and"),
    **dict.fromkeys(["or", "OR"], "write one rule for each alternative, with the same head"),
    **dict.fromkeys(["if", "IF", "where", "WHERE"], "write `head <- body.` for a rule, or `when` for a condition"),
    **dict.fromkeys(["in", "IN"], "there is no `in`; state the members as facts, or write a range as `X = 1..9`"),
    **dict.fromkeys(
        ["is", "IS"], "write `=` to compare; there is no NULL, and `not p(X,_)` says that there is no value"
    ),
    "#": "a comment starts with `%`",
    "#undefined": "#undefined may stand only in a body, without `not`",
    **dict.fromkeys(
        "“”„‘’«»", 'this typographic quote has no partner; write a string in plain double quotes, as "text"'
    ),
}


_BEFORE, _AFTER = re.compile(r'[^\s(),"]*\Z'), re.compile(r'[^\s(),"]*')
_WORDS = re.compile(r"(?:\w+ +)+\Z"), re.compile(r"\w+(?: +\w+)*")


def unquoted(text: str, token: Token, expected: str) -> str | None:
    """Advice for a token that stands inside an address, a time of day or some words, which lack their quotes."""
    in_arguments, window = "between arguments" in expected, text[max(0, token.start - 100) : token.start]
    before, after = _BEFORE.search(window), _AFTER.match(text, token.start, token.start + 100)
    whole = f"{before and before[0]}{after and after[0]}".rstrip(".?")
    inside = window[-1:].isalnum() and len(whole) > len(before[0] if before else "") + 1
    if inside and (
        token.text == "@"
        or re.search(r"\d:\d|://", whole)
        or (in_arguments and token.text not in (";", "**", "^", "&"))
    ):
        return f'text such as this goes in double quotes: "{clip(whole, 80)}"'
    first, rest = _WORDS[0].search(window), _WORDS[1].match(text, token.start, token.start + 100)
    if in_arguments and first and rest and text.startswith((",", ")"), rest.end()):
        return f'expected {expected}; several words go in double quotes: "{clip(first[0] + rest[0], 80)}"'
    return None


def has_advice(token: Token) -> bool:
    return token.text in _UNSUPPORTED or (token.text in _HINTS and not token.text.isalpha())


def advise(token: Token, expected: str) -> tuple[str, str]:
    """The error code and message for an unexpected token."""
    if token.text in _UNSUPPORTED:
        return "unsupported", _UNSUPPORTED[token.text]
    if token.text in _HINTS:
        found = f"expected {expected}, found {describe(token)}; " * token.text.isalpha()
        return "syntax", found + _HINTS[token.text]
    if token.kind == "directive":
        return "unsupported", f"the clingo construct {describe(token)} is not supported; remove it"
    if token.kind == token.text and token.text.isalpha() and not token.text.isascii():
        return "syntax", f'a name takes ASCII letters only; put text with {describe(token)} in a "string"'
    return "syntax", f"expected {expected}, found {describe(token)}"
