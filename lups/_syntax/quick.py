"""Reading facts, ground literals, and requests about one atom, without the grammar.

Most text is atoms over names, numbers, times and simple strings, and one regular expression reads such an atom whole.
Whatever does not match is left to the grammar, which would read the rest in just the same way.
"""

import re
from collections.abc import Mapping
from itertools import starmap

from lups._budget import FACT_BYTES, spend
from lups._caches import cached
from lups._context import Limits
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Query, QueryKind, Update, Verb
from lups._syntax.tree import Constraint, Literal, Predicate, predicate
from lups._values.kinds import Row, Value, simple_row

_MAX_ARITY = 32
_METERED_FACTS = 500
# Longer texts go to the grammar, which counts what they may leave in the caches.
MAX_LENGTH = 2_000
# The template cache cuts a rule at the same constants.
NAME = r"(?!not\b)[a-z]\w*+"
INTEGER = r"(?:-?[1-9]\d{0,17}+|0)"
TIME = r'@time\("[-+:.\dTZ]{4,32}+"\)'
_SIMPLE = rf"""(?:{NAME}|{INTEGER}(?:\.\d{{1,18}}+)?+|"[^"\\,\r\n]*+"|{TIME})"""


def _atom(term: str) -> str:
    return rf"(?!(?:-?not|assert|retract)\b)(-?[a-z]\w*+)\(({term}(?:, ?{term}){{0,{_MAX_ARITY - 1}}}+)\)"


_SINGLE = _atom(rf"(?:{_SIMPLE}|\$[A-Za-z_]\w*+)")
_FACT = re.compile(rf"\s*+(?:assert )?{_atom(_SIMPLE)}\.(?!\.)", re.ASCII)
_PRINTED_FACT = re.compile(_atom(_SIMPLE), re.ASCII)
_COMMAND = re.compile(rf"(?:(assert|retract) (event )?)?{_SINGLE}\.?", re.ASCII)
_QUERY = re.compile(rf"(holds|possibly) {_SINGLE}(?: at (\d{{1,12}}))?\??", re.ASCII)
_ARGUMENT = r"(?:(?!not\b)[a-z]\w{0,63}+|[1-9]\d{0,8}+|0)"
_ARGUMENTS = re.compile(rf"\(({_ARGUMENT}(?:, ?{_ARGUMENT}){{0,{_MAX_ARITY - 1}}}+)\)", re.ASCII)
# What follows the literal shows that it is no term, and that no condition or other option belongs to it.
_LITERAL = re.compile(rf"(not )?(?!not\b)([a-z]\w*+)(?:{_ARGUMENTS.pattern})?+(?=,|\.\s|\.?\Z|( ?:-| <- ))", re.ASCII)
_KEYWORDS = "not|assert|retract|always|cancel|event|other|constraint|require|undo|restore|when|from|until|for"
_ELEMENT = re.compile(rf"(not )?(?!(?:{_KEYWORDS})\b)([a-z]\w*+)(?:{_ARGUMENTS.pattern})?+", re.ASCII)
_BODY = rf"{_ELEMENT.pattern}(?:, ?{_ELEMENT.pattern}){{0,{_MAX_ARITY - 1}}}+"
_RULE = re.compile(rf"(?P<head>{_ELEMENT.pattern})? ?(?:<-|:-) ?{_BODY}", re.ASCII)
_NEEDS_READING = re.compile(r"(?:^|,)[-\d @]").search
_KINDS = {kind.value: kind for kind in QueryKind}


def _row(args: str) -> Row:
    return simple_row(args.replace(", ", ",").split(",")) if _NEEDS_READING(args) else tuple(args.split(","))


def quick_facts(
    text: str, offset: int, facts: dict[Predicate, list[Row]], limits: Limits, constants: dict[Value, Value]
) -> int:
    """Add the run of facts that starts at `offset`, and return where it ends."""
    # Equal terms share one object. `sys.intern` would do, but Python 3.12 never frees what it interns.
    read, share = _FACT.match, dict(constants).setdefault
    count = 0
    while limits.body >= _MAX_ARITY and (found := read(text, offset)):
        try:
            row = _row(found[2])
        except ValueError:
            break
        facts.setdefault(predicate(found[1], len(row)), []).append(tuple(map(share, row, row)))
        offset, count = found.end(), count + 1
        if count == _METERED_FACTS:
            spend(FACT_BYTES * count)
            count = 0
    if count:
        spend(FACT_BYTES * count)
    return offset


def past_facts(text: str, offset: int, end: int) -> int:
    """Return where the run of facts that starts at `offset` ends, as far as it lies before `end`."""
    while (found := _FACT.match(text, offset)) and found.end() <= end:
        offset = found.end()
    return offset


def quick_fact(text: str) -> tuple[str, list[str]] | None:
    """Return the functor and the arguments of a printed fact."""
    return (found[1], found[2].split(",")) if (found := _PRINTED_FACT.fullmatch(text)) else None


def quick_arguments(text: str, offset: int) -> tuple[Row, int] | None:
    """Read short names and small integers between parentheses. Return them with the offset where they end."""
    return (_row(found[1]), found.end()) if (found := _ARGUMENTS.match(text, offset)) else None


def quick_literal(text: str, offset: int, *, in_head: bool) -> tuple[Literal, int] | None:
    """Read a literal over short names and small integers that is a whole head, or a whole element of a body."""
    if (found := _LITERAL.match(text, offset)) and bool(found[4]) is in_head:
        return _literal(*found.group(1, 2, 3)), found.end()
    return None


def quick_rule(text: str, limits: Limits) -> Command | None:
    """Read a rule or a constraint of such literals. Rules that each have predicates of their own share no template."""
    if limits.body < _MAX_ARITY or not limits.depth or not (found := _RULE.fullmatch(text)):
        return None
    read = tuple(starmap(_literal, _ELEMENT.findall(text)))
    return Command(Verb.ASSERT, Rule(read[0], read[1:]) if found["head"] else Rule(Constraint(), read))


@cached(4096)
def _literal(naf: str | None, functor: str, args: str | None) -> Literal:
    """Ground rules name the same atoms again and again, so these are cached."""
    row = _row(args) if args else ()
    return Literal(predicate(functor, len(row)), row, bool(naf))


def _filled_row(args: str, params: Mapping[str, Value]) -> Row | None:
    """Return None where the grammar may have a warning or an error to give, or bytes to count."""
    if '"' in args and (params or "$" in args or not args.isprintable()):
        return None
    try:
        if "$" not in args:
            return _row(args)
        row = tuple([params[t[1:]] if t[0] == "$" else simple_row((t,))[0] for t in args.replace(" ", "").split(",")])
    except (KeyError, ValueError):
        return None
    return None if tuple in map(type, row) else row


def quick_update(text: str, params: Mapping[str, Value], limits: Limits) -> Update | None:
    if limits.body < _MAX_ARITY or len(text) > MAX_LENGTH or not (found := _COMMAND.fullmatch(text)):
        return None
    verb, event, functor, args = found.groups()
    if (row := _filled_row(args, params)) is None:
        return None
    pred = predicate(functor, len(row))
    if verb != "retract" and not event:
        return Update({pred: [row]})
    return Update({}, (Command(Verb(verb), Rule(Literal(pred, row)), event=bool(event)),))


def quick_query(text: str, params: Mapping[str, Value], limits: Limits) -> Query | None:
    if limits.body < _MAX_ARITY or len(text) > MAX_LENGTH or not (found := _QUERY.fullmatch(text)):
        return None
    kind, functor, args, at = found.groups()
    if (row := _filled_row(args, params)) is None:
        return None
    return Query(_KINDS[kind], (Literal(predicate(functor, len(row)), row),), int(at) if at else None)
