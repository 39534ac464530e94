"""How facts, rules and standing commands are laid out as rows. Databases store these rows as they are.

    table         row
    p/2           (arg, arg)                                    the fact p(arg,arg)
    !p/2          (arg, arg)                                    the fact not p(arg,arg)
    <p/2, <!p/2   (key, key, shape, body key, (text, id))       a rule with that head
    <:p/1 q/2     (shape, body key, (text, id))                 a constraint on those predicates
    @assert<p/2   as in <p/2, with the command's text           a standing command for such a rule
    >p/2          (key, key, (text, id, position, owner))       a place where a rule or a constraint reads p/2
    >@p/2         the same                                      a place where a standing condition does
    ~2            (key, key, id, (pattern, text))               instances cut out of an entry with two variables
    #schema       (kind, ...)                                   what `Schema` is built from
    #inconsistent ()                                            present in a state that is inconsistent

A key is the argument where that is ground, and `WILD` otherwise. An entry's id starts with `r` for a rule and `s`
for a standing command. A reader's owner is the predicate or constraint that its rule is about.
"""

from functools import lru_cache
from typing import NamedTuple

from lups._syntax.parser import read_command, read_rule
from lups._syntax.printer import show_atom
from lups._syntax.safety import open_variables
from lups._syntax.terms import Row, is_ground
from lups._syntax.tree import KNOWN, Literal, Rule, arity_of, literals
from lups._syntax.unify import kind_of, shape

WILD = "_"
SCHEMA = "#schema"
INCONSISTENT = "#inconsistent"
CONDITION = ">@"


class Entry(NamedTuple):
    """A stored rule or standing command."""

    table: str
    row: Row

    @property
    def text(self) -> str:
        return str(self.row[-1][0])

    @property
    def id(self) -> str:
        return str(self.row[-1][1])

    @property
    def rule(self) -> Rule:
        return rule_of(*self.row[-1])


def rule_of(text: str, identity: str) -> Rule:
    return read_command(text).rule if identity[0] == "s" else read_rule(text)


def holds_facts(table: str) -> bool:
    return table[0] not in "<@>~#"


def fact_rule(table: str, row: Row) -> Rule:
    return Rule((Literal(table.lstrip("!"), row, table[0] == "!"),))


def indexed_columns(table: str, row: Row) -> range:
    return range(len(row) if holds_facts(table) else 0 if table[0] == "#" else len(row) - 1)


@lru_cache(maxsize=4096)
def everything(table: str) -> Row:
    """The pattern that fits every row of a table."""
    if holds_facts(table):
        return (None,) * arity_of(table)
    if table[0] == "~":
        return (None,) * (int(table[1:]) + 2)
    if table[0] == ">":
        return (None,) * (arity_of(table) + 1)
    return (None,) * (3 if "<:" in table else arity_of(table) + 3)


def keys(args: Row) -> Row:
    return tuple([arg if is_ground(arg) else WILD for arg in args])


def as_pattern(keyed: Row) -> Row:
    return tuple([None if key == WILD else key for key in keyed])


def owner_of(rule: Rule) -> str:
    """The predicate that a rule is about, or the node that stands for a constraint."""
    if rule.constraint:
        return ":" + " ".join(sorted({each.pred for each in literals(rule.elements)}))
    return rule.heads[0].pred


def rule_table(rule: Rule) -> str:
    return "<" + (owner_of(rule) if rule.constraint else kind_of(rule.heads[0]))


def standing_table(verb: str, rule: Rule) -> str:
    return "@" + verb + rule_table(rule)


def entry_keys(rule: Rule) -> Row:
    """Two rules that share an instance agree on every key that neither has as `WILD`."""
    groups: dict[str, set[Row]] = {}
    for each in literals(rule.body):
        groups.setdefault(kind_of(each), set()).add(each.args)
    body = [args for kind in sorted(groups) for args in groups[kind]]
    ground = len(body) == len(groups) and all(is_ground(arg) for args in body for arg in args)
    body_key = "".join(show_atom(f"/{len(args)}", args) for args in body) if ground else WILD
    return (*(() if rule.constraint else keys(rule.heads[0].args)), shape(rule), body_key)


@lru_cache(maxsize=4096)
def literals_read(rule: Rule) -> tuple[Literal, ...]:
    """The literals on which a rule's effect depends. An open variable reads the known terms."""
    read = literals(rule.elements if rule.constraint else rule.body)
    return (*read, *(Literal(KNOWN, (var,)) for var in open_variables(rule)))


def read_by(text: str, identity: str) -> tuple[Literal, ...]:
    return tuple(literals(read_command(text).when)) if identity[0] == "s" else literals_read(read_rule(text))
