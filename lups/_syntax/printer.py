"""Trees to text. Parsing what is printed gives the same tree, and ground terms print as clingo prints them."""

from collections.abc import Iterable

from lups._syntax.terms import Op, Row, Term, Var, quote
from lups._syntax.tree import Command, Comparison, Element, Query, Rule, StateRef, Update, name_of

_PRECEDENCE = {"..": 0, "+": 1, "-": 1, "*": 2, "/": 2, "\\": 2}
_UNARY = 3
_PREFIX_WORDS = {"event/0", "constraint/0", "when/0"}


def show_term(term: Term, context: int = 0) -> str:
    if isinstance(term, str):
        return term
    if isinstance(term, int):
        return str(term)
    if isinstance(term, tuple):
        return f"{term[0]}({','.join(map(show_term, term[1:]))})"
    if isinstance(term, Var):
        return "_" if term.anonymous else term.name
    if not isinstance(term, Op):
        return "_"
    if len(term.args) == 1:
        return "-" + show_term(term.args[0], _UNARY)
    level = _PRECEDENCE[term.op]
    text = show_term(term.args[0], level) + term.op + show_term(term.args[1], level + 1)
    return f"({text})" if level < context else text


def show_atom(pred: str, args: Row) -> str:
    return f"{name_of(pred)}({','.join(map(show_term, args))})" if args else pred[:-2]


def show_atoms(pred: str, rows: Iterable[Row]) -> list[str]:
    """`show_atom` for many rows of one predicate."""
    name = name_of(pred)
    if pred.endswith("/0"):
        return [name for _ in rows]
    try:
        return [f"{name}({','.join(row)})" for row in rows]
    except TypeError:
        return [f"{name}({','.join(map(show_term, row))})" for row in rows]


def show_element(element: Element) -> str:
    if isinstance(element, Comparison):
        return f"{show_term(element.args[0])} {element.op} {show_term(element.args[1])}"
    return ("not " if element.naf else "") + show_atom(element.pred, element.args)


def show_body(body: Iterable[Element]) -> str:
    return ", ".join(map(show_element, body))


def show_rule(rule: Rule) -> str:
    head = " | ".join(map(show_element, rule.heads))
    if rule.constraint and head:
        head = "constraint " + head
    return f"{head} <- {show_body(rule.body)}".lstrip() if rule.body else head


def show_command(command: Command) -> str:
    """A command without its final full stop."""
    words = ["always"] * command.always + ["cancel"] * command.cancel + [command.verb] + ["event"] * command.event
    rule = show_rule(command.rule)
    # A head that spells a keyword would be read as that keyword.
    words.append(f"({rule})" if command.rule.heads and command.rule.heads[0].pred in _PREFIX_WORDS else rule)
    if command.when:
        words.append("when " + show_body(command.when))
    return " ".join(words)


def show_update(update: Update) -> str:
    facts = [f"assert {atom}" for pred, rows in update.facts.items() for atom in show_atoms(pred, rows)]
    return " ".join(["{", *(text + "." for text in facts + list(map(show_command, update.commands))), "}"])


def show_query(query: Query) -> str:
    words = [query.kind, show_body(query.body)] if query.body else [query.kind]
    if query.start is not None:
        words += ["from"] * (query.kind == "history") + [_show_state(query.start)]
    if query.at is not None:
        words += ["to" if query.kind in ("history", "diff") else "at", _show_state(query.at)]
    if query.under:
        words += ["under", query.under]
    return " ".join(words) + "?"


def _show_state(state: StateRef) -> str:
    return quote(state) if isinstance(state, str) else str(state)
