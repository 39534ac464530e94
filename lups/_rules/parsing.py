"""The entry points that parse users' text, and check that its rules are safe."""

from collections.abc import Mapping, Sequence
from math import inf

from lups._context import Limits
from lups._errors import KbError, clip
from lups._rules.binding import bound_by, with_solving
from lups._rules.flattening import flattened
from lups._rules.lowering import unsafe_variable
from lups._syntax import lints
from lups._syntax.expectations import ExpectationParser, Step
from lups._syntax.parser import Statement
from lups._syntax.quick import quick_query, quick_update
from lups._syntax.rule import Rule
from lups._syntax.statements import Query, Update
from lups._syntax.terms import Anonymous, Range, Var, occurrences, substitute_leniently
from lups._syntax.traversal import terms_of, variables_of
from lups._syntax.tree import Comparison, Constraint
from lups._values.kinds import Value
from lups._values.order import Relation


class _SafeParser(ExpectationParser):
    def check_safety(self, rule: Rule, given: tuple[Var, ...] = ()) -> Rule:
        if not self.places:
            return rule
        rule, doubtful = add_intervals(rule, given) if self.is_loaded else (rule, None)
        if var := doubtful or unsafe_variable(rule, given):
            token = self.places[(Anonymous if var.anonymous else Var)(var.name)]
            name = clip(token.text, 40)
            remedy = next(filter(None, map(lints.explain_unbound, rule.body)), None) or (
                f"add a positive literal such as thing({name}), "
                "or write `_` inside a `not` literal to say that there is none"
            )
            remedy = f"give it a range, as in `{name} = 1..9`" if doubtful else remedy
            raise self.error("unsafe", f"nothing binds the variable {name}; {remedy}", token)
        return rule


class _ScriptParser(_SafeParser):
    fills_text = True

    def has_more(self) -> bool:
        self.skip_definitions()
        return self.token.kind != "end"


def parse_update(text: str, params: Mapping[str, Value], limits: Limits, *, is_loaded: bool = False) -> Update:
    """Parse one update. A text that `is_loaded` is a logic program, and is read as clingo reads it."""
    return quick_update(text, params, limits) or _SafeParser(text, params, limits, is_loaded=is_loaded).update()


def parse_query(text: str, params: Mapping[str, Value], limits: Limits) -> Query:
    if query := quick_query(text, params, limits):
        return query
    parser = _ScriptParser(text, params, limits).started()
    parser.skip_definitions()
    query = parser.query()
    parser.expect("end", "the end of the request, which holds one query")
    return query


def parse_script(
    text: str, params: Mapping[str, Value], limits: Limits, constants: Mapping[str, Value] | None = None
) -> list[Statement]:
    """Parse a sequence of updates and queries. `constants` override the script's own `#const` definitions."""
    parser = _ScriptParser(text, params, limits).started()
    parser.override(constants or {})
    statements = []
    while parser.has_more():
        first, is_directive = parser.token, parser.starts_directive()
        try:
            statements.append(parser.statement())
        except KbError:
            if not is_directive:
                raise
            raise parser.error("syntax", f"`{first.text}` is for tests; run the file with `kbd test`", first) from None
    return statements


def parse_test(text: str, params: Mapping[str, Value], limits: Limits) -> list[Step]:
    parser = _ScriptParser(text, params, limits).started()
    steps = []
    while parser.has_more():
        steps.append(parser.step())
    return steps


def add_intervals(rule: Rule, given: tuple[Var, ...]) -> tuple[Rule, Var | None]:
    """Give a range to each variable that only comparisons bind, as clingo does. This is for loaded texts alone.

    p(X) :- 0 < X < 5       becomes     p(X) <- 0 < X, X < 5, X = 1..4

    Also return a variable that is still unbound though clingo may find bounds for it, as in `0 < X < Y, Y < 5`.
    """
    comparisons = [each for each in rule.body if isinstance(each, Comparison)]
    if sum(each.relation.is_ordering for each in comparisons) < 2:
        return rule, None
    if not (unbound := _unbound(rule, given)):
        return rule, None
    ranges = [Comparison(Relation.EQUAL, var, span) for var in unbound if (span := _interval(var, comparisons))]
    rule = Rule(rule.head, (*rule.body, *ranges))
    unbound = _unbound(rule, given)
    orderings = [variables_of([each]) for each in comparisons if each.relation.is_ordering]
    among = [own for own in orderings if own and set(own) <= set(unbound)]
    is_numeric = bool(occurrences(terms_of(comparisons), int))
    return rule, among[0][0] if len(among) > 1 and is_numeric else None


def _unbound(rule: Rule, given: tuple[Var, ...]) -> list[Var]:
    bound = bound_by(with_solving(flattened(Rule(Constraint(), rule.body))[1], given), given)
    return [var for var in variables_of(rule.body) if var not in bound]


def _interval(var: Var, comparisons: Sequence[Comparison]) -> Range | None:
    low, high = -inf, inf
    for relation, left, right in comparisons:
        relation, other = (relation, right) if left is var else (relation.mirrored, left)
        if var in (left, right) and type(bound := substitute_leniently(other, {})) is int:
            if relation in (Relation.GREATER, Relation.AT_LEAST):
                low = max(low, bound + (relation is Relation.GREATER))
            elif relation in (Relation.LESS, Relation.AT_MOST):
                high = min(high, bound - (relation is Relation.LESS))
    return Range(low, high) if -inf < low and high < inf else None
