"""What is in a state: its rules, its standing commands and its predicates, and which of them mention a term."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias, assert_never

from lups._budget import in_steps
from lups._context import Limits
from lups._errors import KbError, clip
from lups._rules.holes import Hole, names_in
from lups._rules.unify import printable
from lups._state.in_force import holes_of
from lups._state.keys import Constraints, Facts, Rules, RuleTable, Standing, Waiting, table_name
from lups._state.layout import everything, is_reference, stored_in
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.printer import show_element, show_rule, show_term
from lups._syntax.quick import quick_fact
from lups._syntax.rule import Rule, instance_of
from lups._syntax.statements import Command, Verb
from lups._syntax.stored import is_command, read_command, read_rule
from lups._syntax.term_parser import TermParser
from lups._syntax.terms import Undefined, is_ground, substitute, substitute_all, subterms
from lups._syntax.traversal import literals, terms_of
from lups._syntax.tree import ANSWER, BUILT_IN, DIRECTIVES, Constraint, Literal, Predicate, predicate
from lups._values.kinds import Row, Value, flip, is_negative, is_string, quote, show_value, unquote
from lups._values.times import show_time, time_at

_MAX_HOLES = 100
_LAYER = attrgetter("layer")
Listed: TypeAlias = Facts | RuleTable


def rules(view: View, predicate: str | None, offset: int, limit: int, *, deadlines: bool = False) -> dict[str, Any]:
    """`predicate` is a name, or a name and an arity. With `deadlines`, list only what has one, soonest first."""

    def rows_of(table: Listed) -> dict[Row, Stamp]:
        is_about = predicate is None or any(is_named(each, predicate) for each in _predicates_of(table))
        is_directive = isinstance(table, Rules) and table.pred in DIRECTIVES
        found = view.stamped(table, everything(table)) if is_about or is_directive else {}
        if not is_about:
            found = {row: stamp for row, stamp in found.items() if _reads(stored_in(row).rule, predicate)}
        return {row: stamp for row, stamp in found.items() if stamp.due is not None} if deadlines else found

    return _paged(view, rows_of, offset, limit, (lambda stamp: -(stamp.due or 0)) if deadlines else _LAYER)


def _paged(
    view: View,
    rows_of: Callable[[Listed], dict[Row, Stamp]],
    offset: int,
    limit: int,
    rank: Callable[[Stamp], int] = _LAYER,
) -> dict[str, Any]:
    """Return one page of the rules and one of the standing commands, with the highest `rank` first."""
    reply: dict[str, Any] = {"counts": {}}
    tables = [each for each in view.tables() if isinstance(each, Listed)]
    tables.sort(key=lambda table: (isinstance(table, Facts), table_name(table)))
    for field, standing in (("rules", False), ("standing", True)):
        count, page = 0, list[tuple[Listed, Row, Stamp]]()
        for table in (each for each in tables if isinstance(each, Standing | Waiting) == standing):
            found = rows_of(table)
            if isinstance(table, Rules):
                found = {row: stamp for row, stamp in found.items() if not is_reference(table, row)}
            count += len(found)
            rows, stamps = list(found), list(found.values())
            ranks = list(map(rank, stamps))
            highest = sorted(range(len(rows)), key=ranks.__getitem__, reverse=True)[: offset + limit]
            page += [(table, rows[position], stamps[position]) for position in highest]
        page.sort(key=lambda item: rank(item[2]), reverse=True)
        reply[field] = [_describe(view, *item) for item in page[offset : offset + limit]]
        reply["counts"][field] = count
        if count > offset + limit:
            reply["more"] = True
    return reply


def is_named(pred: Predicate, wanted: str | None) -> bool:
    return wanted in (str(pred), str(pred.node), pred.functor, pred.name)


def _reads(rule: Rule, wanted: str | None) -> bool:
    return any(is_named(each.pred, wanted) for each in literals(rule.body))


def _predicates_of(table: Listed) -> tuple[Predicate, ...]:
    match table:
        case Facts() | Rules():
            return (table.pred,)
        case Constraints():
            return table.group.predicates
        case Standing() | Waiting():
            return _predicates_of(table.target)
        case _:
            assert_never(table)


def _describe(view: View, table: Listed, row: Row, stamp: Stamp) -> dict[str, Any]:
    described: dict[str, Any]
    if isinstance(table, Facts):
        described = {"rule": show_element(table.literal(row))}
    else:
        stored = stored_in(row)
        described = {"command" if isinstance(table, Standing | Waiting) else "rule": stored.text}
        if holes := holes_of(view, stored):
            texts = {text for hole in holes[:_MAX_HOLES] for text in _show_hole(stored.rule, hole)}
            described |= {"except": sorted(texts), "exceptions": len(holes)}
    return described | origin(stamp)


def _show_hole(rule: Rule, hole: Hole) -> Iterator[str]:
    """Print the instances in a hole, with its conditions as a comment."""
    with suppress(Undefined):
        names = names_in(rule, hole)
        parts = [hole.pattern, hole.known, *(terms for spared in hole.unless for terms in spared)]
        # All parts are renamed together, so that a variable has the same name in the conditions as in the instance.
        whole = printable(Rule(Constraint(), tuple([Literal(ANSWER, substitute_all(each, names)) for each in parts])))
        pattern, known, *spared = [each.args for each in literals(whole.body)]
        notes = [f"once {show_term(term)} is a known term" for term in known]
        tuples = [show_term(("", *terms)) for terms in spared]
        notes += [f"unless {a} is {b}" for a, b in zip(tuples[::2], tuples[1::2], strict=True)]
        text = show_rule(printable(instance_of(rule, pattern)))
        yield f"{text} % {', '.join(dict.fromkeys(notes))}" if notes else text


def origin(stamp: Stamp) -> dict[str, Any]:
    described: dict[str, Any] = {"since": stamp.layer}
    if stamp.event:
        described["event"] = True
    if stamp.by:
        described["by"] = stamp.by
    if stamp.due is not None:
        described["deadline"] = show_time(time_at(stamp.due))
    return described


def predicates(view: View) -> list[dict[str, Any]]:
    """List every predicate that the base has seen, with how many facts and rules it heads in this state."""

    def count(kind: type[Facts | Rules], pred: Predicate) -> int:
        return sum(len(view.select(table := kind(pred, naf), everything(table))) for naf in (False, True))

    return [
        {"predicate": str(pred), "facts": count(Facts, pred), "rules": count(Rules, pred)}
        for pred in sorted(view.dependencies.seen, key=str)
        if pred not in BUILT_IN
    ]


class Mentioned(NamedTuple):
    """`terms` are printed, and include the subterms of compound terms."""

    terms: list[str]
    predicates: list[Predicate]


def read_search_term(text: str, params: dict[str, Value], limits: Limits) -> Value:
    """Parse the one ground term that a user is searching for."""
    parser = TermParser(text, params, limits)
    try:
        term = substitute(parser.started().term(2), {})
        parser.expect("end", "the end of the term")
        if is_ground(term):
            return term
    except Undefined:
        pass
    except KbError as error:
        if error.code not in ("syntax", "unsupported"):
            raise
    advice = f"for that text write {clip(quote(text), 80)}, with its quotes"
    message = f"`{clip(text, 80)}` is not one term such as ann, 42 or f(a); {advice}"
    raise KbError("syntax", message, {"line": 1, "column": 1})


def mentioned(text: str) -> Mentioned:
    """Return what a printed fact, rule or command mentions. A strongly negated name mentions the plain name too."""
    if (fact := quick_fact(text.removeprefix("not "))) is not None:
        return Mentioned(fact[1], [predicate(fact[0], len(fact[1]))])
    command = read_command(text) if is_command(text) else Command(Verb.ASSERT, read_rule(text))
    elements = (*command.rule.elements, *command.when)
    terms = (*terms_of(elements), *(command.timing.terms if command.timing else ()))
    ground = [each for term in terms for part in subterms(term) if is_ground(part) for each in _signs(part)]
    preds = [each.pred for each in literals(elements) if each.pred not in DIRECTIVES]
    return Mentioned(list(map(show_value, ground)), preds)


def _signs(value: Value) -> tuple[Value, ...]:
    return (value, flip(value)) if isinstance(value, str) and not is_string(value) and is_negative(value) else (value,)


class SearchFilter(NamedTuple):
    """What a search looks for. `term` is printed, and `predicate` is a name, or a name and an arity."""

    term: str | None = None
    predicate: str | None = None

    @property
    def name(self) -> str | None:
        """The predicate's name, without sign or arity."""
        return self.predicate and self.predicate.partition("/")[0].removeprefix("-")

    def has_term(self, text: str) -> bool:
        return self.term is not None and self.term in text and self.term in mentioned(text).terms

    def has_predicate(self, text: str) -> bool:
        is_likely = self.name is not None and self.name in text
        return is_likely and any(is_named(each, self.predicate) for each in mentioned(text).predicates)


def about(view: View, term: Value, offset: int, limit: int) -> dict[str, Any]:
    """List the facts, rules and standing commands that mention a term, as `rules` does."""
    reply = _paged(view, lambda table: dict(_mentioning(view, table, term)), offset, limit)
    if not any(reply["counts"].values()) and isinstance(term, str):
        other = unquote(term) if is_string(term) else quote(term)
        if view.knows(other):
            warning = f"nothing mentions {clip(term, 80)}, but the base knows {clip(other, 80)}, another term"
            reply["warnings"] = [warning]
    return reply


def _mentioning(view: View, table: Listed, term: Value) -> Iterator[tuple[Row, Stamp]]:
    sought, found = SearchFilter(show_value(term)), view.stamped(table, everything(table))
    wanted = {term, flip(term)} if isinstance(term, str) and not is_string(term) and not is_negative(term) else {term}
    for rows in in_steps(found):
        if isinstance(table, Facts):
            near = [row for row in rows if not wanted.isdisjoint(row) or tuple in map(type, row)]
            hits = [row for row in near if any(not wanted.isdisjoint(subterms(arg)) for arg in row)]
        else:
            hits = [row for row in rows if sought.has_term(stored_in(row).text)]
        yield from ((row, found[row]) for row in hits)
