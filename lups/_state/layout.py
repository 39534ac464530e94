"""The stored format of tables and their rows. No other module knows what stands where in a row.

    table           name            row
    Facts           p/2, !p/2       (arg, arg)
    Rules           <p/2, <!p/2     (key, key, shape, body key, (text, id))
    Constraints     <:p/1 q/2       (shape, body key, (text, id))
    Standing        @assert<p/2     as for its rule, with the command's text
    Waiting         +assert<p/2     the same
    Repeats         =assert<p/2     (key, key, id, 1 if it hides a fact, (answer, a rule's text and id, a hidden stamp))
    RuleUses        >p/2            (key, key, (text, id, position, owner))
    ConditionUses   >@p/2           the same
    Holes           ~2              (key, key, id, (pattern, text)), or (key, key, id, (pattern, text, known, unless))
    MetaTable       #schema         see `dependencies.py`
                    #inconsistent   ()

A key is the argument where that is ground, and `WILD` otherwise. An id is `r` for a rule or `s` for a standing or
waiting command, then the state that made it and a serial number. A hole names its rule by that id and its text.
A repeat names its command by the id, and its stamp has the text.

A choice or a disjunction has its row among the constraints. For each predicate that it concludes or reads it also has
one *reference*, whose keys cover all its literals of that predicate: in `Rules` with `#implied` for its shape, and in
`RuleUses` with -1 for its position. Its text thus stands once for each predicate, however many atoms it has.

Format 0001 has only the short form of a hole. In that form a range, or arithmetic over variables that stand nowhere
else, means any value. So a hole with such arithmetic is written in the long form, even if it has no conditions.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeVar, assert_never

from lups._caches import cached
from lups._rules.holes import Hole, Spared
from lups._rules.items import Solve
from lups._rules.lowering import Lowered, Owner, lower
from lups._rules.passes import conclusions, implied_rules
from lups._rules.signatures import by_signature, signature_name
from lups._state.keys import (
    ConditionUses,
    Constraints,
    Facts,
    Holes,
    MetaTable,
    Repeats,
    Rules,
    RuleTable,
    RuleUses,
    Standing,
    TableKey,
    Waiting,
    command_table,
    owner_name,
    rule_table,
    table_name,
)
from lups._state.stored import StandingCommand, Stored, StoredRule, Use
from lups._state.versions import NO_STAMP, Stamp
from lups._syntax.printer import show_element, show_term
from lups._syntax.renaming import Renaming
from lups._syntax.rule import Rule
from lups._syntax.stored import read_arguments, read_rule
from lups._syntax.terms import (
    Op,
    Range,
    Term,
    Terms,
    Var,
    all_ground,
    contains,
    is_ground,
    map_parts,
    replacing,
    substitute_all,
    variables,
)
from lups._syntax.traversal import head_elements, outer_literals, terms_of
from lups._syntax.tree import KNOWN, Predicate
from lups._values.kinds import Pattern, Row, applied

WILD = "_"
_IMPLIED, _ANY_POSITION = "#implied", -1
K = TypeVar("K")


@cached(4096)
def everything(table: TableKey) -> Pattern:
    """Return the pattern that fits every row of a table."""
    match table:
        case Facts():
            return (None,) * table.pred.arity
        case Rules():
            return (None,) * (table.pred.arity + 3)
        case Constraints():
            return (None,) * 3
        case Standing() | Waiting() | Repeats():
            return everything(table.target)
        case RuleUses() | ConditionUses():
            return (None,) * (table.pred.arity + 1)
        case Holes():
            return (None,) * (table.width + 2)
        case MetaTable():
            return ()
        case _:
            assert_never(table)


def indexed_columns(table: TableKey) -> range:
    """Return the columns by which rows are looked up. Except in a table of facts, the last column is no key."""
    return range(len(everything(table)) - (not isinstance(table, Facts)))


def _keys(args: Terms) -> Row:
    return tuple([arg if is_ground(arg) else WILD for arg in args])


def head_keys(rule: Rule) -> Row:
    return _keys(rule.conclusion.args) if rule.conclusion else ()


def key_pattern(keys: Row) -> Pattern:
    return tuple([None if key == WILD else key for key in keys])


def keys_fit(row: Pattern, pattern: Pattern) -> bool:
    # This loop is hot, and the lengths agree by construction.
    for key, wanted in zip(row, pattern):  # noqa: B905, SIM110
        if wanted is not None and key != WILD and key != wanted:
            return False
    return True


# Rules and standing commands


def new_rule(text: str, state: int, serial: int) -> StoredRule:
    return StoredRule(text, f"r{state}.{serial}")


def new_standing(text: str, state: int, serial: int) -> StandingCommand:
    return StandingCommand(text, f"s{state}.{serial}")


def age_of(stored: Stored) -> tuple[int, ...]:
    """Return a sort key that puts the oldest first."""
    return tuple(map(int, stored.id[1:].split(".")))


def _stored(text: str, identity: str) -> Stored:
    return StandingCommand(text, identity) if identity[0] == "s" else StoredRule(text, identity)


def stored_in(row: Any) -> Stored:
    """Return the rule or command that a row of any `RuleTable` holds."""
    return _stored(*row[-1])


def rule_in(row: Any) -> StoredRule:
    return StoredRule(*row[-1])


def standing_in(row: Any) -> StandingCommand:
    return StandingCommand(*row[-1])


def table_of(stored: Stored) -> RuleTable:
    match stored:
        case StoredRule():
            return rule_table(stored.rule)
        case StandingCommand():
            return command_table(stored.command)
        case _:
            assert_never(stored)


def row_of(stored: Stored, rule: Rule) -> Row:
    """`rule` must be `stored.rule`. A caller that has it already saves parsing the text."""
    return (*_rule_keys(rule), (stored.text, stored.id))


def rows_of(stored: Stored, rule: Rule) -> list[tuple[RuleTable, Row]]:
    """Return a rule's own row, and the references to it if it is composite. They all get one stamp."""
    own = command_table(stored.command) if isinstance(stored, StandingCommand) else rule_table(rule)
    rows: list[tuple[RuleTable, Row]] = [(own, row_of(stored, rule))]
    if rule.is_composite and isinstance(stored, StoredRule):
        heads = _covering_keys((Rules(head.pred, head.naf), head.args) for head in conclusions(rule))
        rows += [(table, (*keys, _IMPLIED, "", (stored.text, stored.id))) for table, keys in heads.items()]
    return rows


def _covering_keys(places: Iterable[tuple[K, Terms]]) -> dict[K, Row]:
    """Return, for each table, the keys on which all its arguments agree, with `WILD` for the others."""
    found: dict[K, Row] = {}
    for table, args in places:
        keys = _keys(args)
        found[table] = tuple([a if a == b else WILD for a, b in zip(found.get(table, keys), keys, strict=True)])
    return found


def is_reference(table: TableKey, row: Row) -> bool:
    return isinstance(table, Rules) and row[-3] == _IMPLIED


def references_headed(pattern: Pattern) -> Pattern:
    """Return the pattern with which `View.keyed` finds the references whose head may fit."""
    return (*pattern, _IMPLIED, None, None)


def evaluated_in(table: Rules | Constraints, row: Row, head: Pattern | None = None) -> list[StoredRule]:
    """Return the constraint or the plain rules that a row stands for. Implied rules must be able to fit `head`."""
    stored = rule_in(row)
    if isinstance(table, Constraints):
        return [stored] if stored.text.startswith("<-") or stored.rule.constrains else []
    if not is_reference(table, row):
        return [stored]
    parts = _parts_by_head(stored.text).get(table, ())
    return [stored._replace(part=part) for part, keys in parts if head is None or keys_fit(keys, head)]


@cached(4096)
def _parts_by_head(text: str) -> dict[Rules, list[tuple[int, Row]]]:
    found: dict[Rules, list[tuple[int, Row]]] = {}
    for part, head in enumerate(conclusions(read_rule(text))):
        found.setdefault(Rules(head.pred, head.naf), []).append((part, _keys(head.args)))
    return found


def shape_of(rule: Rule) -> str:
    """Return a text that all instances of a rule share, so that rules of different shapes have no common instance."""
    head, body = (sorted(map(signature_name, by_signature(part))) for part in (head_elements(rule.head), rule.body))
    return " ".join(head) + ":" + " ".join(body)


@cached(30_000)
def _rule_keys(rule: Rule) -> Row:
    """Two rules that share an instance agree on every key that neither has as `WILD`."""
    groups = by_signature(outer_literals(rule.body))
    body = [terms_of((each,)) for key in sorted(groups, key=signature_name) for each in set(groups[key])]
    ground = len(body) == len(groups) and all(map(all_ground, body))
    body_key = "".join(applied("", map(show_term, args)) for args in body if args) if ground else WILD
    return (*head_keys(rule), shape_of(rule), body_key)


def body_key_in(row: Any) -> str:
    return str(row[-2])


def content_in(row: Any) -> Row:
    """Return the last column of a row of rules or uses, which holds all but its keys."""
    return tuple(row[-1])


def rules_headed(pattern: Pattern) -> Pattern:
    """Return the pattern with which `View.keyed` finds the rules whose head may fit."""
    return (*pattern, None, None, None)


def rules_meeting(rule: Rule) -> Pattern:
    """Return the pattern with which `View.keyed` finds the rules that may share an instance with this one."""
    return (*key_pattern(_rule_keys(rule)), None)


def rules_keyed_like(rule: Rule) -> Pattern:
    """Return the pattern with which `View.select` finds the rules that have just the keys of this one."""
    return (*_rule_keys(rule), None)


def bodiless_rules(table: Facts) -> Pattern:
    """Return the pattern with which `View.select` finds the rules without a body in `table.rules`."""
    return (*everything(table), table_name(table) + ":", None, None)


# Uses


def use_rows(stored: Stored, owner: Owner, lowered: Lowered) -> Iterator[tuple[RuleUses | ConditionUses, Row]]:
    if (rule := lowered.source).is_composite:
        readers = map(lower, (*[rule] * rule.constrains, *implied_rules(rule)))
        read = _covering_keys((literal.pred, literal.args) for reader in readers for literal, *_ in reader.reads)
        for pred, keys in read.items():
            yield RuleUses(pred), (*keys, (stored.text, stored.id, _ANY_POSITION, owner_name(owner)))
        return
    kind = ConditionUses if isinstance(stored, StandingCommand) else RuleUses
    for position, (literal, *_) in enumerate(lowered.reads):
        yield kind(literal.pred), (*_keys(literal.args), (stored.text, stored.id, position, owner_name(owner)))


def surplus_use_rows(stored: Stored, lowered: Lowered) -> Iterator[tuple[RuleUses, Row]]:
    """Format 0001 stored a use of the known terms for each head variable that only solving an equation binds."""
    if any(isinstance(item, Solve) for item in lowered.body):
        for position in range(len(lowered.reads), len(lowered.reads) + len(lowered.variables)):
            yield RuleUses(KNOWN), (WILD, (stored.text, stored.id, position, owner_name(lowered.owner)))


@cached(4096)
def _composite_uses(text: str) -> list[tuple[Predicate, Terms, Use]]:
    return [
        (literal.pred, literal.args, Use(reader, position))
        for reader in StoredRule(text, "").evaluated
        for position, (literal, *_) in enumerate(reader.lowered().reads)
    ]


def uses_keyed_like(args: Terms) -> Pattern:
    """Return the pattern with which `View.select` finds the uses that have just the keys of these arguments."""
    return (*_keys(args), None)


def uses_fitting(pattern: Pattern) -> Pattern:
    """Return the pattern with which `View.keyed` finds the uses that may read an atom."""
    return (*pattern, None)


def reader_in(row: Any) -> Stored:
    return _stored(*row[-1][:2])


def uses_of_row(pred: Predicate, row: Any, pattern: Pattern) -> Sequence[Use]:
    """Return the uses that a row stands for. Of a composite rule, only those that may read the pattern count."""
    text, identity, position, _ = row[-1]
    if position != _ANY_POSITION:
        return _use(text, identity, position)
    fitting = (use for read, args, use in _composite_uses(text) if read is pred and keys_fit(_keys(args), pattern))
    return [Use(reader._replace(id=identity), position) for reader, position in fitting]


@cached(4096)
def _use(text: str, identity: str, position: int) -> tuple[Use]:
    return (Use(_stored(text, identity), position),)


# Holes


def short_hole_row(stored: Stored, pattern: Terms) -> Row:
    pattern = substitute_all(pattern, _numbered("_H", pattern))
    return (*_keys(pattern), stored.id, (_packed(pattern), stored.text))


def hole_row(stored: Stored, hole: Hole) -> Row:
    if not hole.is_conditional and _loosened(hole.pattern) == hole.pattern:
        return short_hole_row(stored, hole.pattern)
    names = _numbered("_H", (*hole.pattern, *hole.known))
    pattern, known = substitute_all(hole.pattern, names), substitute_all(hole.known, names)
    unless = tuple(
        (_packed(substitute_all(terms, names)), _packed(substitute_all(spared, _numbered("_S", spared))))
        for terms, spared in hole.unless
    )
    return (*_keys(pattern), stored.id, (_packed(pattern), stored.text, _packed(known), unless))


def holes_meeting(stored: Stored, values: Pattern) -> Pattern:
    """Return the pattern with which `View.keyed` finds a rule's holes that may hold an instance."""
    return (*values, stored.id, None)


def hole_in(row: Any) -> Hole:
    return Hole(row[:-2]) if WILD not in row and len(row[-1]) == 2 else _hole(row[-1], row[-2][0] == "s")


def pattern_as_written(row: Any) -> Terms:
    return _unpacked(row[-1][0])


@cached(4096)
def _hole(content: Any, of_command: bool) -> Hole:
    match content:
        case pattern, _:
            return Hole(_unpacked(pattern) if of_command else _loosened(_unpacked(pattern)))
        case pattern, _, known, unless:
            spared = tuple([Spared(_unpacked(terms), _unpacked(other)) for terms, other in unless])
            return Hole(_unpacked(pattern), _unpacked(known), spared)
        case _:
            raise ValueError(f"no hole is stored as {content!r}")


def _loosened(pattern: Terms) -> Terms:
    """Read a pattern as format 0001 meant it: a range, or arithmetic that stays open, stands for any value."""

    def loosen(term: Term) -> Term:
        if isinstance(term, Op | Range) and (contains((term,), Range) or not matched.issuperset(variables((term,)))):
            return Var(f"_L{next(serial)}")
        return map_parts(term, loosen)

    blank = replacing((Op, Range), lambda _: 0)
    matched, serial = set(variables(tuple(map(blank, pattern)))), count()
    return tuple(map(loosen, pattern))


def _numbered(prefix: str, terms: Terms) -> dict[Var, Term]:
    return {var: Var(f"{prefix}{n}") for n, var in enumerate(variables(terms))}


def _packed(terms: Terms) -> str:
    return show_term(("h", *terms))


@cached(4096)
def _unpacked(text: str) -> Terms:
    return read_arguments(text)


def holed_in(row: Any) -> Stored:
    """Return the rule or standing command out of which a hole is cut."""
    return _stored(row[-1][1], row[-2])


def holder_of(table: TableKey, row: Row) -> Stored | None:
    """Return the rule or command that a row is a part of, if any."""
    match table:
        case Rules() | Constraints() | Standing() | Waiting():
            return stored_in(row)
        case RuleUses() | ConditionUses():
            return reader_in(row)
        case Holes():
            return holed_in(row)
        case Facts() | Repeats() | MetaTable():
            return None
        case _:
            assert_never(table)


# Repeats


class Repeat(NamedTuple):
    """One answer of a standing command's condition, and the one fact or rule that it fires.

    `answer` has only the values that affect what is fired, and `keys` are the keys of the head. `rule` is None for a
    fact, and has no id if it is retracted. `hidden` is the stamp of the fact that comes back when this event ends.
    """

    table: Repeats
    command: StandingCommand
    answer: Row
    keys: Row
    rule: StoredRule | None
    hidden: Stamp | None

    @classmethod
    def stored(cls, table: Repeats, row: Any, stamp: Stamp = NO_STAMP) -> "Repeat":
        answer, rule, hidden = row[-1]
        command = StandingCommand(stamp.by or "", row[-3])
        return cls(
            table, command, answer, row[:-3], StoredRule(*rule) if rule else None, Stamp(*hidden) if hidden else None
        )

    @property
    def row(self) -> Row:
        content: Any = self.answer, self.rule[:2] if self.rule else (), tuple(self.hidden or ())
        return (*self.keys, self.command.id, int(self.hidden is not None), content)

    @property
    def place(self) -> tuple[Facts | RuleTable, Row]:
        """The table and row that the repeat keeps in force, or for a retraction keeps out."""
        target = self.table.target
        if self.rule:
            return target, row_of(self.rule, self.rule.rule)
        assert isinstance(target, Rules)
        return Facts(target.pred, target.naf), self.keys

    @property
    def text(self) -> str:
        if self.rule:
            return self.rule.text
        table, row = self.place
        assert isinstance(table, Facts)
        return show_element(table.literal(row))


def repeats_headed(pattern: Pattern, command: StandingCommand | None = None) -> Pattern:
    """Return the pattern with which `View.keyed` finds the repeats whose head may fit."""
    return (*pattern, command and command.id, None, None)


def repeats_hiding(table: Repeats) -> Pattern:
    return (*everything(table)[:-2], 1, None)


# Erasing


def renamed_row(table: TableKey, row: Any, renaming: Renaming) -> Row:
    match table:
        case Facts():
            return renaming.row(row)
        case Rules() | Constraints() | Standing() | Waiting():
            stored = stored_in(row)
            renamed = stored._replace(text=renaming.stored(stored.text))
            if is_reference(table, row):
                return (*renaming.row(row[:-3]), *row[-3:-1], renamed[:2])
            return row if renamed == stored else row_of(renamed, renamed.rule)
        case RuleUses() | ConditionUses():
            text, *rest = row[-1]
            return (*renaming.row(row[:-1]), (renaming.stored(text), *rest))
        case Holes():
            pattern, text, *conditions = row[-1]
            content: Row = (renaming.term(pattern), renaming.stored(text))
            if conditions:
                known, unless = conditions
                content += (renaming.term(known), tuple([tuple(map(renaming.term, each)) for each in unless]))
            return (*renaming.row(row[:-2]), row[-2], content)
        case Repeats():
            _, command, answer, keys, rule, hidden = Repeat.stored(table, row)
            rule = rule and rule._replace(text=renaming.stored(rule.text))
            hidden = hidden and renamed_stamp(hidden, renaming)
            return Repeat(table, command, renaming.row(answer), renaming.row(keys), rule, hidden).row
        case MetaTable():
            return tuple(row)
        case _:
            assert_never(table)


def renamed_stamp(stamp: Stamp, renaming: Renaming) -> Stamp:
    return stamp._replace(by=renaming.stored(stamp.by)) if stamp.by else stamp


def layers_in(table: TableKey, row: Any, stamp: Stamp) -> tuple[int, ...]:
    """Return the layers whose author and time a reader of this row can ask for."""
    hidden = Repeat.stored(table, row).hidden if isinstance(table, Repeats) else None
    return (hidden.layer,) if hidden else () if isinstance(table, MetaTable) else (stamp.layer,)
