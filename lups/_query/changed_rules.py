"""Which rules two states differ in, judged by ground instances and not by how the rules happen to be stored."""

from collections.abc import Callable, Iterable, Iterator

from lups._state.effect import Effect, Rows
from lups._state.holes import all_holes, as_rules, hole_rows
from lups._state.layout import Entry, fact_rule, holds_facts, rule_table
from lups._state.view import View
from lups._syntax.parser import read_rule
from lups._syntax.printer import show_rule
from lups._syntax.terms import Row
from lups._syntax.tree import Rule
from lups._syntax.unify import covers, meet
from lups._update.instances import Overlap, Piece, overlaps


def changed_rules(effect: Effect, before: View, after: View, interrupt: Callable[[], None]) -> dict[str, set[str]]:
    """`effect` holds the rows that only one of the states has, or that they have in different layers."""
    removed, added = list(effect.removed), [(table, rows) for table, _, rows in effect.added]
    asserted, moved = _only_in(after, before, added, removed, interrupt)
    retracted, left = _only_in(before, after, removed, added, interrupt)
    # A rule that moved as part of a wider one is not listed again.
    narrow = {text for text, home in left.items() if home not in moved}
    return {"asserted": asserted, "retracted": retracted, "moved": moved.keys() | narrow}


def _only_in(
    view: View,
    other: View,
    ours: Iterable[tuple[str, Rows]],
    theirs: Iterable[tuple[str, Rows]],
    interrupt: Callable[[], None],
) -> tuple[set[str], dict[str, str]]:
    """The rules of `view` that `other` lacks, and those that it has in another layer, each with its text there."""
    lacking, moved = set[str](), dict[str, str]()
    for table, rows in ours:
        if table[0] == "~":
            continue
        plain = holds_facts(table) and table.lstrip("!") not in view.schema.derived
        for row in rows:
            interrupt()
            piece = Piece(fact_rule(table, row)) if holds_facts(table) else _piece(view, Entry(table, row))
            text = show_rule(piece.rule)
            if not plain:
                lacking.update(map(show_rule, _missing(other, piece)))
                home = _home(other, piece.rule)
                if home and home.stamp.layer != view.stamped(table, row)[row].layer:
                    moved[text] = text if holds_facts(home.table) else Entry(home.table, home.row).text
            elif other.select(table, row):
                moved[text] = text
            else:
                lacking.add(text)
    for row in (row for table, rows in theirs if table[0] == "~" for row in rows):
        interrupt()
        lacking.update(show_rule(rule) for piece in _uncut(view, row) for rule in _missing(other, piece))
    return lacking, moved


def _piece(view: View, entry: Entry) -> Piece:
    return Piece(entry.rule, as_rules(entry.rule, all_holes(view, entry.id, entry.rule)))


def _uncut(view: View, hole: Row) -> Iterator[Piece]:
    """What `view` has of a hole that the other state has cut in one of its rules."""
    text, identity = hole[-1][1], hole[-2]
    if identity[0] == "r":
        rule = read_rule(text)
        for instance in as_rules(rule, [hole]):
            for each in overlaps(view, Piece(instance), rule_table(rule)):
                if Entry(each.table, each.row).id == identity:
                    yield Piece(each.shared, as_rules(rule, hole_rows(view, identity, each.values)))


def _home(view: View, rule: Rule, tried: frozenset[Row] = frozenset()) -> Overlap | None:
    """A stored rule that stands for all of `rule`, but for any holes."""
    return next(
        (each for each in overlaps(view, Piece(rule)) if each.row not in tried and covers(each.shared, rule)), None
    )


def _missing(view: View, piece: Piece) -> Iterator[Rule]:
    """Rules that cover what `view` lacks of a piece."""
    stack = [(piece.rule, frozenset[Row]())]
    while stack:
        rule, tried = stack.pop()
        if piece.leaves_out(rule):
            continue
        if (home := _home(view, rule, tried)) is None:
            yield rule
        elif not holds_facts(home.table):
            entry = Entry(home.table, home.row)
            holes = as_rules(entry.rule, hole_rows(view, entry.id, home.values))
            stack += [(part, tried | {home.row}) for hole in holes for part in meet(rule, hole)]
