"""What is in a state: its rules in force, its standing commands and its predicates."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any, TypeAlias, assert_never

from lups._rules.holes import Hole, names_in
from lups._rules.unify import printable
from lups._state.in_force import holes_of
from lups._state.keys import Constraints, Facts, Rules, RuleTable, Standing, Waiting, table_name
from lups._state.layout import everything, is_reference, stored_in
from lups._state.versions import Stamp
from lups._state.view import View
from lups._syntax.predicates import ANSWER, BUILT_IN, DIRECTIVES, Predicate
from lups._syntax.printer import show_element, show_rule, show_term
from lups._syntax.terms import Undefined, substitute_all
from lups._syntax.traversal import instance_of
from lups._syntax.tree import Constraint, Literal, Rule, literals
from lups._values.kinds import Row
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

    return paged(view, rows_of, offset, limit, (lambda stamp: -(stamp.due or 0)) if deadlines else _LAYER)


def paged(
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
            described["except"] = sorted(
                {text for hole in holes[:_MAX_HOLES] for text in _show_hole(stored.rule, hole)}
            )
            described["exceptions"] = len(holes)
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
        notes += [
            f"unless {show_term(('', *a))} is {show_term(('', *b))}"
            for a, b in zip(spared[::2], spared[1::2], strict=True)
        ]
        yield show_rule(printable(instance_of(rule, pattern))) + (
            " % " + ", ".join(dict.fromkeys(notes)) if notes else ""
        )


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
