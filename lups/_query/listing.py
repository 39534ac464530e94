"""What is in a state: its rules in force, its standing commands and its predicates."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

from lups._state.holes import all_holes, as_rules
from lups._state.layout import Entry, everything, fact_rule, holds_facts
from lups._state.schema import node_of
from lups._state.table import Stamp
from lups._state.view import View
from lups._syntax.printer import show_rule
from lups._syntax.terms import Row
from lups._syntax.tree import name_of

_MAX_HOLES = 100
_Item = tuple[str, Row, Stamp]


def rules(view: View, predicate: str | None, offset: int, limit: int) -> dict[str, Any]:
    """Newest layer first. `predicate` is a name, or a name and an arity."""
    reply: dict[str, Any] = {"counts": {}}
    for field, standing in (("rules", False), ("standing", True)):
        count, page = 0, list[_Item]()
        for table in _tables(view, predicate, standing):
            found = view.stamped(table, everything(table))
            count += len(found)
            rows, stamps = list(found), list(found.values())
            layers = list(map(itemgetter(1), stamps))
            newest = sorted(range(len(rows)), key=layers.__getitem__, reverse=True)[: offset + limit]
            page += [(table, rows[position], stamps[position]) for position in newest]
        page.sort(key=lambda item: item[2].layer, reverse=True)
        reply[field] = [_describe(view, *item) for item in page[offset : offset + limit]]
        reply["counts"][field] = count
        if count > offset + limit:
            reply["more"] = True
    return reply


def _tables(view: View, predicate: str | None, standing: bool) -> Iterator[str]:
    for table in sorted(view.tables(), key=lambda name: (holds_facts(name), name)):
        if table[0] == "@" if standing else (table[0] == "<" or holds_facts(table)):
            preds = table.rpartition("<")[2].lstrip("!:").split()
            if predicate is None or any(predicate in (p, node_of(p), name_of(p), name_of(node_of(p))) for p in preds):
                yield table


def _describe(view: View, table: str, row: Row, stamp: Stamp) -> dict[str, Any]:
    described: dict[str, Any]
    if holds_facts(table):
        described = {"rule": show_rule(fact_rule(table, row))}
    else:
        entry = Entry(table, row)
        described = {"command" if table[0] == "@" else "rule": entry.text}
        if holes := all_holes(view, entry.id, entry.rule):
            described["except"] = sorted(map(show_rule, as_rules(entry.rule, holes[:_MAX_HOLES])))
            described["exceptions"] = len(holes)
    return described | origin(stamp)


def origin(stamp: Stamp) -> dict[str, Any]:
    described: dict[str, Any] = {"since": stamp.layer}
    if stamp.event:
        described["event"] = True
    if stamp.by:
        described["by"] = stamp.by
    return described


def predicates(view: View) -> list[dict[str, Any]]:
    """Every predicate that the base has seen, with how many facts and rules it heads in this state."""

    def count(*tables: str) -> int:
        return sum(len(view.select(table, everything(table))) for table in tables)

    return [
        {"predicate": pred, "facts": count(pred, "!" + pred), "rules": count("<" + pred, "<!" + pred)}
        for pred in sorted(view.schema.seen)
        if pred[0] != "#"
    ]
