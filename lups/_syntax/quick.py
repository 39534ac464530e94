"""Most text is atoms over names, numbers, times and simple strings. One regular expression reads such an atom whole.

Whatever does not match is left to the grammar, which would read the rest in just the same way.
"""

import re
from collections.abc import Mapping
from itertools import starmap

from lups._budget import FACT_BYTES, spend
from lups._caches import cached
from lups._limits import Limits
from lups._syntax.predicates import Predicate, predicate
from lups._syntax.statements import Command, Query, QueryKind, Update, Verb
from lups._syntax.tree import Aggregate, Choice, Constraint, Disjunction, Guard, Head, Literal, Rule, Selection
from lups._values.kinds import Row, Value, simple_row
from lups._values.order import Relation

_MAX_ARITY = 32
_METERED_FACTS = 500
# Longer texts go to the grammar, which counts what they may leave in the caches.
_MAX_LENGTH = 2_000
_NUMBER = r"(?:-?[1-9]\d{0,17}+|0)(?:\.\d{1,18}+)?+"
_TIME = r'@time\("[-+:.\dTZ]{4,32}+"\)'
_SIMPLE = rf"""(?:(?!not\b)[a-z]\w*+|{_NUMBER}|"[^"\\,\r\n]*+"|{_TIME})"""


def _atom(term: str) -> str:
    return rf"(?!(?:-?not|assert|retract)\b)(-?[a-z]\w*+)\(({term}(?:, ?{term}){{0,{_MAX_ARITY - 1}}}+)\)"


_SINGLE = _atom(rf"(?:{_SIMPLE}|\$[A-Za-z_]\w*+)")
_FACT = re.compile(rf"\s*+(?:assert )?{_atom(_SIMPLE)}\.(?!\.)", re.ASCII)
_PRINTED_FACT = re.compile(_atom(_SIMPLE), re.ASCII)
_COMMAND = re.compile(rf"(?:(assert|retract) (event )?)?{_SINGLE}\.?", re.ASCII)
_QUERY = re.compile(rf"(holds|possibly) {_SINGLE}(?: at (\d{{1,12}}))?\??", re.ASCII)
_WORDS = "not|assert|retract|always|cancel|event|other|constraint|require|when|from|until|for"
_TERM = rf"(?:(?!not\b)[a-z]\w*+|{_NUMBER})"
_LITERAL = rf"(not )?(?!-?(?:{_WORDS})\b)(-?[a-z]\w*+)(?:\(({_TERM}(?:, ?{_TERM}){{0,{_MAX_ARITY - 1}}}+)\))?+"
_LITERALS = re.compile(_LITERAL, re.ASCII).findall
_BOUND = r"0|[1-9]\d{0,8}+"


def _several(separator: str) -> str:
    return rf"{_LITERAL}(?:{separator} ?{_LITERAL}){{0,{_MAX_ARITY - 1}}}+"


_BODY, _END = rf" ?(?:<-|:-) ?(?P<body>{_several(',')})", r"(?:\.(?=\s|\Z)|\Z)"
_RULE = re.compile(rf"\s*+(?P<rule>(?P<head>{_LITERAL})?{_BODY}){_END}", re.ASCII)
_COMPOSITE = re.compile(
    rf"\s*+(?P<rule>(?:(?:(?P<low>{_BOUND})(?: <=)? ?)?\{{ ?(?P<atoms>{_several(';')}) ?\}}"
    rf"(?:(?P<sign> <=| ?=)? ?(?P<high>{_BOUND}))?|(?P<options>{_several(' ?[;|]')}))(?:{_BODY})?){_END}",
    re.ASCII,
)
_ARGUMENT = r"(?:(?!not\b)[a-z]\w{0,63}+|[1-9]\d{0,8}+|0)"
_ARGUMENTS = re.compile(rf"\(({_ARGUMENT}(?:, ?{_ARGUMENT}){{0,{_MAX_ARITY - 1}}}+)\)", re.ASCII)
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
    """Where the run of facts that starts at `offset` ends, as far as it lies before `end`."""
    while (found := _FACT.match(text, offset)) and found.end() <= end:
        offset = found.end()
    return offset


def quick_fact(text: str) -> tuple[str, list[str]] | None:
    """The functor and the arguments of a printed fact."""
    return (found[1], found[2].split(",")) if (found := _PRINTED_FACT.fullmatch(text)) else None


def quick_arguments(text: str, offset: int) -> tuple[Row, int] | None:
    """Short names and small integers between parentheses, with the place where those end."""
    return (_row(found[1]), found.end()) if (found := _ARGUMENTS.match(text, offset)) else None


def quick_rule(text: str, offset: int, limits: Limits, *, is_rule: bool = False) -> tuple[Rule, int, int] | None:
    """A flat rule that is no fact, with the places where it starts and where its command ends.

    Unless the text `is_rule`, braces with nothing after them may be those of an update.
    """
    if limits.body < _MAX_ARITY:
        return None
    head: Head | None
    if found := _RULE.match(text, offset):
        head = _literals_in(found["head"])[0] if found["head"] else Constraint()
    elif (found := _COMPOSITE.match(text, offset)) and (is_rule or not found[0].endswith("}")):
        head = _composite_head(found)
    else:
        return None
    return None if head is None else (Rule(head, _literals_in(found["body"] or "")), found.start("rule"), found.end())


def _composite_head(found: re.Match[str]) -> Choice | Disjunction | None:
    if found["options"]:
        return Disjunction(options) if len(options := _literals_in(found["options"])) > 1 else None
    low = Guard(Relation.AT_LEAST, int(found["low"])) if found["low"] else None
    relation = Relation.EQUAL if found["sign"] in ("=", " =") else Relation.AT_MOST
    high = Guard(relation, int(found["high"])) if found["high"] else None
    selections = tuple([Selection((), (each,)) for each in _literals_in(found["atoms"])])
    return Choice(Aggregate(None, selections, low, high, chooses=True))


def _literals_in(text: str) -> tuple[Literal, ...]:
    return tuple(starmap(_literal_in, _LITERALS(text)))


@cached(4096)
def _literal_in(naf: str, functor: str, args: str) -> Literal:
    """Ground rules name the same atoms again and again."""
    row = _row(args) if args else ()
    return Literal(predicate(functor, len(row)), row, bool(naf))


def _filled_row(args: str, params: Mapping[str, Value]) -> Row | None:
    """None where the grammar may have a warning or an error to give, or something to count."""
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
    if limits.body < _MAX_ARITY or len(text) > _MAX_LENGTH or not (found := _COMMAND.fullmatch(text)):
        return None
    verb, event, functor, args = found.groups()
    if (row := _filled_row(args, params)) is None:
        return None
    pred = predicate(functor, len(row))
    if verb != "retract" and not event:
        return Update({pred: [row]})
    return Update({}, (Command(Verb(verb), Rule(Literal(pred, row)), event=bool(event)),))


def quick_query(text: str, params: Mapping[str, Value], limits: Limits) -> Query | None:
    if limits.body < _MAX_ARITY or len(text) > _MAX_LENGTH or not (found := _QUERY.fullmatch(text)):
        return None
    kind, functor, args, at = found.groups()
    if (row := _filled_row(args, params)) is None:
        return None
    return Query(_KINDS[kind], (Literal(predicate(functor, len(row)), row),), int(at) if at else None)
