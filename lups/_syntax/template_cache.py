"""The cache of parsed templates, by which the grammar reads only one of many rules that differ in their constants.

A rule's text is cut at its constants, and the rest is its key. When a key comes a second time, the grammar parses
the text with a numbered constant of the same kind in each gap:

    ok(U) <- role(U,r7), level(U,L), L > 3.      ok(U) <- role(U,c0_'), level(U,L), L > 7700000001.

That shows the template, and where each gap stands in it. A key gets no template if the value in a gap could change how
the text is read, or if the grammar has a warning or an error for it. Its rules are then left to the grammar.
"""

import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import cast

from lups._caches import cached
from lups._errors import KbError
from lups._syntax.quick import INTEGER, MAX_LENGTH, NAME, TIME
from lups._syntax.statements import Command
from lups._syntax.templates import Template, TemplateRule, as_member, picker
from lups._syntax.terms import Op, Range, Term, map_parts, subterms
from lups._syntax.traversal import terms_of, unfolded
from lups._syntax.tree import MAX_LIKE_OPTIONS, Call, Disjunction
from lups._values.kinds import Row, simple_row

_STRING = r'"(?:[^"\\\r\n]++|\\["\\n])*+"'
# A statement runs to its full stop. One with a comment, a parameter or a line break in a string does not match.
_STATEMENT = re.compile(rf'\s*+((?:[^."%$#]++|{_STRING}|#(?!!)|\.(?=\d))++)\.(?=\s|\Z)', re.ASCII)
# A number must stand alone as an argument or as the right side of a comparison, and a name as an argument.
# `2.0` is left in the key, since it is spelt like a decimal and is an integer.
_CONSTANT = re.compile(
    rf"""({TIME}|{_STRING}
    | (?:(?<=[(,>=])|(?<=[(,<>=]\ )|(?<=<)(?!-)) {INTEGER}(?:\.(?!0++\b)\d{{1,18}}+)?+ (?=\ ?(?:[,;)}}]|[<:]-|\Z))
    | (?:(?<=[(,])|(?<=,\ )) {NAME} (?=[,)]) (?=(?:[^()"]++|{_STRING}|\([^()]*+\))*+\)))""",
    re.ASCII | re.VERBOSE,
)
_NUMBERED = {
    "name": "c{}_'".format,
    "string": '"{}_\'"'.format,
    "integer": "77{:08}".format,
    "decimal": "77{:08}.5".format,
    "time": '@time("7777-07-07T07:07:07.{:06}Z")'.format,
}
# A text that could spell a numbered constant itself gets no template.
_LIKE_NUMBERED = re.compile(r"_'|\b\d{5}|\b0[xob]|@time").search
_KINDS = {'"': "string", "@": "time", **dict.fromkeys("-0123456789", "integer")}

# The grammar's reading of a text without its full stop. It gives None unless that is one command with no warning.
Grammar = Callable[[str], Command | None]


class _Entry:
    """`read` makes a command from the values in the gaps."""

    def __init__(self) -> None:
        self.uses = 0
        self.read: Callable[[Row], Command] | None = None


@cached(4096)
def _entry(*key: Hashable) -> _Entry:
    return _Entry()


def statement_at(text: str, offset: int) -> re.Match[str] | None:
    """Match the statement that follows `offset`. The first group is its text, without the full stop."""
    found = _STATEMENT.match(text, offset, offset + MAX_LENGTH)
    return found if found and found.end() < offset + MAX_LENGTH else None


def cached_command(text: str, options: Hashable, grammar: Grammar) -> Command | None:
    """Read a command by its template, if the cache has one. `options` is all else that `grammar` depends on."""
    if len(text) > MAX_LENGTH:
        return None
    pieces = _CONSTANT.split(text)
    gaps = pieces[1::2]
    pieces[1::2] = ["decimal" if "." in each and each[0] not in '"@' else _KINDS.get(each[0], "name") for each in gaps]
    entry = _entry(options, *pieces)
    if entry.uses < 2:
        entry.uses += 1
        if entry.uses == 2 and gaps:
            with suppress(KbError):
                entry.read = _reader(pieces, grammar)
    try:
        return entry.read and entry.read(simple_row(gaps))
    except (ValueError, KbError):
        # The grammar says what is wrong with the time or the number.
        return None


def _reader(pieces: list[str], grammar: Grammar) -> Callable[[Row], Command] | None:
    if any(map(_LIKE_NUMBERED, pieces[::2])):
        return None
    numbered = [_NUMBERED[kind](number) for number, kind in enumerate(pieces[1::2])]
    command = grammar("".join(each + gap for each, gap in zip(pieces[::2], [*numbered, ""], strict=True)))
    if command is None or command.when or command.timing or command.rule.directive:
        return None
    rule = command.rule
    # The safety check refuses a wide disjunction if too many of its options coincide, which depends on the constants.
    if isinstance(rule.head, Disjunction) and len(rule.head.options) > MAX_LIKE_OPTIONS + 1 and rule.variables:
        return None
    gaps: dict[Term, int] = {value: number for number, value in enumerate(simple_row(numbered))}
    terms = [part for term in terms_of(rule.elements) for part in subterms(term)]
    computed = [each.operands for each in terms if isinstance(each, Op)]
    computed += [each.args for each in unfolded(rule.elements) if isinstance(each, Call)]
    is_computed = any(part in gaps for operands in computed for term in operands for part in subterms(term))
    if is_computed or Range in map(type, terms) or not gaps.keys() <= set(terms):
        return None
    member = as_member(rule)
    fill = _filler(member.template, member.constants, gaps)
    return lambda values: command._replace(rule=fill(values))


def _filler(template: Template, sample: Row, gaps: dict[Term, int]) -> Callable[[Row], TemplateRule]:
    if not any(isinstance(each, tuple) for each in sample):
        pick = picker([gaps.get(each, len(gaps) + column) for column, each in enumerate(sample)])
        return lambda values: template.member(pick(values + sample))

    def read(values: Row) -> TemplateRule:
        def fill(term: Term) -> Term:
            return values[gaps[term]] if term in gaps else map_parts(term, fill)

        return template.member(cast(Row, tuple(map(fill, sample))))

    return read
