"""What to tell someone whose text holds a token that the grammar has no place for."""

import re
from datetime import datetime

from lups._errors import clip, nearest
from lups._syntax.lexer import CLAUSES, Token, describe
from lups._syntax.printer import show_term
from lups._syntax.terms import Op, Term, is_ground
from lups._values.aggregators import AGGREGATORS
from lups._values.functions import BUILTINS, is_infix
from lups._values.numbers import is_number
from lups._values.operators import Operator
from lups._values.times import read_time

CLAIM = (
    "before `:`, a range needs whole numbers for its ends, and alternatives cannot have `_`, arithmetic or a chain "
    "of comparisons; give the claim a rule of its own, as in `near(X) <- p(X,1..N), size(N).`"
)
CONDITIONAL_HEAD = (
    "a condition in a disjunctive head is not supported; write the atoms out, as in `a(1) | a(2)`. "
    "`1 { a(X) : c(X) } 1` means the same only where no other rule concludes those atoms"
)
HEAD_AGGREGATE = (
    "an aggregate in a head chooses atoms, as in `#sum{ C,X : buy(X) : cost(X,C) } <= 9`; "
    "for its value, put it in a body, as in `total(N) <- N = #count{ X : p(X) }`"
)
NOW_IN_RULE = (
    "#now cannot stand in the body of a stored rule, which would change its meaning with no update; "
    "assert the fact or the rule `until` its time, or compare with #now in the query"
)
NOW_ACROSS_STATES = (
    "#now has no one value across states; assert what is to end `until` its time, and the clock will change the answer"
)
CODE = '; write a code in quotes, as a "string"'
# What to write for a function that other languages have.
INSTEAD = {
    **{name.removeprefix("@"): function.usage for name, function in BUILTINS.items()},
    **{name: f"N = #{name}{{ X : p(X) }}" for name in ("count", "sum")},
    **dict.fromkeys(["now", "today"], "#now"),
    **dict.fromkeys(["date", "datetime", "timestamp"], BUILTINS["@time"].usage),
    **dict.fromkeys(["like", "regex", "regexp", "match"], BUILTINS["@matches"].usage),
    **dict.fromkeys(["int", "float", "decimal"], "@floor(X) or @number(Text)"),
    "len": BUILTINS["@length"].usage,
    "str": BUILTINS["@string"].usage,
    "substr": BUILTINS["@substring"].usage,
    "abs": "|X|",
    "pow": "X**N",
    "ceil": "-@floor(-X)",
    "mod": "X \\ Y",
    "avg": "@div(S,N), with S from #sum and N from #count",
}

VERBS = {**dict.fromkeys(["delete", "remove", "drop"], "retract"), **dict.fromkeys(["insert", "add", "set"], "assert")}

_UNSUPPORTED = {
    "#include": "#include is not supported; take the line out, and give that file to `kbd load` beside this one",
    "#script": "#script is not supported; compute its values in your own program, and load them as facts",
    "#program": "#program is not supported, since kbd grounds a program in one step; only `#program base.` can be left "
    "out, and only together with the other parts, which clingo does not ground unless it is told to",
    "#external": "#external is not supported; leave it out where the atom is to be false, write it as a fact where "
    "it is to be true, and as a choice `{ a }.` where it is to be free",
    "#theory": "#theory is not supported, and a program with theory atoms needs the solver that defines them",
    "#heuristic": "#heuristic is not supported; it only steers the search, so the models are the same without it",
    "#project": "#project is not supported; clingo heeds it only with --project, and `#show` lists alike models once",
    "#edge": "#edge is not supported; derive the edges and their closure with rules, and forbid `<- reach(X,X).`",
    "&": "a theory atom is not supported, and needs the solver that defines it; write `,` for and",
    **dict.fromkeys(AGGREGATORS, "an aggregate stands in a body, compared with a term, as in `N = #count{ X : p(X) }`"),
    "#avg": f"there is no #avg; write {INSTEAD['avg']}",
}
_HINTS = {
    '"': 'this string never ends; close it with " on the same line, and write \\n for a line break',
    "'": 'write a string in double quotes, as "text"',
    "!": "write `not a` for default negation or `-a` for strong negation",
    "¬": "`¬` could mean either negation; write `not a` for default negation or `-a` for strong negation",
    "—": "an em dash has no meaning here; write `-` for minus, or `%` to start a comment",
    "…": "write two full stops for a range, as 1..4",
    "$": "write a name after `$`, as $who",
    "@": "write a function's name straight after `@`, as @lower(S)",
    "#now": "#now is a time, and stands where a term does",
    "[": "there are no lists; write a tuple, as (a,b), or one fact for each member",
    **dict.fromkeys(["and", "AND"], "write `,` for and"),
    **dict.fromkeys(["or", "OR"], "write one rule for each alternative, with the same head"),
    **dict.fromkeys(["if", "IF", "where", "WHERE"], "write `head <- body.` for a rule, or `when` for a condition"),
    **dict.fromkeys(["in", "IN"], "there is no `in`; state the members as facts, or write a range as `X = 1..9`"),
    **dict.fromkeys(
        ["is", "IS"], "write `=` to compare; there is no NULL, and `not p(X,_)` says that there is no value"
    ),
    "#const": "#const stands by itself, as in `#const size=8.`",
    "#": "a comment starts with `%`",
    "#undefined": "#undefined may stand only in a body, without `not`",
    **dict.fromkeys(
        "“”„‘’«»", 'this typographic quote has no partner; write a string in plain double quotes, as "text"'
    ),
}


_BEFORE, _AFTER = re.compile(r'[^\s(),"]*\Z'), re.compile(r'[^\s(),"]*')
_WORDS = re.compile(r"(?:\w+ +)+\Z"), re.compile(r"\w+(?: +\w+)*")


_UNITS = "the units are ms, s, min, h and d, straight after the number, as in 15min or 1h + 30min"
_SPACED_DURATION = re.compile(r"\d+ +(?:ms|[shd]|(?:sec|second|min|minute|hour|day)s?)").fullmatch
_DOTTED_NUMBER = re.compile(r"[\d.]*\d")
_SUFFIX = re.compile(
    r"(?P<dots>\.\d)|(?P<exponent>[eE][-+]?\d+\b)|(?P<groups>_\d{3}\b)"
    r"|(?P<unit>(?:[mwy]|sec|second|mins|minute|hr|hour|day|week|month|year|[smhd](?:\d+[a-z]+)+)s?\b)"
)


def after_number(text: str, token: Token) -> str | None:
    """Return advice for text that touches a number but cannot continue it, such as `3weeks` or `1e6`."""
    match (found := _SUFFIX.match(text, token.end)) and found.lastgroup:
        case "dots" if whole := _DOTTED_NUMBER.match(text, token.start, token.start + 100):
            return f'an address, a version or a date with dots goes in double quotes: "{whole[0]}"'
        case "exponent" | "groups":
            return "write a number with digits and at most one point"
        case "unit":
            return _UNITS
        case _:
            return None


def check_clause(word: str, term: Term, text: str, following: Token) -> str | None:
    """Say what is wrong with the term after `from`, `until` or `for`, as far as the text shows."""
    shown = clip(text, 60)
    if word == "for":
        if following.kind == "name" and following.text not in CLAUSES:
            return _UNITS
        if is_ground(term) and not is_number(term):
            return f"`for` takes a number of seconds, such as 90s or 7d, and not {shown}; `until` takes a time"
    elif read_time(text.strip('"')) and not text.isdigit():
        return f'`{word}` takes a time; write @time("{shown.strip(chr(34))}")'
    elif is_ground(term) and not isinstance(term, datetime):
        return f'`{word}` takes a time, such as #now + 1h or @time("2030-01-31T12:00Z"), and not {shown}'
    return None


def unknown_function(token: Token) -> str:
    name = token.text.lower()
    meant = f"; write {INSTEAD[name[1:]]}" if name[1:] in INSTEAD else nearest(name, BUILTINS)
    return f"there is no function {describe(token)}{meant or '; compute the value and pass it as a $parameter'}"


def unquoted(text: str, token: Token, expected: str) -> str | None:
    """Return advice for a token inside an address, a time of day or several words that lack their quotes."""
    in_arguments, window = "between arguments" in expected, text[max(0, token.start - 100) : token.start]
    before, after = _BEFORE.search(window), _AFTER.match(text, token.start, token.start + 100)
    whole = f"{before and before[0]}{after and after[0]}".rstrip(".?")
    inside = window[-1:].isalnum() and len(whole) > len(before[0] if before else "") + 1
    if inside and (
        token.text.startswith("@") or re.search(r"\d:\d|://", whole) or (in_arguments and token.text not in (";", "&"))
    ):
        return f'text such as this goes in double quotes: "{clip(whole, 80)}"'
    first, rest = _WORDS[0].search(window), _WORDS[1].match(text, token.start, token.start + 100)
    if in_arguments and first and rest and _SPACED_DURATION(first[0] + rest[0]):
        return f"expected {expected}; {_UNITS}, and text goes in double quotes"
    if in_arguments and first and rest and text.startswith((",", ")"), rest.end()):
        return f'expected {expected}; several words go in double quotes: "{clip(first[0] + rest[0], 80)}"'
    return None


def between_atoms(term: Term | None) -> str | None:
    """Return advice for arithmetic that stands where a literal must."""
    if not isinstance(term, Op) or not is_infix(term.function):
        return None
    hints = {Operator.AND: "write `,` for and", Operator.SUBTRACT: "join the words of a name with `_`"}
    hint = hints.get(term.function, "compare it, as in `X = A + B`") if isinstance(term.function, Operator) else ""
    return f"`{clip(show_term(term), 60)}` is arithmetic, where an atom must stand; {hint}"


def has_advice(token: Token) -> bool:
    return token.text in _UNSUPPORTED or (token.text in _HINTS and not token.text.isalpha())


def advise(token: Token, expected: str) -> tuple[str, str]:
    """Return the error code and the message for an unexpected token."""
    if token.text in _UNSUPPORTED:
        return "unsupported", _UNSUPPORTED[token.text]
    if token.text in _HINTS:
        found = f"expected {expected}, found {describe(token)}; " if token.text.isalpha() else ""
        return "syntax", found + _HINTS[token.text]
    if token.kind == "directive":
        return "unsupported", f"the clingo construct {describe(token)} is not supported here"
    if token.kind == token.text and token.text.isalpha() and not token.text.isascii():
        return "syntax", f'a name takes ASCII letters only; put text with {describe(token)} in a "string"'
    return "syntax", f"expected {expected}, found {describe(token)}"
