"""Trees to text. Parsing what is printed gives the same tree, and ground terms print as clingo prints them."""

from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from decimal import Decimal
from typing import Any, assert_never

from lups._budget import LONG_TEXT, Budget, spend
from lups._caches import cached
from lups._errors import KbError, clip
from lups._syntax.lexer import TIME_CLAUSES
from lups._syntax.ranges import with_ranges_in_place
from lups._syntax.rule import Rule
from lups._syntax.statements import Command, Query, QueryKind, StateRef, Update
from lups._syntax.templates import Template, TemplateRule, placeholder, text_filler
from lups._syntax.terms import Anything, Local, Op, Range, Term, Terms, Var, parts
from lups._syntax.traversal import head_literals, literals
from lups._syntax.tree import (
    ALWAYS,
    COST,
    DIRECTIVES,
    LISTED,
    Aggregate,
    Body,
    Call,
    Choice,
    Comparison,
    Conditional,
    Constraint,
    Disjunction,
    DoubleNegation,
    Element,
    Head,
    Literal,
    Predicate,
    Selection,
    Truth,
)
from lups._values.functions import Builtin
from lups._values.kinds import (
    ATOMIC,
    Row,
    applied,
    arguments_of,
    compound,
    functor_of,
    quote,
    show_row,
    show_value,
    unquote,
)
from lups._values.operators import Operator

# A head that spells one of these would be read as that keyword, unless its rule stands in parentheses.
HEAD_KEYWORDS = ("event", "constraint", "when")
RANGE_PRECEDENCE = 0
_EXCERPT_BYTES = 1 << 20


def show_term(term: Term, context: int = 0) -> str:
    """`context` is the precedence of the operator that the term stands under."""
    match term:
        case str() | int() | Decimal() | datetime() | float():
            return show_value(term)
        case Var() | Local():
            return "_" if term.anonymous else term.name
        case tuple():
            return compound(functor_of(term), list(map(show_term, arguments_of(term))))
        case Op():
            return _show_operation(term, context)
        case Range(low, high):
            return _infix("..", RANGE_PRECEDENCE, (low, high), context)
        case Anything():
            return "_"
        case _:
            assert_never(term)


def _show_operation(term: Op, context: int) -> str:
    match function := term.function:
        case Builtin():
            return applied(function.name, map(show_term, term.operands))
        case Operator.ABSOLUTE:
            return f"|{show_term(term.operands[0])}|"
        case Operator.OR:
            # Outside parentheses `?` would end a query.
            return _infix(function.sign, function.precedence, term.operands, function.precedence + 1)
        case Operator(arity=1):
            return function.sign + show_term(term.operands[0], function.precedence)
        case Operator():
            return _infix(function.sign, function.precedence, term.operands, context)
        case _:
            assert_never(function)


def _infix(sign: str, precedence: int, operands: Terms, context: int) -> str:
    left, right = operands
    to_the_right = sign == Operator.POWER.sign
    text = _counted(show_term(left, precedence + to_the_right) + sign + show_term(right, precedence + 1 - to_the_right))
    return f"({text})" if precedence < context else text


def _counted(text: str) -> str:
    if len(text) > LONG_TEXT:
        spend(len(text), held=True)
    return text


def show_atom(pred: Predicate, args: Terms) -> str:
    if not args:
        return pred.functor
    return applied(pred.functor, map(str if ATOMIC.issuperset(map(type, args)) else show_term, args))


def show_atoms(pred: Predicate, rows: Collection[Row]) -> list[str]:
    """Print many atoms of one predicate, faster than `show_atom` would."""
    functor = pred.functor
    if not pred.arity:
        return [functor for _ in rows]
    size = len(functor) * len(rows)
    for row in rows:
        for value in row:
            if type(value) is str:
                size += len(value)
    if size > LONG_TEXT * len(rows):
        spend(size)
    try:
        # Names and strings are their own text, and `join` refuses anything else.
        texts: Any = rows
        return [f"{functor}({','.join(row)})" for row in texts]
    except TypeError:
        return [f"{functor}({','.join(show_row(row))})" for row in rows]


def show_element(element: Element) -> str:
    match element:
        case Literal():
            return ("not " if element.naf else "") + show_atom(element.pred, element.args)
        case Comparison(relation, left, right):
            return _counted(f"{show_term(left)} {relation.sign} {show_term(right)}")
        case Call(function, args, naf):
            return ("not " if naf else "") + applied(function.name, map(show_term, args))
        case DoubleNegation():
            return "not not " + show_atom(element.pred, element.args)
        case Truth():
            return "#true" if element.value else "#false"
        case Aggregate():
            return _counted(_show_aggregate(element))
        case Conditional():
            return _counted(show_selection(element, element.selections[0]))
        case _:
            assert_never(element)


def _show_aggregate(aggregate: Aggregate) -> str:
    aggregator, selections, left, right, naf, _ = aggregate
    inside = "; ".join(show_selection(aggregate, each) for each in selections)
    words = ["not"] * naf + ([show_term(left.term), left.relation.mirrored.sign] if left else [])
    words.append((aggregator.value if aggregator else "") + (f"{{ {inside} }}" if inside else "{}"))
    return " ".join(words + ([right.relation.sign, show_term(right.term)] if right else []))


def show_selection(whole: Aggregate | Conditional, selection: Selection) -> str:
    terms, condition = selection
    texts = [",".join(map(show_term, terms))] if isinstance(whole, Aggregate) and whole.aggregator else []
    if whole.has_lead:
        texts, condition = [*texts, show_element(condition[0])], condition[1:]
    return " : ".join([*texts, show_body(condition)] if condition or texts == [""] else texts).strip()


def show_body(body: Iterable[Element]) -> str:
    """A conditional literal is followed by `;`, since a comma would go on with its condition."""
    return "".join(show_element(each) + ("; " if isinstance(each, Conditional) else ", ") for each in body)[:-2]


def show_question(body: Body) -> str:
    return show_body(with_ranges_in_place(body))


def _show_head(head: Head) -> str:
    match head:
        case Literal():
            return show_element(head)
        case Constraint(options):
            return "constraint " + " | ".join(map(show_element, options)) if options else ""
        case Choice():
            return show_element(head.aggregate)
        case Disjunction():
            return " | ".join(map(show_element, head.options))
        case _:
            assert_never(head)


def show_rule(rule: Rule) -> str:
    if isinstance(rule, TemplateRule) and (fill := _printer(rule.template)):
        return fill(rule.constants)
    return _show_rule(rule)


@cached(4096)
def _printer(template: Template) -> Callable[[Row], str] | None:
    """Return the function that prints a member from its constants. A directive prints those in a way of its own."""
    numbered = template.filled(map(placeholder, range(len(template.parameters))))
    return None if numbered.directive else text_filler(_show_rule(numbered))


def _show_rule(rule: Rule) -> str:
    if isinstance(rule.head, Literal) and rule.head.pred in DIRECTIVES:
        return _show_directive(rule.head, rule.body)
    head = _show_head(rule.head)
    return f"{head} <- {show_body(rule.body)}".lstrip() if rule.body else head


def _show_directive(head: Literal, body: Body) -> str:
    first, *rest = head.args
    if head.pred is COST:
        priority, terms = rest
        cost = ",".join([f"{show_term(first)}@{show_term(priority)}", *map(show_term, parts(terms))])
        return f":~ {show_body(body)}. [{cost}]"
    if head.pred is LISTED:
        return f"#show {unquote(show_term(first))}".rstrip()
    # Without its body, `a/2` would name a predicate.
    return f"#show {show_term(first)}" + f" : {show_body(body)}" * (body != (ALWAYS,) or isinstance(first, Op))


def show_command(command: Command) -> str:
    """Print a command without its final full stop."""
    words = ["always"] * command.always + ["cancel"] * command.cancel + [command.verb.value] + ["event"] * command.event
    rule, leading = show_rule(command.rule), head_literals(command.rule.head)[:1]
    bracketed = any(not each.args and each.pred.functor in HEAD_KEYWORDS for each in leading) or rule.startswith("|")
    if command.other:
        # `other (a)` would be the atom `other(a)`, and `other <- a` a rule for `other`.
        bracketed = rule.startswith("<-") or (bracketed and (bool(command.rule.body) or not command.rule.conclusion))
        words.append("other")
    words.append(f"({rule})" if bracketed else rule)
    for word, term in zip(TIME_CLAUSES, command.timing or (), strict=False):
        words += [] if term is None else [word, show_term(term)]
    if command.when:
        words.append("when " + show_body(command.when))
    return " ".join(words)


def show_update(update: Update) -> str:
    facts = [f"assert {atom}" for pred, rows in update.facts.items() for atom in show_atoms(pred, rows)]
    others = [
        *(f"#defined {pred}" for pred in update.defined),
        *(f"require {show_question(each)}" for each in update.required),
    ]
    return " ".join(["{", *(text + "." for text in [*others, *facts, *map(show_command, update.commands)]), "}"])


def show_query(query: Query) -> str:
    is_diff = query.kind is QueryKind.DIFF
    words = [query.kind, show_question(query.body)] if query.body and not is_diff else [query.kind.value]
    if query.order:
        words += ["order by", ", ".join(var.name + " desc" * descending for var, descending in query.order)]
    if query.limit is not None:
        words += ["limit", str(query.limit)]
    if query.start is not None:
        words += ["from"] * (query.kind is QueryKind.HISTORY) + [_show_state(query.start)]
    if query.at is not None:
        words += ["to" if query.spans_states else "at", _show_state(query.at)]
    if query.body and is_diff:
        words += ["of", show_question(query.body)]
    if query.under:
        words += ["under", query.under]
    return " ".join(words) + "?"


def _show_state(state: StateRef) -> str:
    return quote(state) if isinstance(state, str) else str(state)


def excerpt(tree: Command | Query | Rule) -> str:
    """Print a tree for a message about a limit. This builds no long text, and the deadline does not stop it."""
    with Budget(_EXCERPT_BYTES):
        try:
            match tree:
                case Command():
                    return show_command(tree)
                case Query():
                    return show_query(tree)
                case Rule():
                    return show_rule(tree)
                case _:
                    assert_never(tree)
        except KbError:
            whole = tree.rule if isinstance(tree, Command) else tree
            found = literals(whole.body if isinstance(whole, Query) else whole.elements)
            return f"{clip(found[0].pred.functor)}(...)" if found else "..."
